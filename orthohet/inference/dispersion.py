"""The variance of a count or a measurement, which its mean does not decide. It is learnt from the residuals."""

from dataclasses import replace

import numpy as np

from orthohet.inference.families import TINY, Array, Family, Overdispersed
from orthohet.inference.features import Features
from orthohet.inference.fits.ridge import Design, tuned_glm
from orthohet.inference.score import Sample

LEAST_UNEXPLAINED = 1e-4
"""The share of an outcome's variance that is taken to be left, even if the covariates predict it exactly."""
VARIANCE_PRIOR_ROWS = 30
"""A stratum's variance is drawn towards the common one, as if by this many more rows."""
LEVEL_PRIOR_ROWS = 10
"""To measure the minority's variance, a cell's level is drawn towards the group's as if by this many more rows."""
QUINTILES = (0.2, 0.4, 0.6, 0.8)
LEAST_VARIATION = 0.01
"""Predictions whose SD is below this share of their mean cannot tell the variance's two terms apart."""
CAUTION = 2
"""The term in μ is lowered by this many standard errors, which gives the doubt to the wider term in μ²."""
LEAST_DISPERSION = 1e-12
"""A measurement's variance has no floor but zero."""


def natural_scale(family: Family, features: Features, y: Array) -> tuple[float, float]:
    """The centre and unit in which a GLM's residuals have a dispersion of 1.

    Priors and penalties are set in that unit, so no answer depends on whether a stay is given in hours or days.
    """
    centre = float(y.mean()) if family.linear else 0.0
    crude_unit = float(y.std() if family.linear else y.var() / y.mean())
    y = (y - centre) / crude_unit
    glm = tuned_glm(family, features, y, np.zeros(len(y)))
    mean = family.inv_link(Design.of(features).times(glm.coef))
    unexplained = float(np.clip(np.sum((y - mean) ** 2) / family.variance(mean).sum(), LEAST_UNEXPLAINED, 1))
    return centre, crude_unit * (unexplained**0.5 if family.linear else unexplained)


def with_dispersion(sample: Sample, strata: Array, poisson_dispersion: float) -> Sample:
    """The sample, with the variance that the reference shows: overall, by the predicted mean, and then by stratum.

    The minority's is raised if its own rows spread more, and never lowered.
    ``poisson_dispersion`` is that of a Poisson count in the outcome's unit, or 0 if the outcome is no whole number.
    """
    n = sample.n
    mean = sample.baseline_mean
    squares = (sample.y - mean)[n:] ** 2
    family = sample.family if sample.family.linear else _count_variance(mean[n:], squares, poisson_dispersion)
    by_family = (sample.baseline_variance * family.dispersion(mean))[n:]

    everyone = np.zeros(len(mean), dtype=int)
    fifths = np.searchsorted(np.quantile(mean[n:], QUINTILES), mean)
    extra = np.ones(len(mean))
    for classes in (everyone, fifths, strata):
        ratios = _variance_ratios(classes[n:], classes.max() + 1, squares, by_family * extra[n:])
        extra *= ratios[classes]
    extra[:n] *= max(1.0, _minority_ratio(family, sample.y[:n], mean[:n], extra[:n], strata[:n]))
    return replace(sample, family=family, extra_dispersion=extra)


def _variance_ratios(classes: Array, count: int, squares: Array, variances: Array) -> Array:
    """In each class, the squared residuals over the variances so far, drawn towards 1."""
    observed = np.bincount(classes, squares, count)
    expected = np.bincount(classes, variances, count)
    rows = np.maximum(np.bincount(classes, minlength=count), 1)
    prior = VARIANCE_PRIOR_ROWS * expected / rows + TINY
    return (observed + prior) / (expected + prior)


def _minority_ratio(family: Family, y: Array, mean: Array, extra: Array, strata: Array) -> float:
    """The minority's squared residuals about its cells' levels, over what the reference's variance would give."""
    size = np.bincount(strata)[strata]

    def cell_level(values: Array) -> Array:
        return (np.bincount(strata, values)[strata] + LEVEL_PRIOR_ROWS * values.mean()) / (size + LEVEL_PRIOR_ROWS)

    observed = cell_level(y)
    expected = cell_level(mean)
    fitted = mean + observed - expected if family.linear else mean * observed / expected
    # Fitting a level takes up this share of each row's variance.
    taken_up = (size + 2 * LEVEL_PRIOR_ROWS) / (size + LEVEL_PRIOR_ROWS) ** 2
    variances = (1 - taken_up) * extra * family.variance(fitted) * family.dispersion(fitted)
    return float(np.sum((y - fitted) ** 2)) / max(float(variances.sum()), TINY)


def _count_variance(mean: Array, squares: Array, least_base: float) -> Overdispersed:
    """Fit the variance aμ + bμ² to the reference's squared residuals."""
    overall = float(squares.sum() / mean.sum())  # what a would be with b = 0
    base = min(max(_cautious_base(mean, squares, overall), least_base), overall)
    return _with_growth(base, mean, squares, weights=np.ones(len(mean)))


def _cautious_base(mean: Array, squares: Array, overall: float) -> float:
    """A low estimate of a: the intercept of r²/μ on μ, by weighted least squares, less its uncertainty."""
    dispersions = squares / mean
    x = np.column_stack([np.ones(len(mean)), mean])
    weighted = x.T / (mean + mean.mean()) ** 2  # large counts have the noisiest squares
    influence = np.linalg.pinv(weighted @ x) @ weighted
    coef = influence @ dispersions
    if mean.std() <= LEAST_VARIATION * mean.mean():
        return float(coef[0] - overall)
    robust_se = np.linalg.norm(influence[0] * (dispersions - x @ coef))
    return float(coef[0] - CAUTION * robust_se)


def _with_growth(base: float, mean: Array, squares: Array, weights: Array) -> Overdispersed:
    """The variance aμ + bμ², given a, with the b at which its weighted sum is that of the squared residuals."""
    growth = float(weights @ (squares - base * mean) / (weights @ mean**2))
    return Overdispersed(base, max(growth, 0.0))


def least_dispersion(family: Family, variance: Array, residuals: Array, weights: Array) -> float:
    """The floor under the sandwich's variance of Σ weights·residuals, as a multiple of the model's.

    For a count it is that of the negative binomial. A few large counts rule the sandwich, so in a small group it is
    usually too low.
    """
    if family.fixed_variance:
        return 1.0
    if family.linear:
        return LEAST_DISPERSION
    mean = variance  # with the log link
    negative_binomial = _with_growth(1.0, mean, residuals**2, weights=1 / mean)
    return float(np.average(negative_binomial.dispersion(mean), weights=weights**2 * variance))
