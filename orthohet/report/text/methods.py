"""Write the methods and the limits as a journal wants them, for the page and the manuscript."""

from orthohet.report.text import about
from orthohet.report.text.slots import fill
from orthohet.report.view import View
from orthohet.report.vocabulary import LEVEL
from orthohet.report.words import capital, listed
from orthohet.results.retests import Result

EICU = "the eICU Collaborative Research Database (Pollard et al. 2018)"
SOURCES = {
    "synthetic": "synthetic data in the format of the eICU Collaborative Research Database",
    "demo": "the open demo of the eICU Collaborative Research Database (Pollard et al. 2018; Johnson et al. 2021)",
    "full": EICU,
    "other": f"data in the format of {EICU}",
    "mimic_demo": "the open demo of MIMIC-IV",
    "mimic_2": "MIMIC-IV",
    "mimic_3": "MIMIC-IV",
    "mimic_other": "data in the format of MIMIC-IV",
}
TREES = "gradient-boosted trees (XGBoost)"
NETWORK = "a neural network with one hidden layer"
LEARNERS = {
    "calibrated": {
        "xgboost": TREES + " on top of a ridge {regression} regression",
        "glm": "ridge {regression} regression",
        "neural": NETWORK + ", blended with a ridge {regression} regression",
    },
    "paper": {"xgboost": TREES, "glm": "ridge logistic regression", "neural": NETWORK},
    "authors": {"xgboost": TREES, "glm": "logistic lasso", "neural": NETWORK},
}
UNADJUSTED = {
    "binary": "Unadjusted odds ratios have Woolf's intervals.",
    "count": "Unadjusted ratios of means have Welch's intervals, on the log scale.",
    "continuous": "Unadjusted differences have Welch's intervals.",
    "time": "Unadjusted hazard ratios came from Cox's model.",
}
OWN_ROLES = {"died": "outcome", "ethnicity": "groups", "diagnosis": "diagnoses"}


def methods(view: View) -> dict[str, str]:
    """Give each paragraph of the methods, by its heading."""
    paragraphs = {
        "Data and patients": _data(view),
        "Outcome and groups": _outcome(view),
        "Covariates and missing values": _covariates(view),
        "Estimation": _estimation(view),
        "Checks": _checks(view),
        "Software": _software(view),
    }
    return {heading: " ".join(sentences) for heading, sentences in paragraphs.items() if sentences}


def _data(view: View) -> list[str]:
    record = view.record
    if view.terms.table:
        files = listed([entry["file"] for entry in record["inputs"].values()])
        source = f"synthetic data in {files}" if view.synthetic else files
    else:
        source = SOURCES[record["data_kind"]]
    sentences = [f"We used {source}."]
    if years := record.get("population", {}).get("years"):
        sentences.append(f"Patients left hospital in {' to '.join(str(year) for year in dict.fromkeys(years))}.")
    rules = view.tables["attrition"]["rule"].tolist()[1:]
    sentences.append(f"Stays were selected by these rules, in this order: {'; '.join(rules)}.")
    if view.min_cell:
        sentences.append(about.hiding(view))
    return sentences


def _outcome(view: View) -> list[str]:
    terms = view.terms
    sentences = about.question(view.record)
    if "measured" not in (view.record.get("question") or {}):
        sentences.insert(0, f"The outcome was {'death in hospital' if terms.hospital_death else terms.outcome}.")
    if terms.kind.name == "time":
        sentences.append(f"Follow-up was {terms.time}, and a stay without the event was censored at its end.")
    if "survivors" in view.tables:
        sentences.append("Those who died counted with their stay until death.")
    if returned := view.record.get("returned", view.record.get("replaced")):
        sentences.append(f"The cohort's SQL defined its own {listed([OWN_ROLES[role] for role in returned])}.")
    sentences.append(f"Groups were defined by {terms.group}, with {terms.reference_patients} as the reference.")
    if terms.diagnosis:
        sentences.append(f"A subgroup was the patients of one group who had the same {terms.diagnosis}.")
    return sentences


def _covariates(view: View) -> list[str]:
    terms = view.terms
    names = [terms.covariate(name) for name in about.covariates(view)]
    if terms.diagnosis:
        names.insert(0, capital(terms.diagnosis))
    if not names:
        return ["There were no covariates."]
    sentences = [f"The covariates were: {'; '.join(names)}."]
    if view.record.get("guessed"):
        sentences.append("They were chosen automatically from the table's columns.")
    sentences.append("A missing number was set to the mean and flagged, and a missing category was a level of its own.")
    sentences.append("No stay was dropped for a missing covariate.")
    return sentences


def _estimation(view: View) -> list[str]:
    terms = view.terms
    kind = terms.kind
    record = view.record
    settings = record["settings"]
    learner = LEARNERS[settings["method"]][settings["learner"]].format(regression=kind.regression)
    each = "group and each subgroup" if terms.diagnosis else "group"
    sentences = [
        f"For each {each} we estimated the {kind.measure} {kind.of} {terms.outcome} against {terms.comparable}, "
        "using the Neyman-orthogonal score of Xu, Maity and Dubin (2026).",
        f"The {kind.predicted} that a patient would have in the reference group was learnt by {learner}.",
    ]
    sentences += _authors_way(view) if settings["method"] == "authors" else _usual_way(view)
    sentences.append(
        f"We controlled the false discovery rate at 5% over all tested {terms.unit}s (Benjamini and Hochberg 1995)."
    )
    if terms.diagnosis:
        sentences.append("The groups' overall tests were adjusted by Holm's method.")
    sentences.append("Confidence intervals (CI) were not adjusted for the number of tests.")
    sentences.append(UNADJUSTED[kind.name])
    if has_gap(view):
        parts = ["case mix", terms.hospital, "a remainder"] if terms.hospitals else ["case mix", "a remainder"]
        sentences.append(f"We split each crude difference into {listed(parts)}, after Plečko et al. (2025).")
    return sentences


def _authors_way(view: View) -> list[str]:
    learner = LEARNERS["authors"]["xgboost" if view.record["settings"]["learner"] == "xgboost" else "glm"]
    return [
        "That model was fitted once, on all reference patients.",
        "Estimates for subgroups followed the authors' public code.",
        "Age entered in bands of ten years, and a category nested in the subgroups was left out.",
        f"Group membership was modelled by {learner}, and the effects of all covariates could differ between groups.",
        "Each subgroup was contrasted with the rest of its group, with Wald's intervals and one-sided p-values.",
        "Overall estimates and the checks used a score test.",
    ]


def _usual_way(view: View) -> list[str]:
    terms = view.terms
    record = view.record
    if terms.published:
        sentences = ["That model was fitted once, on all reference patients."]
    elif record["repeats"] > 1:
        sentences = [f"It was cross-fitted in {record['folds']} folds, and averaged over {record['repeats']} splits."]
    else:
        sentences = [f"It was cross-fitted in {record['folds']} folds."]
    sentences.append("Group membership was modelled by ridge logistic regression.")
    if adjusters := dict.fromkeys(terms.covariate(LEVEL.sub("", name)) for name in record.get("adjusters", [])):
        sentences.append(f"The effects of these could differ between groups: {'; '.join(adjusters)}.")
    if terms.published:
        sentences.append("Estimates followed the published Algorithm 1, with Wald's intervals and two-sided p-values.")
        sentences.append("Overall estimates and the checks used a score test.")
    else:
        sentences.append(terms.kind.test)
    if record["clustered"]:
        sentences.append("All tests and intervals allowed for the dependence between one person's stays.")
    return sentences


def _checks(view: View) -> list[str]:
    """Describe each check that was made for at least one row."""
    made = dict.fromkeys(each.check for each in view.checks if each.verdict.result != Result.NOT_MADE)
    return [fill(check.method, view.terms) for check in made]


def _software(view: View) -> list[str]:
    versions = view.record["versions"]
    return [f"The analysis used orthohet {versions['orthohet']}, with seed {view.record['settings']['seed']}."]


def has_gap(view: View) -> bool:
    return any(row.has("estimate") for row in view.rows("gap"))


def limits(view: View) -> list[str]:
    """Say what the study cannot show."""
    terms = view.terms
    kind = terms.kind
    asked = view.record.get("question") or {}
    sentences = [
        "These estimates are associations, and not causal effects. They may reflect unmeasured illness, access to care "
        "or decisions to limit treatment."
    ]
    if terms.table:
        sentences.append("Groups are as the table records them.")
        sentences.append(
            "A covariate that was measured during care, or less accurately in some groups, can create or hide a "
            "difference."
        )
    else:
        sentences.append("Groups are as recorded, which may differ from how patients would describe themselves.")
        sentences.append(
            "Measures of severity may differ in accuracy between groups, and describe the first day of care, so "
            "adjusting for them can create or hide a difference."
        )
    if terms.hospital_death or (not kind.means and "outcome" not in asked):
        opening = "Death in hospital" if terms.fatal else "Where the outcome is death in hospital, it"
        sentences.append(
            f"{opening} leaves out deaths in hospice, after transfer or after discharge, and groups may differ in "
            "where they die."
        )
    elif kind.name == "count" and terms.table and not asked.get("limits"):
        sentences.append("Where the outcome is a length of stay, a short stay can be an early death.")
    if "survivors" in view.tables:
        sentences.append("Figures among survivors leave the deaths out, but who survives may itself differ by group.")
    if view.record.get("placebo"):
        sentences.append("The negative control cannot see what its matching misses, or what was not recorded.")
    sentences += filter(None, [kind.limits, *asked.get("limits", [])])
    sentences.append(f"A {terms.unit} with no clear difference may still differ.")
    return sentences


def references(view: View) -> list[str]:
    record = view.record
    cited = [
        "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate. "
        "Journal of the Royal Statistical Society B.",
        "Xu M, Maity S, Dubin J (2026). Robust inference for risk heterogeneity under group imbalance. "
        "arXiv:2606.00797.",
    ]
    if has_gap(view):
        cited.append("Plečko D et al. (2025). arXiv:2501.05197.")
    if record["source"] == "eicu":
        cited.append("Pollard TJ et al. (2018). The eICU Collaborative Research Database. Scientific Data.")
    if record["data_kind"] == "demo":
        cited.append(
            "Johnson A, Pollard T, Badawi O, Raffa J (2021). eICU Collaborative Research Database Demo 2.0.1. "
            "doi:10.13026/4mxk-na84. Open Database License."
        )
    return cited + [credit for credit in (record.get("source_credit"), record["settings"].get("credit")) if credit]
