"""SQL over any catalog: loading, the guard, cohort files and attrition."""
