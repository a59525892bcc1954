"""Lifts: matrices M such that, entry by entry, (A x)^e = M f(x) for every x.

The ℓp loss of A x is then the ℓ(p/e) loss of M f(x), so rows can be sampled by the ℓ(p/e) Lewis weights of M.
Only the column space of M matters. A `Span` describes that of A, and builds M in a stable basis.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polyquery._checks import MAX_DEGREE
from polyquery._types import Floats, Indices
from polyquery.kernels.passes import Rows
from polyquery.regression.linalg import orthonormalise
from polyquery.regression.newton_basis import leja_basis
from polyquery.regression.polynomial import is_small
from polyquery.regression.sampling.lewis import (
    SAMPLING_TOLERANCE,
    dense_lewis_weights,
    polynomial_lewis_weights,
)

# A lift is held a few times over while it is factored, so this many entries (512 MB) need about 2 GB.
MAX_ENTRIES = 1 << 26
MAX_COLUMNS = MAX_DEGREE + 1
# Rows times columns² from which factoring a Vandermonde lift takes longer than importing numba.
_WORTH_COMPILING = 5e8
_MAX_SUBSETS = 2_000_000


class Span(ABC):
    """A space of columns that contains those of A."""

    has_constant = False
    scale: Floats | None = None  # factors on the rows, which the constant has too

    @property
    @abstractmethod
    def rows(self) -> int: ...

    @abstractmethod
    def count(self, power: int) -> int:
        """The number of columns of the lift, without building it."""

    @abstractmethod
    def lift(self, power: int) -> Floats:
        """The lift. It may have fewer columns than counted, where the rows cannot tell them apart."""

    @abstractmethod
    def take(self, index: Indices) -> Span:
        """The span of some of the rows."""

    def can_lift(self, power: int) -> bool:
        """Whether `lewis_weights` fits in memory."""
        columns = self.count(power)
        return columns <= MAX_COLUMNS and self.rows * columns <= MAX_ENTRIES

    def lewis_weights(self, power: int, q: float, tolerance: float = SAMPLING_TOLERANCE) -> Floats:
        """The ℓq Lewis weights of the lift."""
        return dense_lewis_weights(self.lift(power), q, tolerance)

    def order(self, rng: np.random.Generator) -> Indices:
        """An order of the rows in which neighbours are alike, or failing that a random one."""
        return rng.permutation(self.rows)

    def with_column(self, column: Floats) -> Span:
        return Joint(self, Linear(column[:, None]))

    def shifted(self) -> Span:
        """The span of A x - t, for any number t."""
        return self if self.has_constant else self.with_column(np.ones(self.rows))


@dataclass(frozen=True, eq=False)
class Linear(Span):
    """The columns of any matrix. Its lift is the symmetric tensor power of an orthonormal basis."""

    matrix: Floats

    @cached_property
    def _basis(self) -> Floats:
        basis = orthonormalise(self.matrix)[0]
        return basis / np.abs(basis).max() if basis.size else np.zeros((self.rows, 1))

    @property
    def rows(self) -> int:
        return len(self.matrix)

    def count(self, power: int) -> int:
        return math.comb(self._basis.shape[1] + power - 1, power)

    def lift(self, power: int) -> Floats:
        terms = itertools.combinations_with_replacement(self._basis.T, power)
        return _products(terms, self.rows, self.count(power))

    def take(self, index: Indices) -> Span:
        return Linear(self._basis[index])


@dataclass(frozen=True, eq=False)
class Polynomials(Span):
    """Sums of one polynomial in each column of `nodes`, with rows multiplied by `scale`."""

    nodes: Floats  # rows × blocks
    degree: int
    scale: Floats | None = None
    has_constant = True
    is_compiled: bool = False  # whether numba is loaded anyway

    @property
    def rows(self) -> int:
        return len(self.nodes)

    def count(self, power: int) -> int:
        blocks = self.nodes.shape[1]
        return sum(math.comb(blocks, j) * math.comb(power, j) * self.degree**j for j in range(blocks + 1))

    def lift(self, power: int) -> Floats:
        scale = self._scale(power)
        tables = [leja_basis(t, power * self.degree + 1, scale).matrix(t).T for t in self.nodes.T]
        if len(tables) == 1:
            lifted = tables[0].T
        else:
            lifted = _products(self._terms(tables, power), self.rows, self.count(power))
        return lifted if scale is None else lifted * scale[:, None]

    def _terms(self, tables: Sequence[Floats], power: int) -> Iterator[tuple[Floats, ...]]:
        """Products of one polynomial a block. Degree m in a block uses up ceil(m / degree) of the factors."""
        yield ()
        for block, table in enumerate(tables):
            for m in range(1, min(power * self.degree + 1, len(table))):
                for rest in self._terms(tables[block + 1 :], power - math.ceil(m / self.degree)):
                    yield (table[m], *rest)

    def _scale(self, power: int) -> Floats | None:
        return None if self.scale is None else (self.scale / self.scale.max()) ** power

    def take(self, index: Indices) -> Span:
        return Polynomials(self.nodes[index], self.degree, None if self.scale is None else self.scale[index])

    def _is_swept(self, power: int) -> bool:
        columns = self.count(power)
        is_cheap = is_small(self.rows, columns) and self.rows * columns**2 < _WORTH_COMPILING
        return self.nodes.shape[1] == 1 and (self.is_compiled or not is_cheap)

    def can_lift(self, power: int) -> bool:
        return self.count(power) <= MAX_COLUMNS if self._is_swept(power) else super().can_lift(power)

    def lewis_weights(self, power: int, q: float, tolerance: float = SAMPLING_TOLERANCE) -> Floats:
        if not self._is_swept(power):
            return super().lewis_weights(power, q, tolerance)
        rows = Rows((self.nodes[:, 0], self.nodes[:, 0], self._scale(power)), self.rows)
        return polynomial_lewis_weights(rows, self.count(power), q, tolerance)

    def order(self, rng: np.random.Generator) -> Indices:
        return np.argsort(self.nodes[:, 0])


@dataclass(frozen=True, eq=False)
class Sparse(Span):
    """The columns of a CSR matrix. Its lift has the products of columns that meet in some row."""

    matrix: Any

    @property
    def rows(self) -> int:
        return int(self.matrix.shape[0])

    @cached_property
    def _patterns(self) -> set[tuple[int, ...]]:
        columns, ends = self.matrix.indices.tolist(), self.matrix.indptr.tolist()
        return {tuple(sorted(columns[start:end])) for start, end in itertools.pairwise(ends)}

    def _supports(self, size: int) -> list[tuple[int, ...]]:
        return sorted({part for pattern in self._patterns for part in itertools.combinations(pattern, size)})

    def _count_supports(self, size: int) -> int:
        most = sum(math.comb(len(pattern), size) for pattern in self._patterns)
        return (
            len(self._supports(size))
            if most <= _MAX_SUBSETS
            else min(most, math.comb(self.matrix.shape[1], size))
        )

    def _sizes(self, power: int) -> range:
        return range(1, min(max(map(len, self._patterns)), power) + 1)

    def count(self, power: int) -> int:
        return sum(self._count_supports(i) * math.comb(power - 1, i - 1) for i in self._sizes(power)) or 1

    def lift(self, power: int) -> Floats:
        if power == 0 or self.matrix.nnz == 0:
            return np.full((self.rows, 1), float(power == 0))
        columns = {j: self.matrix[:, [j]].toarray().ravel() for (j,) in self._supports(1)}
        columns = {j: column / np.abs(column).max() for j, column in columns.items()}
        terms = (
            [columns[j] for j in support + repeats]
            for size in self._sizes(power)
            for support in self._supports(size)
            for repeats in itertools.combinations_with_replacement(support, power - size)
        )
        return _products(terms, self.rows, self.count(power))

    def take(self, index: Indices) -> Span:
        return Sparse(self.matrix[index])


@dataclass(frozen=True, eq=False)
class Joint(Span):
    """Two spans side by side. By the binomial theorem, its lift is made of products of theirs."""

    left: Span
    right: Span

    @property
    def rows(self) -> int:
        return self.left.rows

    def count(self, power: int) -> int:
        return sum(self.left.count(j) * self.right.count(power - j) for j in range(power + 1))

    def lift(self, power: int) -> Floats:
        pairs = (
            itertools.product(self.left.lift(j).T, self.right.lift(power - j).T) for j in range(power + 1)
        )
        return _products(itertools.chain.from_iterable(pairs), self.rows, self.count(power))

    def take(self, index: Indices) -> Span:
        return Joint(self.left.take(index), self.right.take(index))

    def shifted(self) -> Span:
        return self if self.left.has_constant or self.right.has_constant else super().shifted()


@dataclass(frozen=True, eq=False)
class Smaller(Span):
    """Two spans that both hold A. Each lift comes from the one that needs fewer columns."""

    first: Span
    second: Span

    @property
    def rows(self) -> int:
        return self.first.rows

    def count(self, power: int) -> int:
        return min(self.first.count(power), self.second.count(power))

    def lift(self, power: int) -> Floats:
        return min(self.first, self.second, key=lambda span: span.count(power)).lift(power)

    def take(self, index: Indices) -> Span:
        return Smaller(self.first.take(index), self.second.take(index))

    def shifted(self) -> Span:
        return Smaller(self.first.shifted(), self.second.shifted())


def _products(terms: Iterator[Sequence[Floats]], rows: int, most: int) -> Floats:
    """A column for each term: the product of its factors."""
    columns, used = np.ones((most, rows)), 0
    for used, factors in enumerate(terms, 1):
        for factor in factors:
            columns[used - 1] *= factor
    return columns[:used].T
