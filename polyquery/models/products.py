"""The terms of a space as compiled `Products`, and the evaluation of their sum."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.kernels.loading import is_loaded
from polyquery.kernels.passes import BLOCK_ROWS, map_threads
from polyquery.regression.products import Products, Recurrence

_ENTRIES_AT_ONCE = 1 << 19  # of the matrix of terms, or of the arguments, while evaluating
# Up to this many points, or points times terms, NumPy is done before the compiled loop has been laid out.
_FEW_POINTS, _FEW_ENTRIES = 256, 1 << 16
_WORTH_LOADING = 1 << 24  # points times terms


def products_of(space: Space, terms: Indices, are_monomials: bool, is_strict: bool = False) -> Products:
    """The columns of `space.matrix`, or of `space.power_matrix`.

    A category has no recurrence, so each of its polynomials stands as one more argument of degree 1.
    """
    exponents, recurrences, degrees = [], [], terms.max(axis=0).tolist()
    for variable, column, degree in zip(space.variables, terms.T, degrees, strict=True):
        if variable.is_category and degree:
            exponents += [column == level for level in range(1, degree + 1)]
            recurrences += [Recurrence.of_powers(1)] * degree
        else:
            exponents.append(column)
            recurrences.append(_recurrence(variable, degree, are_monomials))
    is_plain = not space.categories and all(variable.transform == "linear" for variable in space.variables)
    arguments = _as_rows if is_plain else partial(_arguments, space.variables, degrees, are_monomials)
    return Products(np.column_stack(exponents).astype(np.intp), recurrences, arguments, is_strict)


def _recurrence(variable: Variable, degree: int, are_monomials: bool) -> Recurrence:
    if are_monomials:
        return Recurrence.of_powers(degree, scale=variable.reach)
    frame = (variable.centre, variable.scale) if variable.transform == "linear" else (0.0, 1.0)
    shifts, lengths = variable.shifts[:degree], variable.lengths[:degree]
    return Recurrence(*frame, np.column_stack([shifts, np.append(0, lengths)[:degree], lengths]))


def _as_rows(x: Floats) -> Floats:
    return np.require(x, np.float64, ["ALIGNED"]).reshape(len(x), -1)


def _arguments(variables: Sequence[Variable], degrees: list[int], are_monomials: bool, x: Floats) -> Floats:
    parts = []
    for variable, degree, column in zip(variables, degrees, _as_rows(x).T, strict=True):
        if variable.is_category and degree:
            parts.append((variable.plain_powers if are_monomials else variable.table)(column, degree)[1:])
        else:
            parts.append(column if variable.transform == "linear" else variable.argument(column))
    return np.vstack(parts).T


def summed_terms(
    space: Space,
    terms: Indices,
    coefficients: Floats,
    are_monomials: bool,
    points: Floats,
    slope_of: int | None,
) -> Floats:
    """The polynomial, or one of its slopes. A point gives the same bits in any batch, on any machine."""
    entries = len(points) * len(terms)
    is_large = len(points) > _FEW_POINTS and entries > _FEW_ENTRIES
    if slope_of is None and is_large and (is_loaded() or entries >= _WORTH_LOADING):
        products = products_of(space, terms, are_monomials, is_strict=True)
        step = min(max(_ENTRIES_AT_ONCE // products.terms.shape[1], _FEW_POINTS), BLOCK_ROWS)
        return _in_steps(lambda part: products.apply(part, coefficients), points, step, None)
    matrix = space.power_matrix if are_monomials else space.matrix

    def summed(part: Floats) -> Floats:
        columns = matrix(part, terms, slope_of).T
        return np.asarray(sum(factor * column for factor, column in zip(coefficients, columns, strict=True)))

    return _in_steps(summed, points, max(_ENTRIES_AT_ONCE // len(terms), _FEW_POINTS), 1)


def _in_steps(summed: Callable[[Floats], Floats], points: Floats, step: int, workers: int | None) -> Floats:
    """A NaN gives NaN, even in a variable that no term uses."""
    values = np.empty(len(points))

    def fill(start: int) -> None:
        part, own = points[start : start + step], values[start : start + step]
        own[:] = summed(part)
        if (is_missing := np.isnan(part)).any():
            own[is_missing.any(axis=1)] = np.nan

    list(map_threads(fill, range(0, len(points), step), workers))
    return values
