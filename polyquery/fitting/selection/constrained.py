"""Choosing the terms under constraints: from those that suit the rows alone, upwards while that pays."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.validation.prediction import validation_of
from polyquery.errors import UnderdeterminedError, UnmetConstraintsError
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.selection.choice import choose
from polyquery.fitting.specification import Specification
from polyquery.kernels.passes import Rows
from polyquery.models.constraints import NO_CONSTRAINTS
from polyquery.models.record import FitRecord
from polyquery.regression.spline_basis import MAX_DEGREE

Solve = Callable[[Specification, Dataset], FitRecord]

# A higher degree must lower the held-out error to this part. The search ends after so many that do not.
_WORTH_IT, _PATIENCE = 0.95, 3
_HIGHEST, _DEGREES_PER_STEP = 60, 8
_MOST_TERMS = 500
_MOST_ADDED = 12  # breaks, beyond one for each pin


def fit_chosen_terms(spec: Specification, data: Dataset, solve: Solve) -> FitRecord:
    """`solve` fits any specification. The error at new points pays for the choice, as the free one does."""
    start, message, charged = _free_choice(replace(spec, constraints=NO_CONSTRAINTS), data, solve)
    sample = replace(data, rows=Rows.of(data.sample), total_weight=_weight_of_sample(data))
    free = validation_of(solve(start, sample)).error
    start = replace(start, constraints=spec.constraints)
    best, trial = _best(_candidates(spec, start, sample), sample, solve, max(charged, free))
    record = trial if trial is not None and data.rows.size == data.sample.size else solve(best, data)
    if best.degree == start.degree and best is not start:
        message = (
            f"{len(record.model.breaks) - 1:,} pieces were chosen by cross-validation under the constraints"
        )
    elif best is not start:
        message = f"degree {best.degree} was chosen by cross-validation under the constraints"
    found, factor = validation_of(record), charged / free if charged > free > 0 else 1.0
    validation = replace(found, error=found.error * factor, unexplained=found.unexplained * factor)
    message = "; ".join(filter(None, [message, record.message]))
    return replace(record, message=message, validation=validation, is_chosen=True)


def _free_choice(spec: Specification, data: Dataset, solve: Solve) -> tuple[Specification, str, float]:
    """The terms, how they were chosen, and their error at new points. That is NaN if it is unknown."""
    if spec.pieces is None:
        choice = choose(spec, data, may_shrink=False)
        return choice.spec, choice.message, choice.validation.error if choice.validation else math.nan
    model = (record := solve(spec, data)).model
    fixed = spec.with_breaks(model.breaks[1:-1], model.degree, model.continuity)
    return fixed, record.message, validation_of(record).error


def _weight_of_sample(data: Dataset) -> float:
    if data.rows.size == data.sample.size:
        return data.total_weight
    return data.sample.size if data.repeats is None else float(data.repeats.sum())


def _candidates(asked: Specification, start: Specification, data: Dataset) -> Iterator[Specification]:
    """Pieces whose degree was given keep it. If their count is open, that grows instead."""
    yield start
    if asked.pieces is not None and asked.pieces.count is None and asked.degree is not None:
        yield from _with_more_pieces(asked, start, np.unique(data.sample.x))
        return
    first, most = (
        start.limits.total + 1,
        max(_HIGHEST, asked.least_degree) if start.pieces is None else MAX_DEGREE,
    )
    degree = max(first, asked.least_degree)
    while degree <= min(asked.limits.total, most):
        if (spec := start.with_degree(degree)).least_terms > max(_MOST_TERMS, 2 * start.least_terms):
            return
        yield spec
        degree += 1 + degree // _DEGREES_PER_STEP


def _with_more_pieces(asked: Specification, start: Specification, x: Floats) -> Iterator[Specification]:
    """Each has one more break, in the middle of the piece with the most pins, or else the most distinct x."""
    assert asked.pieces is not None
    breaks = np.array([] if start.pieces is None else start.pieces.breaks)
    pins, degree = np.sort(asked.constraints.points.ravel()), start.limits.total
    for _ in range(_MOST_ADDED + len(pins)):
        rows, pinned = (np.split(it, np.searchsorted(it, breaks)) for it in (x, pins))
        crowded = max(pinned, key=len)
        if len(cut := crowded if len(crowded) > degree + 1 else max(rows, key=len)) < 2:
            return
        breaks = np.union1d(breaks, np.median(cut))
        if not x[0] < np.median(cut) < x[-1]:
            return
        yield start.with_breaks(breaks, degree, asked.pieces.continuity)


def _best(
    candidates: Iterator[Specification], data: Dataset, solve: Solve, free: float
) -> tuple[Specification, FitRecord | None]:
    """The search ends as soon as the constraints cost little beside the `free` error."""
    best: tuple[Specification, FitRecord | None] | None = None
    least, misses = math.inf, 0
    for spec in candidates:
        try:
            record = solve(spec, data)
        except UnmetConstraintsError:
            best = best if best and best[1] else (spec, None)
            continue
        except UnderdeterminedError:
            best = best or (spec, None)
            break
        error, misses = validation_of(record).error, misses + 1
        is_forced = len(record.model.terms) <= spec.constraints.equalities  # the rows have no say in it
        if (
            best is None
            or best[1] is None
            or error < _WORTH_IT * least
            or (least == math.inf and not is_forced)
        ):
            best, least, misses = (spec, record), math.inf if is_forced and math.isnan(free) else error, 0
        if _WORTH_IT * least <= free or misses == _PATIENCE or (math.isnan(error) and not is_forced):
            break
    assert best is not None
    return best
