"""MIMIC-IV's clinical concepts in SQL, one a file."""
