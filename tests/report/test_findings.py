"""What is said of a cell follows from its interval and its tests."""

import math

import numpy as np
import pandas as pd
import pytest

from orthohet.report import cautions, findings, headline, words
from orthohet.report.drawing import figures
from orthohet.report.formatting import results
from orthohet.report.vocabulary import Vocabulary
from orthohet.results.readings import readings
from orthohet.status import Status

RECORD = {"reference": "Caucasian", "source": "eicu", "settings": {"reference": "Caucasian", "method": "calibrated"}}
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


def run_of(cells, reading="no_clear_difference", odds=1.0, within=1.0, heterogeneity=0.5):
    overall = {
        "ethnicity": "Asian",
        "reading": reading,
        "within_share": float(within > 0),
        "heterogeneity_p_holm": heterogeneity,
        "heterogeneity_p_value": heterogeneity,
    }
    for prefix, centre in (("", math.log(odds)), ("within_", np.log(within))):
        overall |= {f"{prefix}estimate": centre, f"{prefix}ci_low": centre - 0.2, f"{prefix}ci_high": centre + 0.2}
    return {"effects": cells, "overall": pd.DataFrame([overall | {"within_p_holm": 0.5 if within == 1 else 0.001}])}


def test_the_interval_decides_the_reading_of_an_earlier_run(cells):
    assert list(readings(cells.drop(columns="reading"))) == list(cells.reading)


def test_the_map_has_no_number_where_data_are_too_few(cells):
    texts = {text.get_text() for text in figures.cell_map(cells, Vocabulary()).axes[0].texts}
    assert texts - {"Asian", *"abcdefghi"} == {"4.00", "5.00", "1.50", "6.00", "1.20"}


def test_the_headline_claims_only_what_holds(cells):
    assert "9 cells, 1 is firm" in headline.headline(run_of(cells), RECORD)
    assert headline.headline(run_of(cells[1:]), RECORD).endswith("8 cells, 1 is not confirmed within hospitals.")
    assert "No findings" in headline.headline(run_of(cells[2:7]), RECORD)
    assert "No findings" not in headline.headline(run_of(cells[2:7], "hidden"), RECORD)
    hidden = headline.headline(run_of(cells[2:]), RECORD | {"hidden_findings": 1})
    assert hidden.endswith("1 finding cannot be shown, because of small counts.")
    assert "No findings" not in hidden


@pytest.mark.parametrize(
    ("reading", "odds", "within", "said"),
    [
        ("firm", 1.5, 1.5, "higher in general for Asian patients (odds ratio 1.50; within hospitals 1.50), and that h"),
        ("within_only", 1.0, 0.6, "lower within hospitals for Asian patients"),
        ("between_hospitals", 1.5, 1.0, "not confirmed within hospitals"),
        ("between_hospitals", 1.5, 0.6, "but within hospitals they are lower"),
        ("between_hospitals", 1.5, np.nan, "within hospitals cannot be estimated"),
        ("missing_data", 1.5, 1.5, "not confirmed among stays with age, sex and severity recorded"),
    ],
)
def test_an_overall_difference_comes_first_and_is_never_no_findings(cells, reading, odds, within, said):
    text = headline.headline(run_of(cells[2:], reading, odds, within), RECORD)
    assert said in text.split(". ")[0]
    assert "No findings" not in text


def test_a_diagnosis_is_singled_out_only_if_diagnoses_differ(cells):
    def named(*facts):
        return [[cell.cell[7] for cell in part] for part in findings.findings(run_of(cells, *facts), RECORD)]

    assert named("firm", 1.5, 1.5, 0.01) == [["a"], ["b"]]
    assert named("firm", 1.5, 1.5, 0.5) == [[], []]
    assert named("no_clear_difference", 1.0, 1.0, 0.5) == [[], ["a", "b"]]


def test_rounding_never_crosses_a_line_that_decides():
    assert float(words.probability(0.04996)) < 0.05
    assert float(words.limit(math.log(1.003))) > 1 > float(words.limit(math.log(0.9996)))
    assert float(words.limit(math.log(2.998))) < 3
    assert float(words.limit(math.log(0.334))) > 1 / 3


def test_a_few_placebos_are_not_said_to_pass():
    said = cautions.placebo(RECORD | {"placebo": {"draws": 3, "with_finding": 0, "allowed": 0.05, "failed": False}})
    assert "passed" not in said
    assert "only a gross fault" in said


@pytest.mark.parametrize(("within", "where"), [(2.0, " within hospitals"), (np.nan, "")])
def test_a_slope_says_if_its_figures_are_within_hospitals(cells, within, where):
    slope = {"ethnicity": "Asian", "covariate": "age", "estimate": 0.1, "p_value": 0.001, "q_value": 0.01}
    slope |= {"low": 40, "high": 80, "low_estimate": 0.0, "high_estimate": math.log(3)}
    tables = run_of(cells, within=within) | {"slopes": pd.DataFrame([slope])}
    assert headline.slope_sentences(tables, Vocabulary()) == [
        f"For Asian patients the odds ratio{where} rises with age, from about 1.00 at 40 to 3.00 at 80."
    ]


def test_effects_that_have_only_a_limit_keep_their_column(cells):
    sheet = results.effects(cells[6:7].assign(ci_low=-np.inf, status=Status.HALF_OPEN), Vocabulary())
    assert "below 68.9" in sheet.rows[0]
    assert sheet.rows[0][-1] == "too little data: the interval is open"
