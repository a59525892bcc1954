"""The residuals to expect at new points of a fit that a shape or a bound has changed.

Such a fit is no linear function of its rows, so each fold gets a constrained fit of its own. Those hold
their inequalities on a grid only, which is as good for this purpose and far quicker.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.analysis.validation import held_out
from polyquery.analysis.validation.replicates import Replicates
from polyquery.models.conditions import conditions_for
from polyquery.models.record import FitRecord
from polyquery.regression.constrained import InfeasibleError, solve_constrained
from polyquery.regression.linalg import Gram, row_norms_squared
from polyquery.regression.problem import Problem


def expected_residuals(record: FitRecord, rows: Replicates, back: Floats, basis: held_out.Basis) -> Floats:
    """`rows` have the fit's residuals for y, and its coefficients are free to move along `back`.

    A miss is scaled down where the other rows must extrapolate to it, as in a free fit. It is never scaled
    up for the gaps, since the constraints hold the fit there.
    """
    model, count = record.model, len(rows)
    constraints = replace(record.constraints.on_scale(record.yscale), is_on_grid=True)
    conditions = conditions_for(model, constraints).around(model.coefficients, back)
    matrix, q = model.matrix(rows.settings) @ back, basis.at_settings * rows.roots[:, None]
    scale = rows.factors / rows.factors.max() * rows.counts ** (1 / rows.norm.p)
    folds, misses = (
        rows.folds(count if count < 2 * held_out.FOLDS else held_out.FOLDS),
        np.full(count, np.nan),
    )
    typical = held_out.amplification(rows, basis) / rows.sizes.mean()
    for fold in range(folds.max() + 1):
        out, used = folds == fold, folds[rows.index] != fold
        if count - out.sum() < back.shape[1]:
            continue
        problem = Problem.explicit(matrix[rows.index[used]] * scale[used, None], (rows.y * scale)[used])
        variances = row_norms_squared(q[out] @ Gram.of(q[~out].T @ q[~out]).root)
        with suppress(InfeasibleError):  # which only rows that determine too little can lead to
            change = solve_constrained(problem, rows.norm, conditions).optimum.coefficients
            shrinking = np.fmin((1 + rows.sizes[out] * typical) / (1 + variances), 1)
            misses[out] = (rows.means[out] - matrix[out] @ change) * np.sqrt(shrinking)
    if np.isnan(misses).all():  # every setting is needed, so only replicates can tell anything
        return rows.means[rows.index] + held_out.expected_residuals(rows, basis)
    return rows.y - rows.means[rows.index] + misses[rows.index]
