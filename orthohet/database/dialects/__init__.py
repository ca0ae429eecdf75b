"""Run SQL that was written for PostgreSQL or BigQuery, and give the rows that it gives there.

sqlglot only parses. Its tree is typed by the source's rules and written out as DuckDB's SQL, node by node, so
whatever has no rule here is refused. ``program`` finds what a file reads, and ``prepare`` makes it ready to run.
Neither imports sqlglot for a query that was written for orthohet.
"""
