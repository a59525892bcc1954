"""A trend for each pixel of an image stack, beside NumPy's `polyfit` and a loop over quantreg's `rq.fit.br`.

Run `python -m benchmarks.many_outputs`. It takes about a minute, and its medians need Rscript with quantreg.
Ours is the whole call. R's time is that of its loop alone, on a matrix that is ready.
"""

import math
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from numpy.polynomial.chebyshev import chebvander

import polyquery as pq
from benchmarks.timing import median_time, paired, timed

ROWS, OUTPUTS, DEGREES = 200, 20_000, (1, 3, 8)
X = np.linspace(-1, 1, ROWS)

_R_PROGRAM = """
suppressMessages(library(quantreg))
given <- commandArgs(TRUE)
sizes <- as.integer(given[-1])
table <- matrix(readBin(given[1], "double", sizes[1] * (sizes[2] + sizes[3])), sizes[1])
a <- table[, 1:sizes[2]]
y <- table[, -(1:sizes[2])]
losses <- numeric(sizes[3])
seconds <- system.time(suppressWarnings(
    for (j in 1:sizes[3]) losses[j] <- mean(abs(rq.fit.br(a, y[, j])$residuals))
))[["elapsed"]]
cat(sprintf("%.17g", c(seconds, losses)))
"""


def stacks():
    """Trends with heavy-tailed noise: as they are, as bytes, with clouds, and with hardly any noise."""
    rng = np.random.default_rng(0)
    trends, noise = 100 + np.outer(X, rng.normal(0, 5, OUTPUTS)), rng.standard_t(3, (ROWS, OUTPUTS))
    y = trends + noise
    return {
        "float64": y,
        "uint8": y.clip(0, 255).astype(np.uint8),
        "10% gaps": np.where(rng.random(y.shape) < 0.1, np.nan, y),
        "little noise": trends + 1e-3 * noise,
    }


def ours(y, degree, p, repeats=3):
    seconds, fits = median_time(partial(pq.fit_data, X, y, degree, p=p, nan_policy="omit"), repeats)
    assert fits.gap.max() < 1e-7
    return seconds, fits.error


def polyfit(y, degree):
    seconds, coefficients = median_time(partial(np.polyfit, X, y, degree), 3)
    return seconds, np.sqrt(np.mean((y - np.vander(X, degree + 1) @ coefficients) ** 2, axis=0))


def quantreg(y, degree):
    with tempfile.TemporaryDirectory() as folder:
        np.vstack([chebvander(X, degree).T, y.T]).tofile(path := Path(folder, "table"))
        command = ["Rscript", "-e", _R_PROGRAM, *map(str, [path, ROWS, degree + 1, OUTPUTS])]
        seconds, *errors = map(float, subprocess.check_output(command, text=True).split())
    return seconds, np.array(errors)


def has_quantreg():
    command = ["Rscript", "-e", "library(quantreg)"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def beside_peers(data):
    print("| p | Stack | Degree | Ours, ms | Peer | Its ms | Times as fast | Largest excess error |")
    print("|---|---|---|---|---|---|---|---|")
    cases = [*(("float64", degree) for degree in DEGREES), ("uint8", 1), ("little noise", 3)]
    for p, peer, pairs in [(2, polyfit, 5), *[(1, quantreg, 3)] * bool(has_quantreg())]:
        for name, degree in cases:
            run = paired(partial(ours, data[name], degree, p), partial(peer, data[name], degree), pairs)
            times = f"{run.ours * 1e3:.0f} | {peer.__name__} | {run.theirs * 1e3:.0f} | {run.ratio:.1f}"
            excess = (run.our_result / run.their_result).max() - 1
            print(f"| {p} | {name} | {degree} | {times} | {excess:.0e} |")


def without_peers(data):
    print("\n| Degree 3, ms | p = 1 | 1.5 | 2 | 4 | ∞ |\n|---|---|---|---|---|---|")
    for name in ("float64", "10% gaps"):
        times = [ours(data[name], 3, p)[0] for p in (1, 1.5, 2, 4, math.inf)]
        print(f"| {name} |", " | ".join(f"{seconds * 1e3:.0f}" for seconds in times), "|")
    fits = pq.fit_data(X, data["float64"], 3, p=1)
    with tempfile.TemporaryDirectory() as folder:
        uses = {
            "coefficients()": fits.coefficients,
            "fits(x)": partial(fits, X),
            "print": fits.__str__,
            "save": partial(fits.save, path := Path(folder, "fits.json")),
            "load": partial(pq.load, path),
        }
        print("\n" + ", ".join(f"{name} {timed(use)[0] * 1e3:.0f} ms" for name, use in uses.items()))


if __name__ == "__main__":
    data = stacks()
    for p in (1, 4):  # which loads the kernels
        pq.fit_data(X, data["float64"][:, :300], 1, p=p)
    beside_peers(data)
    without_peers(data)
