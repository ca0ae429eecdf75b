"""Where stays come from. Each source ends in a ``Cohort``."""
