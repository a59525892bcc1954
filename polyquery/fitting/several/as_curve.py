"""A table's outputs as one curve, where that predicts clearly better than least squares on shared terms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.analysis.validation.prediction import validation_of
from polyquery.analysis.variance.moments import dependent_inputs
from polyquery.fitting.selection.kernel import rival
from polyquery.fitting.selection.kernel.ends import has_thin_ends, margin_for, widened
from polyquery.fitting.selection.kernel.learning import learn
from polyquery.fitting.selection.kernel.process import Standardised
from polyquery.fitting.several.alignment import are_curves
from polyquery.fitting.several.processes import CurveProcess
from polyquery.fitting.several.projection import on_terms, project_all
from polyquery.fitting.several.smoothers import Settings
from polyquery.fitting.specification import Specification
from polyquery.models.problems import model_of
from polyquery.models.record import Covariance, FitRecord, Validation

_MOST_ROWS = 300  # more take the smoothers a minute
_MOST_ENTRIES, _MOST_OUTPUTS = 300_000, 3000  # terms times outputs, and outputs, which a saved file must hold
_CLEARLY_BETTER = 0.6
_DRAWS = 24  # from a posterior, for the error bars
_EVEN = 0.5  # of their variance is the same everywhere, since one output's posterior must stand for all
_STEP = 2**0.5  # error bars are rounded up to its powers, so that outputs share their covariances
_MESSAGE = "terms follow a model of the whole curve, which was chosen by cross-validation"


def as_curve(spec: Specification, records: Sequence[FitRecord], optimism: Floats) -> dict[int, FitRecord]:
    """New records by output. Their choice of terms flatters the old ones' errors by the `optimism`."""
    if (table := _table(spec, records)) is None:
        return {}
    at, values = table
    unit = float(np.abs(values).max())
    old = np.array([validation_of(record).error for record in records]) * optimism / unit
    if not np.max(old) > rival.NEAR_EXACT * np.ptp(values / unit, axis=0).max():
        return {}
    process = CurveProcess.of(at, values / unit)
    if not process.errors[old.argmax()] < _CLEARLY_BETTER * old.max():
        return {}
    terms, coefficients, errors = project_all(process, at, process.errors, np.zeros(len(old)), _MOST_ENTRIES)
    template, places = model_of(at.space, terms, coefficients[:, 0])
    columns, root = np.zeros((len(old), len(template.terms))), np.zeros((len(template.terms), _DRAWS))
    columns[:, places], root[places] = unit * coefficients.T, _root(at, terms, values[:, old.argmax()])
    misses = np.linalg.norm(values / unit - at.space.matrix(at.x, terms) @ coefficients, axis=0)

    @cache
    def covariance(power: int) -> Covariance:
        return Covariance(root * (unit * _STEP**power), _DRAWS)

    return {
        j: replace(
            _with_errors(records[j], unit * float(misses[j]), unit * float(errors[j])),
            model=replace(template, coefficients=columns[j]),
            covariance=covariance(math.ceil(math.log(errors[j], _STEP))),
            message=f"{len(terms)} {_MESSAGE}",
        )
        for j in np.flatnonzero(errors < _CLEARLY_BETTER * old).tolist()
    }


def _table(spec: Specification, records: Sequence[FitRecord]) -> tuple[Settings, Floats] | None:
    """The rows, if they are plain, distinct and spread over several variables, and hold whole curves."""
    first, space = records[0], records[0].model.space
    if spec.norm.p != 2 or spec.pieces or len(space) == 1 or len(records) > _MOST_OUTPUTS:
        return None
    rows = [it.observations.rows for it in records if it.observations and _is_plain(it, first)]
    if len(rows) < len(records) or any(
        it.scale is not None or not np.array_equal(it.x, rows[0].x) for it in rows
    ):
        return None
    x, values = space.as_rows(rows[0].x), np.column_stack([it.y for it in rows])
    if not (rival.suits(spec, x) and len(np.unique(x, axis=0)) == len(x) and are_curves(values)):
        return None
    if has_thin_ends(space, x) or dependent_inputs(first):
        return None
    rule = widened(space, space.rule[0], margin := margin_for(space, x)), space.rule[1]
    return Settings(space, spec.limits, x, np.full(len(x), 1 / len(x)), rule, margin), values


def _is_plain(record: FitRecord, first: FitRecord) -> bool:
    is_exact = record.method == "exact" and record.blocks is None and not record.constraints
    return is_exact and record.yscale == first.yscale and record.n_rows <= _MOST_ROWS


def _root(at: Settings, terms: Indices, values: Floats) -> Floats:
    """Of a covariance that is spread over the space as one output's is, and has the mean variance 1."""
    process = learn(Standardised.of(at.space, at.x, values / np.abs(values).max(), np.ones(len(values))))
    draws = on_terms(partial(process.draws, count=_DRAWS - 1), at, terms)
    variance = at.rule[1] @ np.sum((at.space.matrix(at.rule[0], terms) @ draws) ** 2, axis=1)
    return np.column_stack([math.sqrt(_EVEN) * ~terms.any(axis=1), math.sqrt((1 - _EVEN) / variance) * draws])


def _with_errors(record: FitRecord, loss: float, error: float) -> FitRecord:
    """For a model with this `loss` on the rows, for which no gap is proved, and this `error` at new ones."""
    kept, old = record.observations, validation_of(record)
    assert kept is not None
    return replace(
        record,
        error=loss / math.sqrt(kept.count),
        gap=math.inf,
        observations=replace(kept, loss=loss, whitening=None),
        validation=Validation(error, old.unexplained * error / old.error),
        is_chosen=True,
    )
