"""Debiased inference on how risk differs between a small group and a large one.

The public names are those in ``__all__``, and ``orthohet.flows.study.study_flow``. All else is internal.
"""

from typing import TYPE_CHECKING, Any

from orthohet.errors import InputError

if TYPE_CHECKING:
    from orthohet.inference.estimator import RiskHeterogeneity

__version__ = "0.1.0"
__all__ = ["InputError", "RiskHeterogeneity"]


def __getattr__(name: str) -> Any:
    # The estimator brings in XGBoost and scikit-learn, which `orthohet --help` should not wait for.
    if name == "RiskHeterogeneity":
        from orthohet.inference.estimator import RiskHeterogeneity

        return RiskHeterogeneity
    raise AttributeError(f"module 'orthohet' has no attribute {name!r}")
