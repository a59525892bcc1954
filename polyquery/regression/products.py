"""Products of polynomials in one variable each, summed over terms or over rows without their matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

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

    def table(self, u: Floats) -> Floats:
        """P_k at u[i], in row k and column i."""
        values = np.ones((len(self.steps) + 1, len(u)))
        for k, (shift, recall, length) in enumerate(self.steps.tolist()):
            values[k + 1] = ((u - shift) * values[k] - (recall * values[k - 1] if recall else 0)) / length
        return values


class _Staircase(NamedTuple):
    """The order in which the kernel sums products of two slots, and where in its result each product is.

    With the slots of either half in the order of how often they occur, the terms of a total degree form a
    staircase. Any other terms are covered by one, at the cost of some sums that nobody needs.
    """

    fours: Indices
    reaches: Indices
    others: Indices
    places: Indices

    @staticmethod
    def of(left: Indices, right: Indices) -> _Staircase:
        (fours, rows), (others, columns) = _by_frequency(left, 4), _by_frequency(right, 2)
        reaches = np.zeros(len(fours) // 4, np.intp)
        np.maximum.at(reaches, rows // 4, columns // 2 * 2 + 2)
        starts = np.cumsum(reaches) - reaches
        return _Staircase(fours.reshape(-1, 4), reaches, others, 4 * (starts[rows // 4] + columns) + rows % 4)


def _by_frequency(slots: Indices, multiple: int) -> tuple[Indices, Indices]:
    """The distinct slots, the commonest first and padded to a multiple, and where among them each one is."""
    distinct, index, counts = np.unique(slots, return_inverse=True, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    return np.append(distinct[order], np.zeros(-len(order) % multiple, np.intp)), np.argsort(order)[index]


_NONE, _NO_STAIRS = np.empty(0), _Staircase.of(*np.empty((2, 0), np.intp))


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
    couplings: Floats | None = None  # u of variable j is less couplings[j, i] times P_1 of each earlier one

    def matrix(self, x: Floats) -> Floats:
        """The columns, without numba."""
        values, tables = np.ones((len(self.terms), len(x))), list[Floats]()
        for j, (recurrence, column) in enumerate(zip(self.recurrences, self.arguments(x).T, strict=True)):
            u = (column - recurrence.centre) / recurrence.scale
            if self.couplings is not None:
                u -= sum(self.couplings[j, i] * tables[i][1] for i in np.flatnonzero(self.couplings[j]))
            tables.append(recurrence.table(u))
            used = np.flatnonzero(self.terms[:, j])
            values[used] *= tables[j][self.terms[used, j]]
        return values.T

    def apply(self, x: Floats, coefficients: Floats, y: Floats = _NONE) -> Floats:
        """The sum of the columns times the coefficients, or y less that."""
        self._sweep(x, (coefficients, y, values := np.empty(len(x))))
        return values

    def adjoint(self, x: Floats, weights: Floats) -> Floats:
        """The weighted sum of each column."""
        return self._sums(self._staircase, x, weights, _NONE)

    def residual_and_adjoint(self, x: Floats, coefficients: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Those of y and of its residual, for little more than the cost of one."""
        residual = np.empty(len(x))
        return residual, self._sweep(x, (coefficients, y, residual), (self._staircase, residual, _NONE))

    def two_adjoints(self, columns: Indices) -> Callable[[Floats, Floats, Floats], Floats]:
        """As `adjoint`, followed by these columns' sums with second weights, which then cost little more."""
        left, right = self._layout.pairs.T
        both = _Staircase.of(np.append(left, ~left[columns]), np.append(right, right[columns]))
        return partial(self._sums, both)

    def _sums(self, staircase: _Staircase, x: Floats, weights: Floats, second: Floats) -> Floats:
        return self._sweep(x, over_rows=(staircase, weights, second))

    def _sweep(
        self,
        x: Floats,
        over_terms: tuple[Floats, Floats, Floats] = (_NONE, _NONE, _NONE),
        over_rows: tuple[_Staircase, Floats, Floats] = (_NO_STAIRS, _NONE, _NONE),
    ) -> Floats:
        """Fill the values in `over_terms`, and return the sums that `over_rows` asks for."""
        from polyquery.kernels import products

        layout, (staircase, *weights) = self._layout, over_rows
        sums = np.zeros(4 * staircase.reaches.sum())
        products.sweep(
            products.workspace(layout.slots),
            self.arguments(x),
            layout.recipe,
            (layout.pairs, *map(np.ascontiguousarray, over_terms)),
            (*staircase[:3], *map(np.ascontiguousarray, weights), sums),
        )
        return sums[staircase.places]

    @property
    def slots(self) -> int:
        """How many polynomials are held for each row of a tile."""
        return self._layout.slots

    @cached_property
    def _layout(self) -> _Layout:
        return _Layout.of(self)

    @cached_property
    def _staircase(self) -> _Staircase:
        return _Staircase.of(*self._layout.pairs.T)


class _Layout(NamedTuple):
    """What the kernels need to fill their slots, and the two slots of each term."""

    recipe: tuple[Any, ...]
    slots: int
    pairs: Indices

    @staticmethod
    def of(products: Products) -> _Layout:
        terms, recurrences = products.terms, products.recurrences
        degrees, cut = terms.max(axis=0), terms.shape[1] - 1 if products.is_strict else terms.shape[1] // 2
        firsts, factors = np.cumsum(np.append(1, degrees)), dict[tuple[int, int], int]()
        before, tabulated = (firsts[:-1] - 1).tolist(), int(firsts[-1])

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
        couplings = np.empty((0, 0)) if products.couplings is None else products.couplings
        tables = map(np.ascontiguousarray, (frames, couplings, steps))
        recipe = firsts, *tables, np.array([*factors], np.intp).reshape(-1, 2), products.is_strict
        return _Layout(recipe, tabulated + len(factors), np.array(pairs, np.intp))
