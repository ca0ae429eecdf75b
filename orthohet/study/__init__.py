"""The question: from a cohort to the result tables, and the record of a run."""
