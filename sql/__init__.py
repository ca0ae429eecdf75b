"""Clinical concepts in SQL, one a file."""
