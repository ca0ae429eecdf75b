"""Newton's method, and the error with which every fit says that it failed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from orthohet.errors import StepError


class NotConverged(StepError):
    """A test or an estimate reports it in its ``status``. A baseline that fails stops the run."""

    def __init__(self, message: str = "") -> None:
        super().__init__(message or "A fit did not converge. Look for a covariate with extreme values, or use fewer.")


def newton(step: Callable[[Any], Any], start: Any, tolerance: float, longest: float = 1.0, limit: int = 100) -> Any:
    """Add steps to ``start``, each cut to ``longest`` in every coordinate, until one is shorter than ``tolerance``."""
    for _ in range(limit):
        move = step(start)
        size = np.abs(move).max()
        start = start + (move if size <= longest else np.clip(move, -longest, longest))
        if size < tolerance:
            return start
    raise NotConverged
