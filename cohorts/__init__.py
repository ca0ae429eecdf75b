"""Study populations in SQL, one a file."""
