"""Decide which counts can be shown together, so that no sum or difference of them gives a small count.

A count is that of a set of stays, and a set is its indicator over the whole cohort. So the reader is credited with
every linear relation that holds in the cohort: nested categories, 0/1 columns that add up to one, and their like.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

CHUNK = 20_000
APART = 1e-4
"""A squared distance, in stays. Sets that differ by one stay are far further apart, and rounding errors far nearer."""


class Span:
    """All linear combinations of the vectors added so far."""

    def __init__(self, vectors: NDArray) -> None:
        _, lengths, directions = np.linalg.svd(np.linalg.qr(vectors, mode="r"))
        self.rest = directions[np.sum(lengths**2 > APART) :]  # an orthonormal basis of what lies outside

    def __contains__(self, vector: NDArray) -> bool:
        return bool(np.sum((self.rest @ vector) ** 2) <= APART)

    def add(self, vector: NDArray) -> None:
        """Reflect the outside so that its first direction is the vector's, and drop that one."""
        mirror = self.rest @ vector
        mirror[0] += np.copysign(np.linalg.norm(mirror), mirror[0])
        self.rest = (self.rest - np.outer(mirror, 2 * (mirror @ self.rest) / (mirror @ mirror)))[1:]


class Sets:
    """The sets into which some variables divide the stays. Each variable gives every stay a code below its size."""

    def __init__(self, variables: list[NDArray], sizes: list[int], least: int) -> None:
        self.least = least
        self.starts = np.cumsum([0, *sizes])
        self.owner = np.repeat(np.arange(len(sizes)), sizes)
        self.variables = variables
        self.shared = np.zeros((len(self.owner), len(self.owner)))
        for first in range(0, len(variables[0]), CHUNK):
            sets = self._sets_of(slice(first, first + CHUNK))
            indicators = np.zeros((len(sets), len(self.owner)), dtype=np.float32)
            np.put_along_axis(indicators, sets, 1, axis=1)
            self.shared += indicators.T @ indicators
        squares, directions = np.linalg.eigh(self.shared)
        self.vectors = directions[:, squares > APART] * np.sqrt(squares[squares > APART])  # with the same products
        self.remainders = np.array(list({each.tobytes(): each for each in self._remainders()}.values()))

    def _sets_of(self, rows: slice | NDArray) -> NDArray:
        return np.column_stack([codes[rows] for codes in self.variables]) + self.starts[:-1]

    def _remainders(self) -> Iterator[NDArray]:
        """The sets that are left when disjoint sets are taken from one that holds them, as weights of -1, 0 and 1."""
        sizes = self.shared.diagonal()
        unit = np.eye(len(self.owner), dtype=np.int8)
        large = sizes >= self.least
        apart = self.shared == 0
        yield from unit
        for one in np.flatnonzero(large):
            inside = (self.shared[one] == sizes) & (sizes > 0) & (self.owner != self.owner[one])
            for variable in np.unique(self.owner[inside]):  # the set, less a variable's levels inside it
                yield unit[one] - (inside & (self.owner == variable))
            for variable in np.unique(self.owner[apart[one] & (sizes > 0)]):  # the levels that it meets, less the set
                yield (~apart[one] & (self.owner == variable)) - unit[one]
            for seed in np.flatnonzero(inside & large):  # the set, less sets of several variables
                rest = unit[one] - unit[seed]
                free = inside & large & apart[seed]
                while free.any():  # from the next variable on, since 0/1 columns of a kind lie together
                    turn = (self.owner - self.owner[seed] - 1) % len(self.variables)
                    taken = free & (turn == turn[free].min())
                    rest[taken] = -1
                    free = free & apart[taken].all(axis=0)
                yield rest

    def showable(self, rows: NDArray, known: NDArray, hidden: NDArray, wanted: NDArray) -> NDArray:
        """For each set, whether its count among ``rows`` can be shown. The arguments after ``rows`` mark sets.

        ``known`` counts are shown anyway, and ``hidden`` ones are secret, as is any small set or remainder. A
        ``wanted`` count is added, in order, if it follows from those shown, or if it does not follow even with all
        the secrets. Nothing more is then learnt about any combination of secrets.
        """
        counts = np.bincount(self._sets_of(rows).ravel(), minlength=len(self.owner))
        secrets = self.remainders[self.remainders @ counts < self.least] @ self.vectors
        public = Span(self.vectors[known])
        everything = Span(np.vstack([self.vectors[known | hidden], secrets]))
        shown = known.copy()
        for one in np.lexsort([-counts, self.owner]):
            if wanted[one] and counts[one] >= self.least and not known[one]:
                vector = self.vectors[one]
                if vector not in everything:
                    public.add(vector)
                    everything.add(vector)
                shown[one] = vector in public
        return shown
