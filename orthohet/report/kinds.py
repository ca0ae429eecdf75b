"""The words for each kind of outcome, and how its effects are written and drawn."""

import math
from dataclasses import dataclass, field, replace

import pandas as pd

from orthohet.report import words
from orthohet.results.readings import INFORMATIVE_SD


@dataclass(frozen=True)
class Kind:
    """An outcome of 0 or 1, of which nothing more is known. In any text, ``{outcome}`` stands for its name.

    Attributes:
        measure: What an effect is, and ``measures`` several. ``of`` joins either to the outcome.
        subject: What "was higher" or "was lower".
        null: No difference, as an effect is written.
        band: Where an interval lies if there is no clear difference.
        observed: The heading of what happened to a group.
        crude: A group's unadjusted figure.
        predicted: What the baseline predicts of a patient.
        events: What a test rests on, and ``others`` the other stays.
        regression: The baseline's linear model.
        test: The methods' sentence on p-values and intervals.
        limits: The kind's own sentences for the page's limits.
        skipped: Names the checks that have no meaning for it.
        means: Whether figures are means in the outcome's ``unit``, whose ``sd`` in the reference sets their digits.
    """

    name: str = "binary"
    title: str = "Risk of {outcome}"
    measure: str = "odds ratio"
    measures: str = "odds ratios"
    of: str = "of"
    subject: str = "the risk of {outcome}"
    null: str = "1"
    band: str = "between 0.33 and 3"
    observed: str = "Had the outcome"
    crude: str = "risk"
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

    @property
    def is_ratio(self) -> bool:
        """Whether effects are logs of ratios, and not differences in the outcome's unit."""
        return True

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
        is_off_scale = self.is_ratio and estimate > math.log(words.LARGEST_RATIO)
        if pd.notna(estimate) and not (is_off_scale and math.isfinite(low)):
            return f"{self.value(estimate)} ({self.limit(low)} to {self.limit(high)})"
        if math.isfinite(low):
            return f"lower CI limit {self.limit(low)}"
        return f"upper CI limit {self.limit(high)}" if math.isfinite(high) else "cannot be estimated"

    def slope(self, *changes: float) -> str:
        """What one unit of a covariate does to the effect, with its interval."""
        factor, low, high = map(words.exp, changes)
        return words.span(factor, low, high, 3)

    @property
    def slope_heading(self) -> str:
        return "Factor for one unit"

    @property
    def places(self) -> int:
        """The decimal places of a mean, or of a difference per 100 stays."""
        if not (self.means and self.sd > 0):
            return 1
        first_digit = math.floor(math.log10(float(f"{self.sd:.2g}")))
        return max(0, 2 - first_digit)

    def amount(self, value: float) -> str:
        """A figure in the outcome's unit."""
        if not self.sd > 0:
            return words.significant(value)
        tiny = 0 < value < 10.0 ** (1 - self.places)  # a count is compared by ratio, so it needs two digits
        return words.significant(value, 2) if tiny else words.number(value, self.places)

    @property
    def per(self) -> float:
        """The tables' excess and gap are per 100 stays. Divided by this, they are as the page gives them."""
        return 100.0 if self.means else 1.0

    def excess(self, estimate: float, low: float, high: float) -> str:
        return words.span(estimate / self.per, low / self.per, high / self.per, self.places)


@dataclass(frozen=True)
class Difference(Kind):
    """A measurement, whose effects are in its own unit and not on a log scale."""

    @property
    def is_ratio(self) -> bool:
        return False

    def sized(self, sd: float, unit: str) -> Kind:
        if not sd > 0:
            return replace(self, unit=unit)
        bound = f"±{words.significant(INFORMATIVE_SD * sd, 2)} {unit}".strip()
        band = f"within {bound}, or {INFORMATIVE_SD} times the reference's SD"
        return replace(self, sd=sd, unit=unit, band=band)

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


GUARDED = (
    "Each two-sided p-value was the larger of two: that of {}, and that of a test with the group's own robust error. "
    "The 95% intervals came from inverting both."
)
BINARY = Kind()
DEATH = replace(BINARY, title="{outcome}", observed="Died", crude="mortality", events="deaths", others="survivors")
CARE = replace(
    BINARY, title="{outcome}", subject="the frequency of {outcome}", crude="frequency", predicted="probability"
)
"""A named outcome that is no death, such as a treatment, is not called a risk."""
COUNT = Kind(
    "count",
    title="Mean {outcome}",
    measure="ratio of means",
    measures="ratios of means",
    of="for",
    subject="mean {outcome}",
    observed="Mean",
    crude="mean",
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
)
TIME = Kind(
    "time",
    title="Hazard of {outcome}",
    measure="hazard ratio",
    measures="hazard ratios",
    subject="the hazard of {outcome}",
    crude="figures",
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
        if fatal:
            return DEATH
        return CARE if named else BINARY
    if name == "time" and fatal:
        return replace(TIME, observed="Died", events="deaths")
    if name == "count" and named:
        return replace(COUNT, subject="the mean number of {outcome}")
    return KINDS[name]
