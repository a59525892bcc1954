"""From a specification whose terms are settled, and some rows, to a regression problem."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyquery.errors import UnderdeterminedError
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.selection.breaks import breaks_of
from polyquery.fitting.specification import Specification
from polyquery.kernels.passes import Chunk, Rows, join
from polyquery.models.problems import ModelProblem, model_problem
from polyquery.models.spline_problems import piecewise_problem


def posed_problem(spec: Specification, data: Dataset) -> ModelProblem:
    """Pinned values may determine what the rows leave open. As rows they add no loss, since they are met."""
    try:
        return _posed(spec, data)
    except UnderdeterminedError as error:
        constraints = spec.constraints
        if (
            not constraints.through
            or constraints.variables < len(spec.space)
            or data.sample.size < data.rows.size
        ):
            raise
        refusal = error
    rows, y = data.sample, np.array([pin.y for pin in constraints.through])
    scale = None if rows.scale is None else np.full(len(y), rows.scale.max())
    rows = join([rows, Chunk(constraints.points.reshape(len(y), *rows.x.shape[1:]), y, scale)])
    try:
        return _posed(spec, replace(data, rows=Rows.of(rows), sample=rows))
    except UnderdeterminedError:
        raise refusal from None


def _posed(spec: Specification, data: Dataset) -> ModelProblem:
    rows = data.rows
    if (pieces := spec.pieces) is not None:
        degree = spec.limits.total
        breaks = breaks_of(pieces, degree, spec.space, data)
        return piecewise_problem(spec.space, breaks, degree, pieces.continuities(degree), rows)
    if spec.space.interval is None and spec.powers is None:  # refuse too many terms before listing them
        spec.require_at_most(rows.size, f"the {rows.size:,} rows")
    return model_problem(
        spec.space, spec.terms, spec.degree, rows, data.sample, spec.are_monomials, spec.norm.p == 2
    )
