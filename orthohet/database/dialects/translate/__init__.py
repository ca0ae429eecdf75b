"""Translate one query from PostgreSQL's or BigQuery's SQL into DuckDB's, node by node."""
