"""Whole calls on a million rows in several variables, each paired with its peer.

python -m benchmarks.several_variables [squares] [median] [values] [wide-median]

The first three are the default, and take about two minutes. The last takes five, nearly all in quantreg.
"""

import sys
import warnings
from functools import partial

import numpy as np
from scipy.linalg import solve
from sklearn.preprocessing import PolynomialFeatures

import polyquery as pq
from benchmarks import peers
from benchmarks.timing import paired, rest, timed

ROWS = 10**6
LAYOUTS = {
    "uniform": lambda rng, shape: rng.uniform(-1, 1, shape),
    "correlated": lambda rng, shape: 0.4 * rng.normal(size=(shape[0], 1)) + 0.1 * rng.normal(size=shape),
    "log-normal": lambda rng, shape: rng.lognormal(-1, 0.7, shape),
}
# Variables, degree, layout.
NARROW = [(2, 5, "uniform"), (3, 3, "uniform"), (8, 2, "uniform")]
WIDE = [(2, 10, "uniform"), (3, 6, "uniform"), (4, 3, "uniform"), (4, 4, "uniform"), (8, 3, "uniform")]
UNEVEN = [(3, 4, "correlated"), (3, 4, "log-normal")]


def data(variables, layout):
    """A smooth surface under skewed noise."""
    rng = np.random.default_rng(0)
    x = LAYOUTS[layout](rng, (ROWS, variables))
    return x, np.sin(x.sum(axis=1)) + rng.exponential(size=ROWS)


def rested(work):
    rest()
    return timed(work)


def normal_equations(x, y, degree):
    matrix = PolynomialFeatures(degree).fit_transform(x)
    return matrix, solve(matrix.T @ matrix, y @ matrix, assume_a="sym")


def squares(x, y, degree):
    def theirs():
        seconds, (matrix, coefficients) = rested(lambda: normal_equations(x, y, degree))
        return seconds, y - matrix @ coefficients

    runs = paired(partial(rested, lambda: pq.fit_data(x, y, degree)), theirs)
    return runs, np.linalg.norm(y - runs.our_result(x)) / np.linalg.norm(runs.their_result) - 1


def median(x, y, degree, pairs=1):
    """quantreg gets its matrix for nothing, outside its time."""
    theirs = partial(peers.quantreg_on, PolynomialFeatures(degree).fit_transform(x), y, repeats=1)
    runs = paired(partial(rested, lambda: pq.fit_data(x, y, degree, p=1)), theirs, pairs)
    return runs, np.abs(y - runs.our_result(x)).sum() / np.abs(runs.their_result).sum() - 1


def values(x, y, degree):
    fit, features = pq.fit_data(x, y, degree), PolynomialFeatures(degree)
    coefficients = np.array(fit.coefficients())  # both list the terms in the same order
    runs = paired(
        partial(rested, lambda: fit(x)), partial(rested, lambda: features.fit_transform(x) @ coefficients)
    )
    return runs, np.linalg.norm(y - runs.our_result) / np.linalg.norm(y - runs.their_result) - 1


PARTS = {
    "squares": (squares, "normal equations", NARROW + WIDE + UNEVEN),
    "median": (partial(median, pairs=3), "pfn", NARROW),
    "values": (values, "PolynomialFeatures", NARROW[1:]),
    "wide-median": (median, "pfn", WIDE + UNEVEN),
}


def main(parts):
    warnings.simplefilter("ignore")  # the normal equations complain of their condition
    for p in (1, 2):  # the first calls may compile
        pq.fit_data(*data(2, "uniform"), 3, p=p)
    print("| Job | Variables | Degree | x | Peer | Ours | Theirs | Ratio | Our loss / theirs − 1 |")
    for part in parts:
        compare, peer, shapes = PARTS[part]
        for variables, degree, layout in shapes:
            label = f"| {part} | {variables} | {degree} | {layout} | {peer} |"
            try:
                runs, excess = compare(*data(variables, layout), degree)
            except peers.Missing as missing:
                print(f"{label} skipped: {missing} is missing |")
                continue
            times = f"{1e3 * runs.ours:,.0f} ms | {1e3 * runs.theirs:,.0f} ms"
            print(f"{label} {times} | {runs.ratio:.3g}× | {excess:.0e} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["squares", "median", "values"])
