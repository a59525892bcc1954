"""A regression problem as the solvers see it: blocks of A and b, with the weights already multiplied in."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.kernels.passes import Chunk, Rows, Summary
from polyquery.regression.linalg import Gram, row_norms_squared


class Basis(ABC):
    """Turns a block's features x into rows of a well-conditioned matrix B.

    Only `matrix` is required. A basis that can do without forming B overrides the rest.
    """

    is_compiled = False  # whether numba is loaded anyway, so that other work on a block may use it too

    @property
    @abstractmethod
    def columns(self) -> int: ...

    @abstractmethod
    def matrix(self, x: Floats) -> Floats:
        """B."""

    def apply(self, x: Floats, coefficients: Floats) -> Floats:
        """B @ coefficients, as a new array."""
        return self.matrix(x) @ coefficients

    def residual(self, x: Floats, y: Floats, coefficients: Floats) -> Floats:
        """y - B @ coefficients, as a new array."""
        fitted = self.apply(x, coefficients)
        return np.subtract(y, fitted, out=fitted)

    def adjoint(self, x: Floats, vector: Floats) -> Floats:
        """Bᵀ @ vector."""
        return vector @ self.matrix(x)

    def residual_and_adjoint(self, x: Floats, y: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
        """The `residual`, and the `adjoint` of it."""
        residual = self.residual(x, y, coefficients)
        return residual, self.adjoint(x, residual)

    def moments(self, x: Floats, weights: Floats) -> Floats:
        """An array that adds up over blocks, and from which `gram` makes Bᵀ diag(weights) B."""
        weighted = self.matrix(x) * np.sqrt(weights)[:, None]
        return weighted.T @ weighted

    def gram(self, moments: Floats) -> Floats:
        return moments

    def factored(self, moments: Floats) -> Gram:
        return Gram.of(self.gram(moments))

    def quadratic(self, root: Floats) -> Callable[[Floats], Floats]:
        """The function from features to the squared row lengths of B @ root."""
        return lambda x: row_norms_squared(self.matrix(x) @ root)


@dataclass(frozen=True)
class Explicit(Basis):
    """The features are the matrix."""

    width: int

    @property
    def columns(self) -> int:
        return self.width

    def matrix(self, x: Floats) -> Floats:
        return x


@dataclass(frozen=True, slots=True)
class Block:
    """Some rows of A = diag(scale) B and b = scale y."""

    basis: Basis
    rows: Chunk

    def _scaled(self, vector: Floats) -> Floats:
        return vector if self.rows.scale is None else vector * self.rows.scale

    @property
    def b(self) -> Floats:
        return self._scaled(self.rows.y)

    def matrix(self) -> Floats:
        return self._scaled(self.basis.matrix(self.rows.x).T).T

    def apply(self, coefficients: Floats) -> Floats:
        return self._scaled(self.basis.apply(self.rows.x, coefficients))

    def residual(self, coefficients: Floats) -> Floats:
        """b - A @ coefficients, as a new array."""
        return self._scaled(self.basis.residual(self.rows.x, self.rows.y, coefficients))

    def adjoint(self, vector: Floats) -> Floats:
        return self.basis.adjoint(self.rows.x, self._scaled(vector))

    def residual_and_adjoint(self, coefficients: Floats) -> tuple[Floats, Floats]:
        if self.rows.scale is None:
            return self.basis.residual_and_adjoint(self.rows.x, self.rows.y, coefficients)
        residual = self.residual(coefficients)
        return residual, self.adjoint(residual)

    def moments(self, weights: Floats) -> Floats:
        return self.basis.moments(self.rows.x, self._scaled(self._scaled(weights)))

    def quadratic(self, form: Callable[[Floats], Floats]) -> Floats:
        """Apply what `Basis.quadratic` returned to the rows of A."""
        return self._scaled(self._scaled(form(self.rows.x)))


@dataclass(frozen=True)
class Problem:
    """Make b - A c small, where A has full column rank and a modest condition number."""

    basis: Basis
    rows: Rows
    witnesses: Chunk | None = None  # a few rows among which are those of the highest leverage
    known: tuple[Floats, Floats] | None = None  # the sums of the normal equations, if a pass has made them

    @staticmethod
    def explicit(matrix: Floats, b: Floats) -> Problem:
        return Problem(Explicit(matrix.shape[1]), Rows.of(Chunk(matrix, b)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.size, self.basis.columns

    def sweep(self, kernel: Callable[..., Summary], *arguments: Any) -> Summary:
        """One pass: the sum of `kernel(block, *arguments)` over all blocks."""
        basis = self.basis  # a kernel may travel to another process, and must not take the rows along
        return self.rows.sweep(lambda chunk: kernel(Block(basis, chunk), *arguments))

    def dense(self, rows: Chunk | None = None) -> tuple[Floats, Floats]:
        """A and b as arrays, for the given rows or for all."""
        block = Block(self.basis, self.rows.collect() if rows is None else rows)
        return block.matrix(), block.b

    def centred(self, origin: Floats) -> Problem:
        """The problem for a correction to `origin`. Its residuals are free of cancellation against b."""
        basis, prepare = self.basis, self.rows.prepare

        def subtract(*columns: Any) -> Chunk | None:
            chunk = prepare(*columns)
            return None if chunk is None else chunk._replace(y=basis.residual(chunk.x, chunk.y, origin))

        return Problem(basis, self.rows.prepared(subtract, self.rows.size), self.witnesses)

    @cached_property
    def normal_equations(self) -> tuple[Gram, Floats]:
        """AᵀA, factored, and Aᵀb."""
        moments, right = self.known or self.sweep(_normal_equations)
        return self.basis.factored(moments), right

    @property
    def gram(self) -> Gram:
        return self.normal_equations[0]


def _normal_equations(block: Block) -> tuple[Floats, Floats]:
    return block.moments(np.ones(block.rows.size)), block.adjoint(block.b)
