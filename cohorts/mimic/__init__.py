"""Study populations of MIMIC-IV in SQL, one a file."""
