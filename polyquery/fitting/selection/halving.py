"""Many rows support more pieces than the sample on which those were chosen. All rows decide how many more."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polyquery.analysis.validation.replicates import MOST_ROWS
from polyquery.errors import UnderdeterminedError
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.options.pieces import Pieces
from polyquery.fitting.specification import Specification
from polyquery.models.record import FitRecord
from polyquery.regression.spline_basis import MAX_COLUMNS

_PRICE = 4.0  # of a coefficient, in deviance: twice Akaike's, so that noise alone seldom pays it
_PATIENCE = 3  # halvings without a gain; a faint cycle gives none until the pieces resolve it
_SETTINGS_A_COLUMN = 8  # of the sample; with fewer, replicates could vouch for what lies between them
_MOST_COLUMNS = 256  # in other norms than 2, whose solvers slow down beyond that


def with_halved_pieces(
    record: FitRecord, spec: Specification, data: Dataset, solve: Callable[[Specification], FitRecord]
) -> FitRecord:
    """Pieces are halved while the loss falls by more than noise explains. `spec` is the open one."""
    if spec.pieces is None or spec.pieces.count or data.rows.size <= MOST_ROWS or spec.norm.p == math.inf:
        return record
    x, degree, best = np.unique(data.sample.x), record.model.degree, record
    most = min(len(x) / _SETTINGS_A_COLUMN, MAX_COLUMNS if spec.norm.p == 2 else _MOST_COLUMNS)
    finer, in_vain = record, 0
    while in_vain < _PATIENCE and best.error > best.model.tolerance(0):
        inner = finer.model.breaks[1:-1]
        starts = np.concatenate([[0], np.searchsorted(x, inner), [len(x)]])
        middles = ((starts[:-1] + starts[1:]) // 2)[np.diff(starts) > 2 * degree + 1]
        breaks = np.union1d(inner, x[middles - 1] / 2 + x[middles] / 2)
        added = (columns := Pieces.at(breaks, spec.pieces.continuity).columns(degree)) - len(best.model.terms)
        if len(breaks) == len(inner) or columns > most:
            break
        try:
            finer = solve(spec.with_breaks(breaks, degree, spec.pieces.continuity))
        except UnderdeterminedError:
            break
        is_better = 2 * data.rows.size * (1 - _loss(finer, data) / _loss(best, data)) > _PRICE * added
        best, in_vain = (finer, 0) if is_better else (best, in_vain + 1)
    if best is record:
        return record
    message = f"{record.message}, and all rows support {len(best.model.breaks) - 1:,} pieces"
    return replace(best, message=message, is_chosen=True)


def _loss(record: FitRecord, data: Dataset) -> float:
    """That of a quantile is not its `error`."""
    if record.norm.quantile is None:
        return record.error
    model, norm = record.model, record.norm
    return data.rows.sweep(
        lambda chunk: norm.measure(
            (chunk.y - model(chunk.x[:, None])) * (1 if chunk.scale is None else chunk.scale)
        )
    ).root
