"""Debiased inference on how risk differs between a small group and a large one.

The public names are those in ``__all__``, and ``orthohet.flows.study.study_flow``. All else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from orthohet.errors import InputError

if TYPE_CHECKING:
    from orthohet.library.estimator import RiskHeterogeneity
    from orthohet.runs.api import Result, open_run, run
    from orthohet.runs.explore import connect

__version__ = "0.3.0"
__all__ = ["InputError", "Result", "RiskHeterogeneity", "connect", "open_run", "run"]
_HOMES = {
    "Result": "runs.api",
    "RiskHeterogeneity": "library.estimator",
    "connect": "runs.explore",
    "open_run": "runs.api",
    "run": "runs.api",
}


def __getattr__(name: str) -> Any:
    # These bring in pandas and much else, which `orthohet --help` should not wait for.
    if name in _HOMES:
        return getattr(import_module(f"orthohet.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'orthohet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*globals(), *_HOMES]
