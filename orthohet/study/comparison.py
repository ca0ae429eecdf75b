"""One minority against the reference: its cells, and the same cells as each check sees them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from orthohet.inference.cells import Cells
from orthohet.inference.checks.heterogeneity import in_hospitals
from orthohet.inference.checks.hospitals import Hospitals
from orthohet.inference.checks.slopes import slope
from orthohet.inference.checks.within import Within
from orthohet.inference.effect import Effect
from orthohet.inference.families import Array
from orthohet.inference.fits.newton import NotConverged


@dataclass(frozen=True)
class Comparison:
    """The stays of one minority and of the reference, with everything that was fitted to them.

    Attributes:
        group: The minority's name.
        rows: The cohort's row for each row of ``cells``. The minority's come first.
        cells: The outcomes, the baseline and the propensity at those rows.
        complete: Marks the rows that have every adjuster, and the measure of severity, recorded.
        expected: Each row's outcome by the baseline, in the user's unit.
        hospitals: What the hospitals add to the baseline, if they are known.
    """

    group: str
    rows: Array
    cells: Cells
    complete: Array
    expected: Array
    hospitals: Hospitals | None = None

    def take(self, rows: Array, n: int | None = None) -> "Comparison":
        """The comparison of these of its rows, with the same fits. With ``n``, the first ``n`` become the minority."""
        hospitals = self.hospitals.take(rows) if self.hospitals else None
        cells = self.cells.take(rows, n)
        return Comparison(self.group, self.rows[rows], cells, self.complete[rows], self.expected[rows], hospitals)

    @property
    def recorded(self) -> "Comparison":
        """The comparison among the complete rows. If all are complete it is this one, which is not cached in itself."""
        return self if self.complete.all() else self._of_complete_rows

    @cached_property
    def _of_complete_rows(self) -> "Comparison":
        return self.take(np.flatnonzero(self.complete))

    @cached_property
    def within(self) -> Within | None:
        """The tests within hospitals, if those are known."""
        return Within(self.cells, self.hospitals) if self.hospitals else None

    def within_z(self, stratum: int | None) -> float:
        """The deviate of a cell's test within hospitals, or of the overall one. NaN if there is none."""
        if self.within is None or not len(self.cells.comparable):
            return np.nan
        try:
            test = self.within.test(stratum)
            return test.z(0.0) if test else np.nan
        except NotConverged:
            return np.nan

    def slope(self, j: int) -> Effect:
        """δ for column ``j`` of V, among the complete rows."""
        recorded = self.recorded
        return slope(recorded.in_hospitals, j, recorded.hospitals.site if recorded.hospitals else None)

    @cached_property
    def in_hospitals(self) -> Cells:
        """The cells, with a baseline that knows the hospitals if there are any."""
        if self.hospitals and len(self.cells.comparable):
            return in_hospitals(self.cells, self.hospitals)
        return self.cells
