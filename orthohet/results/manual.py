"""Print docs/results.md, which follows from the schema."""

from orthohet.results.schema import RULES, TABLES, Column, Table

INTRODUCTION = """# The result tables

A run writes these to `tables/`, as CSV. This page is made from the [schema](../orthohet/results/schema.toml), which
also says what [`--min-cell`](trust.md#publishing-safely) does to each column.

An effect is a log odds ratio against the reference, if the [outcome](outcomes.md#kinds-of-outcome) is binary. On
synthetic data, all tables but `attrition` add the column `data`. Text that a spreadsheet would run as a formula gets an
apostrophe in front. Unless a table says otherwise, these names have one meaning, also after a prefix such as `within_`:

- `se`: the estimate's standard error
- `ci_low, ci_high`: its 95% interval, of which an open end is `inf` or `-inf`
- `p_value`: the test of no difference
- `q_value, p_holm`: that p-value adjusted for the table's tests, by Benjamini and Hochberg's method and by Holm's
- `status`: `ok`, or why a figure is blank or unreliable
"""


def manual() -> str:
    """The page, with a section for each table."""
    return "\n".join([INTRODUCTION, *(_section(name, table) for name, table in TABLES.items())])


def _section(name: str, table: Table) -> str:
    """A column without a meaning of its own shares the line of the column before it."""
    columns = table.columns | ({"…": Column(*table.further)} if table.further else {})
    entries: list[tuple[list[str], str]] = []
    for heading, column in columns.items():
        if column.meaning:
            entries.append(([], column.meaning))
        if column.rule != "private":
            entries[-1][0].append(heading)
    text = f"There is a row for each {table.row}."
    if table.key:
        text += f" Its key is `{', '.join(table.key)}`."
    if blank := [heading for heading, column in columns.items() if column.rule == "blank"]:
        text += f" With `--min-cell`, `{', '.join(blank)}` are {RULES['blank']}."
    return f"## {name}\n\n{text}\n\n" + "".join(f"- `{', '.join(names)}`: {meaning}\n" for names, meaning in entries)


if __name__ == "__main__":
    print(manual(), end="")
