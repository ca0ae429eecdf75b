"""A setting is declared once, and everything else follows from that."""

import dataclasses
import inspect
import json
import subprocess
import sys

import pytest

import orthohet
from orthohet.cli.flags import StudyFlags
from orthohet.runs.options import StudyOptions, takes
from orthohet.runs.settings import Settings

RELEASED = (
    "data out config cohort method learner reference seed name min_cell robustness allow_subset reports workers dask "
    "placebo credit dialect queries exclude table outcome event group diagnosis hospital person stay covariates ignore "
    "adjust ethnicities recode"
).split()
WITH_ONE_MORE_LINE = """
import contextlib, importlib.util, inspect, io, json, pathlib, sys

spec = importlib.util.find_spec("orthohet.runs.options")
options = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
line = '    colours: Labels = setting("Paint the page.")\\n'
exec(pathlib.Path(spec.origin).read_text().replace("    credit: ", line + "    credit: "), vars(options))

import cloudpickle, orthohet
from orthohet.cli import app
from orthohet.flows import study
from orthohet.runs import api, settings
from prefect.utilities.callables import get_call_parameters

with contextlib.redirect_stdout(io.StringIO()) as shown:
    app.help_print(["run"])
pathlib.Path("study.toml").write_text('colours = "red"')
api.plan_run = lambda chosen: sys.exit(json.dumps(seen | {"keyword": chosen.colours}))
scheduled = cloudpickle.loads(cloudpickle.dumps(study.study_flow))  # as Prefect hands it to a run's process
seen = {
    "help": " ".join(shown.getvalue().split()),
    "flag": app.parse_args("run --colours red 2")[1].arguments["study"].settings().colours,
    "key": settings.resolve(pathlib.Path("study.toml")).colours,
    "signature": str(inspect.signature(orthohet.run).parameters["colours"]),
    "schema": study.study_flow.parameters.properties,
    "stored": study.study_flow.validate_parameters({"event": "1", "colours": "red", "recode": {"gender": {"f": "F"}}}),
    "positions": get_call_parameters(scheduled.fn, tuple(range(33)), {}),
}
orthohet.run(colours=["red", 2.0])
"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    """What a process sees in which one line is added to the declarations."""
    command = [sys.executable, "-c", WITH_ONE_MORE_LINE]
    ended = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path_factory.mktemp("options"))
    assert ended.stderr.startswith("{"), ended.stderr
    return json.loads(ended.stderr)


@pytest.mark.trial
def test_one_line_makes_a_flag_a_key_a_keyword_and_a_parameter(seen):
    assert "--colours STR... Paint the page." in seen["help"]
    assert seen["flag"] == seen["keyword"] == ["red", "2"]
    assert seen["key"] == ["red"]
    assert "Sequence[str | float]" in seen["signature"]
    field = seen["schema"]["colours"]
    assert field["description"] == "Paint the page."
    assert {"type": "array", "items": {"type": "string"}} in field["anyOf"]


def test_the_flow_keeps_its_positions_and_takes_stored_parameters(seen):
    assert [seen["positions"][name] for name in RELEASED] == list(range(33))
    assert [seen["schema"][name]["position"] for name in RELEASED] == list(range(33))
    assert [seen["stored"][name] for name in ("event", "colours", "recode")] == ["1", "red", {"gender": {"f": "F"}}]


def test_every_flag_is_a_setting_a_keyword_and_a_parameter(seen):
    flags = {field.name for field in dataclasses.fields(StudyFlags)} - {"config"}
    assert flags <= set(Settings.model_fields) <= set(inspect.signature(orthohet.run).parameters)
    named = {*Settings.model_fields, *StudyFlags().parameters(), "out", "reports", "workers", "dask"}
    assert set(seen["schema"]) == named | {"colours"}


def test_a_function_gets_by_name_what_was_passed_by_position():
    function = takes(StudyOptions, lambda declared: declared.given, positional=["seed", "data"])(lambda **named: named)
    assert function(1, "eicu", name="x") == {"seed": 1, "data": "eicu", "name": "x"}


def test_an_unknown_keyword_is_named():
    with pytest.raises(TypeError, match="sede"):
        orthohet.run(sede=1)
