"""Products of polynomials in one variable each, summed over terms or over rows without their matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats, Indices


class Recurrence(NamedTuple):
    """P_0 = 1, and length · P_{k+1} = (u - shift) P_k - recall · P_{k-1}, where u = (x - centre) / scale."""

    centre: float
    scale: float
    steps: Floats  # row k has the shift, the recall and the length

    @staticmethod
    def of_powers(degree: int, centre: float = 0.0, scale: float = 1.0) -> Recurrence:
        return Recurrence(centre, scale, np.tile([0.0, 0.0, 1.0], (degree, 1)))

    def table(self, x: Floats) -> Floats:
        """P_k(x[i]) in row k and column i."""
        u, values = (x - self.centre) / self.scale, np.ones((len(self.steps) + 1, len(x)))
        for k, (shift, recall, length) in enumerate(self.steps.tolist()):
            values[k + 1] = ((u - shift) * values[k] - (recall * values[k - 1] if recall else 0)) / length
        return values


@dataclass(frozen=True, eq=False)
class Products:
    """Column t is the product over j of polynomial `terms[t, j]` of `recurrences[j]`, at argument j.

    The variables are cut into two halves. Only the products within a half are formed, which are far fewer
    than the terms, and a term then costs about one multiply-add a row.
    """

    terms: Indices
    recurrences: Sequence[Recurrence]
    arguments: Callable[[Floats], Floats]  # from a block's features to an (n, k) array
    is_strict: bool = False  # whether to divide, and to multiply from left to right, as NumPy's loop does

    def matrix(self, x: Floats) -> Floats:
        """The columns, without numba."""
        values = np.ones((len(self.terms), len(x)))
        for recurrence, column, exponents in zip(
            self.recurrences, self.arguments(x).T, self.terms.T, strict=True
        ):
            used = np.flatnonzero(exponents)
            values[used] *= recurrence.table(column)[exponents[used]]
        return values.T

    def apply(self, x: Floats, coefficients: Floats) -> Floats:
        """The sum of the columns times the coefficients."""
        from polyquery.kernels import products

        layout, values = self._layout, np.empty(len(x))
        work, coefficients = products.workspace(layout.slots), np.ascontiguousarray(coefficients)
        products.combine(
            self.arguments(x), *layout.recipe, self.is_strict, work, layout.pairs, coefficients, values
        )
        return values

    def adjoint(self, x: Floats, weights: Floats) -> Floats:
        """The weighted sum of each column."""
        from polyquery.kernels import products

        layout, (fours, reaches, others, places) = self._layout, self._staircase
        work, sums = products.workspace(layout.slots), np.zeros(4 * reaches.sum())
        weights = np.ascontiguousarray(weights)
        products.sums(self.arguments(x), *layout.recipe, work, fours, reaches, others, weights, sums)
        return sums[places]

    @property
    def slots(self) -> int:
        """How many polynomials are held for each row of a tile."""
        return self._layout.slots

    @cached_property
    def _layout(self) -> _Layout:
        count = self.terms.shape[1]
        return _Layout.of(self.terms, self.recurrences, count - 1 if self.is_strict else count // 2)

    @cached_property
    def _staircase(self) -> tuple[Indices, Indices, Indices, Indices]:
        return _staircase(self._layout.pairs)


class _Layout(NamedTuple):
    """What the kernels need to fill their slots, and the two slots of each term."""

    recipe: tuple[Indices, Floats, Floats, Indices]
    slots: int
    pairs: Indices

    @staticmethod
    def of(terms: Indices, recurrences: Sequence[Recurrence], cut: int) -> _Layout:
        degrees = terms.max(axis=0)
        before, factors = (np.cumsum(degrees) - degrees).tolist(), dict[tuple[int, int], int]()
        tabulated = 1 + int(degrees.sum())

        def slot_of(exponents: list[int], offsets: list[int]) -> int:
            slot = 0
            for exponent, offset in zip(exponents, offsets, strict=True):
                if exponent and slot:
                    slot = factors.setdefault((slot, offset + exponent), tabulated + len(factors))
                elif exponent:
                    slot = offset + exponent
            return slot

        pairs = [(slot_of(t[:cut], before[:cut]), slot_of(t[cut:], before[cut:])) for t in terms.tolist()]
        frames = np.array([it[:2] for it in recurrences], float)
        steps = np.vstack([it.steps[:degree] for it, degree in zip(recurrences, degrees, strict=True)])
        recipe = degrees, frames, np.ascontiguousarray(steps), np.array([*factors], np.intp).reshape(-1, 2)
        return _Layout(recipe, tabulated + len(factors), np.array(pairs, np.intp))


def _staircase(pairs: Indices) -> tuple[Indices, Indices, Indices, Indices]:
    """The `fours`, `reaches` and `others` of the kernel that sums, and where in its result each pair is.

    With the slots of either half in the order of how often they occur, the terms of a total degree form a
    staircase. Any other terms are covered by one, at the cost of some sums that nobody needs.
    """
    (left, rows), (right, columns) = _by_frequency(pairs[:, 0], 4), _by_frequency(pairs[:, 1], 2)
    reaches = np.zeros(len(left) // 4, np.intp)
    np.maximum.at(reaches, rows // 4, columns // 2 * 2 + 2)
    starts = np.cumsum(reaches) - reaches
    return left.reshape(-1, 4), reaches, right, 4 * (starts[rows // 4] + columns) + rows % 4


def _by_frequency(slots: Indices, multiple: int) -> tuple[Indices, Indices]:
    """The distinct slots, the commonest first and padded to a multiple, and where among them each one is."""
    distinct, index, counts = np.unique(slots, return_inverse=True, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    return np.append(distinct[order], np.zeros(-len(order) % multiple, np.intp)), np.argsort(order)[index]
