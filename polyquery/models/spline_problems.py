"""From breaks and some rows to a regression problem whose solution is a piecewise model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.errors import BadValueError, UnderdeterminedError, argument
from polyquery.inputs.space import Space
from polyquery.kernels.passes import Chunk, Rows
from polyquery.kernels.summaries import Span
from polyquery.models.piecewise import PiecewiseModel
from polyquery.models.problems import ModelProblem
from polyquery.models.shifted_pieces import ShiftedPieces
from polyquery.regression.features import computed_problem
from polyquery.regression.sampling.lifts import Linear
from polyquery.regression.splines import Splines, spline_problem


def piecewise_problem(
    space: Space, breaks: Floats, degree: int, continuity: Indices, rows: Rows
) -> ModelProblem:
    """`continuity` has an entry for each of the inner `breaks`. A second variable is the block."""
    if len(space) > 1:
        return _in_blocks(space, breaks, degree, continuity, rows)
    zero = zero_spline(space, breaks, degree, continuity, rows.sweep(lambda chunk: Span.of(chunk.x)))
    splines = splines_of(zero)
    back, problem = spline_problem(rows, splines)
    if back.shape[1] < splines.columns:
        raise _too_few_rows(zero, rows)

    def span(part: Chunk) -> Linear:
        return Linear(splines.matrix(part.x) * (1 if part.scale is None else part.scale[:, None]))

    return ModelProblem(problem, back, lambda values: replace(zero, coefficients=values), span)


def _in_blocks(space: Space, breaks: Floats, degree: int, continuity: Indices, rows: Rows) -> ModelProblem:
    x = rows.sweep(lambda chunk: Span.of(chunk.x[:, 0]))
    zero = ShiftedPieces.of(zero_spline(Space(space.variables[:1]), breaks, degree, continuity, x), space)
    back, problem = computed_problem(rows, zero.matrix, len(zero.terms))
    if back.shape[1] < len(zero.terms):
        raise UnderdeterminedError(
            "the rows cannot determine both the "
            + argument("pieces")
            + " and the shifts of the "
            + argument("blocks"),
            "move or drop a break, lower the degree, or let the blocks overlap in x",
            parameter="pieces",
        )

    def span(part: Chunk) -> Linear:
        return Linear(zero.matrix(part.x) * (1 if part.scale is None else part.scale[:, None]))

    return ModelProblem(problem, back, lambda values: replace(zero, coefficients=values), span)


def zero_spline(space: Space, breaks: Floats, degree: int, continuity: Indices, x: Span) -> PiecewiseModel:
    """Its B-splines end where the rows do, so that a wider domain cannot spoil their condition."""
    (low, high), window = (x.low, x.high), space.variables[0].window
    if len(breaks) and low >= breaks[0]:
        low = min(window.low, np.nextafter(breaks[0], -np.inf))
    if len(breaks) and high <= breaks[-1]:
        high = max(window.high, breaks[-1] + (breaks[-1] - low) / len(breaks) * (window.high <= breaks[-1]))
    zero = PiecewiseModel.zero(space, np.array([low, *breaks, high]), degree, continuity)
    if not (zero.basis.radii > 0).all():
        raise BadValueError(
            argument("pieces") + " has breaks too close together for float64 to tell apart",
            "drop one of them",
        )
    return zero


def splines_of(model: PiecewiseModel) -> Splines:
    variable = model.space.variables[0]
    return Splines(
        model.basis, model.edges[1:-1], None if variable.transform == "linear" else variable.argument
    )


def _too_few_rows(model: PiecewiseModel, rows: Rows) -> UnderdeterminedError:
    """It names the shortest run of pieces that has fewer distinct x than B-splines of its own."""
    breaks, basis = model.edges[1:-1], model.basis

    def some_of_each(x: Floats) -> Floats:
        x = np.unique(x)
        pieces = np.searchsorted(breaks, x, side="right")
        return x[np.arange(len(x)) - np.searchsorted(pieces, pieces) <= basis.degree]

    x = some_of_each(np.concatenate(rows.sweep(lambda chunk: [some_of_each(chunk.x)])))
    before = np.append(0, np.searchsorted(x, [*breaks, np.inf]))
    begun, ended = np.append(0, basis.active[:-1, -1] + 1), np.append(basis.first[1:], basis.columns)
    for length in range(1, basis.count + 1):
        needed, found = (
            ended[length - 1 :] - begun[: basis.count - length + 1],
            before[length:] - before[:-length],
        )
        if (found < needed).any():
            first = int((needed - found).argmax())
            lack = f"{found[first]} distinct x, but degree {basis.degree} needs {needed[first]} there"
            break
    else:  # a row at a break may say nothing of the piece that starts there
        first, length, lack = int(np.diff(before).argmin()), 1, "too few distinct x that lie clearly inside"
    low, high = (model.space.shown_number(end) for end in model.breaks[[first, first + length]])
    where = f"the piece from {low} to {high} has" if length == 1 else f"those from {low} to {high} have"
    return UnderdeterminedError(
        "the rows cannot determine the " + argument("pieces") + f": {where} {lack}",
        "move or drop a break, lower the degree, or add rows",
        parameter="pieces",
    )
