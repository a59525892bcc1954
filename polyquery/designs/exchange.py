"""Fedorov's exchange: how many runs to make at each point of a pool.

The terms are orthonormal, so with the information matrix M, a D-optimal design has the largest det M, and an
I-optimal one the least trace of M⁻¹, which is the mean variance of the fit over the domain.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas

from polyquery._types import Floats, Indices
from polyquery.regression.linalg import Gram, row_norms_squared

# Keeps M invertible while there are too few runs. One run adds 1 or more to its trace.
_RIDGE = 1e-8
LEAST_GAIN = 1e-9  # relative; anything less may be rounding
_MOST_SWEEPS = 25
# Once there are more runs than this many a term, they are added several at a time.
_SINGLY = 50


def information(rows: Floats, counts: Floats | Indices | float = 1.0) -> Floats:
    """M for runs with these rows of terms, each repeated by its count."""
    return (rows.T * counts) @ rows


def judged(matrix: Floats, criterion: str) -> tuple[float, Floats]:
    """The logarithm of what the criterion minimises, and S, such that it falls by trace(S dM)."""
    gram = Gram.of(matrix + _RIDGE * np.eye(len(matrix)))
    inverse = (root := gram.root) @ root.T
    if criterion == "D":
        return -2 * float(np.log(gram.factor.diagonal()).sum()), inverse
    return float(np.log(inverse.trace())), inverse @ inverse / inverse.trace()


class Exchange:
    """Counts of runs at the points whose terms are `rows`, on top of the information that is `given`."""

    def __init__(self, rows: Floats, given: Floats, criterion: str, counts: Indices) -> None:
        self.counts = counts
        self._rows, self._given, self._criterion = rows, given, criterion
        self._refresh()

    def _matrix(self) -> Floats:
        used = self.counts > 0
        return self._given + information(self._rows[used], self.counts[used])

    @property
    def loss(self) -> float:
        return judged(self._matrix(), self._criterion)[0]

    def _refresh(self) -> None:
        """Clear the rounding that updates leave."""
        inverse = judged(self._matrix(), "D")[1]
        self._images, self._trace = np.asfortranarray(self._rows @ inverse), float(inverse.trace())
        self._variances = np.einsum("ij,ij->i", self._images, self._rows)

    def _add(self, point: int, runs: int) -> None:
        """Sherman and Morrison's update. Negative runs are taken away."""
        covariances, image = self._images @ self._rows[point], self._images[point].copy()
        factor = runs / (1 + runs * covariances[point])
        self._images = blas.dger(-factor, covariances, image, a=self._images, overwrite_a=True)
        self._variances -= factor * covariances**2
        self.counts[point] += runs

    def fill(self, count: int) -> None:
        """Add runs where each gains most, until there are `count`."""
        terms = self._rows.shape[1]
        while (placed := int(self.counts.sum())) < count:
            if placed == terms:
                self._refresh()
            gains = self._variances
            if self._criterion == "I" and placed >= terms:  # before that, the rank is what matters
                gains = row_norms_squared(self._images) / (1 + self._variances)
            self._add(int(gains.argmax()), min(1 + placed // (_SINGLY * terms), count - placed))

    def improve(self) -> None:
        """Move single runs to their best points, until no move gains."""
        for _ in range(_MOST_SWEEPS):
            self._refresh()
            if not sum(map(self._move, np.flatnonzero(self.counts).tolist())):
                return

    def _move(self, source: int) -> bool:
        gains = self._gains(source)
        target = int(gains.argmax())
        if target == source or not gains[target] > LEAST_GAIN:
            return False
        self._add(target, 1)
        self._add(source, -1)
        return True

    def _gains(self, source: int) -> Floats:
        """The relative gain from moving one run from `source` to each point."""
        variances, covariances = self._variances, self._images @ self._rows[source]
        ratios = (1 + variances) * (1 - variances[source]) + covariances**2  # of the determinants
        if self._criterion == "D":
            return ratios - 1
        squares, products = row_norms_squared(self._images), self._images @ self._images[source]
        falls = (1 - variances[source]) * squares + 2 * covariances * products
        falls -= (1 + variances) * squares[source]
        return np.where(ratios > 1e-6, falls / (np.maximum(ratios, 1e-6) * self._trace), -1)
