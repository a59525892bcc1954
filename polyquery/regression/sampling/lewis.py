"""ℓq Lewis weights, by a damped form of the iteration of Cohen and Peng (2015)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import blas

from polyquery._types import Floats
from polyquery.errors import warn
from polyquery.kernels.passes import Rows
from polyquery.regression.linalg import Gram, orthonormalise, row_norms_squared
from polyquery.regression.polynomial import swept_problem
from polyquery.regression.problem import Problem

# Sampling needs weights within a constant factor only.
SAMPLING_TOLERANCE = 0.2
_MAX_ROUNDS = 2000
_WORTH_A_WARNING = 1e-3
_PATIENCE = 5
_UNEVEN = math.log(1e3)
_TINY = 1e-300
# The fastest damping is known to converge up to this q. Beyond, plain leverage steps with momentum do.
_LARGEST_DAMPED = 16.0


def lift_power(p: float) -> int:
    """The least power e with p / e ≤ 2."""
    return math.ceil(p / 2)


def dense_lewis_weights(matrix: Floats, q: float, tolerance: float = SAMPLING_TOLERANCE) -> Floats:
    """The weights w that equal the leverage scores of diag(w)^(1/2 - 1/q) @ matrix. They sum to its rank."""
    basis = orthonormalise(matrix)[0]
    sizes = np.abs(basis).max(axis=1, initial=0)
    used, weights = sizes > 0, np.zeros(len(basis))
    if not used.any():
        return weights
    # Rows are kept as directions and logarithms of sizes, since a tiny row may need a huge factor.
    directions, log_squares = np.asfortranarray(basis[used] / sizes[used, None]), 2 * np.log(sizes[used])

    def log_leverage(log_factors: Floats) -> Floats:
        logs = log_factors + log_squares
        logs -= logs.max()
        factor = Gram.of_rows(directions * np.exp(logs / 2)[:, None]).factor
        return np.log(row_norms_squared(blas.dtrsm(1.0, factor, directions, side=1))) + logs

    weights[used] = _fixed_point(log_leverage, len(directions), basis.shape[1], q, tolerance)
    return weights


def polynomial_lewis_weights(rows: Rows, columns: int, q: float, tolerance: float) -> Floats:
    """As `dense_lewis_weights` for Vandermonde rows, without their matrix. A round is a few passes."""
    x, y, scale = rows.columns
    plain = swept_problem(rows, columns)[1]

    def log_leverage(log_factors: Floats) -> Floats:
        logs = log_factors - log_factors.max()
        factors = scale if not logs.any() else np.exp(logs / 2) * (1 if scale is None else scale)
        weighted = replace(rows, columns=(x, y, factors), landmarks=None)
        # The quadratic form is a polynomial, so it is exact only beside its largest value. Below q = 2 the
        # factors even it out, and a basis made for the weighted rows keeps the digits of the small values.
        if q < 2 and logs.min() < -_UNEVEN:
            problem = swept_problem(weighted, columns)[1]
        else:
            problem = Problem(plain.basis, weighted) if logs.any() else plain
        basis = problem.basis
        form = basis.quadratic(problem.gram.root)
        parts = Problem(basis, rows).sweep(lambda block: [np.log(np.maximum(block.quadratic(form), _TINY))])
        return np.concatenate(parts) + logs

    return _fixed_point(log_leverage, rows.size, plain.basis.columns, q, tolerance)


def _fixed_point(
    log_leverage: Callable[[Floats], Floats], rows: int, rank: int, q: float, tolerance: float
) -> Floats:
    """Iterate in logarithms. `log_leverage` takes the logarithm of the factor on each row's square."""
    logs, move = log_leverage(np.zeros(rows)), np.zeros(1)
    if q == 2:
        return np.exp(logs)
    damped = q <= _LARGEST_DAMPED
    # Cohen and Peng's step is q / 2 times the misfit. Times 4 / (q + 2) it contracts by |q - 2| / (q + 2).
    step, momentum = (2 * q / (q + 2), 0.0) if damped else (1.0, min((1 - math.sqrt(2 / q)) ** 2, 0.9))
    errors: list[float] = []
    for _ in range(_MAX_ROUNDS):
        misfit = log_leverage((1 - 2 / q) * logs) - logs
        leverage = np.exp(logs + misfit)
        # For large q most weights tend to 0, slowly, so only their sum is held to the tolerance.
        too_large = -misfit.min() if damped else np.abs(np.exp(logs) - leverage).sum() / rank
        errors.append(max(misfit.max(), too_large))
        if errors[-1] <= tolerance:
            return leverage
        if damped and len(errors) > _PATIENCE and _WORTH_A_WARNING > errors[-1] >= errors[-_PATIENCE]:
            break  # a contraction stalls only at the level of rounding
        move = step * misfit + momentum * move
        logs += move
        logs -= np.log(np.exp(logs - logs.max()).sum() / rank) + logs.max()
    if errors[-1] > _WORTH_A_WARNING:
        warn(f"the ℓ{q:g} Lewis weights meet their equation only to {errors[-1]:.1g}")
    return leverage
