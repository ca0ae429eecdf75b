"""The tables of effects, formatted for reading."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd

from orthohet.report.sheets import Sheet
from orthohet.report.vocabulary import Row, Tables, Vocabulary
from orthohet.report.words import capital, count, expected, interval, number, percent, probability, ratio, span
from orthohet.results.readings import Reading, readings
from orthohet.status import Status

Column = tuple[str, str, Callable[[Row], str]]
"""A heading, the table's column that it sorts by, and how a row shows it."""
LIMITS = ("estimate", "ci_low", "ci_high")
ODDS_RATIO = "Odds ratio (95% interval)"


def parts(terms: Vocabulary) -> dict[str, str]:
    """The heading of each part of the gap."""
    hospitals = "Hospitals" if terms.hospital == "hospital" else capital(terms.hospital)
    names = {"crude": "Crude difference", "case_mix": "Case mix", "hospitals": hospitals, "remaining": "Remaining"}
    return names | {"no_comparator": "No comparator"}


def odds(row: Row, prefix: str = "") -> str:
    return interval(*(row.get(prefix + name, math.nan) for name in LIMITS))


def within(row: Row) -> str:
    return "cannot be estimated" if 0 in (row.get("within_stays"), row.get("within_share")) else odds(row, "within_")


def within_column(heading: str, table: pd.DataFrame) -> Column:
    """The column of estimates within hospitals. It stays even if none could be made, so as to say that."""
    known = [name for name in ("within_estimate", "within_ci_low", "within_share", "within_stays") if name in table]
    return heading, next((name for name in known if table[name].notna().any()), "within_estimate"), within


def plain(heading: str, name: str, show: Callable[[Any], str]) -> Column:
    return heading, name, lambda row: show(row[name])


def odds_column(heading: str = ODDS_RATIO, prefix: str = "") -> Column:
    return heading, prefix + "estimate", lambda row: odds(row, prefix)


def tabulate(
    caption: str, table: pd.DataFrame, terms: Vocabulary, columns: list[Column], sortable: bool = False
) -> Sheet:
    """A row for each cell or group. A column that is absent or wholly blank is left out."""
    columns = [column for column in columns if column[1] in table and table[column[1]].notna().any()]
    headings = terms.headings if "diagnosis" in table else terms.headings[:1]
    rows = [
        [
            *terms.labels(row["ethnicity"], row.get("diagnosis", ""))[: len(headings)],
            *(show(row) for *_, show in columns),
        ]
        for row in table.to_dict("records")
    ]
    keys = enumerate((table[name] for _, name, _ in columns), len(headings))
    order = {i: key.tolist() for i, key in keys if sortable and pd.api.types.is_numeric_dtype(key)}
    return Sheet(caption, [*headings, *(heading for heading, *_ in columns)], rows, len(headings), order)


EXCESS: Column = (
    "Excess per 100",
    "excess",
    lambda row: span(row["excess"], row["excess_ci_low"], row["excess_ci_high"], 1),
)


def _recorded(terms: Vocabulary) -> list[Column]:
    return [odds_column("Among recorded stays", "recorded_")] if terms.incomplete else []


def _counts(terms: Vocabulary) -> list[Column]:
    events = plain(capital(terms.events), "deaths", count)
    return [plain("Stays", "n", count), events, plain("Expected", "expected", expected)]


def _parts(gap: pd.DataFrame) -> pd.DataFrame:
    """A row for each group, and a column of text for each part."""
    known = gap.dropna(subset="estimate")
    shown = known.assign(text=[span(r.estimate, r.ci_low, r.ci_high, 1) for r in known.itertuples()])
    wide = shown.pivot(index="ethnicity", columns="part", values="text")
    return wide.reindex(gap["ethnicity"].unique()).rename_axis("ethnicity").reset_index()


def _part(heading: str, part: str) -> Column:
    return plain(heading, part, lambda text: text if isinstance(text, str) else count(text))


def groups(tables: Tables, terms: Vocabulary) -> Sheet:
    """The overall difference of each group, in absolute terms and as an odds ratio."""
    crude = tables["mortality"]
    table = crude.loc[crude["diagnosis"] == "All", ["ethnicity", "total", "mortality"]]
    table = table.merge(tables["overall"], how="left", on="ethnicity")
    if "gap" in tables:
        table = table.merge(_parts(tables["gap"]), how="left", on="ethnicity")
    columns = [
        plain("Stays", "total", count),
        plain(capital(terms.risk), "mortality", percent),
        _part("Crude difference", "crude"),
        _part("Remaining difference", "remaining"),
        odds_column("Adjusted odds ratio"),
        within_column(f"Odds ratio {terms.within}", table),
    ]
    caption = f"Each group against {terms.patients(terms.reference)}, with 95% intervals."
    caption += " Differences are per 100 stays." * ("crude" in table)
    return tabulate(caption, table, terms, columns)


def gap(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    caption = f"The crude difference and its parts, in {terms.events} per 100 stays, with 95% intervals."
    return tabulate(caption, _parts(table), terms, [_part(heading, part) for part, heading in parts(terms).items()])


def effects(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    def reading(row: Row) -> str:
        plainly = row["status"] in (Status.OK, Status.NO_EVENTS, Status.ALL_EVENTS)  # the interval shows that
        return terms.reading(row["reading"]) + ("" if plainly else f"; {terms.status(row['status'])}")

    columns = [
        *_counts(terms),
        EXCESS,
        odds_column(),
        plain("q", "q_value", probability),
        within_column(capital(terms.within), table),
        ("Reading", "reading", reading),
    ]
    caption = f"Adjusted odds ratios of {terms.outcome} against {terms.comparable}, for every {terms.unit}"
    caption += "." if len(cells := shown(table)) == len(table) else " that small counts do not hide."
    return tabulate(caption, cells.assign(reading=readings(cells)), terms, columns, sortable=True)


def shown(cells: pd.DataFrame) -> pd.DataFrame:
    return cells[readings(cells) != Reading.HIDDEN]


def tests(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    columns = [
        plain("p", "p_value", probability),
        plain("Holm p", "p_holm", probability),
        plain("p within", "within_p_value", probability),
        plain("q within", "within_q_value", probability),
        *[plain("q recorded", "recorded_q_value", probability)] * bool(terms.incomplete),
        odds_column("Pooled", "pooled_"),
        plain("Linear adjustment", "linear_adjustment", ratio),
        plain("Detectable", "detectable", lambda value: "none" if value == math.inf else ratio(value)),
    ]
    caption = (
        f"Further figures for each {terms.unit}. Linear adjustment is the odds ratio before debiasing. Detectable is "
        "no result: it is the smallest odds ratio above 1 that a single test at 5% would find four times in five."
    )
    if "pooled_estimate" in table and table["pooled_estimate"].notna().any():
        caption += (
            " Pooled borrows from the group's other cells: it is steadier where data are few, "
            "but it understates a lone large effect, and never makes a finding."
        )
    return tabulate(caption, shown(table), terms, columns, sortable=True)


def planted(cells: pd.DataFrame, terms: Vocabulary) -> Sheet:
    columns = [plain("Planted odds ratio", "planted", ratio), odds_column(), plain("Reading", "reading", terms.reading)]
    caption = "The planted truth beside the estimates. In every other cell the true odds ratio is 1."
    return tabulate(caption, cells.assign(reading=readings(cells)), terms, columns)


def overall(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    columns = [
        *_counts(terms),
        EXCESS,
        plain("p", "p_value", probability),
        plain("p within", "within_p_value", probability),
        *_recorded(terms),
        plain(f"p for varying with {terms.diagnosis}", "heterogeneity_p_value", probability),
    ]
    return tabulate("Each group overall. These p-values do not allow for the number of groups.", table, terms, columns)


def slopes(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    def change(row: Row) -> str:
        factor, low, high = (math.exp(min(row[name], 700)) if row[name] < math.inf else math.inf for name in LIMITS)
        return span(factor, low, high, 3)

    columns = [plain("Covariate", "covariate", terms.covariate), ("Factor for one unit", "estimate", change)]
    caption = "How each group's odds ratio changes with a covariate, among patients with the same "
    caption += f"{terms.diagnosis or 'other covariates'}. A group with few {terms.events} is not tested."
    return tabulate(caption, table.dropna(subset="q_value"), terms, [*columns, plain("q", "q_value", probability)])


def mortality(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    without, with_event = ("Alive", "Expired") if terms.fatal else ("No event", "Event")
    columns = [
        plain(without, "alive", count),
        plain(with_event, "expired", count),
        plain("Total", "total", count),
        plain(capital(terms.risk), "mortality", lambda value: percent(value, 2)),
        *(
            plain(heading, name, lambda value: number(value, 4))
            for heading, name in (("Difference", "difference"), ("p (z-test)", "p_value"), ("p (exact)", "p_exact"))
        ),
    ]
    caption = (
        f"Crude {terms.risk}, adjusted for nothing. Both p-values are one-sided, for {terms.risk} lower than the "
        f"reference's. With few {terms.events}, prefer the exact test."
    )
    return tabulate(caption, table if terms.diagnosis else table[table["diagnosis"] == "All"], terms, columns, True)


def crude_grid(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    """The crude table's counts in a fifth of its length: a row for each diagnosis, and a column for each group."""
    texts = {
        (r.ethnicity, r.diagnosis): f"{count(r.expired)} / {count(r.total)} ({percent(r.mortality)})"
        if pd.notna(r.total)
        else "hidden"
        for r in table.itertuples()
    }
    names, codes = list(table["ethnicity"].unique()), sorted(set(table["diagnosis"]), key=terms.order)
    rows = [[terms.name(code), *(texts.get((name, code), "0 / 0") for name in names)] for code in codes]
    return Sheet(f"{capital(terms.events)} / stays, adjusted for nothing.", [terms.headings[-1], *names], rows)


def comparison(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    rows = [
        [
            *(terms.cell(row["ethnicity"], row["diagnosis"]), row["run"], odds(row), probability(row["q_value"])),
            *(
                terms.reading(reading) if pd.notna(row["ci_low"]) else row["verdict"],
                "yes" if row["survives"] else "no",
            ),
        ]
        for row, reading in zip(table.to_dict("records"), readings(table), strict=True)
    ]
    caption = "Cells that are a finding in any run. One survives if it is a finding, in one direction, in all."
    return Sheet(caption, ["Cell", "Run", ODDS_RATIO, "q", "Reading", "Survives"], rows, 2)
