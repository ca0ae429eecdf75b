"""The manual's map of the method agrees with the code."""

import re
from functools import reduce
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parents[2]
PRIORS = re.findall(r"^\| `(\S+)\.py: (\w+)` \| (\S+) \|", (ROOT / "docs/priors.md").read_text("utf-8"), re.MULTILINE)


def test_each_function_that_the_method_names_exists():
    named = re.findall(r"`(\S+)\.py: ([\w.]+)`", (ROOT / "docs/method.md").read_text("utf-8"))
    assert len(named) > 20
    for path, name in named:
        module = import_module("orthohet." + path.replace("/", "."))
        assert reduce(getattr, name.split("."), module), name


def test_each_listed_prior_has_its_value_in_the_code():
    assert PRIORS
    for path, name, value in PRIORS:
        module = import_module("orthohet." + path.replace("/", "."))
        assert getattr(module, name) == float(value), name


def test_each_prior_in_the_code_is_listed():
    home = ROOT / "orthohet"
    in_code = {
        (file.relative_to(home).with_suffix("").as_posix(), name)
        for folder in ("inference", "study")
        for file in (home / folder).rglob("*.py")
        for name in re.findall(r"^(\w*(?:PRIOR\w*|_SD|_DF)) = ", file.read_text("utf-8"), re.MULTILINE)
    }
    unlisted = in_code - {(path, name) for path, name, _ in PRIORS}
    assert unlisted == {("inference/dependence", "BINARY_RESIDUAL_SD")}  # which is a unit, and no prior
