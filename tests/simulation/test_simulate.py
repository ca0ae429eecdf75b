from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from orthohet import parallel
from orthohet.simulation import cells, paper
from orthohet.simulation.rates import rate
from orthohet.simulation.runner import plan, run_replicates


@pytest.mark.trial
def test_an_interrupted_simulation_resumes_and_workers_change_nothing(tmp_path):
    jobs, sizes = plan("cells", 3, 0, ["demo_size"]), []

    def interrupted(jobs, done):
        done(0, jobs[0]())
        raise KeyboardInterrupt

    def two_workers(jobs, done):
        sizes.append(len(jobs))
        parallel.processes(2)(jobs, done)

    with pytest.raises(KeyboardInterrupt):
        run_replicates(jobs, tmp_path / "resumed", interrupted, print)
    resumed = run_replicates(jobs, tmp_path / "resumed", two_workers, print)
    assert sizes == [2]
    pd.testing.assert_frame_equal(
        resumed, run_replicates(jobs, tmp_path / "serial", parallel.serial, print), check_exact=True
    )


def test_rates_count_a_missing_estimate_as_a_miss():
    rows = pd.DataFrame(
        [
            ("null", 0, 0, 0.0001, 1, 2),
            ("null", 0, 0, np.nan, np.nan, np.nan),
            ("null", 1, 0, 0.04, 0.1, 2),
            ("null", 1, 0, 0.9, -np.inf, 2),
            ("planted", 0, 1, 0.01, 0.5, 2),
            ("planted", 1, 1, np.nan, np.nan, np.nan),
        ],
        columns=["arm", "replicate", "truth", "p_value", "ci_low", "ci_high"],
    ).assign(scenario="standard", method="m", diagnosis="d", expected=1)
    rates = cells.summarise(rows).set_index("measure").rate
    names = [
        "null p < 0.05",
        "null p < 0.01",
        "null studies with a finding",
        "coverage",
        "power",
        "cells with an interval",
    ]
    assert rates[names].tolist() == [0.5, 0.25, 0.5, 0.5, 0.5, 4 / 6]


def test_monte_carlo_error_counts_studies_not_cells():
    hits = pd.Series(np.repeat([True] * 20 + [False] * 80, 7))
    assert rate(hits, pd.Series(np.repeat(range(100), 7)))["mc_error"] == pytest.approx(np.sqrt(0.2 * 0.8 / 100))


def test_only_a_finding_that_is_one_within_hospitals_with_its_sign_counts_as_holding():
    null = [("null", index, "a", 0, 5, within) for index, within in enumerate([5, -5, 1])] + [("null", 3, "a", 0, 1, 5)]
    planted = [("planted", i, "a", 1, *z) for i, z in enumerate([(5, 5), (5, 1), (5, 4), (0, 0)])]
    overall = [("null", index, "All", 0, 3, 0) for index in range(4)]
    rows = pd.DataFrame(null + planted + overall, columns=["arm", "replicate", "diagnosis", "truth", "z", "within_z"])
    rates = cells.summarise(rows.assign(scenario="services", draw=0)).set_index(["measure", "method"]).rate
    assert rates["null studies with a finding"].to_dict() == {"plain": 0.75, "within hospitals": 0.25}
    assert rates["null p < 0.05, all diagnoses together"].to_dict() == {"plain": 1, "within hospitals": 0}
    assert rates["true findings that hold"].item() == pytest.approx(2 / 3)


@pytest.mark.parametrize("scenario", ["services", "pooling"])
@pytest.mark.trial
def test_the_experiments_give_every_measure(scenario):
    chosen = cells.SCENARIOS[scenario]
    design = replace(chosen.design, sizes={"Caucasian": 1_500, "Asian": 400}, learner="glm")
    rows = pd.DataFrame(chosen.experiment.replicate(design, np.random.default_rng(0), 0))
    summary = cells.summarise(rows.assign(scenario=scenario, replicate=0))
    assert len(summary) >= 8
    assert summary.rate.notna().all()
    assert summary.rate.nunique() > 2


@pytest.mark.trial
def test_the_papers_simulation_reports_each_scenario_and_method_apart(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "ROWS", 3_000)
    monkeypatch.setattr(paper, "REPLICATES", {"glm": 2})
    cli("simulate", "paper", "--no-prefect", "--out", tmp_path / "out")
    rows, summary = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("replicates", "summary"))
    text = (tmp_path / "out" / "markdown" / "summary.md").read_text()
    for scenario in paper.SCENARIOS:
        chosen = "scenario == @scenario and share == 0.1 and method == 'authors'"
        assert summary.query(chosen).bias.item() == pytest.approx(rows.query(chosen).estimate.mean() - 0.5)
        assert text.count(f"| {scenario} |") == len(summary) / 2
    assert len(list((tmp_path / "out" / "figures").glob("*.png"))) == 6
