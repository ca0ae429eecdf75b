"""MIMIC-IV: its catalog, and the check that its tables agree."""
