"""The record's type, its page in the manual and real runs agree."""

import json
import re
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints, is_typeddict

import pytest

import orthohet
from orthohet.results.record import (
    InputFile,
    PageNotice,
    PlaceboSummary,
    Population,
    Previous,
    QuestionFacts,
    Record,
    Total,
)
from orthohet.runs.archive.corrections import corrections
from orthohet.runs.archive.record import read_record
from orthohet.runs.progress import quiet
from orthohet.runs.reproduce import reproduce

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests" / "runs"
SECTIONS = {
    "Keys": Record,
    "inputs": InputFile,
    "question": QuestionFacts,
    "notices": PageNotice,
    "population": Population,
    "totals": Total,
    "placebo": PlaceboSummary,
    "previous": Previous,
}


def faults(value, declared, place="record"):
    """Each place at which a value read from JSON departs from its declared type."""
    if is_typeddict(declared):
        types = get_type_hints(declared)
        found = [f"{place} lacks {key}" for key in declared.__required_keys__ - value.keys()]
        found += [f"{place} has the undeclared {key}" for key in value.keys() - types.keys()]
        parts = [(value[key], types[key], f"{place}.{key}") for key in value.keys() & types.keys()]
        return found + [fault for part in parts for fault in faults(*part)]
    if get_origin(declared) is UnionType:
        return min((faults(value, option, place) for option in get_args(declared)), key=len)
    if declared is Any:
        return []
    if not isinstance(value, get_origin(declared) or declared):
        return [f"{place} is no {declared}"]
    if isinstance(value, list | dict):
        items = value.values() if isinstance(value, dict) else value
        return [fault for item in items for fault in faults(item, get_args(declared)[-1], f"{place}[]")]
    return []


@pytest.mark.parametrize("heading", SECTIONS)
def test_the_manual_lists_the_declared_keys(heading):
    manual = (ROOT / "docs" / "record.md").read_text("utf-8")
    section = manual.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    required, optional = set(), set()
    for keys, meaning in re.findall(r"^\| (`.*?) \| (.*)", section, re.MULTILINE):
        listed = optional if meaning.startswith("*optional*") else required
        listed.update(re.findall(r"`(\w+)`", keys))
    assert required == SECTIONS[heading].__required_keys__
    assert optional == SECTIONS[heading].__optional_keys__


def test_a_record_that_departs_from_the_type_is_noticed(small_run):
    record = read_record(small_run) | {"findings": [["Asian", 1]], "stray": 0}
    del record["source"]
    assert len(faults(record, Record)) == 3


def test_a_run_on_eicu_stores_the_declared_keys(small_run):
    stored = json.loads((small_run / "run.json").read_bytes())
    assert faults(stored, Record) == []
    assert stored["source"] == "eicu"
    assert read_record(small_run) == stored


def test_a_second_run_on_a_table_stores_the_declared_keys(registry, tmp_path):
    roles = {"outcome": "dead", "time": "days", "group": "origin", "reference": "A", "hospital": "site"}
    table = registry.assign(days=registry.index % 97 + 1)
    for seed in (0, 1):
        orthohet.run(table=table, learner="glm", placebo=2, seed=seed, out=tmp_path / "run", **roles)
    stored = json.loads((tmp_path / "run" / "run.json").read_bytes())
    assert faults(stored, Record) == []
    assert stored["source"] == "table"
    assert {"question", "placebo", "previous", "readings"} <= stored.keys()


def test_a_reference_that_follows_from_the_groups_is_recorded_and_reproduced(small, tmp_path):
    record = orthohet.run(data=small, group="sex", learner="glm", placebo=0, out=tmp_path / "run").record
    assert faults(record, Record) == []
    assert record["reference"] == "Male"
    assert record["settings"]["reference"] == "Male"
    assert reproduce(tmp_path / "run", None, quiet).faults == []


@pytest.mark.parametrize(
    ("folder", "source", "reference"), [("format-1", "eicu", "Caucasian"), ("format-2", "table", "A")]
)
def test_an_older_run_gets_the_newer_keys_when_it_is_opened(folder, source, reference):
    record = orthohet.open_run(STORED / folder).record
    assert faults(record, Record) == []
    assert record["source"] == source
    assert record["reference"] == reference
    assert record["kind"] == "binary"
    stored = json.loads((STORED / folder / "run.json").read_bytes())
    assert set(record["filled_in"]) == record.keys() - stored.keys() - {"filled_in"}


def test_a_run_that_stored_no_kind_is_known_to_predate_the_corrections_to_cohorts(small_run, tmp_path):
    stored = json.loads((small_run / "run.json").read_bytes()) | {"cohort_sql": "SELECT * FROM sofa"}
    assert not corrections(stored, stored)
    older = {key: value for key, value in stored.items() if key != "kind"}
    (tmp_path / "run.json").write_text(json.dumps(older))
    assert "no SOFA total" in " ".join(corrections(read_record(tmp_path), stored))


def test_an_older_run_s_changed_findings_are_picked_from_its_changes(small_run, tmp_path):
    changes = ["Cohort: its SQL differs.", "Findings: B with stroke is new."]
    previous = {"started": None, "changes": changes, "findings_changed": True}
    stored = json.loads((small_run / "run.json").read_bytes()) | {"previous": previous}
    (tmp_path / "run.json").write_text(json.dumps(stored))
    assert read_record(tmp_path)["previous"]["finding_changes"] == changes[1:]
