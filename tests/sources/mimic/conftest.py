"""A small synthetic MIMIC-IV, made at random, and the open demo if MIMIC_DEMO names it."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ICU = ("icustays", "chartevents", "outputevents", "procedureevents", "inputevents")
RACES = ["WHITE"] * 4 + ["PORTUGUESE", "BLACK/AFRICAN", "BLACK/AFRICAN AMERICAN", "SOUTH AMERICAN", "UNKNOWN", "OTHER"]
CODES = [("0389", 9), ("A419", 10), ("41401", 9), ("T402X1A", 10), ("T402X5A", 10), ("V552", 9)]
CHARTED = {
    220045: (28, 140),
    220052: (15, 150),
    220181: (45, 100),
    220210: (3, 50),
    223761: (90, 105),
    223762: (32, 41),
}
CHARTED |= {223835: (21, 100), 220277: (80, 100)}
TESTED = {50912: (0.3, 6), 51301: (1, 30), 50983: (120, 160), 51006: (5, 90), 50885: (0.3, 9), 51277: (10, 20)}


def _events(rng, stays, each, items):
    """About ``each`` rows a stay, on a grid of hours that crosses both ends of the first day."""
    rows = stays.sample(each * len(stays), replace=True, random_state=rng).reset_index(drop=True)
    times = rows["intime"] + pd.to_timedelta(rng.integers(-8, 30, len(rows)), "h")
    return rows[["subject_id", "hadm_id", "stay_id"]].assign(charttime=times, itemid=rng.choice(list(items), len(rows)))


def _measured(rng, stays, each, ranges):
    rows = _events(rng, stays, each, ranges)
    low, high = np.array([ranges[item] for item in rows["itemid"]]).T
    numbers = (low + (high - low) * rng.beta(2, 2, len(rows))).round(1 if ranges is TESTED else 0)
    return rows.assign(value=numbers.astype(str), valuenum=numbers)


def _timed(rng, stays, each, items):
    rows = _events(rng, stays, each, items).rename(columns={"charttime": "starttime"})
    return rows.assign(endtime=rows["starttime"] + pd.to_timedelta(rng.integers(1, 6, len(rows)), "h"))


def _tables():
    rng, people, n = np.random.default_rng(0), 150, 200

    def minutes(low, high, size):
        return pd.to_timedelta(rng.integers(low, high, size), "min")

    patients = pd.DataFrame({"subject_id": 10_000 + np.arange(people), "gender": rng.choice(["F", "M"], people)})
    patients = patients.assign(anchor_age=rng.choice([*range(16, 90), 91, 91, 91], people), anchor_year=2150)
    admitted = pd.Timestamp("2150-03-01") + pd.to_timedelta(np.arange(n) // people * 900, "D") + minutes(0, 10**5, n)
    admissions = pd.DataFrame(
        {
            "subject_id": 10_000 + np.arange(n) % people,
            "hadm_id": 20_000 + rng.permutation(n),
            "admittime": admitted,
            "dischtime": admitted + minutes(30_000, 60_000, n),
            "admission_type": rng.choice(["ELECTIVE", "SURGICAL SAME DAY ADMISSION", "URGENT", "EW EMER."], n),
            "admission_location": rng.choice(["EMERGENCY ROOM", "PACU"], n),
            "discharge_location": rng.choice(["HOME", "HOSPICE", None], n),
            "insurance": rng.choice(["Medicare", "Medicaid", "Other"], n),
            "language": rng.choice(["ENGLISH", "English", "?", "Spanish"], n),
            "race": rng.choice(RACES, n),
            "hospital_expire_flag": ((rng.random(n) < 0.3) & (np.arange(n) >= n - people)).astype(int),
        }
    )
    dead = admissions[admissions["hospital_expire_flag"] == 1]
    admissions["deathtime"] = dead["dischtime"].iloc[2:]
    later = (admissions["dischtime"] + pd.to_timedelta(rng.integers(1, 500, n), "D")).tail(people).iloc[::3]
    dates = dead["dischtime"].combine_first(later).dt.normalize()
    patients["dod"] = patients["subject_id"].map(dates.set_axis(admissions["subject_id"][dates.index]))

    stays = pd.concat([admissions, admissions.head(20)], ignore_index=True)
    size = len(stays)
    intime = stays["admittime"] + pd.to_timedelta(rng.choice([-30, 10, 11, 296, 297, 1440, 18_708], size), "min")
    outtime = (intime + minutes(100, 9000, size)).mask(
        rng.random(size) < 0.3, stays["dischtime"] + minutes(0, 2000, size)
    )
    stays = stays[["subject_id", "hadm_id"]].assign(stay_id=30_000 + rng.permutation(size), intime=intime)
    stays = stays.assign(outtime=outtime, first_careunit=rng.choice(["MICU"] * 9 + ["Neuro Stepdown"], size))

    services = pd.concat(
        admissions[["hadm_id"]].assign(transfertime=admitted + minutes(*span, n)) for span in [(-99, -40), (0, 3000)]
    )
    services["curr_service"] = rng.choice(["MED", "CSURG", "ORTHO", "TRAUM"], 2 * n)
    diagnoses = pd.concat([admissions[["hadm_id"]].assign(seq_num=place) for place in (2, 1)], ignore_index=True)
    diagnoses[["icd_code", "icd_version"]] = [CODES[i] for i in rng.integers(0, len(CODES), 2 * n)]

    coma = _events(rng, stays, 3, [0]).drop_duplicates(["stay_id", "charttime"])
    parts = [
        coma.assign(itemid=item, valuenum=rng.integers(best - 3, best + 1, len(coma))).sample(
            frac=0.8, random_state=rng
        )
        for item, best in {220739: 4, 223900: 5, 223901: 6}.items()
    ]
    parts[1]["value"] = np.where(parts[1]["valuenum"] == 2, "No Response-ETT", "Confused")
    status = _events(rng, stays, 1, [223758])
    status["value"] = rng.choice(["Full code", "DNR / DNI", "DNI (do not intubate)", "Comfort measures only"], size)
    labs = _measured(rng, stays, 12, TESTED).drop(columns="stay_id").assign(hadm_id=None)
    labs["specimen_id"], labs["comments"] = np.arange(len(labs)), None
    labs.loc[::9, "comments"] = 'Checked, "twice"\non a second line'
    labs.loc[(labs["itemid"] == 50885) & (labs["valuenum"] < 2), ["value", "valuenum", "comments"]] = (
        None,
        None,
        "<0.2.",
    )
    gases = _measured(rng, stays, 2, {50821: (40, 300)}).drop(columns="stay_id")
    gases["specimen_id"] = 90_000 + np.arange(len(gases))
    kinds = gases.assign(itemid=52033, valuenum=np.nan, value=rng.choice(["ART.", "VEN."], len(gases)))
    pumps = _timed(rng, stays, 2, [221906, 229630, 221653, 225158])
    return {
        "patients": patients,
        "admissions": admissions,
        "icustays": stays,
        "services": services,
        "diagnoses_icd": diagnoses,
        "chartevents": pd.concat([_measured(rng, stays.iloc[3:], 30, CHARTED), *parts, status]),
        "labevents": pd.concat([labs, gases, kinds]),
        "outputevents": _measured(rng, stays, 5, {226559: (0, 3000), 227488: (0, 200), 226583: (0, 900)}).drop(
            columns="valuenum"
        ),
        "procedureevents": _timed(rng, stays, 3, [225792, 225794, 225802, 224263, 224275]),
        "inputevents": pumps.assign(rate=rng.choice([0.1, np.nan], len(pumps))),
    }


@pytest.fixture(scope="session")
def write_mimic():
    """Writes the synthetic tables as PhysioNet lays them out. ``changes`` edit a table, or with None leave it out."""
    tables = _tables()

    def write(folder, **changes):
        for name, table in tables.items():
            if change := changes.get(name, lambda table: table):
                path = folder / ("icu" if name in ICU else "hosp") / f"{name}.csv.gz"
                path.parent.mkdir(parents=True, exist_ok=True)
                change(table.copy()).to_csv(path, index=False, compression={"method": "gzip", "compresslevel": 1})
        return folder

    return write


@pytest.fixture(scope="session")
def mimic(once, write_mimic):
    return once("mimic", write_mimic)


@pytest.fixture(scope="session")
def mimic_demo():
    if not os.environ.get("MIMIC_DEMO"):
        pytest.skip("needs the MIMIC-IV demo: set MIMIC_DEMO to its folder")
    return Path(os.environ["MIMIC_DEMO"]).absolute()


@pytest.fixture(scope="session")
def charted_demo(mimic_demo, once):
    """The demo with its chartevents, or with the file that MIMIC_CHARTEVENTS names."""
    chart = Path(os.environ.get("MIMIC_CHARTEVENTS") or mimic_demo / "icu" / "chartevents.csv.gz").absolute()
    if not chart.exists():
        pytest.skip("needs the MIMIC-IV demo's chartevents: set MIMIC_CHARTEVENTS to that file")

    def link(folder):
        folder.mkdir()
        for name, path in (
            {path.name: path for path in mimic_demo.glob("*/*.gz")} | {"chartevents.csv.gz": chart}
        ).items():
            shutil.copyfile(path, folder / name)

    return once("charted_demo", link)
