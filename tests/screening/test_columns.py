"""How a table's columns are read. Every table here is synthetic."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

import orthohet
from orthohet import InputError
from orthohet.screening.unknown import missing_codes
from orthohet.sources.table.reading import load_table
from orthohet.sources.table.roles import Roles

ROLES = {"outcome": "dead", "group": "group", "reference": "A"}
N = 4000


def stays(risk=0.0, minority=0.0, seed=0):
    """No true difference. ``risk`` and ``minority`` add to the log odds of death and of being in group B."""
    rng = np.random.default_rng(seed)
    age, group = rng.integers(20, 90, N), np.where(rng.random(N) < expit(-1.4 + minority), "B", "A")
    dead = rng.random(N) < expit(-3.3 + age / 35 + risk)
    return pd.DataFrame({"group": group, "age": age, "sex": rng.choice(["F", "M"], N), "dead": dead.astype(int)})


def load(table, **roles):
    return load_table(Path("t"), Roles(**ROLES | roles), table)


def run(table, **settings):
    return orthohet.run(table=table, **ROLES | settings, learner="glm", placebo=0)


@pytest.mark.parametrize(("name", "count"), [("x", 40), ("x", 5), ("drg_code", 40), ("admission_source_id", 26)])
def test_codes_make_no_finding_by_being_read_as_a_quantity(name, count):
    rng = np.random.default_rng(1)
    which, harm = rng.integers(count, size=N), np.resize([1.0, -1, 0, -1, 1], count)
    table = stays(harm[which], harm[which]).assign(**{name: np.sort(rng.choice(900, count, replace=False))[which]})
    right, wrong = (smf.logit(f"dead ~ group + age + sex + {x}", table).fit(disp=0) for x in (f"C({name})", name))
    assert wrong.pvalues["group[T.B]"] < 0.001
    result = run(table)
    assert bool(result.record["findings"]) == (right.pvalues["group[T.B]"] < 0.05)
    assert name not in result.record["adjusters"]
    overall = result.tables["overall"].iloc[0]
    assert overall.estimate == pytest.approx(right.params["group[T.B]"], abs=overall.se / 2)


def test_a_score_is_a_number_and_settings_settle_the_rest():
    rng = np.random.default_rng(2)
    score, code = rng.integers(40, size=N), rng.integers(6, size=N)
    table = stays(score / 15 - 1 + code % 2, score / 40).assign(score=score, x=code)
    assert list(load(table)[0].covariates) == ["age", "sex", "score", "x", "x (as categories)"]
    assert list(load(table)[0].adjusters) == ["age", "sex (level 1)", "score"]
    for setting, is_number in (("categorical", False), ("numeric", True)):
        cohort, facts = load(table, **{setting: ["x"]})
        assert cohort.covariates.columns[-1] == "x"
        assert (cohort.covariates.x.dtype.kind == "f") == is_number
        assert "codes" not in " ".join(facts["warnings"])


def test_what_repeats_a_role_is_left_out_but_not_a_persons_traits():
    table, rng = stays(), np.random.default_rng(3)
    site, person = rng.integers(12, size=N), np.arange(N) // 20
    table = table.assign(site=site, person=person, group=table.group.to_numpy()[person])
    table = table.assign(
        site_name=[f"St {s}" for s in site],
        ward=site * 10 + rng.integers(2, size=N),
        beds=site // 3 * 100,
        origin=table.group + rng.choice(["1", "2"], N),
        card=[f"c{p}" for p in person],
        sex=table.sex.to_numpy()[person],
        height=rng.normal(170, 9, N)[person],
        rare=(site == 0) & (rng.random(N) < 0.2),
    )
    table.loc[0, "site_name"] = "St X"
    assert load(table, hospital="site", person="person")[1]["left_out"] == {
        "site_name": "repeats the hospital",
        "ward": "repeats the hospital",
        "beds": "is decided by the hospital",
        "origin": "repeats the group",
        "card": "repeats the person",
    }
    facts = load(table, hospital="site", covariates=["age", "beds", "site"])[1]
    assert not facts["left_out"]
    assert not facts["guessed"]
    assert "'beds' is decided by" in facts["warnings"][0]


@pytest.mark.parametrize(
    ("name", "median", "spread", "is_weight"),
    [
        ("WTMEC2YR", 20_000, 0.6, True),
        ("DISCWT", 5, 0.01, True),
        ("weight", 20_000, 0.6, True),
        ("wt", 0.9, 0.45, True),
        ("weight", 75, 0.2, False),
        ("weight", 3300, 0.15, False),
        ("drg_weight", 0.9, 0.45, False),
    ],
)
def test_a_survey_weight_is_no_covariate(name, median, spread, is_weight):
    cohort, facts = load(stays().assign(**{name: np.random.default_rng(4).lognormal(np.log(median), spread, N)}))
    assert (name not in cohort.covariates) == ("unweighted" in " ".join(facts["notes"])) == is_weight


DAYS = pd.Series(pd.Timestamp("2019-01-01") + pd.to_timedelta(np.arange(N) % 700, "D"))


@pytest.mark.parametrize(
    "values",
    [
        *((DAYS - pd.Timestamp(origin)).dt.days for origin in ("1899-12-30", "1960-01-01")),
        (DAYS - pd.Timestamp("1970")).dt.total_seconds(),
        DAYS.dt.strftime("%Y%m").astype(int),
        *(DAYS.dt.to_period(unit).astype(str) for unit in "MQ"),
    ],
)
def test_a_serial_date_or_a_period_draws_a_warning_and_is_not_in_v(values):
    cohort, facts = load(stays().assign(x=values))
    assert "'x' may be a date" in facts["warnings"][0]
    assert list(cohort.adjusters) == ["age", "sex (level 1)"]


@pytest.mark.parametrize(
    ("ordinary", "extra", "found"),
    [
        (range(20, 90), [999] * 3, [999]),
        (range(20, 90), [99] * 200, [99]),
        (range(20, 105), [99] * 200, [99]),
        (range(20, 90), [-9] * 50 + [999] * 50, [-9, 999]),
        ([1, 2], [7, 9] * 5, [7, 9]),
        (range(20, 100), [], []),
        (range(85, 101), [99] * 20, []),
        (range(10), [], []),
        (range(-2, 3), [], []),
    ],
)
def test_codes_for_missing_stand_apart(ordinary, extra, found):
    assert missing_codes(np.array([*ordinary] * 10 + extra, dtype=float)) == found


def test_age_in_bands_is_age():
    table = stays()
    names, years = ["under 30", "30 to 49", "[50-70)", "70 or Older"], [15, 39.5, 60, 75]
    table["age"] = pd.cut(table.age, [0, 29, 49, 69, 99], labels=names).astype(str)
    cohort = load(table.rename(columns={"age": "AgeGroup"}))[0]
    assert list(cohort.adjusters) == ["AgeGroup (years)", "sex (level 1)"]
    read = cohort.adjusters["AgeGroup (years)"].groupby(cohort.covariates.AgeGroup).max()
    assert read.to_dict() == dict(zip(names, years, strict=True))


def test_neither_a_flag_nor_a_bill_is_taken_for_severity():
    table, rng = stays().rename(columns={"age": "EDAD", "sex": "SEXO"}), np.random.default_rng(5)
    cohort, facts = load(
        table.assign(TUBO=rng.random(N) < 0.1 + 0.4 * table.dead, VAL_TOT=rng.random(N) + table.dead / 4)
    )
    assert facts["guessed"]
    assert list(cohort.adjusters) == ["EDAD", "SEXO (level 1)"]


def test_several_values_are_events_and_the_rest_are_named():
    table = stays()
    table["dead"] = np.where(table.dead, np.resize(["Expired", "Hospice"], N), np.resize(["Home", "Home", "SNF"], N))
    table.loc[0, "dead"] = "Mr Doe's flat"
    table.loc[100:149, "group"] = "?"
    cohort, facts = load(table, event=["expired", "Hospice"])
    died = table.dead.isin(["Expired", "Hospice"])
    assert cohort.unknown_group == (50, died[100:150].sum())
    assert cohort.stays.outcome.sum() == died.sum() - died[100:150].sum()
    assert facts["notes"] == ["Counted as no event: 'Home', 'SNF', rarer values."]
    with pytest.raises(InputError, match=r"never 'Hospise'\. Did you mean 'Hospice'"):
        load(table, event=["Expired", "Hospise"])
    facts = load(table.assign(dead=np.arange(N) % 12), event=["0"])[1]
    assert all(f"'{code}'" in facts["notes"][0] + facts["warnings"][-1] for code in range(1, 12))


def test_labels_come_from_the_file_and_the_config(tmp_path):
    stays().to_stata(tmp_path / "t.dta", write_index=False, variable_labels={"age": "Age, years", "dead": "Died"})
    labels = {
        "columns": {"dead": "death", "sex": "Sex"},
        "values": {"group": {"A": "North"}, "sex": {"F": "women", "M": "men"}},
    }
    cohort, facts = load_table(tmp_path / "t.dta", Roles(**ROLES, labels=labels), None)
    assert facts["labels"] == labels | {"columns": labels["columns"] | {"age": "Age, years"}}
    assert cohort.labels["age"] == "Age, years"
    assert cohort.labels["sex (level 1)"] in ("Sex: women", "Sex: men")
    assert set(cohort.stays.group) == {"A", "B"}
    assert "mean 'age'" in load(stays(), labels={"columns": {"agee": "Age"}})[1]["warnings"][-1]
    for wrong, message in (({"values": {"group": {"A": "B"}}}, "two values"), ({"group": {"A": "x"}}, "laid out")):
        with pytest.raises(InputError, match=message):
            load(stays(), labels=wrong)


@pytest.mark.parametrize("as_file", [True, False])
def test_missing_values_are_blanked_where_it_says(as_file, tmp_path):
    rows = np.arange(N)
    table = stays().assign(age=20 + rows % 80, site=95 + rows % 7, smoker=np.resize([0, 1, 99], N))
    table["lab"] = np.where(rows % 50, (rows % 13 / 10).astype(str), "unk")
    table.to_csv(tmp_path / "t.csv", index=False)

    def read(missing):
        return load_table(
            tmp_path / "t.csv", Roles(**ROLES, hospital="site", missing=missing), None if as_file else table
        )

    cohort, facts = read(["99", "unk"])
    assert cohort.covariates[["age", "smoker", "lab"]].isna().sum().tolist() == [N // 80, N // 3, N // 50]
    assert cohort.stays.hospital.notna().all()
    assert facts["notes"] == ["Read as not recorded: 99 in 'age', 'smoker'; unk in 'lab'."]
    said = " ".join(facts["warnings"])
    assert "99 was made blank in 'age', where it lies among" in said
    assert "99 was kept in 'site'" in said
    cohort, facts = read({"smoker": ["99"], "lab": ["unk", "-9"]})
    assert cohort.covariates.age.max() == 99
    assert cohort.covariates.smoker.max() == 1
    assert cohort.covariates.lab.dtype.kind == "f"
    assert "names -9 for 'lab', which has none" in " ".join(facts["warnings"])


def test_the_new_settings_reach_a_run_from_flags_config_and_keywords(cli, tmp_path):
    table = stays().assign(x=np.resize([1, 2, 3, -9], N))
    table.loc[:99, "age"] = 999
    table.to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "s.toml").write_text(
        'table = "t.csv"\noutcome = "dead"\nevent = 1\ngroup = "group"\nreference = "A"\n'
        'categorical = ["x"]\nmissing.age = 999\nmissing.x = [-9]\n'
    )
    flags = "--table t.csv --outcome dead --group group --reference A".split()
    assert "'age' has 999 apart" in cli("check", *flags).out
    note = "Read as not recorded: 999 in 'age'; -9 in 'x'."
    assert note in cli("check", *flags, "--missing", 999, -9).out
    assert note in cli("check", "--config", "s.toml").out
    result = run(table, missing={"age": 999, "x": [-9]}, categorical="x", labels={"values": {"x": {1: "one"}}})
    assert result.record["notes"] == [note]
    assert result.record["labels"]["values"] == {"x": {"1": "one"}}
    assert set(result.tables["levels"].query("covariate == 'x'").level.astype(str)) == {"1", "2", "3"}


def test_mixed_codes_are_categories(tmp_path):
    stays().assign(diag_2=np.resize(["428", "250.01", "428", "V45"], N)).to_csv(tmp_path / "t.csv", index=False)
    assert load_table(tmp_path / "t.csv", Roles(**ROLES), None)[1]["readings"]["diag_2"][0] == "category"


def test_no_code_is_shown_where_it_has_a_name(cli, tmp_path):
    rng = np.random.default_rng(6)
    table = stays().assign(dx=rng.choice(["zz1", "zz2"], N), place=rng.integers(6, size=N))
    table.loc[(table.group == "B") & (rng.random(N) < 0.2), "dead"] = 1
    table.assign(group="zz" + table.group, sex="zz" + table.sex).add_prefix("zz").to_csv(
        tmp_path / "t.csv", index=False
    )
    (tmp_path / "s.toml").write_text("""
        table = "t.csv"
        outcome = "zzdead"
        group = "zzgroup"
        reference = "zzA"
        diagnosis = "zzdx"
        hospital = "zzplace"
        [labels.columns]
        zzdead = "dying"
        zzgroup = "Origin"
        zzdx = "Illness"
        zzplace = "county"
        zzage = "Age"
        zzsex = "Sex"
        [labels.values]
        zzgroup = { zzA = "North", zzB = "South" }
        zzdx = { zz1 = "Burn", zz2 = "Fall" }
        zzsex = { zzF = "Women", zzM = "Men" }
    """)
    said = cli("run", "--config", "s.toml", "--out", "run", "--no-prefect", "--placebo", 0, "--learner", "glm").out
    checked = cli("check", "--config", "s.toml").out.split("How each column")[0]
    page = re.sub(r"<(style|script).*?</\1>|<[^>]*>", " ", (tmp_path / "run/report.html").read_text(), flags=re.DOTALL)
    word = zipfile.ZipFile(tmp_path / "run/tables.docx").read("word/document.xml").decode()
    for text in (said, checked, page, word):
        assert "South" in text
        assert "zz" not in text
        assert "within hospitals" not in text
    assert "within the same county" in page
    assert "zzB,zz1" in (tmp_path / "run/tables/effects.csv").read_text()


def test_dotted_codes_make_no_finding():
    which = np.random.default_rng(1).integers(5, size=N)
    harm = np.array([-1.0, 1, -1, 1, -1])[which]
    table = stays(harm, harm).assign(x=np.array([250.0, 410.1, 428.0, 486.0, 584.9])[which])
    right, wrong = (smf.logit(f"dead ~ group + age + sex + {x}", table).fit(disp=0) for x in ("C(x)", "x"))
    result = run(table)
    overall = result.tables["overall"].iloc[0]
    assert wrong.pvalues["group[T.B]"] < 0.001
    assert not result.record["findings"]
    assert overall.estimate == pytest.approx(right.params["group[T.B]"], abs=overall.se / 2)


def test_what_may_be_codes_is_also_read_as_categories_and_is_not_in_v():
    rng = np.random.default_rng(7)
    which = rng.integers(5, size=N)
    table = stays(which % 2).assign(
        dotted=rng.choice(rng.uniform(1, 999, 200).round(2), N),
        close=np.array([1.1, 1.2, 2.1, 2.2, 3.1])[which],
        with_99=np.where(rng.random(N) < 0.1, 99, which),
        principal_diagnosis=rng.integers(6, size=N),
        lactate=rng.lognormal(0.5, 0.8, N).round(1),
        years_since_diagnosis=rng.normal(80, 20, N).round(1),
    )
    cohort, coded = load(table)[0], ["dotted", "close", "with_99", "principal_diagnosis"]
    assert [name for name in table if f"{name} (as categories)" in cohort.covariates] == coded
    assert not set(coded) & set(cohort.adjusters)


def test_hints_at_roles_ids_and_copies_of_the_group():
    table, rng = stays(), np.random.default_rng(8)
    assert len(load(table)[1]["warnings"]) == 1  # which names V
    table = table.assign(
        group=np.where(rng.random(N) < 0.05, "99", table.group.map({"A": "1", "B": "2"})),
        copy=table.group.mask(rng.random(N) < 0.1, "Unknown"),
        hospital=rng.integers(8, size=N),
        patient_id=rng.integers(900, size=N),
        phone=rng.integers(2 * 10**9, 9 * 10**9, N),
        NHSno=rng.choice(rng.integers(4 * 10**9, 5 * 10**9, 700), N),
        surname=[f"Name{i}" for i in rng.integers(300, size=N)],
    )
    cohort, facts = load(table, reference="1")
    assert list(facts["left_out"]) == ["patient_id", "phone", "NHSno", "surname"]
    assert facts["readings"]["hospital"][0] == "category"
    assert list(cohort.adjusters) == ["age", "sex (level 1)"]
    for hint in ("with --hospital", "with --person", "'99' may mean 'not recorded'", "'copy' all but tells the group"):
        assert hint in " ".join(facts["warnings"])


def test_a_minimum_count_withholds_rare_names_and_labels_reach_the_page(cli, tmp_path):
    table = stays().assign(dx=np.resize(["burn", "fall"], N), sex=np.arange(N) // 2 % 2).drop(columns="age")
    table.loc[:2, "group"], table.loc[3, "dx"] = ["Mr Doe", "MR DOE", "Ms Doe"], "bitten by Doe"
    table["dead"] = table.dead.mask(table.index == 2)
    table.to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "s.toml").write_text("""
        table = "t.csv"
        outcome = "dead"
        group = "group"
        reference = "A"
        diagnosis = "dx"
        min_cell = 11
        labels.values = { group = { A = "North", B = "South" }, sex = { 1 = "Female" }, dx = { burm = "Burn" } }
    """)
    said = cli("check", "--config", "s.toml").out
    said += cli("run", "--config", "s.toml", "--out", "run", "--no-prefect", "--placebo", 0, "--learner", "glm").out
    for path in (tmp_path / "run").rglob("*"):
        said += path.read_text() if path.suffix in (".html", ".csv", ".json", ".tex", ".svg") else ""
    assert not re.search(r"(?i)(mr|ms|by) doe", said)
    assert "(rare 1)" in said
    assert "North, South are rounded coarsely" in said
    assert "sex: Female" in said
    assert "'burm', which 'dx' lacks. Did you mean 'burn'" in said
    plain, hidden = (load_table(tmp_path / "t.csv", Roles(**ROLES, min_cell=n), None)[0] for n in (0, 11))
    pd.testing.assert_frame_equal(plain.stays.drop(columns="group"), hidden.stays.drop(columns="group"))
    pd.testing.assert_frame_equal(plain.covariates, hidden.covariates)


def test_a_query_that_compares_a_labelled_column_with_a_code_is_told_to_use_the_label(tmp_path):
    stays().astype({"group": "category"}).to_stata(tmp_path / "t.dta", write_index=False)
    (tmp_path / "q.sql").write_text('SELECT * FROM input WHERE "group" <> 1')
    with pytest.raises(InputError, match="write the label instead"):
        run(tmp_path / "t.dta", cohort=str(tmp_path / "q.sql"))
