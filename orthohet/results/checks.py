"""The checks of a result. Each is declared here once, and the page, the terminal and the manuscript list them all.

A check's words are whole sentences or phrases with slots. A slot names a figure of the row that is judged, with how to
write it, as ``{overlap_unsupported:percent}``; or a word of the study, as ``{hospital}``. ``report/text/slots.py``
fills them. A check reads only the written tables, so it tells nothing that a minimum count has hidden.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import pandas as pd

from orthohet.results.evidence import Row, cell_rows, group_rows, has_diagnoses, has_hospitals
from orthohet.results.readings import Reading
from orthohet.results.retests import LEVEL, ONE_SIDED_LEVEL, Result
from orthohet.results.schema import ALL, Tables, conform

Record = Mapping[str, Any]
MANY = 0.1
"""A check fails if more than this share of a group's stays cannot be compared."""
FEWEST_DRAWS = 20
"""Fewer placebo studies than this are not expected to give even one false finding, so they cannot pass."""
UNSEEN = "the counts are too small, or hidden"
HIDDEN = "the figure is hidden, to protect a small count"


class Verdict(NamedTuple):
    """A check's result for one row, and the ``figure`` behind it.

    If it failed, ``doubt`` completes "Higher, but …", and ``warning`` is a sentence for the top of the page.
    """

    result: Result
    figure: str
    doubt: str = ""
    warning: str = ""


class Scope(Enum):
    DIFFERENCE = "each group or cell that shows a difference"
    GROUP = "each minority"
    STUDY = "the whole study"


@dataclass(frozen=True)
class Check:
    """One check.

    Attributes:
        name: Its code in the table ``checks``.
        title: What a reader calls it.
        question: What it asks. "Yes" passes it.
        method: A sentence for the manuscript's methods.
        scope: The rows that it judges.
        judge: Gives a row's verdict, or None where the check does not apply.
    """

    name: str
    title: str
    question: str
    method: str
    scope: Scope
    judge: Callable[[Row, Record], Verdict | None]


class Checked(NamedTuple):
    check: Check
    row: Row
    verdict: Verdict

    @property
    def failed(self) -> bool:
        return self.verdict.result == Result.FAILED


def _verdict(passed: bool, figure: str, doubt: str = "", warning: str = "") -> Verdict:
    return Verdict(Result.PASSED, figure) if passed else Verdict(Result.FAILED, figure, doubt, warning)


def _remains(row: Row, prefix: str, doubt: str) -> Verdict:
    """Judge whether the estimate with this prefix shows the row's difference too."""
    if not row.has(prefix + "ci_low"):
        return Verdict(Result.NOT_MADE, UNSEEN)
    return _verdict(row.side_of(prefix) == row["side"], f"{{measure}} {{{prefix}estimate:interval}}", doubt)


# Checks of a difference.


def _within_hospitals(row: Row, record: Record) -> Verdict:
    if not has_hospitals(record):
        why = "the data are from one hospital" if record["source"] == "mimic" else "the hospitals are not known"
        return Verdict(Result.NOT_MADE, why)
    figure = "{measure} {within_estimate:interval}" if row.has("within_ci_low") else UNSEEN
    if row["reading"] != Reading.BETWEEN_HOSPITALS:
        return Verdict(Result.PASSED, figure if row.has("within_ci_low") else HIDDEN)
    if 0 in (row["within_stays"], row["within_share"]):
        figure = "none of them shared a {hospital} with {reference}"
        return Verdict(Result.FAILED, figure, "it cannot be checked {within}")
    if is_reversed(row):
        return Verdict(Result.FAILED, figure + ", so there it is clearly the other way", "the reverse holds {within}")
    if row.side_of("within_") == row["side"]:
        figure += ", which is not significant after correction for multiple comparisons"
    if _keeps_half(row):
        return Verdict(Result.FAILED, figure, "it is less certain after adjustment for {hospital}")
    return Verdict(Result.FAILED, figure, "{places} may explain it")


def _keeps_half(row: Row) -> bool:
    """Whether half of the difference is left within hospitals. A huge one has only its nearer limit to go by."""
    nearer_limit = "ci_low" if row["side"] > 0 else "ci_high"
    sizes = [(row[name] * row["side"], row[f"within_{name}"] * row["side"]) for name in ("estimate", nearer_limit)]
    return any(within >= plain / 2 > 0 for plain, within in sizes)


def is_reversed(row: Row) -> bool:
    """Whether a finding clearly points the other way within hospitals."""
    return row.differs and row.side_of("within_") == -row["side"] and not row.adjusted("within_") >= LEVEL


def _missing_values(row: Row, record: Record) -> Verdict | None:
    if not record.get("incomplete"):
        return None
    doubt = "missing data may explain it"
    if row["reading"] == Reading.WITHIN_ONLY:
        if not row.has("recorded_within_p_value"):
            return Verdict(Result.NOT_MADE, UNSEEN)
        passed = row.adjusted("recorded_within_") < ONE_SIDED_LEVEL
        return _verdict(passed, "{recorded_within_p_value:p} {within}", doubt)

    figure = "{measure} {recorded_estimate:interval}" if row.has("recorded_ci_low") else UNSEEN
    if row["reading"] == Reading.BETWEEN_HOSPITALS:  # the test within hospitals has failed already
        if not row.has("recorded_ci_low"):
            return Verdict(Result.NOT_MADE, UNSEEN)
        agrees = (row["recorded_ci_low"] + row["recorded_ci_high"]) * row["side"] > 0
        return _verdict(agrees and row.adjusted("recorded_") < ONE_SIDED_LEVEL, figure, doubt)
    passed = row["reading"] != Reading.MISSING_DATA
    if passed and not row.has("recorded_ci_low"):
        figure = HIDDEN
    if not passed and row.side_of("recorded_") == row["side"]:
        figure += ", which is not significant after correction for multiple comparisons"
        if row.adjusted("recorded_") < ONE_SIDED_LEVEL:
            figure = "{measure} {recorded_estimate:interval}, but not {within} as well"
    return _verdict(passed, figure, doubt)


def _one_hospital(row: Row, record: Record) -> Verdict | None:
    if not row.has("without_hospital_p_value"):
        return None
    passed = row["without_hospital_p_value"] < LEVEL
    if not passed and _is_partly_masked(row):
        return Verdict(Result.NOT_MADE, "it tests the estimate that ignores the {hospital}, which is the smaller here")
    doubt = "it is not significant if one particular {hospital} is left out"
    if not row.has("without_hospital_low"):
        return _verdict(passed, "at worst {without_hospital_p_value:p}", doubt)
    figure = "{measure} from {without_hospital_low:effect} to {without_hospital_high:effect}"
    if record["settings"]["method"] != "calibrated":
        figure += " by the score test, whose estimate is not this method's"
    return _verdict(passed, figure + "; at worst {without_hospital_p_value:p}", doubt)


def _is_partly_masked(row: Row) -> bool:
    """Whether the whole interval within hospitals lies beyond the plain estimate."""
    return bool(row["within_ci_low"] > row["estimate"] > 0 or row["within_ci_high"] < row["estimate"] < 0)


def _one_direction(row: Row, record: Record) -> Verdict | None:
    if not row["hazards_p_holm"] < LEVEL or not row.has("hazards_early_estimate"):
        return None
    figure = "{measure} {hazards_early_estimate:effect} {hazards_split:until}, and {hazards_late_estimate:effect} later"
    crosses = row["hazards_early_estimate"] * row["hazards_late_estimate"] < 0
    return _verdict(not crosses, figure, "it did not stay so throughout follow-up")


def _among_survivors(row: Row, record: Record) -> Verdict | None:
    if "survivors_ci_low" not in row or row["reading"] == Reading.WITHIN_ONLY:
        return None
    return _remains(row, "survivors_", "deaths may explain it")


def _without_limits(row: Row, record: Record) -> Verdict | None:
    return _remains(row, "limits_", "limits on treatment may explain it") if row.has("limits_tried") else None


def _without_score(row: Row, record: Record) -> Verdict | None:
    return _remains(row, "score_", "it may depend on the severity score") if row.has("score_tried") else None


def _other_fits(row: Row, record: Record) -> Verdict | None:
    if not row.has("refits_count"):
        return None
    figure = "{measure} from {refits_low:effect} to {refits_high:effect} in {refits_count:count} other fits"
    return _verdict(row.side_of("refits_") == row["side"], figure, "it depends on the choice of model")


# Checks of a group.


def _overlap(row: Row, record: Record) -> Verdict:
    if not row.has("overlap_unsupported"):
        return Verdict(Result.NOT_MADE, UNSEEN)
    figure = "{overlap_unsupported:percent} of stays are unlike any in the reference group"
    if row.has("overlap_causes"):
        figure += ", most of all in {overlap_causes:covariates}"
    warning = (
        "The results for {patients} are uncertain, because {overlap_unsupported:percent} of them are unlike any of "
        "the {reference}."
    )
    if record["settings"]["method"] == "authors":
        warning += " The authors' method exaggerates this share."
    return _verdict(row["overlap_unsupported"] <= MANY, figure, warning=warning)


def _same_diagnosis(row: Row, record: Record) -> Verdict | None:
    if not row["lone_share"] > 0:
        return None
    warning = (
        "The adjusted result for {patients} leaves out {lone_share:percent} of their stays, whose {diagnosis} does not "
        "occur in {reference}."
    )
    return _verdict(row["lone_share"] <= MANY, "{lone_share:percent} of stays have none", warning=warning)


def _same_hospital(row: Row, record: Record) -> Verdict | None:
    if not has_hospitals(record) or "within_share" not in row:
        return None
    if not row.has("within_share"):
        return Verdict(Result.NOT_MADE, UNSEEN)
    if row["within_share"] >= 1 - MANY:
        return Verdict(Result.PASSED, "{within_share:percent} of stays can")
    return Verdict(Result.FAILED, "results {within} rest on only {within_share:percent} of stays")


def _same_service(row: Row, record: Record) -> Verdict | None:
    if not row.has("service_share") or not has_diagnoses(record):
        return None
    passed = row["service_share"] >= row["within_share"] / 2
    figure = "{service_share:percent} of stays can"
    if not passed:
        figure += ", so results {within} assume that a {hospital} does as well with one {diagnosis} as with another"
    return _verdict(passed, figure)


def _equally_recorded(row: Row, record: Record) -> Verdict | None:
    if "unrecorded_share" not in row:
        return None
    if not row.has("unrecorded_p_adjusted"):
        return Verdict(Result.NOT_MADE, UNSEEN)
    figure = "missing in {unrecorded_share:percent}, against {unrecorded_reference:percent} of {reference}"
    return _verdict(row["unrecorded_p_adjusted"] >= LEVEL, figure)


def _proportional_hazards(row: Row, record: Record) -> Verdict | None:
    if "hazards_p_holm" not in row:
        return None
    if not row.has("hazards_p_holm"):
        return Verdict(Result.NOT_MADE, UNSEEN)
    passed = row["hazards_p_holm"] >= LEVEL
    figure = UNSEEN
    warning = "The hazard ratio for {patients} was not steady, and the table gives its average."
    if row.has("hazards_split"):
        warning += (
            " It was {hazards_early_estimate:effect} {hazards_split:until}, "
            "and {hazards_late_estimate:effect} after that."
        )
        figure = (
            "{measure} {hazards_early_estimate:effect} {hazards_split:until}, and {hazards_late_estimate:effect} later"
        )
    if has_hospitals(record):
        figure += "; not adjusted for {hospital}"
    return _verdict(passed, figure, warning=warning)


# The check of the study.


def _negative_control(row: Row, record: Record) -> Verdict:
    if not row.has("draws"):
        return Verdict(Result.NOT_MADE, "none was run, or its result is hidden")
    figure = "it found a false difference in {false:count} of {draws:count} tries, where {allowed:percent} is allowed"
    if row["own_hospitals"] < 1 - MANY:
        figure += "; only {own_hospitals:percent} of their stays could come from the group's own {hospital}"
    if row["failed"]:
        warning = (
            "The findings cannot be trusted. When {reference} were compared with each other, the method found a "
            "false difference in {false:count} of {draws:count} tries."
        )
        return Verdict(Result.FAILED, figure, warning=warning)
    if row["draws"] < FEWEST_DRAWS:
        return Verdict(Result.NOT_MADE, figure + ", but so few can show only a gross fault")
    if row["false"] > row["allowed"] * row["draws"]:
        figure += "; the excess is within chance"
    return Verdict(Result.PASSED, figure)


CHECKS = (
    Check(
        "within_hospitals",
        "Same {hospital}",
        "Is the difference there between patients of the same {hospital}?",
        "We tested each difference again {within}, and required the same direction and level of significance.",
        Scope.DIFFERENCE,
        _within_hospitals,
    ),
    Check(
        "missing_values",
        "Missing data",
        "Is it still there without the stays in which {unrecorded} is missing?",
        "We tested it again without the stays in which {unrecorded} was missing, by a one-sided test.",
        Scope.DIFFERENCE,
        _missing_values,
    ),
    Check(
        "one_hospital",
        "Any one {hospital}",
        "Is p still below 0.05 whichever {hospital} is left out?",
        "We left out one {hospital} at a time, with the fitted models held fixed.",
        Scope.DIFFERENCE,
        _one_hospital,
    ),
    Check(
        "one_direction",
        "Same direction over time",
        "If the hazard ratio changes, does it stay on the same side of 1?",
        "Where a group's hazard ratio changed over time, we noted whether it crossed 1.",
        Scope.DIFFERENCE,
        _one_direction,
    ),
    Check(
        "survivors",
        "Survivors only",
        "Is it still there among those who survived?",
        "Since death can shorten a stay, we repeated the analysis among survivors.",
        Scope.DIFFERENCE,
        _among_survivors,
    ),
    Check(
        "treatment_limits",
        "Limits on treatment",
        "Is it still there without the patients whose treatment was limited early?",
        "We repeated the analysis without the stays that had an early limit on treatment.",
        Scope.DIFFERENCE,
        _without_limits,
    ),
    Check(
        "severity_score",
        "Severity score",
        "Is it still there if the risk that {score} predicts is not adjusted for?",
        "We repeated the analysis without the risk predicted by {score}.",
        Scope.DIFFERENCE,
        _without_score,
    ),
    Check(
        "other_fits",
        "Other models",
        "Is it still there with other models, and other random seeds?",
        "We repeated the analysis with other learners and random seeds.",
        Scope.DIFFERENCE,
        _other_fits,
    ),
    Check(
        "overlap",
        "Similar patients",
        "Are there {reference} who resemble nearly all of the group?",
        "We counted the stays whose propensity score for their group exceeded that of every reference stay.",
        Scope.GROUP,
        _overlap,
    ),
    Check(
        "same_diagnosis",
        "Shared {diagnosis}",
        "Does nearly every stay have a reference patient with the same {diagnosis}?",
        "Stays whose {diagnosis} did not occur in the reference group were left out of the adjusted estimates.",
        Scope.GROUP,
        _same_diagnosis,
    ),
    Check(
        "same_hospital",
        "Shared {hospital}",
        "Can nearly every stay be compared with a reference patient {within}?",
        "We counted the stays that had a reference patient in the same {hospital}.",
        Scope.GROUP,
        _same_hospital,
    ),
    Check(
        "same_service",
        "Shared {hospital} and {diagnosis}",
        "Can most be compared with one who has the same {diagnosis} as well?",
        "We also counted those that had one with the same {diagnosis} there.",
        Scope.GROUP,
        _same_service,
    ),
    Check(
        "equally_recorded",
        "Equally recorded",
        "Is {unrecorded} missing about as often as in {reference}?",
        "We tested whether the groups differed in how often {unrecorded} was missing.",
        Scope.GROUP,
        _equally_recorded,
    ),
    Check(
        "proportional_hazards",
        "Steady over time",
        "Is the hazard ratio about the same early and late?",
        "We compared each group's hazard ratio before and after about half of the reference group's events.",
        Scope.GROUP,
        _proportional_hazards,
    ),
    Check(
        "placebo",
        "Negative control",
        "If some {reference} are relabelled as the other groups, does the method rightly find no difference?",
        "As a negative control, we relabelled reference patients to match each group, and counted false findings.",
        Scope.STUDY,
        _negative_control,
    ),
)


def make_checks(groups: list[Row], cells: list[Row], record: Record) -> list[Checked]:
    """Judge every row by every check that applies to it."""
    differences = [row for row in groups if row.differs]
    if has_diagnoses(record):
        differences += sorted((row for row in cells if row.differs), key=lambda row: row["p_value"])
    rows = {Scope.DIFFERENCE: differences, Scope.GROUP: groups, Scope.STUDY: [_study_row(record)]}
    pairs = [(check, row) for check in CHECKS for row in rows[check.scope] if not _is_moot(check, row)]
    judged = [(check, row, check.judge(row, record)) for check, row in pairs]
    return [Checked(check, row, verdict) for check, row, verdict in judged if verdict is not None]


def _is_moot(check: Check, row: Row) -> bool:
    """Once a difference has reversed within hospitals, to pass its other checks would only support the wrong way."""
    return check.scope == Scope.DIFFERENCE and check.judge is not _within_hospitals and is_reversed(row)


def _study_row(record: Record) -> Row:
    """The placebo's figures. Its patients are the reference's, so that is its group."""
    row = Row(record.get("placebo") or {}, ethnicity=record["reference"], diagnosis=ALL)
    row["false"] = row.get("with_holding", row["with_finding"])
    return row


def checks_table(tables: Tables, record: Record) -> pd.DataFrame:
    """Make the table ``checks`` from the other tables, after disclosure control."""
    rows = [
        {"ethnicity": row["ethnicity"], "diagnosis": row["diagnosis"], "check": check.name, "result": verdict.result}
        for check, row, verdict in make_checks(group_rows(tables, record), cell_rows(tables), record)
    ]
    return conform("checks", rows).astype(str)
