"""eICU's schema, concepts and cohort SQL, ending in a cohort."""
