"""The figures behind the checks of the findings and of the model, formatted for reading."""

from orthohet.report.formatting.columns import Column, cell_labels, effect, group_label, plain, tabulate
from orthohet.report.formatting.sheets import Sheet
from orthohet.report.view import View
from orthohet.report.words import NOTHING, capital, count, number, percent, probability, span
from orthohet.results.evidence import Row


def robustness(view: View) -> Sheet:
    terms = view.terms
    kind = terms.kind
    rows = view.rows("robustness")

    def without(row: Row) -> str:
        if not row.has("without_hospital_low"):
            return NOTHING
        return f"{kind.value(row['without_hospital_low'])} to {kind.value(row['without_hospital_high'])}"

    def e_values(row: Row) -> str:
        return f"{number(row['e_value'], 1)} ({number(row['e_value_interval'], 1)})"

    measure = f"The score test's {kind.measure}" if terms.published else capital(kind.measure)
    figures = [
        Column(f"{measure} with one {terms.hospital} left out", "without_hospital_low", without),
        plain("Largest p", "without_hospital_p_value", probability),
        plain("Outcomes to undo it", "deaths_to_undo", count),
        Column("E-value (of the limit)", "e_value_interval", e_values),
    ]
    caption = "How much it would take to undo each finding."
    if any(row.has("deaths_to_undo") for row in rows):
        caption += " Outcomes to undo it: how many would have to change for q to reach 0.05."
    if any(row.has("e_value") for row in rows):
        caption += (
            f" E-value: the risk ratio that an unmeasured factor would need, with both {terms.group} and "
            f"{terms.outcome}, to explain the finding away."
        )
    if terms.published:
        caption += " These figures come from the score test. Its estimate is not this method's, and may be far from it."
    return tabulate(caption, rows, cell_labels(terms), figures)


def refits(view: View) -> Sheet:
    figures = [
        plain("Learner", "learner", str, is_text=True),
        plain("Seed", "seed", str),
        effect(view.terms),
        plain("q", "q_value", probability),
    ]
    caption = "Each finding, fitted again with other learners and seeds."
    return tabulate(caption, view.rows("refits"), cell_labels(view.terms), figures)


def objections(view: View) -> Sheet:
    figures = [
        plain("Fitted again", "check", str, is_text=True),
        effect(view.terms),
        plain("p", "p_value", probability),
    ]
    caption = "Each finding, with an objection removed. No figure is given where too few stays are left."
    return tabulate(caption, view.rows("objections"), cell_labels(view.terms), figures)


def severity_score(view: View) -> Sheet:
    terms = view.terms

    def measure(heading: str, name: str) -> Column:
        return Column(heading, name, lambda row: span(row[name], row[f"{name}_ci_low"], row[f"{name}_ci_high"]))

    figures = [measure(f"Observed over expected {terms.events}", "ratio"), measure("Discrimination (AUC)", "auc")]
    caption = (
        f"{terms.score}'s predictions in each group, with 95% CIs. If the score is less accurate in some groups, "
        "adjusting for it can create or hide a difference. A real difference in risk moves the ratio too."
    )
    return tabulate(caption, view.rows("severity_score"), group_label(terms), figures).explaining_dashes()


def limits(view: View) -> Sheet:
    def share(row: Row) -> str:
        return span(100 * row["share"], 100 * row["ci_low"], 100 * row["ci_high"], 1)

    caption = "Stays with an early limit on treatment, with 95% CIs. Such decisions precede many deaths."
    figures = [Column("With an early limit, %", "share", share)]
    return tabulate(caption, view.rows("limits"), group_label(view.terms), figures).explaining_dashes()


def placebo(view: View) -> Sheet:
    terms = view.terms
    table = view.tables["placebo"]

    def line(measure: str, some: float, of: float, allowed: str) -> list[str]:
        return [measure, f"{count(some)} of {count(of)}", percent(some / of) if of else NOTHING, allowed]

    is_checked = "holding" in table and table["holding"].notna().any()
    rows = [line("Studies with a finding", (table["findings"] > 0).sum(), len(table), NOTHING if is_checked else "5%")]
    if is_checked:
        rows.append(line(f"Studies with one {terms.within} too", (table["holding"] > 0).sum(), len(table), "5%"))
    for column, level, allowed in (("below_05", 0.05, "5%"), ("below_01", 0.01, "1%")):
        if table[column].notna().any():
            rows.append(line(f"Tests with p below {level}", table[column].sum(), table["tests"].sum(), allowed))
    caption = (
        f"False alarms in the negative control. Each of its studies relabels {terms.reference_patients} to match each "
        "group's size and case mix, so that any difference is false."
    )
    if "own_hospitals" in table and table["own_hospitals"].notna().any():
        share = table["own_hospitals"].mean()
        caption += f" {percent(share, 0)} of their stays came from their group's own {terms.hospital}."
    return Sheet(caption, ["Measure", "Count", "Share", "Allowed"], rows)


def baseline(view: View) -> Sheet:
    terms = view.terms
    (row,) = view.rows("baseline")
    measures = [
        ("Discrimination (area under the ROC curve)", "auc", 3, "1"),
        ("Share of the variance explained", "explained", 3, "1"),
        ("Calibration slope", "calibration_slope", 2, "1"),
        (f"Observed over expected {'mean' if terms.kind.means else terms.events}", "observed_over_expected", 2, "1"),
        ("Brier score", "brier", 3, "0"),
    ]
    rows = [[label, number(row[name], places), ideal] for label, name, places, ideal in measures if row.has(name)]
    caption = f"How well the model predicts a patient's {terms.kind.predicted} in the reference group."
    if terms.published:
        caption += " The published method fits it on the same patients, so these figures flatter it."
    else:
        caption += " Each patient was predicted by a fit that left them out."
    return Sheet(caption, ["Measure", "Value", "Ideal"], rows)


def overlap(view: View) -> Sheet:
    figures = [
        plain("Told apart (AUC)", "auc", number),
        plain("Effective share of the reference", "effective_reference", lambda share: percent(share, 0)),
        plain("Unlike any reference patient", "unsupported", percent),
    ]
    caption = (
        "Overlap with the reference. An AUC of 0.5 means alike. It is measured in sample, so small groups score higher."
    )
    return tabulate(caption, view.rows("overlap"), group_label(view.terms), figures)
