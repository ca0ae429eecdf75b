"""One group against the reference: the effect of each target, by the method and test that suit it."""

from dataclasses import dataclass

import numpy as np

from orthohet.inference.cells import CELL_PRIOR_SD, SLOPE_PRIOR_SD, Cells
from orthohet.inference.effect import Effect
from orthohet.inference.families import BINARY, HAZARD, Array
from orthohet.inference.fits.ridge import FIXED, Design, Ridge, fit_ridge
from orthohet.inference.methods import Method, calibrated, paper
from orthohet.inference.score import Sample
from orthohet.library.sandwich import infer
from orthohet.library.shift import ShiftTerms, identified
from orthohet.status import Status

CONSTANT = Effect(Status.CONSTANT_TARGET)
Result = tuple[Effect, Array | None]
"""An effect, and a vector whose products with other targets' give their correlation."""


@dataclass(frozen=True)
class TargetEffects:
    """For each target: its linear adjustment, its effect and its influence."""

    linear: Array
    effects: list[Effect]
    influence: list[Array | None]


def compare(sample: Sample, terms: ShiftTerms, rows: Array, method: Method) -> TargetEffects:
    """Estimate each target's effect in one group. ``rows`` are those of ``terms``, in the order of ``sample``."""
    n = sample.n
    count = len(terms.names)
    if terms.intercept and sample.y[:n].max() == (0 if sample.family is HAZARD else sample.y[:n].min()):
        effect = Effect(Status.CONSTANT_OUTCOME)
        return TargetEffects(np.full(count, np.nan), [effect] * count, [None] * count)
    x = terms.design(rows, n, within=method.calibrated)
    possible = [j for j in range(count) if x[:n, j].any() and x[n:, j].any()]
    if not method.calibrated and terms.strata is not None and not all(identified(x[:n], j) for j in possible):
        x = terms.design(rows, n)  # V tells the strata apart, so they can only be compared each at its own V
    linear = paper.linear_adjustment(sample, x, terms.intercept, method.seed)

    results: dict[int, Result]
    if not method.calibrated:
        results = {j: paper.debias(sample, x, linear, j, terms.intercept) for j in possible if identified(x[:n], j)}
    elif sample.family is BINARY and terms.only_strata:
        cells = _cells(sample, x, terms.u.shape[1])
        results = {j: _cell(cells, j) for j in possible}
    else:
        first = calibrated.first_step(sample, x, count, terms.u.shape[1], terms.intercept)
        tests = {j: calibrated.score_test(first, j) for j in possible if identified(first.x[:n], j)}
        results = {j: infer(test, guess, sample.clusters) for j, (test, guess) in tests.items()}
    effects, influence = zip(*(results.get(j, (CONSTANT, None)) for j in range(count)), strict=True)
    return TargetEffects(linear[:count], list(effects), list(influence))


def _cells(sample: Sample, x: Array, strata: int) -> Cells:
    """The study's cells, for a design whose first columns are the ``strata``.

    The study's prior on δ suits a short V. Here V may be long, so the prior's width maximises the marginal likelihood,
    and V is scaled to give it that width.
    """
    n = sample.n
    v = x[:, strata:]
    if v.shape[1]:
        is_stratum = np.arange(x.shape[1]) < strata
        start = Ridge(np.zeros(x.shape[1]), np.where(is_stratum, CELL_PRIOR_SD, SLOPE_PRIOR_SD) ** -2)
        tuned = fit_ridge(
            sample.family, Design(x[:n]), sample.y[:n], sample.baseline[:n], start, np.where(is_stratum, FIXED, 0)
        )
        v = v * np.sqrt(start.penalty[-1] / tuned.penalty[-1])
    return Cells(sample, x[:, :strata].argmax(axis=1), v)


def _cell(cells: Cells, stratum: int) -> Result:
    """The study's test of a cell. A library's clusters may be a few large ones, so they get the sandwich too."""
    test = cells.test(cells.rows(stratum))
    estimate = test.estimate(0.0)
    return infer(test, estimate if np.isfinite(estimate) else 0.0, cells.sample.clusters)
