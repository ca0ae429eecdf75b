"""Each kind of outcome has a page in its own words, whose figures are the data's."""

import re
from html import unescape

import docx
import numpy as np
import pandas as pd
import pytest

import orthohet
from orthohet.report import summary
from orthohet.report.files import write_report
from orthohet.report.formatting import checks
from orthohet.report.kinds import CONTINUOUS, COUNT
from orthohet.report.text import about, cautions, lead
from orthohet.report.view import View
from orthohet.report.vocabulary import Vocabulary

BINARY_WORDS = r"(?i)\b(odds|died|deaths|mortality|nan|inf)\b|\brisk\b(?! heterogeneity)"


def study(folder, outcome, **settings):
    """The stays, the run, and all the text that it shows. Group C is one patient."""
    rng, n = np.random.default_rng(0), 1001
    stays = pd.DataFrame({"arm": ["A"] * 600 + ["B"] * 400 + ["C"], "ill": rng.choice(["x", "y"], n)})
    stays = stays.assign(age=rng.normal(60, 10, n).round(), **outcome(rng, (stays.arm == "B").to_numpy(), n))
    roles = {"outcome": "y", "group": "arm", "reference": "A", "diagnosis": "ill", "covariates": ["age"]}
    run = orthohet.run(table=stays, **roles, learner="glm", placebo=0, out=folder / "run", **settings)
    page = re.sub(r"(?s)<(style|script).*?</\1>|<[^>]+>", " ", (folder / "run" / "report.html").read_text())
    view = View.of(run.tables, run.record)
    texts = [unescape(page), summary.as_text(view), summary.as_html(view), summary.as_markdown(view)]
    for name in ("tables.docx", "manuscript.docx"):
        texts += [part.text for part in docx.Document(folder / "run" / name).paragraphs]
    texts += [path.read_text() for path in (folder / "run" / "latex").iterdir()]
    return stays, run, " ".join(" ".join(texts).split())


def test_a_measurement_is_given_in_its_own_unit(tmp_path):
    stays, run, text = study(tmp_path, lambda rng, b, n: {"y": 0.003 + 4e-4 * rng.normal(b, 1)}, kind="continuous")
    means, alone = stays.groupby("arm").y.mean(), stays.y.iloc[-1]
    assert "Mean “y” was higher in group B than in comparable patients in group A." in text
    said = float(re.search(r"In group B, .*?difference in means was ([\d.]+)", text)[1])
    assert said == pytest.approx(means["B"] - means["A"], abs=1e-5)
    assert re.search(rf"Group B 400 {means['B']:.6f} \S+ {means['B'] - means['A']:.6f} \(", text)
    assert not re.search(BINARY_WORDS, text)
    assert "ratio" not in re.findall(r"\w+", text)
    assert "Left out, since they need an outcome of 0 or 1" in text
    assert "Group C 1 – –" in text
    for table in run.tables.values():
        if "ethnicity" in table:
            figures = table.query("ethnicity == 'C'").select_dtypes("number").to_numpy(dtype=float)
            assert not np.isclose(figures[..., None], [alone, 100 * (alone - means["A"])], rtol=1e-3).any()


def test_a_length_of_stay_that_deaths_shorten_says_so(tmp_path):
    stays, run, text = study(tmp_path, lambda rng, b, n: {"y": rng.gamma(2, 4 - 2 * b)}, kind="count")
    means = stays.groupby("arm").y.mean()
    assert "Mean “y” was lower in group B" in text
    said = float(re.search(r"In group B, .*?ratio of means was ([\d.]+)", text)[1])
    assert said == pytest.approx(means["B"] / means["A"], abs=0.02)
    assert not re.search(BINARY_WORDS, text)
    assert "a short stay can be an early death" in text

    for estimate, doubted in ((0.0, True), (-0.7, False)):
        limits = {"estimate": estimate, "ci_low": estimate - 0.1, "ci_high": estimate + 0.1}
        survivors = pd.DataFrame([{"ethnicity": "B", "diagnosis": "All"} | limits])
        view = View.of(run.tables | {"survivors": survivors}, run.record)
        assert "A short stay can mean an early death." in cautions.doubts(view)
        assert ("but deaths may explain it" in lead.lead(view)[0]) == doubted


@pytest.mark.trial
def test_the_gaps_caption_speaks_of_blanks_only_if_it_has_some(tmp_path):
    _, run, text = study(tmp_path, lambda rng, b, n: {"y": rng.poisson(5, n)}, kind="count", ethnicities=["B"])
    assert "Where does the unadjusted" in text
    assert "A blank part" not in text
    gap = run.tables["gap"]
    hidden = gap.assign(estimate=gap["estimate"].mask(gap["part"] == "case_mix"))
    write_report(run.tables | {"gap": hidden}, run.record, tmp_path, [])
    assert "A blank part" in (tmp_path / "report.html").read_text()


def test_hazards_that_cross_are_warned_of_before_the_lead(tmp_path):
    def outcome(rng, b, n):
        time = 30 * rng.weibull(np.where(b, 0.5, 1.5))
        return {"y": 1 * (time < 60), "days": np.minimum(time, 60)}

    stays, run, text = study(tmp_path, outcome, time="days")
    warned = re.search(r"for group B was not steady.*? It was (\S+) in the first \S+ days, and (\S+) after", text)
    assert float(warned[1]) > 1 > float(warned[2])
    assert warned.start() < text.index("comparable patients in group A")
    assert "No curve is shown for group C" in text
    assert "odds" not in text.lower()
    assert "Where does the unadjusted" not in text
    assert "among those still at risk" in text
    assert (tmp_path / "run" / "figures" / "survival.pdf").exists()
    results = run.tables["checks"].query("check == 'proportional_hazards'").set_index("ethnicity").result
    assert results.to_dict() == {"B": "failed", "C": "not_made"}
    curve = run.tables["survival"]
    assert curve.at_risk.tolist() == [((stays.arm == "B") & (stays.days >= time)).sum() for time in curve.time]

    placed = run.record | {"settings": run.record["settings"] | {"hospital": "site"}}
    figures = [row[-1] for row in checks.every_check(View.of(run.tables, placed)).rows if row[0] == "Steady over time"]
    assert "not adjusted for hospital" in figures[0]
    assert "not adjusted for hospital" not in text
    steady = run.tables | {"hazards": run.tables["hazards"].assign(p_holm=[0.5, np.nan])}
    assert not cautions.warnings(View.of(steady, run.record))


@pytest.mark.parametrize(
    ("sd", "figures", "shown"),
    [
        (45_000, (-5312.4, -8011.2, -0.2), "−5,312 (−8,011 to −0.2)"),
        (0.08, (0.01, 1e-6, 0.02), "0.0100 (0.000001 to 0.0200)"),
    ],
)
def test_a_limit_keeps_its_side_of_zero(sd, figures, shown):
    assert CONTINUOUS.sized(sd, "").interval(*figures) == shown


def test_a_small_mean_of_a_long_tailed_count_is_not_zero():
    assert COUNT.sized(2000, "").amount(0.34) == "0.34"


def test_a_named_question_has_its_own_words():
    question = {
        "outcome": "dialysis",
        "group": "sex",
        "left_out": ["female"],
        "why_left_out": "Sex defines the groups.",
    }
    record = {"settings": {"method": "calibrated"}, "reference": "Male", "question": question, "source": "mimic"}
    terms = Vocabulary.of(record | {"incomplete": ["oasis"], "replaced": ["died", "ethnicity"]})
    assert terms.title == "Dialysis, by sex and diagnosis"
    assert (terms.events, terms.kind.crude) == (
        "events",
        "frequency",
    )
    assert terms.unrecorded == "severity"
    assert not terms.hospitals
    assert about.question(record) == ["Not adjusted for: female.", "Sex defines the groups."]
