"""Structured matrices. Each knows its product, a stable basis of its columns, and its lift."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import BadValueError, argument
from polyquery.kernels.passes import Chunk, Rows
from polyquery.regression.linalg import has_clear_rank, orthonormalise
from polyquery.regression.newton_basis import NewtonBasis, leja_basis
from polyquery.regression.polynomial import polynomial_problem
from polyquery.regression.problem import Block, Problem
from polyquery.regression.sampling.lifts import MAX_COLUMNS, Joint, Linear, Polynomials, Smaller, Span, Sparse

# The stable basis of every structure but Vandermonde is a dense matrix. This many entries take 2 GB.
MAX_BASIS_ENTRIES = 1 << 28


@dataclass(frozen=True, eq=False)
class StableForm:
    """A problem with the column space of A, and the way from its coefficients back to x."""

    problem: Problem
    back: Floats
    blocks: list[NewtonBasis] = field(default_factory=list)  # if `back` leads to their coefficients
    source: Floats | None = None  # the matrix whose product with `back` is the problem's

    @property
    def block(self) -> Block:
        """All rows as one block."""
        return Block(self.problem.basis, Chunk(*self.problem.rows.columns))

    @property
    def spans_all(self) -> bool:
        """Whether the problem surely has all of the column space of A."""
        return (
            self.source is None or self.back.shape[1] == min(self.source.shape) or has_clear_rank(self.source)
        )

    def restated(self, coefficients: Floats, columns: int) -> tuple[Floats, Floats]:
        """The fitted values and the x that the problem's coefficients stand for."""
        with np.errstate(over="ignore", invalid="ignore"):  # `Solution.x` reports an x that is of no use
            return self.block.apply(coefficients), self._to_x(coefficients, columns)

    def _to_x(self, coefficients: Floats, columns: int) -> Floats:
        x = self.back @ coefficients
        if not self.blocks:
            return x
        parts = np.split(x, np.cumsum([basis.columns for basis in self.blocks[:-1]], dtype=int))
        powers = [basis.to_powers(part) for basis, part in zip(self.blocks, parts, strict=True)]
        return np.concatenate([np.pad(part, (0, columns // len(powers) - len(part))) for part in powers])


class Structure(ABC):
    """A matrix that is stored by its structure. It has `shape`, `A @ x`, `A + B` and `toarray()`."""

    shape: tuple[int, int]
    __array_ufunc__ = None  # so that array + structure comes to __radd__

    def __matmul__(self, x: Any) -> Floats:
        x = _checks.floats("x", x)
        if x.ndim not in (1, 2) or len(x) != self.shape[1]:
            raise BadValueError(
                argument("x") + f" has shape {x.shape} but A has {self.shape[1]} columns",
                "give one entry for each",
            )
        return self._product(x)

    def __add__(self, other: Any) -> Structure:
        return _Sum(self, as_structure(other, "the other term"))

    __radd__ = __add__

    def __repr__(self) -> str:
        return f"<{self._name} matrix, {self.shape[0]} × {self.shape[1]}>"

    def toarray(self) -> Floats:
        """The matrix as a NumPy array."""
        return self._product(np.eye(self.shape[1]))

    @property
    def _name(self) -> str:
        return type(self).__name__.lstrip("_")

    @abstractmethod
    def _product(self, x: Floats) -> Floats: ...

    @cached_property
    @abstractmethod
    def _span(self) -> Span: ...

    def _stable_form(self, b: Floats) -> StableForm:
        matrix = self._checked_array()
        basis, back = _nonempty_basis(matrix)
        return StableForm(Problem.explicit(basis, b), back, source=matrix)

    def _lewis_weights(self, p: float, tolerance: float) -> Floats:
        return self._span.lewis_weights(1, p, tolerance)

    def _checked_array(self) -> Floats:
        self._require_room(self.shape[1])
        with np.errstate(over="ignore", invalid="ignore"):
            return _checks.finite_array("A", self.toarray(), 2)

    def _require_room(self, columns: int) -> None:
        if self.shape[0] * columns > MAX_BASIS_ENTRIES:
            raise BadValueError(
                argument("A")
                + f" needs a dense basis of {self.shape[0]:,} × {columns:,} entries, above the limit of "
                f"{MAX_BASIS_ENTRIES:,}",
                "use fewer rows or columns",
            )


class BlockVandermonde(Structure):
    """The Vandermonde matrices of the columns of `T` (n × blocks), side by side: an additive model."""

    def __init__(self, T: Any, columns: int) -> None:
        self._nodes = _checks.frozen(_checks.finite_array("T", T, 2))
        self._columns = _checks.whole("columns", columns, 1, MAX_COLUMNS)
        self.shape = (len(self._nodes), self._nodes.shape[1] * self._columns)

    def toarray(self) -> Floats:
        return np.hstack([np.vander(t, self._columns, increasing=True) for t in self._nodes.T])

    def _product(self, x: Floats) -> Floats:
        parts = np.split(x, self._nodes.shape[1])
        return np.sum([polyval(t, part).T for t, part in zip(self._nodes.T, parts, strict=True)], axis=0)

    @cached_property
    def _span(self) -> Span:
        return Polynomials(self._nodes, self._columns - 1)

    def _stable_form(self, b: Floats) -> StableForm:
        self._require_room(self.shape[1])
        blocks = [leja_basis(t, self._columns) for t in self._nodes.T]
        matrix = np.hstack([block.matrix(t) for block, t in zip(blocks, self._nodes.T, strict=True)])
        basis, back = orthonormalise(matrix)
        return StableForm(Problem.explicit(basis, b), back, blocks, matrix)


class Vandermonde(BlockVandermonde):
    """The matrix with rows (1, t, t², ..., t^(columns - 1)). It is never formed.

    >>> import polyquery as pq
    >>> pq.Vandermonde([1, 2, 3], 3) @ [1, 0, 1]
    array([ 2.,  5., 10.])
    """

    def __init__(self, t: Any, columns: int) -> None:
        super().__init__(_checks.finite_array("t", t, 1)[:, None], columns)

    def _stable_form(self, b: Floats) -> StableForm:
        basis, problem = polynomial_problem(Rows((self._nodes[:, 0], b, None), len(b)), self._columns)
        return StableForm(problem, np.eye(basis.columns), [basis])


class LowRank(Structure):
    """The product of `U` (n × k) and `W` (k × d)."""

    def __init__(self, U: Any, W: Any) -> None:
        self._left = _checks.frozen(_checks.finite_array("U", U, 2))
        self._right = _checks.frozen(_checks.finite_array("W", W, 2))
        if self._left.shape[1] != len(self._right):
            raise BadValueError(
                f"U has shape {self._left.shape} and W {self._right.shape}", "they must be n × k and k × d"
            )
        self.shape = (len(self._left), self._right.shape[1])

    @staticmethod
    def from_dense(K: Any) -> LowRank:
        """Factor a matrix at its numerical rank. Nothing larger than rounding is dropped."""
        matrix = _checks.finite_array("K", K, 2)
        basis = _nonempty_basis(matrix)[0]
        return LowRank(basis, np.linalg.lstsq(basis, matrix)[0])

    def _product(self, x: Floats) -> Floats:
        return self._left @ (self._right @ x)

    @cached_property
    def _columns(self) -> tuple[Floats, Floats]:
        """An orthonormal basis of the columns and the way back to x, at O(k²) a row."""
        outer = _nonempty_basis(self._left)[0]
        inner, back = _nonempty_basis(np.linalg.lstsq(outer, self._left)[0] @ self._right)
        return outer @ inner, back

    @cached_property
    def _span(self) -> Span:
        return Linear(self._columns[0])

    def _stable_form(self, b: Floats) -> StableForm:
        return StableForm(Problem.explicit(self._columns[0], b), self._columns[1])


class SparseRows(Structure):
    """A `scipy.sparse` matrix with few entries in each row."""

    def __init__(self, S: Any) -> None:
        from scipy import sparse

        if not sparse.issparse(S):
            S = _checks.finite_array("S", S, 2)
        if S.ndim != 2 or 0 in S.shape:
            raise BadValueError(
                argument("S") + f" must be a matrix with rows and columns, got shape {S.shape}"
            )
        matrix = sparse.csr_array(S, copy=True)
        matrix.data = _checks.floats("S", matrix.data)
        if not np.isfinite(matrix.data).all():
            entry = int(np.isfinite(matrix.data).argmin())
            row = np.searchsorted(matrix.indptr, entry, side="right") - 1
            raise BadValueError(
                argument("S") + f" is {matrix.data[entry]} in row {row}", "remove or repair that row"
            )
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        self._matrix, self.shape = matrix, (int(matrix.shape[0]), int(matrix.shape[1]))

    def toarray(self) -> Floats:
        return self._matrix.toarray()

    def _product(self, x: Floats) -> Floats:
        return self._matrix @ x

    @cached_property
    def _span(self) -> Span:
        return Sparse(self._matrix)


class General(Structure):
    """A plain array."""

    def __init__(self, matrix: Floats) -> None:
        self._matrix, self.shape = matrix, (matrix.shape[0], matrix.shape[1])

    def toarray(self) -> Floats:
        return self._matrix

    def _product(self, x: Floats) -> Floats:
        return self._matrix @ x

    @cached_property
    def _span(self) -> Span:
        return Linear(self._matrix)


class _Sum(Structure):
    def __init__(self, left: Structure, right: Structure) -> None:
        if left.shape != right.shape:
            raise BadValueError(
                f"cannot add matrices of shapes {left.shape} and {right.shape}", "they must be equal"
            )
        self._left, self._right, self.shape = left, right, left.shape

    @property
    def _name(self) -> str:
        return f"{self._left._name} + {self._right._name}"

    def toarray(self) -> Floats:
        return self._left.toarray() + self._right.toarray()

    def _product(self, x: Floats) -> Floats:
        return self._left._product(x) + self._right._product(x)

    @cached_property
    def _span(self) -> Span:
        return Smaller(Joint(self._left._span, self._right._span), Linear(self._checked_array()))

    def _lewis_weights(self, p: float, tolerance: float) -> Floats:
        # The parts side by side may span more than their sum does.
        return Linear(self._checked_array()).lewis_weights(1, p, tolerance)


def as_structure(matrix: Any, name: str = "A") -> Structure:
    """A user's matrix as a structure."""
    if isinstance(matrix, Structure):
        return matrix
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(matrix):
        return SparseRows(matrix)
    return General(_checks.finite_array(name, matrix, 2))


def _nonempty_basis(matrix: Floats) -> tuple[Floats, Floats]:
    """As `orthonormalise`, but a zero matrix keeps one zero column, so that shapes need no special case."""
    basis, back = orthonormalise(matrix)
    return (basis, back) if basis.size else (np.zeros((len(matrix), 1)), np.zeros((matrix.shape[1], 1)))
