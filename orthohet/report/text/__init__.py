"""What the report says in sentences. Each is written whole, with slots for names and numbers only."""
