"""What eICU and MIMIC-IV share: the way from the standard concepts and a cohort file to a cohort."""
