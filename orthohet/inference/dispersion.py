"""The variance of a count or a measurement, which its mean does not decide. It is learnt from the residuals."""

from dataclasses import replace

import numpy as np

from orthohet.inference.families import Array, Family, Overdispersed
from orthohet.inference.features import Features
from orthohet.inference.fits.ridge import Design, tuned_glm
from orthohet.inference.score import Sample

BORROWED = 30
"""A stratum's variance is drawn towards the common one, as if by this many more rows."""
STEADY = 10
"""To measure the minority's variance, a cell's level is drawn towards the group's as if by this many more rows."""


def natural_scale(family: Family, features: Features, y: Array) -> tuple[float, float]:
    """The centre and unit in which a GLM's residuals have a dispersion of 1.

    Priors and penalties are set in that unit, so no answer depends on whether a stay is given in hours or days.
    """
    centre = float(y.mean()) if family.linear else 0.0
    unit = float(y.std() if family.linear else y.var() / y.mean())
    y = (y - centre) / unit
    mean = family.mean(Design.of(features).times(tuned_glm(family, features, y, np.zeros(len(y))).coef))
    left = float(np.clip(np.sum((y - mean) ** 2) / family.slope(mean).sum(), 1e-4, 1))
    return centre, unit * (left**0.5 if family.linear else left)


def with_dispersion(sample: Sample, strata: Array, least: float) -> Sample:
    """The sample, with the variance that the reference shows: by the predicted mean, and then by stratum.

    The minority's is raised if its own rows spread more, and never lowered.
    ``least`` is the dispersion of a Poisson count in the outcome's unit, or 0 if it is no whole number.
    """
    n, mean = sample.n, sample.baseline_mean
    squares = (sample.y - mean)[n:] ** 2
    family = sample.family if sample.family.linear else _variance_function(mean[n:], squares, least)
    model, noise = (sample.baseline_slope * family.dispersion(mean))[n:], np.ones(len(mean))
    fifths = np.searchsorted(np.quantile(mean[n:], [0.2, 0.4, 0.6, 0.8]), mean)
    for key in (np.zeros(len(mean), dtype=int), fifths, strata):
        seen, expected = (np.bincount(key[n:], values, key.max() + 1) for values in (squares, model * noise[n:]))
        borrowed = BORROWED * expected / np.maximum(np.bincount(key[n:], minlength=len(seen)), 1) + 1e-100
        noise *= ((seen + borrowed) / (expected + borrowed))[key]
    noise[:n] *= max(1.0, _own_spread(family, sample.y[:n], mean[:n], noise[:n], strata[:n]))
    return replace(sample, family=family, noise=noise)


def _own_spread(family: Family, y: Array, mean: Array, noise: Array, strata: Array) -> float:
    """The minority's squared residuals about its cells' levels, over what the reference's variance would give."""
    size = np.bincount(strata)[strata]
    seen, expected = (
        (np.bincount(strata, values)[strata] + STEADY * values.mean()) / (size + STEADY) for values in (y, mean)
    )
    fitted = mean + seen - expected if family.linear else mean * seen / expected
    unfitted = 1 - (size + 2 * STEADY) / (size + STEADY) ** 2
    model = float(np.sum(unfitted * noise * family.slope(fitted) * family.dispersion(fitted)))
    return float(np.sum((y - fitted) ** 2)) / max(model, 1e-300)


def _variance_function(mean: Array, squares: Array, least: float) -> Overdispersed:
    """Fit the variance aμ + bμ². Where the data cannot tell the two apart, b gets the doubt, as the wider one."""
    whole, x = float(squares.sum() / mean.sum()), np.column_stack([np.ones(len(mean)), mean])
    weighted = x.T / (mean + mean.mean()) ** 2
    influence = np.linalg.pinv(weighted @ x) @ weighted
    coef = influence @ (squares / mean)
    doubt = 2 * np.linalg.norm(influence[0] * (squares / mean - x @ coef)) if mean.std() > 0.01 * mean.mean() else whole
    base = min(max(float(coef[0] - doubt), least), whole)
    return Overdispersed(base, (whole - base) * float(mean.sum() / (mean @ mean)))
