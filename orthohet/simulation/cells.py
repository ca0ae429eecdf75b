"""The validity study: its scenarios of synthetic eICU-like studies, and their summary."""

from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from orthohet.simulation import hospitals, kinds, methods, pooling, referee
from orthohet.simulation.cohorts import DEMO_SIZES, FULL_SIZES, Setup
from orthohet.simulation.designs import DESIGNS
from orthohet.simulation.population import Twist


@dataclass(frozen=True)
class Scenario:
    """``experiment`` has the functions ``replicate`` and ``measures``, and the first takes the ``design``.

    ``studies`` is the default of replicates.
    """

    experiment: ModuleType
    design: Any
    studies: int = 400


UNEQUAL = Twist(hospital_sd=0.4, spread=0.05)
EICU_SCORED = 0.76
"""This leaves 32% of stays without a prediction, as in eICU."""
SCENARIOS = {
    "standard": Scenario(methods, Setup()),
    "younger_sicker": Scenario(methods, Setup(Twist(younger=12, sicker=0.6))),
    "diagnosis_mix": Scenario(methods, Setup(Twist(mix=1.0))),
    "missed_interaction": Scenario(methods, Setup(Twist(younger=12, sicker=0.6, interaction=-0.5), learner="glm")),
    "demo_size": Scenario(methods, Setup(sizes=DEMO_SIZES)),
    "hospitals": Scenario(hospitals, Setup(UNEQUAL), 40),
    "services": Scenario(hospitals, Setup(UNEQUAL, service_sd=0.3), 40),
    "hospitals_full": Scenario(hospitals, Setup(UNEQUAL, FULL_SIZES), 40),
    "services_full": Scenario(hospitals, Setup(UNEQUAL, FULL_SIZES, service_sd=0.3), 40),
    "pooling": Scenario(pooling, Setup(), 60),
    "pooling_demo": Scenario(pooling, Setup(sizes=DEMO_SIZES), 60),
    **{name: Scenario(referee, draw) for name, draw in DESIGNS.items()},
    "unrecorded": Scenario(hospitals, Setup(replace(UNEQUAL, scored=EICU_SCORED), firm=True), 40),
    "unrecorded_full": Scenario(hospitals, Setup(replace(UNEQUAL, scored=EICU_SCORED), FULL_SIZES, firm=True), 40),
    **{name: Scenario(kinds, outcome, 25) for name, outcome in kinds.OUTCOMES.items()},
}
"""A scenario's place here is part of its seed, so new ones go last."""


def replicate(scenario: str, index: int, seed: int) -> list[dict[str, Any]]:
    chosen = SCENARIOS[scenario]
    rng = np.random.default_rng([seed, list(SCENARIOS).index(scenario), index])
    with threadpool_limits(1):
        rows = chosen.experiment.replicate(chosen.design, rng, index)
    return [{"scenario": scenario, "replicate": index} | row for row in rows]


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Each rate with its Monte Carlo error."""
    return pd.DataFrame(
        {"scenario": scenario, "method": method, "measure": measure} | result
        for scenario, part in rows.groupby("scenario", sort=False)
        for method, measure, result in SCENARIOS[scenario].experiment.measures(part)
    )
