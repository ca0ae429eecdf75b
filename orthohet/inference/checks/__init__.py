"""What a referee asks of a finding: hospitals, the gap, heterogeneity, slopes, overlap and sensitivity."""
