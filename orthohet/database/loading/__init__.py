"""Find a catalog's tables on disk, check them, and keep them in the cache as typed Parquet."""
