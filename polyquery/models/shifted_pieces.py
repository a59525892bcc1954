"""Pieces with a shift for each block. A fit has this model only until it is cut back to the average block."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.inputs.space import Space
from polyquery.models.piecewise import PiecewiseModel


@dataclass(frozen=True, eq=False)
class ShiftedPieces(PiecewiseModel):
    """The second variable is the block. The coefficients of its contrasts follow those of the B-splines."""

    @staticmethod
    def of(pieces: PiecewiseModel, space: Space) -> ShiftedPieces:
        count = space.variables[1].highest_degree
        shifts = np.outer(np.arange(1, count + 1), [0, 1])
        terms = np.vstack([np.pad(pieces.terms, ((0, 0), (0, 1))), shifts])
        return ShiftedPieces(space, terms, np.zeros(len(terms)), pieces.degree, pieces.edges, pieces.joins)

    def of_average_block(self, space: Space) -> PiecewiseModel:
        own = slice(self.basis.columns)
        return PiecewiseModel(
            space, self.terms[own, :1], self.coefficients[own], self.degree, self.edges, self.joins
        )

    @cached_property
    def table(self) -> Floats:
        return self.basis.table(self.coefficients[: self.basis.columns])

    @property
    def continuity(self) -> Indices:
        """Empty, so that the checks for pieces of one variable leave this model alone."""
        return self.joins[:0]

    @property
    def constant(self) -> Floats:
        return (self.terms[:, 1] == 0).astype(float)

    def _contrasts(self, points: Floats) -> Floats:
        block = self.space.variables[1]
        return block.table(points[:, 1], block.highest_degree)[1:].T

    def __call__(self, points: Floats) -> Floats:
        return super().__call__(points) + self._contrasts(points) @ self.coefficients[self.basis.columns :]

    def matrix(self, points: Floats) -> Floats:
        return np.hstack([super().matrix(points), self._contrasts(points)])

    @cached_property
    def _values(self) -> Floats:
        return super().__call__(self._across(self.edges, self.degree + 2)[:, None])
