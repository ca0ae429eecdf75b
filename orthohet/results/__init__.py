"""The result tables: their schema, disclosure control, and their files."""
