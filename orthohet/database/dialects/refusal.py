"""Why a query is not translated."""

NAMES = {"duckdb": "DuckDB", "postgres": "PostgreSQL", "bigquery": "BigQuery"}
FOREIGN = ("postgres", "bigquery")


class Refusal(Exception):
    """``valid`` says that the query may well run where it comes from, and is only beyond the translator."""

    def __init__(self, message: str, line: int | None = None, valid: bool = False) -> None:
        super().__init__(message)
        self.line, self.valid = line, valid


def untranslatable(what: str, remedy: str = "Write it another way", valid: bool = True) -> Refusal:
    return Refusal(f"{what} cannot be translated faithfully. {remedy}.", valid=valid)
