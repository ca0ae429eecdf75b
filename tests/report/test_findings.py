"""What is said of a cell follows from its interval and its tests."""

import math

import numpy as np
import pandas as pd
import pytest

from orthohet.report import figures, findings, words
from orthohet.report.vocabulary import Vocabulary

RECORD = {"settings": {"reference": "Caucasian", "method": "calibrated"}}
CASES = [
    ("finding", True, 4, 2, 8, "finding that holds"),
    ("finding", False, 5, 2, 9, "finding, possibly between hospitals"),
    ("no clear difference", False, 1.5, 1.1, 2, "interval excludes 1, but q is not below 0.05"),
    ("too little data", False, 6, 1.1, 30, "interval excludes 1, but q is not below 0.05"),
    ("too little data", False, 1.2, 0.5, 2.9, "no clear difference"),  # as an old run judged it
    ("no clear difference", False, 1.3, 0.5, 3.1, "too little data"),
    ("too little data", False, np.nan, 1e-300, 68.9, "too little data"),
    ("hidden: small counts", np.nan, np.nan, np.nan, np.nan, "hidden: small counts"),
]


@pytest.fixture
def cells():
    table = pd.DataFrame(CASES, columns=["verdict", "holds", "estimate", "ci_low", "ci_high", "reading"])
    logs = {name: np.log(table[name]) for name in ("estimate", "ci_low", "ci_high")}
    return table.assign(**logs, ethnicity="Asian", diagnosis=list("abcdefgh"), detectable=math.log(68.9))


def test_the_interval_decides_the_reading(cells):
    assert list(findings.readings(cells)) == list(cells.reading)


def test_the_map_has_no_number_where_data_are_too_few(cells):
    texts = {text.get_text() for text in figures.cell_map(cells, Vocabulary()).axes[0].texts}
    assert texts - {"Asian", *"abcdefgh"} == {"4.00", "5.00", "1.50", "6.00", "1.20"}


def test_the_headline_claims_only_what_holds(cells):
    assert findings.headline(cells, RECORD).startswith("In 1 of 8 cells")
    assert findings.headline(cells[1:], RECORD).startswith("No finding holds within hospitals.")
    assert findings.headline(cells[2:], RECORD).startswith("No findings")
    hidden = findings.headline(cells[2:], RECORD | {"hidden_findings": 1})
    assert hidden == "1 finding among the 6 cells cannot be shown, because of small counts."


def test_rounding_never_crosses_a_line_that_decides():
    assert float(words.probability(0.04996)) < 0.05
    assert float(words.limit(math.log(1.003))) > 1 > float(words.limit(math.log(0.9996)))
    assert float(words.limit(math.log(2.998))) < 3


def test_a_few_placebos_are_not_said_to_pass():
    said = findings.placebo({"placebo": {"draws": 3, "with_finding": 0, "allowed": 0.05, "failed": False}})
    assert "passed" not in said and "only a gross fault" in said
