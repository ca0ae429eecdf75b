"""The words for each kind of outcome, and how its effects are written and drawn."""

import math
from dataclasses import dataclass, field, replace

import pandas as pd

from orthohet.report import words
from orthohet.results.readings import INFORMATIVE_SD
from orthohet.results.rounding import round_step


@dataclass(frozen=True)
class Kind:
    """An outcome of 0 or 1, of which nothing more is known. In any text, ``{outcome}`` stands for its name.

    Attributes:
        measure: What an effect is, and ``measures`` several. ``of`` joins either to the outcome.
        claim: What comes before "higher" or "lower", and ``again`` the same as a pronoun.
        null: No difference, as an effect is written.
        band: Where an interval lies if there is no clear difference.
        crude: A group's unadjusted figure.
        equal: What groups that do not differ have equal.
        predicted: What the baseline predicts of a patient.
        events: What a test rests on, and ``others`` the other stays.
        regression: The baseline's linear model.
        test: The methods' sentence on p-values and intervals.
        limits: The kind's own sentences for the page's limits.
        skipped: Names the checks that have no meaning for it.
        means: Whether figures are means in the outcome's ``unit``, whose ``sd`` in the reference sets their digits.
        step: Between the ticks of an axis of effects, which has three on each side.
    """

    name: str = "binary"
    title: str = "Risk of {outcome}"
    measure: str = "odds ratio"
    measures: str = "odds ratios"
    of: str = "of"
    claim: str = "the odds of {outcome} are"
    again: str = "they are"
    null: str = "1"
    band: str = "between a third and 3"
    crude: str = "risk"
    equal: str = "risk"
    predicted: str = "risk"
    events: str = "events"
    others: str = "non-events"
    regression: str = "logistic"
    test: str = (
        "Two-sided mid-p values came from a score test with a saddlepoint approximation, "
        "and 95% intervals from inverting that test."
    )
    limits: str = ""
    skipped: str = ""
    means: bool = False
    unit: str = ""
    sd: float = field(default=math.nan, compare=False)
    step: float = math.log(4)

    def sized(self, sd: float, unit: str) -> "Kind":
        return replace(self, sd=sd, unit=unit)

    def value(self, effect: float) -> str:
        return words.ratio(effect)

    def limit(self, effect: float) -> str:
        return words.limit(effect)

    def interval(self, estimate: float, low: float, high: float) -> str:
        """An effect with its 95% interval, or the one limit that there is."""
        if pd.isna(low):
            return words.NOTHING
        if pd.notna(estimate):
            return f"{self.value(estimate)} ({self.limit(low)} to {self.limit(high)})"
        if math.isfinite(low):
            return f"above {self.limit(low)}"
        return f"below {self.limit(high)}" if math.isfinite(high) else "any"

    def slope(self, *changes: float) -> str:
        """What one unit of a covariate does to the effect, with its interval."""
        factor, low, high = (math.exp(min(change, 700)) if change < math.inf else math.inf for change in changes)
        return words.span(factor, low, high, 3)

    @property
    def slope_heading(self) -> str:
        return "Factor for one unit"

    def tick(self, k: int) -> str:
        """The label of the tick that is ``k`` steps from no difference."""
        return f"{'1/' * (k < 0)}{math.exp(abs(k) * self.step):.0f}"

    @property
    def reach(self) -> float:
        return 3 * self.step

    @property
    def places(self) -> int:
        """The decimal places of a mean, or of a difference per 100 stays."""
        return max(0, 2 - math.floor(math.log10(float(f"{self.sd:.2g}")))) if self.means and self.sd > 0 else 1

    def amount(self, value: float) -> str:
        """A figure in the outcome's unit."""
        if not self.sd > 0:
            return words.significant(value)
        tiny = 0 < value < 10.0 ** (1 - self.places)  # a count is compared by ratio, so it needs two digits
        return words.significant(value, 2) if tiny else words.number(value, self.places)

    @property
    def units(self) -> str:
        """The unit, to follow a figure."""
        return f" {self.unit}" * bool(self.unit)

    @property
    def per(self) -> float:
        """The tables' excess and gap are per 100 stays. Divided by this, they are as the page gives them."""
        return 100.0 if self.means else 1.0

    def excess(self, estimate: float, low: float, high: float) -> str:
        return words.span(estimate / self.per, low / self.per, high / self.per, self.places)


@dataclass(frozen=True)
class Difference(Kind):
    """A measurement, whose effects are in its own unit and not on a log scale."""

    def sized(self, sd: float, unit: str) -> Kind:
        if not sd > 0:
            return replace(self, unit=unit)
        bound = f"±{words.significant(INFORMATIVE_SD * sd, 2)} {unit}".strip()
        band = f"within {bound}, or {INFORMATIVE_SD} times the reference's SD"
        return replace(self, sd=sd, unit=unit, band=band, step=round_step(sd / 3))

    def amount(self, value: float) -> str:
        return words.number(value, self.places) if self.sd > 0 else words.significant(value)

    def value(self, effect: float) -> str:
        return self.amount(effect)

    def limit(self, effect: float) -> str:
        """Rounding never hides on which side of 0 a limit is."""
        return words.significant(effect, 1) if 0 < abs(effect) <= 0.5 * 10.0**-self.places else self.amount(effect)

    def slope(self, *changes: float) -> str:
        return "{} ({} to {})".format(*map(words.significant, changes))

    @property
    def slope_heading(self) -> str:
        return "Change for one unit"

    def tick(self, k: int) -> str:
        return words.figure(k * self.step)


GUARDED = (
    "Each two-sided p-value was the larger of two: that of {}, and that of a test with the cell's own robust error. "
    "The 95% intervals came from inverting both."
)
BINARY = Kind()
DEATH = replace(BINARY, title="{outcome}", crude="mortality", events="deaths", others="survivors")
CARE = replace(BINARY, title="{outcome}", crude="frequency", equal="frequency", predicted="probability")
"""A named outcome that is no death, such as a treatment, is not called a risk."""
COUNT = Kind(
    "count",
    title="Mean {outcome}",
    measure="ratio of means",
    measures="ratios of means",
    of="for",
    claim="the mean of {outcome} is",
    again="it is",
    crude="mean",
    equal="means",
    predicted="mean outcome",
    events="values above zero",
    others="zeros",
    regression="Poisson",
    test=GUARDED.format("a score test with the reference's dispersion"),
    limits="Only means are compared: a few very large values can move one, and groups with equal means may differ in "
    "other ways.",
    skipped="Left out, since they need an outcome of 0 or 1: the E-value, the number of outcomes that would undo a "
    "finding, the AUC and the Brier score.",
    means=True,
    step=math.log(2),
)
CONTINUOUS = replace(
    Difference(**vars(COUNT)),
    name="continuous",
    measure="difference in means",
    measures="differences in means",
    null="0",
    band=f"within {INFORMATIVE_SD} times the reference's SD",
    events="stays",
    regression="linear",
    limits=COUNT.limits.replace("very large", "extreme"),
    step=1.0,
)
TIME = Kind(
    "time",
    title="Hazard of {outcome}",
    measure="hazard ratio",
    measures="hazard ratios",
    claim="the hazard of {outcome} is",
    again="it is",
    crude="figures",
    equal="hazards",
    predicted="hazard",
    others="censored stays",
    regression="Poisson",
    test="The baseline was a piecewise exponential model, and follow-up was weighted so that both groups had the same "
    "censoring. " + GUARDED.format("a score test") + " Where a group had enough events, we tested whether its hazard "
    "ratio differed before and after about half of the reference's events.",
    limits="Censoring is assumed to be unrelated to risk, given the group and the covariates. If discharge or another "
    "event ends follow-up, a ratio compares hazards among those still at risk, and neither it nor a curve gives the "
    "share of patients who have the event.",
    skipped="Left out, since they have no meaning under censoring: the split of the crude gap, the excess, "
    "the E-value, the number of outcomes that would undo a finding, the AUC and the Brier score.",
)
KINDS = {kind.name: kind for kind in (BINARY, COUNT, CONTINUOUS, TIME)}


def kind_for(name: str, fatal: bool, named: bool) -> Kind:
    """The words for an outcome of this kind. It is ``fatal`` if known to be a death, and ``named`` by its source."""
    if name == "binary":
        return DEATH if fatal else CARE if named else BINARY
    return replace(TIME, events="deaths") if name == "time" and fatal else KINDS[name]
