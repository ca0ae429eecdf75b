"""What the first screen says follows from the intervals and the tests."""

import math

import numpy as np
import pandas as pd
import pytest

from orthohet.report import words
from orthohet.report.drawing import cellmap, forest
from orthohet.report.formatting import answer, checks, diagnostics, results
from orthohet.report.text import cautions, lead
from orthohet.report.view import View
from orthohet.report.vocabulary import Vocabulary
from orthohet.report.word.results import results as prose
from orthohet.results import checks as declared
from orthohet.results.readings import readings
from orthohet.results.retests import Result
from orthohet.status import Status

RECORD = {"reference": "Caucasian", "source": "eicu", "data_kind": "other", "settings": {"method": "calibrated"}}
CASES = [
    ("finding", True, 4, 2, 8, "firm"),
    ("finding", False, 5, 2, 9, "between_hospitals"),
    ("no clear difference", False, 1.5, 1.1, 2, "suggestive"),
    ("too little data", False, 6, 1.1, 30, "suggestive"),
    ("too little data", False, 1.2, 0.5, 2.9, "no_clear_difference"),  # as an old run judged it
    ("no clear difference", False, 1.3, 0.5, 3.1, "too_little_data"),
    ("too little data", False, np.nan, 1e-300, 68.9, "too_little_data"),
    ("hidden: small counts", np.nan, np.nan, np.nan, np.nan, "hidden"),
    ("no clear difference", False, 0.8, 0.3, 2, "too_little_data"),
]


@pytest.fixture
def cells():
    table = pd.DataFrame(CASES, columns=["verdict", "holds", "estimate", "ci_low", "ci_high", "reading"])
    logs = {name: np.log(table[name]) for name in ("estimate", "ci_low", "ci_high")}
    more = {"p_value": 0.01, "q_value": 0.01, "n": 9, "deaths": 3, "expected": 1.0, "status": "ok"}
    return table.assign(**logs, **more, ethnicity="Asian", diagnosis=list("abcdefghi"))


def view_of(cells, reading="no_clear_difference", odds=1.0, within=1.0, heterogeneity=0.5, record=None, **tables):
    """A run with these cells, and this overall result for their one group."""
    overall = {"ethnicity": "Asian", "reading": reading, "status": "ok", "within_share": float(within > 0)}
    overall |= {"heterogeneity_p_holm": heterogeneity, "within_p_holm": 0.5 if within == 1 else 0.001}
    for prefix, centre in (("", math.log(odds)), ("within_", np.log(within))):
        overall |= {f"{prefix}estimate": centre, f"{prefix}ci_low": centre - 0.2, f"{prefix}ci_high": centre + 0.2}
    crude = [(group, name, 3, 9, 1 / 3) for group in ("Caucasian", "Asian") for name in ("All", *cells.diagnosis)]
    tables |= {
        "effects": cells,
        "overall": pd.DataFrame([overall]),
        "mortality": pd.DataFrame(crude, columns=["ethnicity", "diagnosis", "expired", "total", "mortality"]),
        "attrition": pd.DataFrame({"rule": ["all"], "stays": [18]}),
    }
    return View.of(tables, RECORD | (record or {}))


def said(view):
    return " ".join(lead.lead(view))


def test_the_interval_decides_the_reading_of_an_earlier_run(cells):
    assert list(readings(cells.drop(columns="reading"))) == list(cells.reading)


def test_the_map_has_no_number_where_data_are_too_few(cells):
    view = view_of(cells)
    figure = cellmap.cell_map([view.as_drawn(cell) for cell in view.cells], view.terms)
    texts = {text.get_text() for text in figure.axes[0].texts}
    assert texts - {"Asian", *"abcdefghi"} == {"4.00", "5.00", "1.50", "6.00", "1.20"}


def test_the_lead_claims_only_what_passed_its_checks(cells):
    first, second, *_ = lead.lead(view_of(cells))
    assert first == "Mortality was higher in Asian patients with diagnosis “a” than in comparable Caucasian patients."
    assert second.startswith("Mortality appeared higher in Asian patients with diagnosis “b”, but differences between")
    assert "was higher" not in said(view_of(cells[1:]))


def test_a_hidden_finding_is_never_no_finding(cells):
    assert "No subgroup" in said(view_of(cells[2:]))
    hidden = said(view_of(cells[2:], record={"hidden_findings": 1}))
    assert "A difference was found in 1 subgroup whose figures are hidden" in hidden
    assert "No subgroup" not in hidden


@pytest.mark.parametrize(
    ("reading", "words_"),
    [("too_little_data", "too few data for a conclusion about Asian"), ("hidden", "Asian patients is hidden")],
)
def test_too_little_data_is_never_no_difference(cells, reading, words_):
    text = said(view_of(cells[5:], reading))
    assert words_ in text
    assert "no clear difference" not in text
    assert "too small to tell" in text


@pytest.mark.parametrize(
    ("reading", "odds", "within", "first"),
    [
        ("firm", 1.5, 1.5, "Mortality was higher in Asian patients than in comparable Caucasian patients."),
        ("within_only", 1.0, 0.6, "Within the same hospital, mortality was lower in Asian patients"),
        ("between_hospitals", 1.5, 0.6, "Within the same hospital, mortality was lower in Asian patients"),
        ("between_hospitals", 1.5, 1.0, "but differences between hospitals may explain it"),
        ("between_hospitals", 1.5, 1.4, "but it is less certain after adjustment for hospital"),
        ("between_hospitals", 1.5, np.nan, "but it cannot be checked within the same hospital"),
        ("missing_data", 1.5, 1.5, "but missing data may explain it"),
    ],
)
def test_an_overall_difference_comes_first(cells, reading, odds, within, first):
    view = view_of(cells[2:], reading, odds, within, record={"incomplete": ["age"]})
    assert first in lead.lead(view)[0]
    assert "no clear difference" not in said(view)


def test_a_masked_difference_comes_before_a_subgroup_and_is_the_one_drawn(cells):
    view = view_of(cells, "within_only", 1.0, 0.6)
    assert lead.lead(view)[0].startswith("Within the same hospital")
    assert answer.groups(view).plot.intervals[1][0] == pytest.approx(math.log(0.6))


def test_the_manuscript_gives_the_estimate_that_its_lead_rests_on(cells):
    view = view_of(cells[2:], "between_hospitals", 0.5, 1.7, record={"incomplete": ["age"]})
    text = " ".join(prose(view)["Main results"])
    assert "Also adjusted for hospital, it was 1.70 (95% CI 1.39 to 2.08)" in text
    assert [each.check.name for each in view.checks if each.check.scope == declared.Scope.DIFFERENCE] == [
        "within_hospitals"
    ]


@pytest.mark.parametrize(("within", "result"), [(4.0, Result.FAILED), (9.0, Result.NOT_MADE)])
def test_a_finding_that_hospitals_partly_mask_is_not_called_fragile(cells, within, result):
    figures = {"within_estimate": math.log(within), "within_ci_low": math.log(within / 2), "within_ci_high": 3.0}
    view = view_of(cells[:1].assign(**figures, without_hospital_p_value=0.3))
    assert [each.verdict.result for each in view.checks if each.check.name == "one_hospital"] == [result]


@pytest.mark.parametrize(("early", "doubted"), [(0.3, True), (-0.2, False)])
def test_hazards_that_cross_put_the_verdict_in_doubt(cells, early, doubted):
    halves = {"p_holm": 0.001, "split": 7.0, "early_estimate": early, "late_estimate": -0.9}
    view = view_of(cells[2:], "firm", 0.6, 0.6, hazards=pd.DataFrame([{"ethnicity": "Asian"} | halves]))
    assert ("did not stay so" in lead.in_short(view.groups[0], view)) == doubted


def test_a_diagnosis_is_singled_out_unless_it_only_repeats_its_group(cells):
    def named(*facts):
        return [cell["diagnosis"] for cell in view_of(cells, *facts).findings]

    assert named("firm", 1.5, 1.5, 0.01) == ["a", "b"]
    assert named("firm", 1.5, 1.5, 0.5) == []
    assert named("firm", 0.6, 0.6, 0.5) == ["a", "b"]
    assert named("between_hospitals", 1.5, 1.0, 0.5) == ["a"]
    assert named("no_clear_difference", 1.0, 1.0, 0.5) == ["a", "b"]
    uniform = view_of(cells, "firm", 1.5, 1.5, 0.5)
    carried = uniform.tables | {"overall": uniform.tables["overall"].assign(without_hospital_p_value=0.3)}
    assert not View.of(carried | {"effects": cells.assign(without_hospital_p_value=0.04)}, uniform.record).findings
    assert "did not clearly vary by diagnosis" in said(uniform)
    assert "also shows in 2 subgroups" in lead.variation(uniform)[-1]


def test_the_ten_strongest_findings_are_shown_and_the_rest_counted(cells):
    many = pd.concat([cells[:1]] * 13, ignore_index=True)
    many = many.assign(diagnosis=[f"d{i}" for i in range(13)], p_value=np.linspace(0.002, 0.001, 13))
    sheet = answer.findings(view_of(many))
    assert [row[0] for row in sheet.rows] == [f"Asian, d{i}" for i in range(12, 2, -1)]
    assert "These are 10 of 13" in sheet.caption


def test_an_interval_that_is_no_finding_says_why(cells):
    sheet = answer.groups(view_of(cells[4:], "suggestive", 1.5, 1.0))
    assert "1.50 (1.23 to 1.83)†" in sheet.rows[1]
    assert sheet.caption.splitlines()[-1].startswith("† Not significant")


def test_an_artefact_is_no_estimate_in_a_figure_or_on_the_first_screen(cells):
    cells.loc[0, "status"] = Status.ARTEFACT
    view = view_of(cells, record={"settings": {"method": "authors"}})
    drawn = [view.as_drawn(cell) for cell in view.cells]
    for figure in (cellmap.cell_map(drawn, view.terms), forest.of_group(drawn, view), forest.answer(view)):
        texts = " ".join(text.get_text() for text in figure.axes[0].texts)
        assert "5.00" in texts
        assert "4.00" not in texts
        assert not any(np.isclose(line.get_xdata(), math.log(4)).any() for line in figure.axes[0].lines)
    row = answer.findings(view).rows[-1]
    assert "artefact" in row[-1]
    assert "4.00" not in " ".join(row)
    assert "was higher" not in said(view)


def test_with_a_published_method_the_range_without_each_hospital_says_whose_it_is(cells):
    row = {"without_hospital_low": 0.1, "without_hospital_high": 0.2, "without_hospital_p_value": 0.4}
    robustness = pd.DataFrame([{"ethnicity": "Asian", "diagnosis": "a"} | row])
    view = view_of(cells, record={"settings": {"method": "authors"}}, robustness=robustness)
    assert "score test" in diagnostics.robustness(view).header[2]
    (figure,) = [row[-1] for row in checks.every_check(view).rows if row[0] == "Any one hospital"]
    assert "by the score test" in figure


def test_a_new_check_needs_only_its_declaration(cells, monkeypatch):
    def judge(row, record):
        return declared.Verdict(Result.FAILED, "{n:count} stays", doubt="the season may explain it")

    new = declared.Check("season", "Season", "Is it there all year?", "", declared.Scope.DIFFERENCE, judge)
    monkeypatch.setattr(declared, "CHECKS", (*declared.CHECKS, new))
    view = view_of(cells[:1])
    assert lead.lead(view)[0].endswith("but the season may explain it.")
    assert checks.summary(view).rows[-1][:3] == ["Season", "Is it there all year?", "Failed"]
    assert declared.checks_table(view.tables, view.record).iloc[-1].tolist() == ["Asian", "a", "season", "failed"]


@pytest.mark.parametrize(("draws", "false", "result"), [(3, 0, "Not made"), (40, 1, "Passed"), (20, 9, "Failed")])
def test_the_negative_control_passes_only_with_enough_draws(cells, draws, false, result):
    placebo = {"draws": draws, "with_finding": false, "allowed": 0.05, "failed": false > 3}
    view = view_of(cells, record={"placebo": placebo})
    *_, shown, figure = checks.summary(view).rows[-1]
    assert shown == result
    assert f"{false} of {draws}" in figure
    assert bool(cautions.warnings(view)) == (result == "Failed")


def test_rounding_never_crosses_a_line_that_decides():
    assert float(words.probability(0.04996)) < 0.05
    assert float(words.limit(math.log(1.003))) > 1 > float(words.limit(math.log(0.9996)))
    assert float(words.limit(math.log(2.998))) < 3
    assert float(words.limit(math.log(0.334))) > 1 / 3


@pytest.mark.parametrize(("within", "where"), [(2.0, ", within the same hospital"), (np.nan, "")])
def test_a_slope_says_if_its_figures_are_within_hospitals(cells, within, where):
    slope = {"ethnicity": "Asian", "covariate": "age", "estimate": 0.1, "p_value": 0.001, "q_value": 0.01}
    slope |= {"low": 40, "high": 80, "low_estimate": 0.0, "high_estimate": math.log(3)}
    assert lead.slope_sentences(view_of(cells, within=within, slopes=pd.DataFrame([slope]))) == [
        f"For Asian patients, the odds ratio rose with age, from about 1.00 at age 40 to 3.00 at age 80{where}."
    ]


def test_effects_that_have_only_a_limit_keep_their_column(cells):
    sheet = results.effects(view_of(cells[6:7].assign(ci_low=-np.inf, status=Status.HALF_OPEN)))
    assert "upper CI limit 68.9" in sheet.rows[0]
    assert sheet.rows[0][-1] == "Too few data to judge"


@pytest.mark.parametrize(
    ("column", "groups", "name"),
    [
        ("Ethnicity", ["Pardo"], "Pardo patients"),
        ("race", ["Black", "Asian"], "Black and Asian patients"),
        ("race", ["2"], "group 2"),
        ("race", ["Other"], "the “Other” group"),
        ("language", ["Spanish"], "the Spanish group"),
        ("smoker", ["yes"], "the “smoker: yes” group"),
    ],
)
def test_a_group_is_named_as_people_would(column, groups, name):
    assert Vocabulary(table=True, group=column).patients(*groups) == name
