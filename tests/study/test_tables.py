import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import fisher_exact
from statsmodels.stats.multitest import multipletests

from orthohet.database.cohortfile import read_cohort
from orthohet.paper.published import COUNTS, paper_table
from orthohet.results.storage import csv_text, read_table, read_tables
from orthohet.simulation.population import PLANTED
from orthohet.study.crude import mortality_table


def test_the_papers_counts_give_its_differences_and_p_values():
    counts = pd.DataFrame([(*k, *v) for k, v in COUNTS.items()], columns=["ethnicity", "diagnosis", "alive", "expired"])
    table = mortality_table(counts, "Caucasian")
    assert table.difference[1:4].round(4).tolist() == [-0.0037, -0.0255, -0.0077]
    assert table.p_value[1:4].round(4).tolist() == [0.3854, 0.0014, 0.2822]
    assert table.mortality[4:].round(4).tolist() == [0.2129, 0.4074]
    assert table.p_exact[2] == pytest.approx(fisher_exact([[68, 875], [3616, 33427]], "less").pvalue)
    beside = paper_table(table, pd.DataFrame(columns=["ethnicity", "diagnosis"]))
    assert beside.difference.count() == 30
    assert beside.difference.abs().max() < 0.01


@pytest.mark.parametrize("method", ["calibrated", "paper"])
@pytest.mark.trial
def test_demo_run(method, demo, cli, cohort_of, tmp_path):
    cli("run", "--data", demo, "--out", "run", "--no-prefect", "--method", method)
    tables, stays = read_tables(tmp_path / "run" / "tables"), cohort_of(demo, read_cohort("first_stay")).stays
    effects, mortality = tables["effects"], tables["mortality"].set_index(["ethnicity", "diagnosis"])
    columns = (
        "ethnicity diagnosis n deaths expected linear_adjustment estimate se ci_low ci_high p_value q_value status"
    )
    assert list(effects)[:13] == columns.split()
    assert list(mortality)[:6] == "alive expired total mortality difference p_value".split()
    cells = stays[stays.ethnicity != "Caucasian"].groupby(["ethnicity", "diagnosis"]).died.agg(["size", "sum"])
    assert (
        effects[["ethnicity", "diagnosis", "n", "deaths"]].to_numpy().tolist()
        == cells.reset_index().to_numpy().tolist()
    )
    assert (effects.status[effects[columns.split()].isna().any(axis=1)] != "ok").all()
    tested = effects.dropna(subset="p_value")
    assert tested.q_value.to_numpy() == pytest.approx(multipletests(tested.p_value, method="fdr_bh")[1])
    assert np.isnan(mortality.p_value["Native American", "All"])  # no deaths in ten: the z-test would say 1e-32
    if method == "calibrated":
        assert effects.q_value.min() > 0.05
        assert (np.isfinite(effects.ci_low) | np.isfinite(effects.ci_high)).all()
    written = "".join(p.read_text(errors="replace") for p in (tmp_path / "run").rglob("*") if p.is_file())
    assert not any(person in written for person in stays.person)


def test_the_built_in_data_recovers_its_planted_effects(large_run):
    effects = read_table(large_run / "tables" / "effects.csv").set_index(["ethnicity", "diagnosis"])
    assert effects.planted[effects.planted != 0].to_dict() == PLANTED
    assert ((effects.ci_low <= effects.planted) & (effects.planted <= effects.ci_high)).mean() > 0.9
    assert effects.verdict["Asian", "CardiacArrest"] == "finding"
    assert json.loads((large_run / "run.json").read_text())["data_kind"] == "synthetic"


def test_text_that_a_spreadsheet_would_run_is_escaped_and_read_back(tmp_path):
    table = pd.DataFrame({"diagnosis": ["=1+1", "@x", "-a", "'=b", "'c", "NA", "007"], "estimate": -1.5})
    (tmp_path / "t.csv").write_text(csv_text(table))
    assert not pd.read_csv(tmp_path / "t.csv", keep_default_na=False).diagnosis.str.match("[=@+-]").any()
    pd.testing.assert_frame_equal(read_table(tmp_path / "t.csv"), table)


def test_descriptive_tables_agree_with_pandas(large, large_run, cohort_of):
    stays, tables = cohort_of(large, read_cohort("first_stay")).stays, read_tables(large_run / "tables")
    asian, reference = (stays[stays.ethnicity == name] for name in ("Asian", "Caucasian"))
    shown = tables["characteristics"].query("ethnicity == 'Asian'").set_index("covariate")
    for name in ("age", "ph", "ventilated"):
        a, b = asian[name].astype(float), reference[name].astype(float)
        difference = (a.mean() - b.mean()) / np.sqrt((a.var(ddof=0) + b.var(ddof=0)) / 2)
        row = shown.loc[name, ["mean", "missing", "standardised_difference"]]
        assert row.tolist() == pytest.approx([a.mean(), a.isna().mean(), difference])
    bands = tables["calibration"]
    assert bands.stays @ bands.observed == pytest.approx(reference.died.sum())
    overall = tables["overall"].set_index("ethnicity").loc["Asian"]
    assert (overall.n, overall.deaths) == (len(asian), asian.died.sum())
