"""What a D- or I-optimal design minimises, with the blocks' effects as a nuisance.

The terms are orthonormal, so with the information matrix M, a D-optimal design has the largest det M, and an
I-optimal one the least trace of M⁻¹, which is the mean variance of the fit over the domain. Blocks add
columns after those of the terms. Their sizes are fixed, so det M is in proportion to the determinant of what
is left for the terms, and the trace is taken over the terms alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import helmert

from polyquery._types import Floats, Indices
from polyquery.regression.linalg import Gram

# Keeps M invertible while there are too few runs. One run adds 1 or more to its trace.
_RIDGE = 1e-8
_SLIGHT_RIDGE = 1e-12  # for a whole design, whose best points the other would move in the ninth digit
LEAST_GAIN = 1e-9  # relative; anything less may be rounding


def information(rows: Floats, counts: Floats | Indices | float = 1.0) -> Floats:
    """M for runs with these rows, each repeated by its count."""
    return (rows.T * counts) @ rows


def block_contrasts(blocks: int) -> Floats:
    """A row for each block. The columns add up to 0, so that the terms describe the average block."""
    return helmert(blocks).T * math.sqrt(blocks)


@dataclass(frozen=True, eq=False)
class Criterion:
    name: str  # "D" or "I"
    contrasts: Floats
    given: Floats  # the information in the runs that are settled

    @staticmethod
    def of(name: str, terms: int, blocks: int = 1) -> Criterion:
        return Criterion(name, block_contrasts(blocks), np.zeros((terms + blocks - 1,) * 2))

    @property
    def terms(self) -> int:
        return len(self.given) - self.contrasts.shape[1]

    def widened(self, rows: Floats, blocks: Indices) -> Floats:
        """The rows of terms, followed by those of their blocks."""
        return np.hstack([rows, self.contrasts[blocks]])

    def after(self, rows: Floats, blocks: Indices) -> Criterion:
        """The criterion for runs that come on top of these."""
        return replace(self, given=self.given + information(self.widened(rows, blocks)))

    def _gram(self, wide: Floats, counts: Floats | Indices | float, ridge: float) -> Gram:
        return Gram.of(self.given + information(wide, counts) + ridge * np.eye(len(self.given)))

    def inverse(self, wide: Floats, counts: Floats | Indices | float = 1.0) -> Floats:
        """M⁻¹ with runs at these widened rows."""
        root = self._gram(wide, counts, _RIDGE).root
        return root @ root.T

    def judged(self, wide: Floats, counts: Floats | Indices | float = 1.0) -> tuple[float, Floats]:
        """The logarithm of what is minimised, and S, such that it falls by trace(S dM)."""
        gram = self._gram(wide, counts, _SLIGHT_RIDGE)
        inverse = (root := gram.root) @ root.T
        if self.name == "D":
            return -2 * float(np.log(gram.factor.diagonal()).sum()), inverse
        own = inverse[: self.terms]
        return float(np.log(own.trace())), own.T @ own / own.trace()

    def loss(self, rows: Floats, blocks: Indices, counts: Floats | Indices | float = 1.0) -> float:
        return self.judged(self.widened(rows, blocks), counts)[0]

    def loss_and_pulls(self, rows: Floats, counts: Floats | Indices) -> tuple[float, Floats]:
        """The loss and its derivatives by the rows. `counts` has a row a block and a column a point."""
        blocks, points = np.nonzero(counts)
        loss, sensitivity = self.judged(self.widened(rows[points], blocks), counts[blocks, points])
        sums = np.hstack([counts.sum(axis=0)[:, None] * rows, counts.T @ self.contrasts])
        return loss, -2 * sums @ sensitivity[:, : self.terms]

    def loss_of(self, efficiency: float) -> float:
        """How much higher the loss is for a design that has this efficiency beside another."""
        return -math.log(efficiency) * (self.terms if self.name == "D" else 1)
