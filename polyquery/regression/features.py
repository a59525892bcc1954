"""A `Problem` for any columns that can be computed from a block's features."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from polyquery._types import Floats
from polyquery.kernels.passes import BLOCK_ROWS, Chunk, Rows
from polyquery.regression.linalg import orthonormalise, triangle_of
from polyquery.regression.problem import Basis, Block, Problem

_DENSE_ENTRIES = 1 << 24  # up to which the matrix is kept
_BLOCK_ENTRIES = 1 << 20


@dataclass(frozen=True, eq=False)
class _Computed(Basis):
    compute: Callable[[Floats], Floats]
    back: Floats

    @property
    def columns(self) -> int:
        return int(self.back.shape[1])

    def matrix(self, x: Floats) -> Floats:
        return self.compute(x) @ self.back

    def apply(self, x: Floats, coefficients: Floats) -> Floats:
        return self.compute(x) @ (self.back @ coefficients)

    def adjoint(self, x: Floats, vector: Floats) -> Floats:
        return vector @ self.compute(x) @ self.back


@dataclass(frozen=True, eq=False)
class _Triangle:
    """The factor R of a block's QR. Those of two blocks add up to that of both."""

    factor: Floats

    def __add__(self, other: _Triangle) -> _Triangle:
        return _Triangle(triangle_of(np.vstack([self.factor, other.factor])))


def computed_problem(rows: Rows, compute: Callable[[Floats], Floats], columns: int) -> tuple[Floats, Problem]:
    """Return (back, problem): the problem's columns are orthonormal, and are `compute(x) @ back`.

    They are fewer than `columns` if the rows cannot tell those apart.
    """

    def weighted(chunk: Chunk) -> Floats:
        return compute(chunk.x) if chunk.scale is None else compute(chunk.x) * chunk.scale[:, None]

    if rows.size * columns <= _DENSE_ENTRIES and rows.is_local:
        chunk = rows.collect()
        basis, back = orthonormalise(weighted(chunk))
        return back, Problem.explicit(basis, Block(_Computed(compute, back), chunk).b)
    back = orthonormalise(swept_triangle(rows, weighted, columns))[1]
    return back, Problem(_Computed(compute, back), in_blocks_for(rows, columns))


def swept_triangle(rows: Rows, matrix: Callable[[Chunk], Floats], columns: int) -> Floats:
    """The factor R of the QR of a matrix that is computed a block at a time."""
    return in_blocks_for(rows, columns).sweep(lambda chunk: _Triangle(triangle_of(matrix(chunk)))).factor


def in_blocks_for(rows: Rows, columns: int) -> Rows:
    """The rows in blocks that stay small with this many columns."""
    return replace(rows, block_rows=min(max(_BLOCK_ENTRIES // columns, 2 * columns), BLOCK_ROWS))
