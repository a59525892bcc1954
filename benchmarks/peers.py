"""The solvers that polyquery is timed against. Each returns its time and its residuals."""

import functools
import importlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from numpy.polynomial import Polynomial, chebyshev
from scipy.linalg import cho_factor, cho_solve, qr
from scipy.optimize import linprog

from benchmarks.timing import median_time


class Missing(Exception):
    """A peer is not installed."""


def _require(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Missing(module) from None


def unit(x):
    return (2 * x - x.min() - x.max()) / np.ptp(x)


def basis(x, degree):
    """Orthogonal columns of size 1, by Arnoldi. Dense peers get this for nothing, outside their time."""
    return _arnoldi(x.tobytes(), degree)


@functools.lru_cache(maxsize=1)
def _arnoldi(points, degree):
    x = np.frombuffer(points)
    columns = np.ones((degree + 1, len(x)))
    for k in range(degree):
        column = unit(x) * columns[k]
        for _ in range(2):
            column -= (columns[: k + 1] @ column / len(x)) @ columns[: k + 1]
        columns[k + 1] = column / np.sqrt(np.mean(column**2))
    return columns.T


def chebfit(x, y, degree, **_):
    t = unit(x)
    seconds, (series, _) = median_time(lambda: chebyshev.chebfit(t, y, degree, full=True), 3)
    return seconds, y - chebyshev.chebval(t, series)


def polynomial_fit(x, y, degree, **_):
    seconds, polynomial = median_time(lambda: Polynomial.fit(x, y, degree), repeats=500)
    return seconds, y - polynomial(x)


_R_PROGRAM = """
a <- commandArgs(TRUE); n <- as.integer(a[2]); d <- as.integer(a[3])
suppressMessages(library(quantreg))
data <- matrix(readBin(a[1], "double", n * (d + 1)), n); X <- data[, 1:d]; y <- data[, d + 1]
set.seed(1); times <- numeric(as.integer(a[5]))
for (i in seq_along(times)) times[i] <- system.time(fit <- rq.fit(X, y, as.numeric(a[4]), method = a[6]))[3]
cat(sprintf("%.17g", c(median(times), fit$coefficients)))
"""


def quantreg(x, y, degree, quantile=0.5, **_):
    return quantreg_on(basis(x, degree), y, quantile, repeats=1)


def quantreg_on(matrix, y, quantile=0.5, repeats=3):
    """Its preprocessing method, or the plain interior-point one where the first meets a singular sample."""
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(quantreg)"], capture_output=True).returncode
    ):
        raise Missing("R's quantreg")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        np.vstack([matrix.T, y]).tofile(path)
        command = ["Rscript", "-e", _R_PROGRAM, *map(str, [path, *matrix.shape, quantile, repeats])]
        if (run := subprocess.run([*command, "pfn"], capture_output=True, text=True)).returncode:
            print("quantreg's pfn failed, so the next row is for its fn:", run.stderr[:200], file=sys.stderr)
            run = subprocess.run([*command, "fn"], capture_output=True, text=True, check=True)
    seconds, *coefficients = map(float, run.stdout.split())
    return seconds, y - matrix @ coefficients


def statsmodels(x, y, degree, quantile=0.5, **_):
    model, matrix = _require("statsmodels.regression.quantile_regression").QuantReg, basis(x, degree)
    seconds, result = median_time(lambda: model(y, matrix).fit(quantile), repeats=1)
    return seconds, y - matrix @ result.params


def _newton(matrix, y, p):
    """From least squares, with backtracking, until the step promises less than 1e-9 of the loss."""
    r = y - matrix @ cho_solve(cho_factor(matrix.T @ matrix), y @ matrix)
    loss = np.sum(np.abs(r) ** p)
    for _ in range(200):
        weights = np.maximum(np.abs(r), 1e-9) ** (p - 2)
        weighted = matrix * np.sqrt(weights)[:, None]
        gradient = (weights * r) @ matrix
        step = np.linalg.solve(weighted.T @ weighted, gradient) / (p - 1)
        if gradient @ step <= 1e-9 * loss:
            break
        move = matrix @ step
        while (trial := np.sum(np.abs(r - move) ** p)) > loss:
            move /= 2
        r, loss = r - move, trial
    return r


def dense_newton(x, y, degree, p, **_):
    matrix = basis(x, degree)
    return median_time(lambda: _newton(matrix, y, p), repeats=3, patience=2)


def clarabel(x, y, degree, p, **_):
    cvxpy, matrix = _require("cvxpy"), basis(x, degree)
    coefficients = cvxpy.Variable(degree + 1)
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.pnorm(matrix @ coefficients - y, p)))
    seconds, _ = median_time(lambda: problem.solve(solver="CLARABEL"), repeats=1)
    return seconds, y - matrix @ coefficients.value


def highs(x, y, degree, **_):
    matrix, ones = basis(x, degree), np.ones((len(x), 1))
    constraints, cost = np.block([[matrix, -ones], [-matrix, -ones]]), np.eye(degree + 2)[-1]
    seconds, result = median_time(
        lambda: linprog(cost, constraints, np.append(y, -y), bounds=(None, None)), repeats=1
    )
    return seconds, y - matrix @ result.x[:-1]


def leverage_by_qr(x, columns):
    return np.sum(
        qr(chebyshev.chebvander(unit(x), columns - 1), mode="economic", overwrite_a=True)[0] ** 2, axis=1
    )
