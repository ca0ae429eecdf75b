"""Print docs/results.md, which follows from the schema."""

from orthohet.results.schema import RULES, TABLES, Column

INTRODUCTION = """# The result tables

A run writes these to `tables/`, as CSV. An effect is against the reference: a log odds ratio, a log ratio of means for
a count, a difference for a measurement, or with `--time` a log hazard ratio. Diagnoses are codes. An
open end of an interval is `inf` or `-inf`. On synthetic data, all tables but `attrition` add the column `data`. Text
that a spreadsheet would run as a formula gets an apostrophe in front. The last column below says what
[`--min-cell`](trust.md#publishing-safely) does. It also rounds the figures, and hides those that rest on a small
part of a cell.

This page is made from [`schema.toml`](../orthohet/results/schema.toml).
"""


def manual() -> str:
    """A section for each table. Columns that share a meaning and a rule share a line."""
    lines = [INTRODUCTION]
    for name, table in TABLES.items():
        rows: list[tuple[list[str], Column]] = []
        for heading, column in (table.columns | ({"…": Column(*table.further)} if table.further else {})).items():
            if column.rule == "private":
                continue
            if column.meaning or column.rule != rows[-1][1].rule:
                rows.append(([], column._replace(meaning=column.meaning or "the same")))
            rows[-1][0].append(heading)
        key = f" It begins with `{', '.join(table.key)}`." if table.key else ""
        lines += [
            f"## {name}\n\nA row for each {table.row}.{key}\n",
            "| columns | meaning | `--min-cell` |\n|---|---|---|",
        ]
        lines += [f"| `{', '.join(names)}` | {column.meaning} | {RULES[column.rule]} |" for names, column in rows]
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(manual(), end="")
