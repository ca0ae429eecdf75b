"""The manuscript, and the summaries in Python, give the data's own figures."""

import io
import re

import docx
import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contingency_tables import Table2x2

import orthohet
from orthohet.report.drawing.flow import exclusions

ROLES = {"outcome": "dead", "group": "origin", "reference": "A", "diagnosis": "illness", "hospital": "site"}


@pytest.fixture(scope="module")
def stays():
    """Synthetic stays, of which some are one person's. ``charges`` is named like a later cost."""
    rng = np.random.default_rng(0)
    n = 2400
    table = pd.DataFrame(
        {
            "origin": rng.choice(["A", "B", "C"], n, p=[0.7, 0.2, 0.1]),
            "illness": rng.choice(["burn", "fall"], n),
            "site": rng.integers(0, 6, n),
            "who": np.minimum(np.arange(n), n - 5),
            "age": rng.integers(10, 90, n),
            "smoker": rng.integers(0, 2, n),
            "rare": np.where(np.arange(n) % 2, 0, np.nan),
            "charges": rng.normal(size=n),
        }
    )
    return table.assign(dead=1 * (rng.random(n) < 0.1 + table.age / 400 + 0.15 * (table.origin == "B")))


@pytest.fixture(scope="module")
def run(stays, tmp_path_factory):
    folder = tmp_path_factory.mktemp("manuscript")
    (folder / "adults.sql").write_text("WITH adults AS (FROM input WHERE age >= 18)\nFROM adults\n")
    settings = {"person": "who", "learner": "glm", "placebo": 0, "out": folder / "run"}
    return orthohet.run(table=stays, cohort=folder / "adults.sql", **ROLES, **settings)


@pytest.fixture(scope="module")
def adults(stays):
    return stays[stays.age >= 18]


def tables_of(run):
    document = docx.Document(run.folder / "manuscript.docx")
    return [[[cell.text for cell in row.cells] for row in table.rows] for table in document.tables]


def test_the_manuscript_has_each_part(run, adults):
    document = docx.Document(run.folder / "manuscript.docx")
    headings = [part.text for part in document.paragraphs if part.style.name == "Heading 1"]
    assert headings == ["Methods", "Results", "References", "Tables and figures", "Supplement", "Checklist"]
    text = "\n".join(part.text for part in document.paragraphs)
    assert f"We analysed {len(adults):,} stays of {adults.who.nunique():,} patients in 6 hospitals" in text
    assert "The risk of “dead” was higher in group B" in text
    assert "We tested each difference again within the same hospital" in text
    assert "WITH adults AS (FROM input WHERE age >= 18)" in text
    assert len(document.inline_shapes) == 2
    items = [row[0] for row in tables_of(run)[-1][1:]]
    assert items[:22] == [f"STROBE {number}" for number in range(1, 23)]
    assert len(items[22:]) == 13


def test_table_1_has_a_column_for_all_and_no_constant_row(run, adults):
    header, *rows = tables_of(run)[0]
    assert header == ["Characteristic", "All", "A", "B", "C"]
    lines = {row[0]: row[1:] for row in rows}
    assert "rare" not in lines
    for column, some in enumerate([adults, *(adults[adults.origin == group] for group in "ABC")]):
        assert lines["Stays"][column] == f"{len(some):,}"
        for label, marked in {
            "“dead”": some.dead == 1,
            "smoker": some.smoker == 1,
            "burn": some.illness == "burn",
        }.items():
            assert lines[label][column] == f"{marked.sum():,} ({marked.mean():.1%})"
        quartiles = [float(figure) for figure in re.findall(r"[\d.]+", lines["age"][column])]
        assert quartiles == pytest.approx(some.age.quantile([0.5, 0.25, 0.75]).tolist(), abs=0.5)


def test_table_1_of_eicu_is_about_a_page(large_run):
    assert 20 < len(tables_of(orthohet.open_run(large_run))[0]) <= 31


def test_the_summary_is_on_the_readers_scale_and_has_the_users_names(run, adults):
    summary = run.summary().set_index(["origin", "illness"])
    assert summary.index.tolist()[:3] == [("B", "All"), ("C", "All"), ("B", "burn")]
    burns = adults[adults.illness == "burn"]
    counts = pd.crosstab(burns.origin, burns.dead).loc[["B", "A"], [1, 0]]
    row = summary.loc["B", "burn"]
    assert (row.events, row.stays) == (counts.iloc[0, 0], counts.iloc[0].sum())
    crude = Table2x2(counts.to_numpy())
    shown = (row.unadjusted_odds_ratio, row.unadjusted_ci_low, row.unadjusted_ci_high)
    assert shown == pytest.approx((crude.oddsratio, *crude.oddsratio_confint()), rel=0.01)  # one person has five stays
    assert row.odds_ratio == pytest.approx(np.exp(run.tables["effects"].estimate[0]))


def test_the_plot_prints_its_figures_and_embeds_truetype(run):
    figure = run.plot()
    texts = [text.get_text() for text in figure.axes[0].texts]
    first = run.summary().iloc[0]
    assert f"{first.odds_ratio:.2f} ({first.ci_low:.2f} to {first.ci_high:.2f})" in texts
    assert figure._repr_png_().startswith(b"\x89PNG")
    saved = io.BytesIO()
    figure.savefig(saved, format="pdf")
    for pdf in (saved.getvalue(), *(path.read_bytes() for path in (run.folder / "figures").iterdir())):
        assert b"/FontFile2" in pdf
        assert b"/Type3" not in pdf


def test_a_grave_warning_comes_first_and_its_advice_stays_off_the_page(run):
    page = (run.folder / "report.html").read_text()
    assert page.index("is named like something that is known only after") < page.index('id="lead"')
    assert "--ignore" not in page
    assert repr(run).count("Leave out with --ignore") == 1


def test_the_flow_chart_never_puts_a_hidden_rules_stays_down_to_the_next():
    attrition = pd.DataFrame({"rule": ["all", "adult", "known", "first", "scored"], "stays": [100, 80, np.nan, 50, 50]})
    assert exclusions(attrition) == [
        ("Adult", "20"),
        ("Known", "hidden"),
        ("First", "30 with the above"),
        ("Scored", "0"),
    ]
