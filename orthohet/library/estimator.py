"""``RiskHeterogeneity``: the method for any data frame."""

import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_limits

from orthohet.errors import InputError
from orthohet.inference.checks import overlap
from orthohet.inference.families import HAZARD, LINKS, Array
from orthohet.inference.features import encode
from orthohet.inference.fits.nuisance import LEARNERS, Regression
from orthohet.inference.methods import METHODS, Method
from orthohet.inference.score import Sample
from orthohet.inference.survival import FollowUp
from orthohet.library.inputs import check_inputs, known_columns
from orthohet.library.shift import shift_terms
from orthohet.library.targets import compare
from orthohet.status import Status

NO_OVERLAP = 0.9
"""A group is refused if more than this share of it is unlike any row of the reference."""
HANDFUL = 10
"""In fewer rows than this, that may be the propensity's overfit, and it is only a warning."""
RANK_TOLERANCE = 1e-8


class RiskHeterogeneity(BaseEstimator):
    """How the effect of chosen covariates on an outcome differs between each group and a reference group.

    The model is E[Y | X] = σ(ξ(X)) in the reference and σ(ξ(X) + β'U + δ'V) in another group. U are the targets.

    Args:
        link: "logit" for 0/1 outcomes, "identity" for continuous ones, "log" for counts and times to an event.
        learner: The baseline (ξ): "xgboost", "glm", "neural" or a scikit-learn estimator.
        method: "calibrated", which holds its error rates in small groups, or "paper", as published.
        random_state: The seed of the folds and learners. None draws one.
        propensity: The learner of group membership (π), chosen like ``learner``.
        folds: Folds of cross-fitting. By default 5, or 3 from 5,000 reference rows.
        repeats: Splits to average over. By default 3, or 1 from 5,000 reference rows.

    Attributes:
        results_: ``summary()`` with a ``status`` in plain words for each row.
        covariance_: For each group, the covariance of its estimates, as a data frame.
    """

    def __init__(
        self,
        link: str = "logit",
        learner: Any = "xgboost",
        method: str = "calibrated",
        random_state: int | None = 0,
        *,
        propensity: Any = "glm",
        folds: int | None = None,
        repeats: int | None = None,
    ) -> None:
        self.link = link
        self.learner = learner
        self.method = method
        self.random_state = random_state
        self.propensity = propensity
        self.folds = folds
        self.repeats = repeats

    def fit(
        self,
        X: Any,
        y: Any,
        group: Any,
        reference: Hashable,
        targets: Sequence[Hashable] | str,
        *,
        adjust: Sequence[Hashable] | None = None,
        clusters: Any = None,
        exposure: Any = None,
        baseline: Any = None,
        time: Any = None,
    ) -> Self:
        """Estimate β for every group but the reference. Rows are matched by position.

        Args:
            X: Covariates: numbers, booleans, text or categories, with or without missing values.
            y: The outcome.
            group: Each row's group. Rows with none are left out, with a warning.
            reference: The group that the baseline is learnt from.
            targets: The columns of X to test (U). A categorical one gets an effect for each level.
            adjust: The columns whose effect may also differ between groups (V). By default all the others.
            clusters: Labels of rows that depend on each other, such as a person's or a hospital's.
            exposure: The time at risk, for the log link.
            baseline: Predicted means to use instead of a learner. They must not have seen their own rows' outcomes.
            time: The time to the event (y is 1) or to censoring (y is 0), for the log link. Effects are then
                differences in log hazard ratios.

        Raises:
            InputError: If the input cannot be fitted. Trouble with only some groups or targets is a warning,
                as is a column that looks like an id or a date, or gives the outcome away.
        """
        self._check_settings()
        if time is not None and (self.link != "log" or exposure is not None or baseline is not None):
            raise InputError("A time needs link='log', and goes with neither an exposure nor a baseline.")
        family = LINKS[self.link] if time is None else HAZARD
        data = check_inputs(family, X, y, group, reference, clusters, exposure, baseline, time)
        chosen = known_columns("Target", targets, data.frame)
        if not chosen:
            raise InputError("Name at least one column of X in targets.")
        others = data.frame.columns if adjust is None else known_columns("Adjuster", adjust, data.frame)
        seed = int(np.random.default_rng(self.random_state).integers(2**31))
        is_reference = data.group == reference
        adjusters = [name for name in data.order if name in others and name not in chosen]

        # Fitting a continuous outcome in standard units makes every penalty independent of the user's units.
        centre = data.y[is_reference].mean() if family.linear else 0
        unit = data.y[is_reference].std() if family.linear else 1
        outcome = (data.y - centre) / unit

        rows = []
        joint = []
        covariance = {}
        with threadpool_limits(1):
            terms = shift_terms(data.frame, chosen, adjusters)
            features = replace(encode(data.frame[data.order]), frame=data.frame)
            regression = Regression(family, features, outcome, is_reference, data.offset)
            method = METHODS[self.method](
                regression, data.clusters, self.learner, seed, None, self.propensity, self.folds, self.repeats
            )
            given = None if data.baseline is None else (data.baseline - centre) / unit
            sample_of = _fit_baseline(method, given, data.time)

            units = unit / terms.units
            for label in sorted(set(data.group[~is_reference]), key=str):
                order = method.rows(data.group == label)
                sample = sample_of(order)
                _check_overlap(sample, data.frame, order, label)
                found = compare(sample, terms, order, method)
                for name, start, effect, scale in zip(terms.names, found.linear, found.effects, units, strict=True):
                    head = {"group": label, "target": name, "linear_adjustment": start * scale}
                    rows.append(head | effect.columns(scale) | {"status": str(effect.status)})
                correlation = _correlation(found.influence)
                se = units * [effect.se for effect in found.effects]
                z = np.array([effect.z for effect in found.effects])
                covariance[label] = pd.DataFrame(correlation * np.outer(se, se), terms.names, terms.names)
                joint.append({"group": label} | _joint_test(z, correlation))

        for row in rows:
            if row["status"] != Status.OK:
                warnings.warn(f"Target '{row['target']}' in group '{row['group']}': {row['status']}.", stacklevel=2)
        self.results_ = pd.DataFrame(rows)
        self.covariance_ = covariance
        self._joint = pd.DataFrame(joint)
        return self

    def summary(self) -> pd.DataFrame:
        """A row for each group and target: the linear adjustment, and the debiased estimate with a 95% interval."""
        check_is_fitted(self)
        return self.results_.drop(columns="status")

    def joint_test(self) -> pd.DataFrame:
        """For each group, a chi-squared test that all its targets' effects are zero."""
        check_is_fitted(self)
        return self._joint.copy()

    def _check_settings(self) -> None:
        choices = {"link": LINKS, "method": ("calibrated", "paper"), "learner": LEARNERS, "propensity": LEARNERS}
        for name, allowed in choices.items():
            value = getattr(self, name)
            is_named = isinstance(value, str) and value in allowed
            is_estimator = allowed is LEARNERS and hasattr(value, "fit")
            if not (is_named or is_estimator):
                raise InputError(f"{name}={value!r} is unknown. Choose from {', '.join(allowed)}.")
        for name, least in (("folds", 2), ("repeats", 1), ("random_state", 0)):
            value = getattr(self, name)
            if value is not None and (not isinstance(value, int | np.integer) or value < least):
                raise InputError(f"{name} must be a whole number, {least} or more.")


def _fit_baseline(method: Method, given: Array | None, time: Array | None) -> Callable[[Array], Sample]:
    """Fit ξ, unless it is ``given``. Returns the function that makes one group's sample from its rows."""
    if time is None:
        baseline = method.baseline() if given is None else given
        return lambda rows: method.sample(rows, baseline, method.odds(rows))
    follow_up = FollowUp(time, method.regression.y, method.regression.known)
    rates = follow_up.fit(method)
    baseline = np.log(follow_up.expected(rates))
    return lambda rows: follow_up.sample(method.sample(rows, baseline, method.odds(rows)), rows, rates)


def _check_overlap(sample: Sample, frame: pd.DataFrame, rows: Array, label: Hashable) -> None:
    share = overlap.unsupported(sample.odds, sample.n).mean()
    if share > overlap.TOLERATED:
        column = overlap.most_different(frame.iloc[rows], sample.n)[0]
        message = (
            f"Group '{label}' lacks overlap with the reference: {share:.0%} of its rows are unlike any there, "
            f"most of all in column '{column}'. Remove that column, or keep only rows where both groups occur."
        )
        if share > NO_OVERLAP and sample.n >= HANDFUL:
            raise InputError(message)
        warnings.warn(message, stacklevel=3)


def _correlation(influence: list[Array | None]) -> Array:
    correlation = np.full((len(influence),) * 2, np.nan)
    known = {j: v / np.linalg.norm(v) for j, v in enumerate(influence) if v is not None and v.any()}
    if known:
        vectors = np.array(list(known.values()))
        correlation[np.ix_(list(known), list(known))] = vectors @ vectors.T
    return correlation


def _joint_test(z: Array, correlation: Array) -> dict[str, float]:
    """z'R⁻¹z over the targets that were tested. With Wald's z this is Wald's test."""
    tested = ~np.isnan(z * correlation.diagonal())
    z = z[tested]
    correlation = correlation[np.ix_(tested, tested)]
    df = int(np.linalg.matrix_rank(correlation, RANK_TOLERANCE)) if len(z) else 0
    statistic = float(z @ np.linalg.pinv(correlation, RANK_TOLERANCE) @ z) if df else np.nan
    return {"statistic": statistic, "df": df, "p_value": float(chdtrc(df, statistic))}
