"""The result tables, formatted for reading."""

import math

import pandas as pd

from orthohet.report.sheets import Sheet
from orthohet.report.words import NOTHING, count, expected, interval, number, percent, probability, ratio


def attrition(table: pd.DataFrame) -> Sheet:
    rows = [[rule, *map(count, counts)] for rule, *counts in table.itertuples(index=False)]
    return Sheet("Stays left after each rule, by ethnicity as recorded.", ["Rule", "Stays", *table.columns[2:]], rows)


def cell_sizes(counts: pd.DataFrame, hidden: set[tuple[str, str]]) -> Sheet:
    sizes = {
        (r.ethnicity, r.diagnosis): "hidden"
        if (r.ethnicity, r.diagnosis) in hidden
        else f"{r.expired:,} / {r.alive + r.expired:,}"
        for r in counts.itertuples()
    }
    ethnicities, diagnoses = (list(dict.fromkeys(counts[name])) for name in ("ethnicity", "diagnosis"))
    rows = [[diagnosis, *(sizes.get((name, diagnosis), NOTHING) for name in ethnicities)] for diagnosis in diagnoses]
    return Sheet("Deaths / stays in each cell.", ["Diagnosis", *ethnicities], rows)


def mortality(table: pd.DataFrame) -> Sheet:
    header = [
        "Ethnicity",
        "Diagnosis",
        "Alive",
        "Expired",
        "Total",
        "Mortality",
        "Difference",
        "p (z-test)",
        "p (exact)",
    ]
    rows = [
        [
            *(r.ethnicity, r.diagnosis, count(r.alive), count(r.expired), count(r.total), percent(r.mortality, 2)),
            *(number(value, 4) for value in (r.difference, r.p_value, r.p_exact)),
        ]
        for r in table.itertuples()
    ]
    caption = "Crude hospital mortality. Both p-values are one-sided, for mortality lower than the reference's."
    keys = ["alive", "expired", "total", "mortality", "difference", "p_value", "p_exact"]
    return Sheet(caption, header, rows, 2, {i: table[name].tolist() for i, name in enumerate(keys, 2)})


def effects(table: pd.DataFrame) -> Sheet:
    def reading(verdict: str, status: str) -> str:
        return verdict if status in ("ok", verdict) else f"{verdict}; {status}"

    columns = {
        "Stays": ("n", count),
        "Deaths": ("deaths", count),
        "Expected": ("expected", expected),
        "Odds ratio (95% interval)": ("estimate", ratio),
        **({"Planted": ("planted", ratio)} if "planted" in table else {}),
        "Linear adjustment": ("linear_adjustment", ratio),
        "p": ("p_value", probability),
        "q": ("q_value", probability),
        "Holm p": ("p_holm", probability),
        "Detectable": ("detectable", lambda value: "none" if value == math.inf else ratio(value)),
    }
    rows = []
    for cell in table.to_dict("records"):
        figures = {name: show(cell[name]) for name, show in columns.values()}
        figures["estimate"] = interval(cell["estimate"], cell["ci_low"], cell["ci_high"])
        rows.append([cell["ethnicity"], cell["diagnosis"], *figures.values(), reading(cell["verdict"], cell["status"])])
    keys = {i: table[name].tolist() for i, (name, _) in enumerate(columns.values(), 2)}
    caption = (
        "Adjusted odds ratios of death against the reference, for every cell. Detectable is the smallest odds ratio "
        "above 1 that a single test at 5% would find four times in five."
    )
    return Sheet(caption, ["Ethnicity", "Diagnosis", *columns, "Reading"], rows, 2, keys)


def planted(cells: pd.DataFrame) -> Sheet:
    rows = [
        [f"{r.ethnicity}, {r.diagnosis}", ratio(r.planted), interval(r.estimate, r.ci_low, r.ci_high), r.verdict]
        for r in cells.itertuples()
    ]
    header = ["Cell", "Planted odds ratio", "Estimate (95% interval)", "Reading"]
    return Sheet("The planted truth beside the estimates. In every other cell the true odds ratio is 1.", header, rows)


def overall(table: pd.DataFrame) -> Sheet:
    header = [
        "Ethnicity",
        "Stays",
        "Deaths",
        "Expected",
        "Odds ratio (95% interval)",
        "p",
        "Within hospitals",
        "p within",
    ]
    rows = [
        [
            *(r.ethnicity, count(r.n), count(r.deaths), expected(r.expected)),
            *(interval(r.estimate, r.ci_low, r.ci_high), probability(r.p_value)),
            *(interval(r.within_estimate, r.within_ci_low, r.within_ci_high), probability(r.within_p_value)),
        ]
        for r in table.itertuples()
    ]
    caption = "One adjusted odds ratio for each ethnicity, over all diagnoses, with p unadjusted for many tests."
    return Sheet(caption, header, rows)


def robustness(table: pd.DataFrame) -> Sheet:
    header = ["Finding", "Within hospitals", "p within", "One hospital left out", "Largest p", "Deaths to undo"]
    rows = [
        [
            f"{r.ethnicity}, {r.diagnosis}",
            interval(r.within_estimate, r.within_ci_low, r.within_ci_high),
            probability(r.within_p_value),
            NOTHING
            if pd.isna(r.without_hospital_low)
            else f"{ratio(r.without_hospital_low)} to {ratio(r.without_hospital_high)}",
            probability(r.without_hospital_p_value),
            count(r.deaths_to_undo),
            f"{number(r.e_value, 1)} ({number(r.e_value_interval, 1)})",
        ]
        for r in table.itertuples()
    ]
    return Sheet("Checks of each finding, as odds ratios.", [*header, "E-value (of the limit)"], rows)


def refits(table: pd.DataFrame) -> Sheet:
    rows = [
        [
            f"{r.ethnicity}, {r.diagnosis}",
            r.learner,
            str(r.seed),
            interval(r.estimate, r.ci_low, r.ci_high),
            probability(r.q_value),
        ]
        for r in table.itertuples()
    ]
    header = ["Finding", "Learner", "Seed", "Odds ratio (95% interval)", "q"]
    return Sheet("Each finding, fitted again with other learners and seeds.", header, rows, 2)


def characteristics(table: pd.DataFrame) -> Sheet:
    reference, *others = dict.fromkeys(table["ethnicity"])
    rows: dict[str, list[str]] = {}
    for r in table.itertuples():
        places = 2 if r.sd < 2 else 1 if r.sd < 100 else 0
        summary = percent(r.mean) if r.kind == "share" else f"{number(r.mean, places)} ({number(r.sd, places)})"
        row = rows.setdefault(r.covariate, [r.label])
        row += [NOTHING if pd.isna(r.mean) else summary]
        row += [] if r.ethnicity == reference else [number(r.standardised_difference)]
    caption = (
        "Patient characteristics: mean (SD) or share. SMD is the standardised difference from the reference; for a "
        "categorical covariate, the largest among its levels. A dash marks a figure from too few stays to show."
    )
    return Sheet(caption, ["Covariate", reference, *(h for name in others for h in (name, "SMD"))], list(rows.values()))


def missingness(table: pd.DataFrame) -> Sheet:
    table = table[table.groupby("ethnicity")["missing"].transform("count") > 0]  # some groups are too small to show
    parts = [part for _, part in table.groupby("covariate", sort=False) if (part["missing"] != 0).any()]
    rows = [[part["label"].iloc[0], *map(percent, part["missing"])] for part in parts]
    caption = "The share of stays in which each covariate is missing. Covariates that are not listed are complete."
    return Sheet(caption, ["Covariate", *dict.fromkeys(table["ethnicity"])], rows)


def baseline(table: pd.DataFrame) -> Sheet:
    row = table.iloc[0]
    rows = [
        ["Discrimination (area under the ROC curve)", number(row["auc"], 3), "1"],
        ["Calibration slope", number(row["calibration_slope"]), "1"],
        ["Observed over expected deaths", number(row["observed_over_expected"]), "1"],
        ["Brier score", number(row["brier"], 3), "0"],
    ]
    return Sheet("The baseline's predictions in the reference group.", ["Measure", "Value", "Ideal"], rows)


def overlap(table: pd.DataFrame) -> Sheet:
    header = ["Ethnicity", "Told apart (AUC)", "Effective share of the reference", "Unlike any reference patient"]
    rows = [
        [r.ethnicity, number(r.auc), percent(r.effective_reference, 0), percent(r.unsupported)]
        for r in table.itertuples()
    ]
    caption = (
        "Overlap with the reference. An AUC of 0.5 means alike; it is measured in sample, so small groups score higher."
    )
    return Sheet(caption, header, rows)


def comparison(table: pd.DataFrame) -> Sheet:
    rows = [
        [
            *(
                f"{r.ethnicity}, {r.diagnosis}",
                r.run,
                interval(r.estimate, r.ci_low, r.ci_high),
                probability(r.q_value),
            ),
            *(r.verdict, "yes" if r.survives else "no"),
        ]
        for r in table.itertuples()
    ]
    header = ["Cell", "Run", "Odds ratio (95% interval)", "q", "Reading", "Survives"]
    return Sheet(
        "Cells that are a finding in any run. One survives if it is a finding, in one direction, in all.",
        header,
        rows,
        2,
    )


FORMATTERS = {
    f.__name__: f
    for f in (attrition, mortality, effects, overall, robustness, refits, characteristics, baseline, overlap)
}
