"""Constrained fits: their losses beside cvxpy's on a fine grid, and their time beside a free fit.

python -m benchmarks.constraints [losses | speed]
"""

import argparse
import math
import time
import warnings

import numpy as np
from numpy.polynomial import chebyshev

import polyquery as pq

NORMS = (1, 2, 4, math.inf)
# A grid lets cvxpy cheat between its points, by a part of the loss that falls with the square of its step.
GRID = np.cos(np.linspace(0, math.pi, 20_001))
SHAPES = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}
CASES = {
    "step": (lambda x: np.tanh(8 * x), 9, {"shape": "increasing"}),
    "peak": (lambda x: np.exp(-30 * x**2), 10, {"bounds": (0, 1)}),
    "corner": (lambda x: np.abs(x - 0.2), 8, {"shape": "convex", "through": {0.2: 0.05}}),
    "knee": (lambda x: np.minimum(x, 0.3), 7, {"shape": ["increasing", "concave"], "through": {-1: (-1, 1)}}),
    "gate": (
        lambda x: 1 / (1 + np.exp(9 * x)),
        9,
        {"shape": "decreasing", "bounds": (0, 1), "through": {0: 0.5}},
    ),
}


def rows_of(f, count, seed=0):
    rng = np.random.default_rng(seed)
    x = np.append([-1, 1], rng.uniform(-1, 1, count - 2))
    return x, f(x) + 0.1 * rng.normal(size=count)


def cvxpy_loss(x, y, degree, p, through=(), shape=(), bounds=None):
    import cvxpy

    c, conditions = cvxpy.Variable(degree + 1), []

    def derivative(at, order):
        matrix = chebyshev.chebvander(at, degree - order) @ chebyshev.chebder(np.eye(degree + 1), order)
        return matrix @ c

    for at, values in dict(through).items():
        conditions += [derivative(at, k) == value for k, value in enumerate(np.atleast_1d(values))]
    for order, sign in (SHAPES[name] for name in np.atleast_1d(shape)):
        conditions.append(sign * derivative(GRID, order) >= 0)
    if bounds:
        conditions += [derivative(GRID, 0) >= bounds[0], derivative(GRID, 0) <= bounds[1]]
    cvxpy.Problem(cvxpy.Minimize(cvxpy.pnorm(derivative(x, 0) - y, p)), conditions).solve(solver="CLARABEL")
    return np.linalg.norm(chebyshev.chebval(x, c.value) - y, p)


def losses():
    print(f"{'case':8}{'p':>4}{'cvxpy':>18}{'ours / that - 1':>18}{'gap':>10}")
    for name, (f, degree, constraints) in CASES.items():
        x, y = rows_of(f, 200)
        for p in NORMS:
            fit, theirs = (
                pq.fit_data(x, y, degree, p=p, **constraints),
                cvxpy_loss(x, y, degree, p, **constraints),
            )
            excess = np.linalg.norm(fit(x) - y, p) / theirs - 1
            print(f"{name:8}{p:4g}{theirs:18.10g}{excess:18.1e}{fit.gap:10.0e}", flush=True)


def cpu_seconds(action, repeats=5):
    """The least, after one run that loads the compiled loops."""
    action()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return min(times)


def speed():
    """10⁶ rows of a step, which a free polynomial overshoots."""
    x, y = rows_of(CASES["step"][0], 10**6)
    print(f"{'degree':>6}{'p':>5}{'free, s':>10}{'monotone, s':>13}{'ratio':>7}{'gap':>8}")
    for degree in (5, 10):
        for p in (1, 1.5, 2, 4, math.inf):
            options = {"degree": degree, "p": p, "workers": 1}
            free = cpu_seconds(lambda options=options: pq.fit_data(x, y, **options))
            held = cpu_seconds(lambda options=options: pq.fit_data(x, y, shape="increasing", **options))
            gap = pq.fit_data(x, y, shape="increasing", **options).gap
            print(f"{degree:6}{p:5g}{free:10.3f}{held:13.3f}{held / free:7.1f}{gap:8.0e}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pq.FitWarning)
    parts = {"losses": losses, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=list(parts), help="by default, both")
    chosen = parser.parse_args().part
    for name in [chosen] if chosen else parts:
        parts[name]()
