"""Further columns of y, solved on the basis that one fit has built for the same rows.

Least squares does them all at once. A column that gets no record here is solved by itself.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.models.record import FitRecord, Observations
from polyquery.regression.solvers.certificate import TARGET_GAP, Optimum

_REFINEMENTS = 2
_ULPS = 4  # of the sum of its terms' sizes, by which rounding moves a residual
_SAFE = 1e-150, 1e150  # beyond these sizes of y, a lone fit takes care not to leave float64's range


def can_lead(record: FitRecord) -> bool:
    """Whether the record holds all its rows and their basis, and has nothing else that depends on y."""
    kept = record.observations
    if kept is None or kept.whitening is None or kept.rows.size < record.n_rows or record.is_chosen:
        return False
    return record.norm.p == 2 and record.blocks is None and not (kept.sigma_kind and record.yscale.is_log)


def solve_like(leader: FitRecord, y: Floats) -> list[FitRecord | None]:
    """For each column of y, which has the leader's rows and is on its scale, the record of its best fit."""
    kept, model = leader.observations, leader.model
    assert kept is not None and kept.whitening is not None
    scale = np.ones(kept.rows.size) if kept.rows.scale is None else kept.rows.scale
    sizes = np.abs(y).max(axis=0)
    is_safe = (sizes == 0) | ((_SAFE[0] < sizes) & (sizes < _SAFE[1]))
    matrix = model.matrix(model.space.as_rows(kept.rows.x)) * scale[:, None]
    optima = _least_squares(matrix, kept.whitening, np.where(is_safe, y, 0) * scale[:, None])
    return [
        _record(leader, kept, column, best) if is_sound and best.within(TARGET_GAP) else None
        for column, best, is_sound in zip(np.ascontiguousarray(y.T), optima, is_safe, strict=True)
    ]


def _least_squares(matrix: Floats, whitening: Floats, b: Floats) -> list[Optimum]:
    """`matrix @ whitening` is orthonormal, up to what refinement against the true residuals makes good."""
    basis, coefficients, residuals = matrix @ whitening, np.zeros((len(whitening), b.shape[1])), b
    for _ in range(_REFINEMENTS):
        coefficients += whitening @ (basis.T @ residuals)
        residuals = b - matrix @ coefficients
    losses, removable = np.linalg.norm(residuals, axis=0), np.linalg.norm(basis.T @ residuals, axis=0)
    # By Pythagoras, best² = loss² - removable². The factor 2 covers the error of the whitening.
    lower = np.sqrt(np.maximum(losses**2 - 2 * removable**2, 0))
    rounding = _ULPS * EPS * np.linalg.norm(matrix, axis=0) @ np.abs(coefficients)
    return list(
        map(Optimum, np.ascontiguousarray(coefficients.T), *(it.tolist() for it in (losses, lower, rounding)))
    )


def _record(leader: FitRecord, kept: Observations, y: Floats, best: Optimum) -> FitRecord:
    return replace(
        leader,
        model=replace(leader.model, coefficients=best.coefficients),
        error=best.loss * (kept.unit / kept.count**0.5),
        converged=True,
        gap=best.gap,
        observations=replace(kept, rows=kept.rows._replace(y=y), loss=best.loss),
    )
