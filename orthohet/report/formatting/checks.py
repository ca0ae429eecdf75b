"""The tables that check the findings and the model, formatted for reading."""

from dataclasses import replace

import pandas as pd

from orthohet.report.formatting.results import Column, effect_column, plain, tabulate
from orthohet.report.formatting.sheets import Sheet
from orthohet.report.vocabulary import Row, Vocabulary
from orthohet.report.words import NOTHING, capital, count, dashes, number, percent, probability, span


def _explained(sheet: Sheet) -> Sheet:
    return replace(sheet, caption=sheet.caption + dashes(sheet.rows))


def robustness(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    def without(row: Row) -> str:
        low, high = row["without_hospital_low"], row["without_hospital_high"]
        return NOTHING if pd.isna(low) else f"{terms.kind.value(low)} to {terms.kind.value(high)}"

    columns: list[Column] = [
        (f"One {terms.hospital} left out", "without_hospital_low", without),
        plain("Largest p", "without_hospital_p_value", probability),
        plain(f"{capital(terms.events)} to undo", "deaths_to_undo", count),
        (
            "E-value (of the limit)",
            "e_value_interval",
            lambda r: f"{number(r['e_value'], 1)} ({number(r['e_value_interval'], 1)})",
        ),
    ]
    return tabulate(f"Checks of each finding, as {terms.kind.measures}.", table, terms, columns)


def refits(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    columns = [plain("Learner", "learner", str), plain("Seed", "seed", str), effect_column(terms)]
    caption = "Each finding, fitted again with other learners and seeds."
    return tabulate(caption, table, terms, [*columns, plain("q", "q_value", probability)])


def objections(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    columns = [
        plain("Fitted again", "check", str),
        effect_column(terms),
        plain("p", "p_value", probability),
    ]
    caption = "Each finding, with the objection removed. No figure is given where too few stays are left."
    return tabulate(caption, table, terms, columns)


def severity_score(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    def measure(heading: str, name: str) -> Column:
        return heading, name, lambda row: span(row[name], row[f"{name}_ci_low"], row[f"{name}_ci_high"])

    columns = [measure(f"Observed over expected {terms.events}", "ratio"), measure("Discrimination (AUC)", "auc")]
    return _explained(
        tabulate(f"{terms.score}'s predictions in each group, with 95% intervals.", table, terms, columns)
    )


def limits(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    column: Column = (
        "With an early limit, %",
        "share",
        lambda r: span(100 * r["share"], 100 * r["ci_low"], 100 * r["ci_high"], 1),
    )
    return _explained(tabulate("Stays with an early limit on treatment, with 95% intervals.", table, terms, [column]))


def placebo(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    tests = table["tests"].sum()
    holding = table["holding"].dropna() if "holding" in table else []
    counts = {
        "Studies with a finding": ((table["findings"] > 0).sum(), len(table), NOTHING if len(holding) else "5%"),
        "Studies with one that holds": (sum(n > 0 for n in holding) if len(holding) else None, len(table), "5%"),
        "Tests with p below 0.05": (table["below_05"].sum(min_count=1), tests, "5%"),
        "Tests with p below 0.01": (table["below_01"].sum(min_count=1), tests, "1%"),
    }
    rows = [
        [name, f"{count(some)} of {count(of)}", percent(some / of) if of else NOTHING, allowed]
        for name, (some, of, allowed) in counts.items()
        if pd.notna(some)
    ]
    caption = "False alarms in the placebo studies."
    if "own_hospitals" in table and pd.notna(share := table["own_hospitals"].mean()):
        caption += f" {percent(share, 0)} of their stays came from their group's own {terms.hospital}."
    return Sheet(caption, ["Measure", "Count", "Share", "Allowed"], rows)


def baseline(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    row = table.iloc[0]
    measures = [
        ("Discrimination (area under the ROC curve)", "auc", 3, "1"),
        ("Share of the variance explained", "explained", 3, "1"),
        ("Calibration slope", "calibration_slope", 2, "1"),
        (f"Observed over expected {'mean' if terms.kind.means else terms.events}", "observed_over_expected", 2, "1"),
        ("Brier score", "brier", 3, "0"),
    ]
    rows = [[label, number(row[name], k), ideal] for label, name, k, ideal in measures if pd.notna(row.get(name))]
    return Sheet("The baseline's predictions in the reference group.", ["Measure", "Value", "Ideal"], rows)


def overlap(table: pd.DataFrame, terms: Vocabulary) -> Sheet:
    columns = [
        plain("Told apart (AUC)", "auc", number),
        plain("Effective share of the reference", "effective_reference", lambda value: percent(value, 0)),
        plain("Unlike any reference patient", "unsupported", percent),
    ]
    caption = (
        "Overlap with the reference. An AUC of 0.5 means alike; it is measured in sample, so small groups score higher."
    )
    return tabulate(caption, table, terms, columns)
