"""The statistics, on arrays and data frames. Nothing here knows of eICU."""
