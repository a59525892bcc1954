"""Pieces of a function: `python -m benchmarks.pieces [fewest|rough] [development|held-out]`.

"fewest" compares the count of pieces with the least possible, which linear programs on f itself find.
"rough" compares `pieces="auto"` with a cubic spline through the calls of adaptive's `Learner1D`.
The held-out functions had no say in the method or in its constants.
"""

import math
import sys
import warnings

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import special
from scipy.interpolate import CubicSpline
from scipy.optimize import linprog

import polyquery as pq

UNIT = (-1.0, 1.0)
MOST_CALLS, BUDGETS = 150, (60, 120)


def thermistor(share):
    return 1 / (1 / 298.15 + np.log(share / (1 - share)) / 3950) - 273.15


# Name, function, domain, degree, tolerance, and the points at which it is not smooth.
COUNTED = {
    "development": [
        ("thermistor", thermistor, (0.05, 0.95), 3, 0.02, []),
        ("Runge", lambda x: 1 / (1 + 100 * x**2), UNIT, 3, 1e-4, []),
        ("root", lambda x: np.sqrt(1 + x), UNIT, 3, 1e-4, []),
        ("cusp", lambda x: np.sqrt(np.abs(x + 0.21)) + x, UNIT, 3, 1e-4, [-0.21]),
        ("three kinks", lambda x: np.abs(np.sin(5 * x)), UNIT, 3, 1e-4, [-np.pi / 5, 0, np.pi / 5]),
        ("jump", lambda x: np.sin(3 * x) + (x > 0.4123456789), UNIT, 3, 1e-4, [0.4123456789]),
        ("lines", np.exp, UNIT, 1, 1e-4, []),
        ("parabolas", lambda x: np.sin(7 * x), UNIT, 2, 1e-4, []),
    ],
    "held-out": [
        ("log2", np.log2, (1.0, 64.0), 2, 1e-4, []),
        ("erf", special.erf, (-4.0, 4.0), 3, 1e-6, []),
        ("Bessel", special.j0, (0.0, 25.0), 4, 1e-5, []),
        ("gamma", special.gamma, (0.2, 4.0), 3, 1e-4, []),
        ("arcsine", np.arcsin, UNIT, 5, 1e-4, []),
        ("sigmoid", lambda x: special.expit(40 * x - 7), UNIT, 1, 1e-3, []),
        ("x log x", lambda x: special.xlogy(x, x), (0.0, 2.0), 3, 1e-5, []),
        (
            "clipped",
            lambda x: np.minimum(np.cosh(2 * x), 2),
            UNIT,
            2,
            1e-4,
            np.arccosh(2) * np.array([-0.5, 0.5]),
        ),
        ("switch", lambda x: np.where(x < 1 / 7, np.exp(2 * x), np.cos(6 * x)), UNIT, 3, 1e-5, [1 / 7]),
        ("damped", lambda x: np.exp(-x) * np.abs(x - np.e) ** 1.5, (0.0, 6.0), 3, 1e-5, [np.e]),
    ],
}
ROUGH = {
    "development": [
        ("kink", lambda x: np.abs(x - 0.3137) * np.exp(x), UNIT),
        ("jump", lambda x: np.sin(3 * x) + (x > 0.4123456789), UNIT),
        ("cusp", lambda x: np.sqrt(np.abs(x + 0.21)) + x, UNIT),
        ("three kinks", lambda x: np.abs(np.sin(5 * x)), UNIT),
        ("two cusps", lambda x: np.sqrt(np.abs(x**2 - 0.37)), UNIT),
        ("kink and jump", lambda x: np.abs(x + 0.52) + np.cos(2 * x) * (x > 1 / 3), UNIT),
        ("sawtooth", lambda x: (1.37 * x + 0.2) % 1, UNIT),
        ("two peaks", lambda x: np.exp(-300 * (x - 0.4) ** 2) + 1 / (1 + 900 * (x + 0.5) ** 2), UNIT),
        ("root and kink", lambda x: np.sqrt(x) + np.abs(x - 0.618), (0.0, 1.0)),
        ("front", lambda x: np.tanh(80 * (x - 0.17)) * (2 + np.sin(4 * x)), UNIT),
        ("tent", lambda x: np.exp(-8 * np.abs(x - 0.123)), UNIT),
        ("cube root", lambda x: np.cbrt(x - 0.271), UNIT),
    ],
    "held-out": [
        ("upper of two", lambda x: np.maximum(np.cos(2.3 * x), 0.4 + x**3), UNIT),
        ("shock", lambda x: np.where(x < 1 / np.e, np.exp(x), 0.3 * np.sin(5 * x)), UNIT),
        ("threshold", lambda x: np.sqrt(np.maximum(x - 0.4321, 0)) * np.exp(-x), (0.0, 2.0)),
        ("power 0.7", lambda x: np.abs(x + 1 / 7) ** 0.7 * np.cos(x), UNIT),
        ("saturation", lambda x: np.clip(1.7 * np.sin(1.9 * x + 0.3), -1, 1), UNIT),
        ("resonance", lambda x: 1 / np.hypot(1 - x**2, 0.03 * x), (0.0, 3.0)),
        ("Fermi step", lambda x: np.sqrt(x) * special.expit(60 * (1.13 - x)), (0.0, 2.0)),
        ("window", lambda x: np.log(2 + x) * (np.abs(x - 0.1) < 1 / np.pi), UNIT),
        ("Bessel size", lambda x: np.abs(special.j0(x)), (0.0, 7.0)),
        ("entropy", lambda x: special.entr(x) + special.entr(1 - x), (0.0, 1.0)),
    ],
}
DECADES = ("log x, nine decades", np.log, (1e-9, 1.0))


def least_error(f, low, high, degree, singular):
    """The minimax error on some points of the stretch, which can only be below that on all."""
    x = np.append(low + (high - low) * np.sin(np.linspace(0, np.pi / 2, 200)) ** 2, singular)
    x = np.append(x, np.add.outer(singular, [-1e-13, 1e-13]))
    x = x[(low <= x) & (x <= high)]
    matrix = chebvander(2 * (x - low) / (high - low) - 1, degree)
    rest = f(x) - matrix @ np.linalg.lstsq(matrix, f(x))[0]
    size, ones = np.abs(rest).max() or 1.0, np.ones((len(x), 1))
    rows, limits = np.block([[matrix, -ones], [-matrix, -ones]]), np.append(rest, -rest) / size
    return size * linprog(np.eye(degree + 2)[-1], rows, limits, bounds=(None, None)).fun


def fewest_pieces(f, domain, degree, tol, singular):
    """Each piece is made a little longer than it can be, so no fewer can do."""
    (start, end), count = domain, 1
    while least_error(f, start, end, degree, singular) > tol:
        good, bad = start, end
        while bad - good > max(1e-4 * (bad - start), 1e-14):
            middle = (good + bad) / 2
            good, bad = (
                (middle, bad) if least_error(f, start, middle, degree, singular) <= tol else (good, middle)
            )
        start, count = bad, count + 1
    return count


def rule(domain, knots):
    """Points and weights for a mean over the domain, which resolve each of the gaps between these knots."""
    edges = np.union1d(np.linspace(*domain, 20_001), knots)
    x = edges[:-1, None] + np.outer(np.diff(edges), (np.arange(16) + 0.5) / 16)
    return x.ravel(), np.repeat(np.diff(edges), 16)


def rms_error(f, fit, domain, knots):
    x, weights = rule(domain, knots)
    return math.sqrt(np.average((fit(x) - f(x)) ** 2, weights=weights))


def learner_spline(f, domain, budget):
    from adaptive.learner.learner1D import Learner1D, curvature_loss_function

    learner = Learner1D(f, domain, curvature_loss_function())
    while learner.npoints < budget:
        (x,), _ = learner.ask(1)
        learner.tell(x, float(f(x)))
    return CubicSpline(*learner.to_numpy().T)


def recorded(f, calls):
    return lambda x: calls.append(x) or f(np.float64(x))


def show_counts(cases):
    print("| Function | Degree | tol | Fewest | Pieces | Calls | Largest error / tol |\n" + "|---" * 7 + "|")
    for name, f, domain, degree, tol, singular in cases:
        options = {"domain": domain, "p": math.inf, "tol": tol, "budget": MOST_CALLS, "progress": False}
        fit = pq.fit(f, degree, pieces="auto", continuity=-1, **options)
        x, fewest = rule(domain, fit.breaks)[0], fewest_pieces(f, domain, degree, tol, singular)
        share = np.abs(fit(x) - f(x)).max() / tol
        row = f"{degree} | {tol:g} | {fewest} | {len(fit.breaks) - 1} | {fit.n_queries} | {share:.2f}"
        print(f"| {name} | {row} |" + " not converged" * (not fit.converged), flush=True)


def compared(name, f, domain, budget):
    calls = []
    fit = pq.fit(recorded(f, calls), pieces="auto", domain=domain, budget=budget, progress=False)
    spline = learner_spline(f, domain, budget)
    knots = np.concatenate([calls, fit.breaks, spline.x])
    ours, theirs = (rms_error(f, it, domain, knots) for it in (fit, spline))
    row = f"{len(fit.breaks) - 1} | {fit.degree} | {fit.error:.1e} | {ours:.1e} | {theirs:.1e}"
    print(f"| {name} | {budget} | {row} |", flush=True)
    return ours, theirs


def show_errors(cases):
    print("| Function | Calls | Pieces | Degree | Stated | RMS error | Of the spline |\n" + "|---" * 7 + "|")
    for budget in BUDGETS:
        ours, theirs = np.median([compared(*case, budget) for case in cases], axis=0)
        print(f"| median | {budget} | | | | {ours:.1e} | {theirs:.1e} |")
        compared(*DECADES, budget)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pq.FitWarning)
    part = "development" if "development" in sys.argv else "held-out"
    if "rough" not in sys.argv:
        show_counts(COUNTED[part])
    if "fewest" not in sys.argv:
        show_errors(ROUGH[part])
