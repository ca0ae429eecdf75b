"""Try every combination of one option from each section, and keep those whose counts are nearest to a target.

The sections are split in two halves. A count under all pairs of the halves' combinations is then a product of matrices.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from orthohet.inference.families import Array

Options = dict[str, Array]
"""A section: each option's name ("" for no rule), and which rows it keeps."""
BLOCK = 500_000
"""The combinations that are held at once."""


@dataclass(frozen=True)
class _Half:
    """``keeps`` has a row for each combination, and a column for each ``kind`` of row that its options tell apart."""

    names: list[list[str]]
    keeps: Array
    kind: Array

    @classmethod
    def of(cls, sections: list[Options]) -> "_Half":
        masks = np.array([mask for section in sections for mask in section.values()])
        _, first, kind = np.unique(masks.T, axis=0, return_index=True, return_inverse=True)
        names: list[list[str]] = [[]]
        keeps: Array = np.ones((1, len(first)), dtype=bool)
        for section in sections:
            names = [[*chosen, name] if name else chosen for chosen in names for name in section]
            keeps = (keeps[:, None] & np.array(list(section.values()))[:, first]).reshape(len(names), len(first))
        return cls(names, keeps, kind.ravel())


def nearest(sections: list[Options], counts: Array, target: Array, kept: int) -> pd.DataFrame:
    """The ``kept`` least distances, each with its shortest ``rules``, their ``counts``, and its number of ``ties``.

    ``counts`` has a column for each count of ``target``. Single precision is exact for counts below 16 million.
    """
    sizes = np.cumprod([len(section) for section in sections], dtype=float)
    middle = min(int(np.searchsorted(sizes, np.sqrt(sizes[-1]))) + 1, len(sections) - 1)
    left = _Half.of(sections[:middle])
    right = _Half.of(sections[middle:])
    factors = [_factors(left, right, column) for column in counts.T]
    lengths = [np.array([len(names) for names in half.names]) for half in (left, right)]
    found = []
    worst = np.inf
    step = max(1, BLOCK // len(right.names))
    for start in range(0, len(left.names), step):
        squares = sum(
            np.log((one[start : start + step] @ other + 1) / np.float32(wanted + 1)) ** 2
            for (one, other), wanted in zip(factors, target, strict=True)
        )
        distance = np.sqrt(squares / len(target))
        worst = min([worst, *np.unique(distance[distance <= worst])[kept - 1 : kept]])
        i, j = np.nonzero(distance <= worst)
        block = {"distance": distance[i, j], "length": lengths[0][start + i] + lengths[1][j], "i": start + i, "j": j}
        found.append(_shortest(pd.DataFrame(block).assign(ties=1)))
    best = _shortest(pd.concat(found)).head(kept)
    pairs = list(zip(best["i"], best["j"], strict=True))
    return best[["distance", "ties"]].assign(
        distance=best["distance"].astype(float).round(6),
        rules=["; ".join(left.names[i] + right.names[j]) for i, j in pairs],
        counts=[counts[left.keeps[i, left.kind] & right.keeps[j, right.kind]].sum(axis=0) for i, j in pairs],
    )


def _factors(left: _Half, right: _Half, count: Array) -> tuple[Array, Array]:
    """Two matrices whose product is the count under each pair of combinations. They are as thin as can be."""
    rows = np.flatnonzero(count)
    (ones, i), (others, j) = (np.unique(half.kind[rows], return_inverse=True) for half in (left, right))
    table = np.zeros((len(ones), len(others)), dtype=np.float32)
    np.add.at(table, (i, j), count[rows])
    one = left.keeps[:, ones].astype(np.float32)
    other = right.keeps[:, others].T.astype(np.float32)
    return (one, table @ other) if len(ones) < len(others) else (one @ table, other)


def _shortest(found: pd.DataFrame) -> pd.DataFrame:
    choice = {"length": "first", "i": "first", "j": "first", "ties": "sum"}
    return found.sort_values("length", kind="stable").groupby("distance", as_index=False).agg(choice)
