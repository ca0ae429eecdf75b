"""Several outcomes on one page, and findings looked up in other data. Every table here is synthetic."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from statsmodels.stats.multitest import multipletests

from orthohet import InputError
from orthohet.files import reader
from orthohet.report.comparison import write_comparison
from orthohet.results.retests import TEST_LEVELS
from orthohet.results.rounding import rounded
from orthohet.results.schema import TYPES
from orthohet.runs.across.adjust import cells_across, overall_across
from orthohet.runs.across.outcomes import parse_outcome
from orthohet.runs.across.replication import replication_table
from orthohet.runs.archive.record import read_record
from orthohet.study.effects import effects_table, overall_table

FLAGS = [
    "--table",
    "t.csv",
    "--group",
    "origin",
    "--reference",
    "A",
    "--learner",
    "glm",
    "--placebo",
    0,
    "--no-prefect",
]
FORMAT_2 = Path(__file__).parent / "format-2"


def rows(estimate, se, prefix=""):
    estimate, se = np.asarray(estimate, float), np.asarray(se, float)
    figures = {"estimate": estimate, "ci_low": estimate - 1.96 * se, "ci_high": estimate + 1.96 * se}
    return {prefix + name: value for name, value in (figures | {"p_value": 2 * norm.sf(abs(estimate / se))}).items()}


def run(z, within=None, recorded=None, se=0.1, min_cell=0):
    """A run's tables and record, with these deviates for its groups and for its cells alike."""
    z = np.asarray(z, float)
    table = {"ethnicity": [f"g{i}" for i in range(len(z))], "n": 100, "status": "ok", **rows(z * se, se)}
    complete = z if recorded is None else np.asarray(recorded)
    table |= rows(complete * se, se, "recorded_") | {"recorded_z": complete}
    if within is not None:
        table |= rows(np.multiply(within, se), se, "within_") | {"within_stays": 100, "recorded_within_z": within}
    tables = {
        "overall": overall_table(pd.DataFrame(table)),
        "effects": effects_table(pd.DataFrame(table).assign(diagnosis="d")),
    }
    incomplete = [] if recorded is None else ["age"]
    return tables, {
        "kind": "binary",
        "data_kind": "table",
        "incomplete": incomplete,
        "settings": {"min_cell": min_cell},
    }


def test_groups_are_adjusted_over_all_outcomes_by_holm():
    z = [[4, 2.4, 0.3], [-3, 1, 2.0]]
    table = overall_across({"a": run(z[0]), "b": run(z[1])})
    expected = multipletests(2 * norm.sf(np.abs(z).ravel()), method="holm")[1]
    assert table.p_holm.tolist() == pytest.approx(expected)
    assert table.own_reading[1] == "firm"
    assert table.reading.tolist() == [
        "firm",
        "suggestive",
        "no_clear_difference",
        "firm",
        "no_clear_difference",
        "suggestive",
    ]


def test_a_check_must_pass_over_all_outcomes_too_and_in_the_findings_direction():
    z = [5, 5, 5, 5]
    runs = {"a": run(z, within=[5, 2.3, 5, -5], recorded=[5, 5, 1.8, 5]), "b": run([0] * 4, [0] * 4, [0] * 4)}
    table = overall_across(runs)[:4]
    assert table.own_reading.tolist() == ["firm", "firm", "firm", "between_hospitals"]
    assert table.reading.tolist() == ["firm", "between_hospitals", "missing_data", "between_hospitals"]


def test_cells_are_adjusted_together_and_borrow_nothing_from_another_outcome():
    strong, lone = [6] * 20, [2.4] + [0] * 19
    assert multipletests(2 * norm.sf(strong + lone), method="fdr_bh")[0][20]
    assert cells_across({"a": run(strong), "b": run(lone)}).outcome.tolist() == ["a"] * 20
    table = cells_across({"a": run([3.1] + [0] * 19), "b": run([0] * 20)})
    assert table.q_value.tolist() == pytest.approx([40 * 2 * norm.sf(3.1)])
    assert (table.own_reading.tolist(), table.reading.tolist()) == (["firm"], ["suggestive"])


@pytest.mark.parametrize("across", [overall_across, cells_across])
def test_hiding_and_rounding_make_nothing_bolder(across):
    rng = np.random.default_rng(0)
    z = rng.normal(3, 0.7, (3, 3, 30))
    exact, guarded = ({str(i): run(*z[i], min_cell=least) for i in range(3)} for least in (0, 11))
    for table in (table for tables, _ in guarded.values() for table in tables.values()):
        hidden = rng.random(len(table)) < 0.3
        for name in (f"{test}p_value" for test in TEST_LEVELS):
            table[name] = table[name].map(lambda p: rounded(p, TYPES["probability"])).mask(hidden)
    exact, guarded = across(exact), across(guarded)
    adjusted = [name for name in exact if name.endswith(("p_holm", "q_value"))]
    assert not (guarded[adjusted] < exact[adjusted]).any(axis=None)
    assert 0 < (guarded.reading == "firm").sum() == ((guarded.reading == "firm") & (exact.reading == "firm")).sum()


def test_the_forms_of_an_outcome():
    assert parse_outcome("a:b:binary") == {"outcome": "a:b", "kind": "binary"}
    assert parse_outcome("end=<30|x y:d.time") == {"outcome": "end", "event": ["<30", "x y"], "time": "d.time"}
    for text in ("a:", "=1", "a=1|"):
        with pytest.raises(InputError, match="NAME:count"):
            parse_outcome(text)


@pytest.fixture
def several(registry, tmp_path):
    rng = np.random.default_rng(1)
    table = registry.assign(origin=registry.origin.replace({"C": "<b>C"}))
    table["days"] = 1 + rng.poisson(5 * np.exp(0.2 * table.score + 0.3 * (table.origin == "B")))
    table["x"], table["end"] = np.log(table.days), np.where(table.pop("dead") == 1, "died", "home")
    table.to_csv(tmp_path / "t.csv", index=False)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["end=died", "days"], "suggest days:"),
        (["end", "days:count"], "end=EVENT"),
        (["days:count"], "at least two"),
        (["days:count", "nights:count"], "no column 'nights'"),
        (["days:count", "end=died", "--kind", "count"], "--kind does not go"),
        (["days:count", "end=died", "--adjust", "days"], "two roles"),
    ],
)
def test_a_slip_in_the_outcomes_costs_no_fit(several, cli, tmp_path, flags, said):
    assert said in cli("grid", *FLAGS, "--out", "g", "--outcomes", *flags, status=2).err
    assert not (tmp_path / "g").exists()


@pytest.mark.trial
def test_a_grid_reads_once_and_writes_ordinary_runs_and_one_page(several, cli, tmp_path, monkeypatch):
    reads, read_cells = [], reader.read_cells
    monkeypatch.setattr(reader, "read_cells", lambda *given: reads.append(1) or read_cells(*given))
    said = cli("grid", *FLAGS, "--min-cell", 11, "--out", "g", "--outcomes", "end=died", "days:count").out
    assert len(reads) == 1
    assert "ratio of means" in said
    assert "odds ratio" in said
    for name in ("t-end-died", "t-days-count"):
        covariates = json.loads((tmp_path / "g" / name / "run.json").read_text())["covariates"]
        assert covariates == ["illness", "site", "age", "score", "sex"]
        assert "byte for byte" in cli("reproduce", f"g/{name}").out
    table = pd.read_csv(tmp_path / "g" / "outcomes" / "outcomes.csv").set_index(["outcome", "ethnicity"])
    assert table.reading["days:count", "B"] == "firm"
    page = (tmp_path / "g" / "outcomes" / "report.html").read_text()
    assert "&lt;b&gt;C" in page
    assert "<b>C" not in page
    assert "different kinds" in cli("compare", "g/t-end-died", "g/t-days-count", status=2).err


@pytest.mark.trial
def test_a_hidden_check_is_not_blamed_on_missing_values(several, cli, tmp_path):
    table = pd.read_csv(tmp_path / "t.csv")
    table.loc[table.index[table.origin == "B"][0], "score"] = np.nan
    table.to_csv(tmp_path / "t.csv", index=False)
    flags = ["--min-cell", 11, "--adjust", "score", "--out", "g"]
    said = cli("grid", *FLAGS, *flags, "--outcomes", "end=died", "days:count").out
    assert "appeared higher in group B, but small counts hide a check" in said
    assert "missing data may" not in said


def test_each_fate_of_a_finding():
    cases = {
        "again": (0.9, 0.2),
        "again_smaller": (0.3, 0.05),
        "contradicted": (-0.9, 0.2),
        "not_seen": (0.1, 0.1),
        "too_little_data": (-0.2, 1.0),  # wide, and even on the other side
        "too_little_data, though the first estimate is ruled out": (0.2, 0.35),
        "too_little_data, though it would pass if looked up alone": (0.8, 0.4),
        "hidden": (np.nan, np.nan),
    }
    estimate, se = np.array(list(cases.values())).T
    for way in (1, -1):
        first, (second, record) = run([5 * way] * 9, se=0.2)[0], run(way * estimate / se, se=se)
        second["effects"].loc[7, "reading"] = "hidden"
        table = replication_table(first, second, record)
        assert table.fate.tolist() == [*(name.split(",")[0] for name in cases), "absent"]
        one_sided = np.where(estimate > 0, norm.sf(estimate / se), 1)
        assert table.p_again[:7].tolist() == pytest.approx(multipletests([*one_sided, 1], method="holm")[1][:7])


@pytest.mark.parametrize("way", [1, -1])
def test_a_finding_is_seen_again_only_if_it_passes_the_second_runs_checks(way):
    plain, within, recorded = way * np.array([[5, 5, 5, 0, -5, -5], [4, 0, 4, 5, 0, -4], [5, 5, 0, 0, -5, -5]])
    second, record = run(plain, within, recorded)
    table = replication_table(run([5 * way] * 6)[0], second, record | {"incomplete": ["age"]})
    assert table.fate.tolist() == ["again", *["unsettled"] * 4, "contradicted"]
    assert table.p_again[0] == pytest.approx(6 * norm.sf(4))


@pytest.mark.parametrize(
    ("verdict", "limits", "survives"),
    [
        ("finding", (-2, -1), "no"),
        ("no clear difference", (-0.2, 0.2), "no"),
        ("too little data", (-2, 2), "cannot tell"),
        ("hidden: small counts", (np.nan, np.nan), "cannot tell"),
        ("not in this run", (np.nan, np.nan), "cannot tell"),
    ],
)
def test_a_run_that_cannot_judge_a_finding_does_not_fail_it(verdict, limits, survives, tmp_path):
    figures = [("a", "finding", 1, 2), ("b", verdict, *limits)]
    table = pd.DataFrame(figures, columns=["run", "verdict", "ci_low", "ci_high"])
    table = table.assign(estimate=(table.ci_low + table.ci_high) / 2, q_value=0.01, status="ok", data="synthetic")
    table = table.assign(ethnicity="B", diagnosis="stroke", survives=False)
    sheet = write_comparison(table, [read_record(FORMAT_2)], tmp_path)
    assert [row[-1] for row in sheet.rows] == [survives] * 2


def test_a_cell_with_no_events_can_contradict_but_not_confirm_a_higher_risk():
    second, record = run([-4, -0.5])
    second["effects"] = second["effects"].assign(estimate=np.nan, ci_low=-np.inf, ci_high=[-0.5, 2.0])
    assert replication_table(run([5, 5])[0], second, record).fate.tolist() == ["contradicted", "too_little_data"]


@pytest.mark.trial
def test_compare_looks_findings_up_in_other_data(registry, cli, tmp_path):
    registry.to_csv(tmp_path / "t.csv", index=False)
    cli("run", *FLAGS, "--outcome", "dead", "--diagnosis", "illness", "--out", "second")
    said = cli("compare", FORMAT_2, "second", "--out", "both").out
    assert "different outcomes" in said
    assert "Seen again" in said
    table = pd.read_csv(tmp_path / "both" / "replication.csv").set_index(["ethnicity", "diagnosis"])
    assert table.fate["B", "stroke"] == "again"
