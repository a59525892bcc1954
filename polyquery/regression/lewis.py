"""ℓq Lewis weights of a matrix in memory."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import blas

from polyquery._types import Floats
from polyquery.errors import warn
from polyquery.regression.linalg import Gram, orthonormalise, row_norms_squared

# Sampling needs weights within a constant factor only.
SAMPLING_TOLERANCE = 0.02
_MAX_ROUNDS = 5000
# The fastest damping is known to converge up to this q. Beyond, plain leverage steps with momentum do.
_LARGEST_DAMPED = 16.0


def lift_power(p: float) -> int:
    """The least power e with p / e ≤ 2."""
    return math.ceil(p / 2)


def dense_lewis_weights(matrix: Floats, q: float, tolerance: float = SAMPLING_TOLERANCE) -> Floats:
    """The weights w that equal the leverage scores of diag(w)^(1/2 - 1/q) @ matrix. They sum to its rank."""
    basis = orthonormalise(matrix)[0]
    weights = row_norms_squared(basis)
    used = weights > 0
    if q != 2 and used.any():
        logs = np.log(weights[used])
        weights[used] = _iterate(basis[used] * np.exp(-logs / 2)[:, None], logs, q, tolerance)
    return weights


def _iterate(directions: Floats, log_squares: Floats, q: float, tolerance: float) -> Floats:
    """The fixed point, in logarithms, for rows given as unit vectors and squared lengths."""
    rank = directions.shape[1]
    damped = q <= _LARGEST_DAMPED
    # Cohen and Peng's step is q / 2 times the misfit. Times 4 / (q + 2) it contracts by |q - 2| / (q + 2).
    step, momentum = (2 * q / (q + 2), 0.0) if damped else (1.0, min((1 - math.sqrt(2 / q)) ** 2, 0.9))
    logs, move = log_squares.copy(), np.zeros(len(log_squares))
    for _ in range(_MAX_ROUNDS):
        log_scales = (1 - 2 / q) * logs + log_squares
        factor = Gram.of_rows(directions * np.exp((log_scales - log_scales.max()) / 2)[:, None]).factor
        whitened = blas.dtrsm(1.0, factor, directions, side=1)
        log_leverage = np.log(row_norms_squared(whitened)) + log_scales - log_scales.max()
        misfit = log_leverage - logs
        leverage: Floats = np.exp(log_leverage)
        # For large q most weights tend to 0, slowly, so only their sum is held to the tolerance.
        too_large = -misfit.min() if damped else np.abs(np.exp(logs) - leverage).sum() / rank
        if max(misfit.max(), too_large) <= tolerance:
            return leverage
        move = step * misfit + momentum * move
        logs += move
        logs -= np.log(np.exp(logs - logs.max()).sum() / rank) + logs.max()
    warn(f"the ℓ{q:g} Lewis weights meet their equation only to {max(misfit.max(), too_large):.1g}")
    return leverage
