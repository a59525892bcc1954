"""The one way from a specification and some rows to a record."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.analysis.error_bars.influential import with_influential_rows
from polyquery.analysis.error_bars.uncertainty import widened_covariance
from polyquery.analysis.validation.prediction import PLENTY, validation_of
from polyquery.errors import BadValueError, argument
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.feasibility import refusal
from polyquery.fitting.posing import posed_problem
from polyquery.fitting.selection.choice import choose
from polyquery.fitting.selection.constrained import fit_chosen_terms
from polyquery.fitting.selection.halving import with_halved_pieces
from polyquery.fitting.selection.shrinkage import Shrunk
from polyquery.fitting.specification import Specification
from polyquery.kernels.passes import Chunk
from polyquery.models.conditions import conditions_for, exactly_pinned
from polyquery.models.problems import ModelProblem
from polyquery.models.protocol import Model
from polyquery.models.record import FitRecord, Relaxed
from polyquery.regression.constrained import InfeasibleError
from polyquery.regression.norm import Norm
from polyquery.regression.sampling.pool import RowSampler
from polyquery.regression.sampling.sketching import Answer, Effort, solve_under, solve_with
from polyquery.regression.solvers.certificate import CONVERGED_GAP, loss_of

_EXACT = Effort()
_SLIGHT = 1e-11  # of the loss: an allowance for rounding that is not worth a pass to measure
_ULPS = 4  # of the sum of its terms' sizes, by which rounding moves a value


def fit_rows(
    spec: Specification, data: Dataset, effort: Effort = _EXACT, rng: np.random.Generator | None = None
) -> FitRecord:
    """Choose the terms if the specification leaves them open, and fit them. `error` is that on the rows."""
    if spec.is_fixed:
        return _solved(spec, data, effort, rng)
    if spec.constraints:
        return fit_chosen_terms(spec, data, partial(fit_rows, effort=effort, rng=rng))
    choice = choose(spec, data, may_shrink=effort.method == "exact")
    record = (
        _solved(choice.spec, data, effort, rng) if choice.shrunk is None else _of_shrunk(choice.shrunk, data)
    )
    message = "; ".join(filter(None, [choice.message, record.message]))
    validation = choice.validation
    if validation is not None and data.sample.size < data.rows.size and validation.error < record.error:
        validation = replace(validation, error=record.error)  # the sample has missed the largest residuals
    record = replace(record, message=message, validation=validation, is_chosen=True)
    if choice.held_out is not None:
        record = with_halved_pieces(record, spec, data, lambda finer: _solved(finer, data, effort, rng))
        return replace(record, validation=choice.held_out.charged(validation_of(record)))
    if (
        not choice.is_searched
        or data.shares is not None
        or data.rows.size >= PLENTY * len(record.model.terms)
    ):
        return record
    if (covariance := widened_covariance(record, choice.shrunk and choice.shrunk.noise)) is None:
        return record
    return replace(record, covariance=covariance, message=f"{message}, which has widened the error bars")


def _solved(spec: Specification, data: Dataset, effort: Effort, rng: np.random.Generator | None) -> FitRecord:
    rows, norm = data.rows, spec.norm
    posed = posed_problem(spec, data)
    draw = RowSampler(rows, posed.problem, posed.span, norm, effort, rng).draw
    answer = _as_stored(_answer(spec, posed, effort, draw, data.is_uneven), posed, norm)
    best, is_sampled = answer.optimum, answer.rows < rows.size
    if not np.isfinite(best.coefficients).all() or not np.isfinite(best.loss):
        raise BadValueError(argument("y") + " is so large that sums of it overflow float64", "rescale it")
    loss = best.loss if norm.quantile is None else loss_of(posed.problem, Norm(1.0), best.coefficients)
    model, whitening, relaxed = _in_own_basis(spec, posed, answer, is_sampled)
    error = data.error(loss, norm.p)
    is_exact = (answer.gap or 0) > CONVERGED_GAP and error <= _rounding_of_terms(model, data, norm)
    kept = data.observations(loss, whitening, norm.p)
    kept = with_influential_rows(kept, model, rows, norm, relaxed is not None)
    return FitRecord(
        model,
        norm,
        effort.method,
        error,
        answer.converged or is_exact,
        rows.size,
        gap=0.0 if is_exact else answer.gap,
        message=f"solved on a sample of {answer.rows:,} rows" if is_sampled else "",
        observations=kept,
        constraints=spec.constraints,
        relaxed=relaxed,
    )


def _in_own_basis(
    spec: Specification, posed: ModelProblem, answer: Answer, is_sampled: bool
) -> tuple[Model, Floats | None, Relaxed | None]:
    """The model, the whitening of the directions in which it is free, and the fit without inequalities."""
    best, relaxed = answer.optimum.coefficients, answer.relaxed
    if not spec.constraints:
        return posed.model(best), None if is_sampled else posed.mapped(posed.problem.gram.root), None
    columns = [(best if relaxed is None else relaxed.coefficients) - best]
    columns += [] if answer.directions is None else [answer.directions]
    model, moves = exactly_pinned(posed.model(best), spec.constraints, posed.mapped(np.column_stack(columns)))
    assert moves is not None
    whitening = None if is_sampled else moves[:, 1:]
    return (
        model,
        whitening,
        None if relaxed is None else Relaxed(model.coefficients + moves[:, 0], relaxed.loss),
    )


def _answer(
    spec: Specification, posed: ModelProblem, effort: Effort, draw: Callable[[int], Chunk], is_uneven: bool
) -> Answer:
    if not spec.constraints:
        return solve_with(posed.problem, spec.norm, effort, draw, is_uneven)
    try:
        conditions = conditions_for(posed.blank, spec.constraints).through(posed.back)
        return solve_under(conditions, posed.problem, spec.norm, effort, draw)
    except InfeasibleError:
        raise refusal(spec) from None


def _as_stored(answer: Answer, posed: ModelProblem, norm: Norm) -> Answer:
    """The loss and the gap are those of the model, whose terms may round far more than the solver's did."""
    if posed.as_stored is None:
        return answer
    best = answer.optimum
    rounding = posed.as_stored.rounding(best.coefficients, norm.p)
    if rounding <= _SLIGHT * best.loss:
        return replace(answer, optimum=replace(best, rounding=best.rounding + rounding))
    stored = replace(best, loss=loss_of(posed.as_stored.problem, norm, best.coefficients))
    is_spoilt = best.converged and not stored.converged
    return replace(answer, optimum=stored, converged=answer.converged and not is_spoilt)


def _rounding_of_terms(model: Model, data: Dataset, norm: Norm) -> float:
    """The error that rounding leaves where large terms cancel, as those of dependent variables do."""
    rows = data.sample
    sizes = model.term_sums(model.space.as_rows(rows.x))
    scaled = sizes if rows.scale is None else sizes * rows.scale
    return (
        _ULPS * EPS * data.error(Norm(norm.p)(scaled) * (data.rows.size / rows.size) ** (1 / norm.p), norm.p)
    )


def _of_shrunk(shrunk: Shrunk, data: Dataset) -> FitRecord:
    """Shrunk terms give up the least loss on the rows on purpose, so no finite gap is proved."""
    model, rows, norm = shrunk.model, data.sample, Norm(2.0)
    residuals = rows.y - model(model.space.as_rows(rows.x))
    loss = norm(residuals if rows.scale is None else residuals * rows.scale)
    return FitRecord(
        model,
        norm,
        "exact",
        data.error(loss, norm.p),
        True,
        rows.size,
        gap=np.inf,
        observations=data.observations(loss, None, norm.p),
        covariance=shrunk.covariance,
    )
