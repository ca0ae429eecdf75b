"""The result for one target."""

from dataclasses import dataclass
from math import nan

from scipy.special import ndtr

from orthohet.status import Status

Z_95 = 1.959963984540054


@dataclass(frozen=True)
class Effect:
    """An estimate of β with its 95% interval. ``z`` is the normal deviate of the test of β = 0.

    Whatever cannot be given is NaN, an open end of the interval is infinite, and ``status`` says why.
    """

    status: Status
    estimate: float = nan
    se: float = nan
    ci_low: float = nan
    ci_high: float = nan
    z: float = nan

    @property
    def p_value(self) -> float:
        return float(2 * ndtr(-abs(self.z)))

    def columns(self, unit: float = 1.0, prefix: str = "") -> dict[str, float]:
        """The numeric columns of a result table, with effects multiplied by ``unit``."""
        names = ("estimate", "se", "ci_low", "ci_high")
        return {prefix + name: unit * getattr(self, name) for name in names} | {f"{prefix}p_value": self.p_value}
