from itertools import product

import numpy as np
import pandas as pd
import pytest

from orthohet.paper import search
from orthohet.paper.published import COUNTS


@pytest.fixture(scope="module")
def patients(large):
    return pd.read_csv(large / "patient.csv.gz", dtype={"age": str})


def write_counts(kept, path):
    arrest = kept[kept.apacheadmissiondx.str.match("Cardiac arrest|Rhythm", na=False)]
    rows = []
    for ethnicity, diagnosis in COUNTS:
        stays = (kept if diagnosis == "All" else arrest).dropna(subset="apacheadmissiondx")
        status = stays[stays.ethnicity == ethnicity].hospitaldischargestatus
        rows.append((ethnicity, diagnosis, (status == "Alive").sum(), (status == "Expired").sum()))
    pd.DataFrame(rows, columns=["ethnicity", "diagnosis", "alive", "expired"]).to_csv(path)
    return rows


def test_the_search_agrees_with_counting_each_combination(monkeypatch):
    monkeypatch.setattr(search, "BLOCK", 20)
    rng = np.random.default_rng(0)
    counts, target = rng.poisson(1, size=(300, 3)), np.array([60, 70, 80])
    sections = [{"": np.ones(300, bool)} | {f"{s}{k}": rng.random(300) < 0.7 for k in range(2)} for s in "abcde"]
    sections[2]["idle"] = np.ones(300, bool)
    rows = []
    for chosen in product(*sections):
        obtained = counts[np.all([section[name] for section, name in zip(sections, chosen, strict=True)], 0)].sum(0)
        rules = "; ".join(filter(None, chosen))
        rows.append((np.sqrt(np.mean(np.log((obtained + 1) / (target + 1)) ** 2)), len(rules), rules))
    expected = pd.DataFrame(sorted(rows)).groupby(0)[2].agg(["first", "size"]).head(10)
    found = search.nearest(sections, counts, target, 10)
    assert found.distance.tolist() == pytest.approx(expected.index.tolist(), abs=2e-6)
    assert found[["rules", "ties"]].to_numpy().tolist() == expected.to_numpy().tolist()


@pytest.mark.trial
def test_a_hidden_combination_is_found_from_its_counts(large, patients, cli, cohort_of, tmp_path):
    data = tmp_path / "data"
    data.mkdir()
    for path in large.glob("*.csv.gz"):
        if path.name.split(".")[0] not in ("apachePatientResult", "lab"):
            (data / path.name).write_bytes(path.read_bytes())
    result = pd.read_csv(large / "apachePatientResult.csv.gz", dtype=str)
    result.loc[result.patientunitstayid.astype(int) % 20 == 0, "actualhospitalmortality"] = "EXPIRED"
    result.to_csv(data / "apachePatientResult.csv", index=False)
    lab = patients.loc[patients.hospitalid % 4 > 0, ["patientunitstayid"]]
    lab.assign(labid=range(len(lab)), labresult=1).to_csv(data / "lab.csv", index=False)

    outcomes = dict(zip(result.patientunitstayid.astype(int), result.actualhospitalmortality.str.title(), strict=True))
    p = patients.assign(hospitaldischargestatus=patients.patientunitstayid.map(outcomes))
    p = p[p.age.replace("> 89", "90").astype(float).between(18, 89) & (p.unitdischargeoffset >= 2880)]
    rows = write_counts(
        p[(p.admissionweight > 0) & (p.dischargeweight > 0) & (p.hospitalid % 4 > 0)], tmp_path / "n.csv"
    )

    out = " ".join(cli("reconcile", "--data", data, "--counts", "n.csv", "--out", "found").out.split())
    assert "exactly" in out
    assert "lack their tables: has medication rows" in out
    assert pd.read_csv(tmp_path / "found" / "ranking.csv").rules[0].split("; ") == [
        *("outcome from the APACHE table", "aged 18 to 89", "admission and discharge weights present"),
        *("has lab rows", "in the unit for two days or more"),
    ]
    stays = cohort_of(data, (tmp_path / "found" / "reconciled.sql").read_text()).stays
    assert stays[stays.ethnicity == "Asian"].died.value_counts().tolist() == list(rows[1][2:])


def test_a_rule_that_is_not_in_the_list_gives_no_cohort(large, patients, cli, tmp_path):
    write_counts(patients[patients.gender == "Female"], tmp_path / "n.csv")
    assert "Nothing fits" in cli("reconcile", "--data", large, "--counts", "n.csv", "--out", "found").out
    assert [path.name for path in (tmp_path / "found").glob("[!.]*")] == ["ranking.csv"]


def test_no_match_is_expected_without_the_full_database(small, cli):
    assert "No match is to be expected" in " ".join(cli("reconcile", "--data", small).out.split())
