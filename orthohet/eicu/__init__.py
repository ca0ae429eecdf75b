"""Find, check and load eICU files; run concepts and cohorts; write synthetic files."""
