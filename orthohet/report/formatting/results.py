"""The tables of effects, formatted for reading."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from orthohet.report.formatting.sheets import Sheet
from orthohet.report.kinds import Difference
from orthohet.report.vocabulary import Row, Tables, Vocabulary
from orthohet.report.words import (
    NOTHING,
    capital,
    count,
    dashes,
    expected,
    figure,
    number,
    percent,
    probability,
    significant,
    span,
)
from orthohet.results.readings import Reading, readings
from orthohet.results.schema import ALL, crude_of
from orthohet.status import Status

Column = tuple[str, str, Callable[[Row], str]]
"""A heading, the table's column that it sorts by, and how a row shows it."""
LIMITS = ("estimate", "ci_low", "ci_high")


def parts(terms: Vocabulary) -> dict[str, str]:
    """The heading of each part of the gap."""
    hospitals = "Hospitals" if terms.hospital == "hospital" else capital(terms.hospital)
    names = {"crude": "Crude difference", "case_mix": "Case mix", "hospitals": hospitals, "remaining": "Remaining"}
    return names | {"no_comparator": "No comparator"}


def effect(row: Row, terms: Vocabulary, prefix: str = "") -> str:
    return terms.kind.interval(*(row.get(prefix + name, math.nan) for name in LIMITS))


def within(row: Row, terms: Vocabulary) -> str:
    return (
        "cannot be estimated"
        if 0 in (row.get("within_stays"), row.get("within_share"))
        else effect(row, terms, "within_")
    )


def within_column(heading: str, table: pd.DataFrame, terms: Vocabulary) -> Column:
    """The column of estimates within hospitals. It stays even if none could be made, so as to say that."""
    known = [name for name in ("within_estimate", "within_ci_low", "within_share", "within_stays") if name in table]
    return (
        heading,
        next((name for name in known if table[name].notna().any()), "within_estimate"),
        lambda row: within(row, terms),
    )


def plain(heading: str, name: str, show: Callable[[Any], str]) -> Column:
    return heading, name, lambda row: show(row[name])


def effect_column(terms: Vocabulary, heading: str = "", prefix: str = "") -> Column:
    heading = heading or f"{capital(terms.kind.measure)} (95% interval)"
    return heading, prefix + "estimate", lambda row: effect(row, terms, prefix)


def mean(total: float, n: float, terms: Vocabulary) -> str:
    return terms.kind.amount(total / n if n else math.nan)


def tabulate(
    caption: str, table: pd.DataFrame, terms: Vocabulary, columns: list[Column], sortable: bool = False
) -> Sheet:
    """A row for each cell or group. A column that is absent or wholly blank is left out."""
    filled = {name for name in table if table[name].notna().any()}
    filled |= {name.replace("ci_low", "estimate") for name in filled} & set(table)  # an effect may have only a limit
    columns = [column for column in columns if column[1] in filled]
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


def _recorded(terms: Vocabulary) -> list[Column]:
    return [effect_column(terms, "Among recorded stays", "recorded_")] if terms.incomplete else []


def _counts(terms: Vocabulary) -> list[Column]:
    """Stays, the outcome, and its excess. That of a measurement is the effect itself."""
    kind = terms.kind
    seen = [plain(capital(terms.events), "deaths", count), plain("Expected", "expected", expected)]
    if kind.means:
        seen = [plain("Mean", "deaths", kind.amount), plain("Expected", "expected", kind.amount)]
    excess: Column = (
        "Excess" if kind.means else "Excess per 100",
        "excess",
        lambda row: kind.excess(row["excess"], row["excess_ci_low"], row["excess_ci_high"]),
    )
    return [plain("Stays", "n", count), *seen, *[excess] * (not isinstance(kind, Difference))]


def _per_stay(table: pd.DataFrame, terms: Vocabulary) -> pd.DataFrame:
    """The sums of a count or a measurement as means."""
    return table.assign(**{name: table[name] / table["n"] for name in ("deaths", "expected") if terms.kind.means})


def _in_units(terms: Vocabulary) -> str:
    """What a caption adds about means."""
    return f" Means and differences are in {terms.gap_unit}." * terms.kind.means


def _parts(gap: pd.DataFrame, terms: Vocabulary) -> pd.DataFrame:
    """A row for each group, and a column of text for each part."""
    known = gap.dropna(subset="estimate")
    shown = known.assign(text=[terms.kind.excess(r.estimate, r.ci_low, r.ci_high) for r in known.itertuples()])
    wide = shown.pivot(index="ethnicity", columns="part", values="text")
    return wide.reindex(gap["ethnicity"].unique()).rename_axis("ethnicity").reset_index()


def _part(heading: str, part: str) -> Column:
    return plain(heading, part, lambda text: text if isinstance(text, str) else count(text))


def groups(tables: Tables, terms: Vocabulary) -> Sheet:
    """The overall difference of each group, in absolute terms and as an effect."""
    crude, kind = crude_of(tables), terms.kind
    table = crude[crude["diagnosis"] == ALL].filter(["ethnicity", "total", "mortality", "mean", "events"])
    table = table.merge(tables["overall"], how="left", on="ethnicity")
    if "gap" in tables:
        table = table.merge(_parts(tables["gap"], terms), how="left", on="ethnicity")
    columns = [
        plain("Stays", "total", count),
        plain(capital(kind.crude), "mortality", percent),
        plain("Mean", "mean", kind.amount),
        plain(capital(terms.events), "events", count),
        _part("Crude difference", "crude"),
        *[_part("Remaining difference", "remaining")] * (not isinstance(kind, Difference)),  # it repeats the effect
        effect_column(terms, f"Adjusted {kind.measure}"),
        within_column(capital(f"{kind.measure} " * (not kind.means) + terms.within), table, terms),
        effect_column(terms, "Among survivors", "survivors_"),
    ]
    caption = f"Each group against {terms.patients(terms.reference)}, with 95% intervals."
    caption += _in_units(terms) or " Differences are per 100 stays." * ("crude" in table)
    return tabulate(caption, table, terms, columns)


def gap(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    caption = f"The crude difference and its parts, in {terms.gap_unit}, with 95% intervals."
    return tabulate(
        caption, _parts(table, terms), terms, [_part(heading, part) for part, heading in parts(terms).items()]
    )


def effects(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    def reading(row: Row) -> str:
        plainly = row["status"] in (Status.OK, Status.NO_EVENTS, Status.ALL_EVENTS)  # the interval shows that
        read, status = terms.reading(row["reading"]), terms.status(row["status"])
        return read if plainly else status if status.startswith(read) else f"{read}; {status}"

    columns = [
        *_counts(terms),
        effect_column(terms),
        plain("q", "q_value", probability),
        within_column(capital(terms.within), table, terms),
        effect_column(terms, "Among survivors", "survivors_"),
        ("Reading", "reading", reading),
    ]
    caption = f"Adjusted {terms.effects} against {terms.comparable}, for every {terms.unit}"
    caption += "." if len(cells := shown(table)) == len(table) else " that small counts do not hide."
    cells = _per_stay(cells.assign(reading=readings(cells)), terms)
    return tabulate(caption + _in_units(terms), cells, terms, columns, sortable=True)


def shown(cells: pd.DataFrame) -> pd.DataFrame:
    return cells[readings(cells) != Reading.HIDDEN]


def tests(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    kind = terms.kind
    columns = [
        plain("p", "p_value", probability),
        plain("Holm p", "p_holm", probability),
        plain("p within", "within_p_value", probability),
        plain("q within", "within_q_value", probability),
        *[plain("q recorded", "recorded_q_value", probability)] * bool(terms.incomplete),
        effect_column(terms, "Pooled", "pooled_"),
        plain("Linear adjustment", "linear_adjustment", kind.value),
        plain("Detectable", "detectable", lambda value: "none" if value == math.inf else kind.value(value)),
    ]
    caption = (
        f"Further figures for each {terms.unit}. Linear adjustment is the {kind.measure} before debiasing. "
        f"Detectable is no result: it is the smallest {kind.measure} above {kind.null} "
        "that a single test at 5% would find four times in five."
    )
    if "pooled_estimate" in table and table["pooled_estimate"].notna().any():
        caption += (
            " Pooled borrows from the group's other cells: it is steadier where data are few, "
            "but it understates a lone large effect, and never makes a finding."
        )
    return tabulate(caption, shown(table), terms, columns, sortable=True)


def planted(cells: pd.DataFrame, terms: Vocabulary) -> Sheet:
    columns = [
        plain("Planted odds ratio", "planted", terms.kind.value),
        effect_column(terms),
        plain("Reading", "reading", terms.reading),
    ]
    caption = "The planted truth beside the estimates. In every other cell the true odds ratio is 1."
    return tabulate(caption, cells.assign(reading=readings(cells)), terms, columns)


def overall(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    columns = [
        *_counts(terms),
        plain("p", "p_value", probability),
        plain("p within", "within_p_value", probability),
        *_recorded(terms),
        plain(f"p for varying with {terms.diagnosis}", "heterogeneity_p_value", probability),
    ]
    caption = "Each group overall. These p-values do not allow for the number of groups."
    return tabulate(caption + _in_units(terms), _per_stay(table, terms), terms, columns)


def hazards(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    columns = [
        plain(f"Split at {terms.time}", "split", figure),
        effect_column(terms, "Up to then", "early_"),
        effect_column(terms, "Afterwards", "late_"),
        plain("Adjusted p", "p_holm", probability),
    ]
    caption = "Each group's hazard ratio in two periods, with 95% intervals, and the test that they are equal."
    caption += f" Not adjusted for {terms.hospital}." * terms.hospitals
    return tabulate(caption, table.dropna(subset="split"), terms, columns)


def survival(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    columns: list[Column] = [
        plain(terms.time, "time", figure),
        ("The group", "survival", lambda r: span(100 * r["survival"], 100 * r["ci_low"], 100 * r["ci_high"], 1)),
        plain("Comparable reference", "reference", lambda share: number(100 * share, 1)),
    ]
    return tabulate("Event-free, in per cent, with 95% intervals.", table, terms, columns)


def slopes(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    kind = terms.kind
    change: Column = (kind.slope_heading, "estimate", lambda row: kind.slope(*(row[name] for name in LIMITS)))
    columns = [plain("Covariate", "covariate", terms.covariate), change]
    caption = f"How each group's {kind.measure} changes with a covariate, among patients with the same "
    caption += f"{terms.hospital} and " * terms.hospitals
    caption += f"{terms.diagnosis or 'other covariates'}. A group with few {terms.events} is not tested."
    return tabulate(caption, table.dropna(subset="q_value"), terms, [*columns, plain("q", "q_value", probability)])


def mortality(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    without, with_event = ("Alive", "Expired") if terms.fatal else ("No event", "Event")
    columns = [
        plain(without, "alive", count),
        plain(with_event, "expired", count),
        plain("Total", "total", count),
        plain(capital(terms.kind.crude), "mortality", lambda value: percent(value, 2)),
        *(
            plain(heading, name, lambda value: number(value, 4))
            for heading, name in (("Difference", "difference"), ("p (z-test)", "p_value"), ("p (exact)", "p_exact"))
        ),
    ]
    caption = (
        f"Crude {terms.kind.crude}, adjusted for nothing. Both p-values are one-sided, for {terms.kind.crude} "
        f"lower than the reference's. With few {terms.events}, prefer the exact test."
    )
    return tabulate(caption, table if terms.diagnosis else table[table["diagnosis"] == "All"], terms, columns, True)


def crude(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    """The crude table of an outcome that is not binary."""
    amount = terms.kind.amount
    columns: list[Column] = [
        plain("Stays", "total", count),
        plain("Mean", "mean", amount),
        plain("SD", "sd", amount),
        ("Median [quartiles]", "median", lambda row: quartiles(row, terms)),
        plain("Ratio of means", "ratio", number),
        plain("Difference in means", "difference", amount),
        plain(capital(terms.events), "events", count),
        plain(f"Sum of {terms.time}", "follow_up", lambda value: significant(value, 4)),
        plain("Rate for one unit", "rate", significant),
    ]
    sheet = tabulate("", table if terms.diagnosis else table[table["diagnosis"] == ALL], terms, columns, True)
    return replace(sheet, caption=f"Crude figures for {terms.outcome}, adjusted for nothing.{dashes(sheet.rows)}")


def quartiles(row: Row, terms: Vocabulary) -> str:
    values = [row[name] for name in ("median", "q1", "q3")]
    show = count if all(value % 1 == 0 for value in values) else terms.kind.amount
    return NOTHING if pd.isna(values[0]) else "{} [{}, {}]".format(*map(show, values))


def crude_grid(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    """The crude table's counts in a fifth of its length: a row for each diagnosis, and a column for each group."""

    def show(r: Any) -> str:
        if terms.kind.means:
            return f"{terms.kind.amount(r.mean)} ({count(r.total)})"
        if "events" in table:
            return f"{count(r.events)} / {count(r.total)}"
        return f"{count(r.expired)} / {count(r.total)} ({percent(r.mortality)})"

    caption, empty = ("Mean (stays)", "(0)") if terms.kind.means else (f"{capital(terms.events)} / stays", "0 / 0")
    texts = {(r.ethnicity, r.diagnosis): show(r) if pd.notna(r.total) else "hidden" for r in table.itertuples()}
    names, codes = list(table["ethnicity"].unique()), sorted(set(table["diagnosis"]), key=terms.order)
    rows = [[terms.name(code), *(texts.get((name, code), empty) for name in names)] for code in codes]
    caption += ", adjusted for nothing." + " A dash would give the values of one or two people." * any(
        NOTHING in text for text in texts.values()
    )
    return Sheet(caption, [terms.headings[-1], *names], rows)


def comparison(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    rows = [
        [
            *(
                terms.cell(row["ethnicity"], row["diagnosis"]),
                row["run"],
                effect(row, terms),
                probability(row["q_value"]),
            ),
            *(
                terms.reading(reading) if pd.notna(row["ci_low"]) else row["verdict"],
                "yes" if row["survives"] else "no",
            ),
        ]
        for row, reading in zip(table.to_dict("records"), readings(table), strict=True)
    ]
    caption = "Cells that are a finding in any run. One survives if it is a finding, in one direction, in all."
    return Sheet(caption, ["Cell", "Run", effect_column(terms)[0], "q", "Reading", "Survives"], rows, 2)
