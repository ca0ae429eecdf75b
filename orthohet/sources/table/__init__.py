"""The user's own table, with a row for each stay."""
