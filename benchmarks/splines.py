"""Splines on data: python -m benchmarks.splines [speed] [norms] [choice]"""

import sys
import time
import warnings

import numpy as np
from scipy.interpolate import make_lsq_spline, make_smoothing_spline

import polyquery as pq

ROWS = 10**6
CURVES = {
    "wave": lambda x: np.cos(11 * x) * np.exp(-x),
    "plateau": lambda x: np.minimum(3 * x, 1.3),
    "two peaks": lambda x: np.exp(-(((x - 0.25) / 0.1) ** 2)) + np.exp(-(((x - 0.7) / 0.025) ** 2)),
    "front": lambda x: np.tanh(40 * (x - 0.55)) / 2,
    "decay": lambda x: np.exp(-25 * x) + x / 3,
    "chirp": lambda x: np.sin(25 * x**2) / 2,
    "parabola": lambda x: 4 * x * (1 - x),
}


def cpu_time(work, repeats):
    """The least of some runs, in seconds of all threads together, and the result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def noisy_rows():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, ROWS)
    return x, np.sin(9 * x) + rng.standard_normal(ROWS)


def by_scipy(x, y, breaks, method):
    order = np.argsort(x)
    return make_lsq_spline(x[order], y[order], np.r_[[0] * 4, breaks, [1] * 4], method=method)


def speed():
    """Cubic least squares on unsorted rows, beside SciPy with its sorting."""
    x, y = noisy_rows()
    for count in (10, 100, 1000):
        breaks = np.linspace(0, 1, count + 1)[1:-1]
        ours, fit = cpu_time(lambda own=breaks: pq.fit_data(x, y, 3, pieces=own), 5)
        line = f"{count:5} pieces: {ours * 1e3:.0f} ms"
        for method in ("qr", "norm-eq"):
            theirs, spline = cpu_time(lambda own=breaks, it=method: by_scipy(x, y, own, it), 2)
            line += f"; {method} takes {theirs / ours:.1f} times as long"
        print(f"{line}; they differ by {np.abs(fit(x[:999]) - spline(x[:999])).max():.0e}", flush=True)


def norms():
    x, y = noisy_rows()
    for p in (1, 4, np.inf):
        for count in (10, 100, 1000):
            work = lambda own=count, norm=p: pq.fit_data(x, y, 3, pieces=own, p=norm)  # noqa: E731
            seconds, fit = cpu_time(work, 2 if count < 1000 else 1)
            print(f"p = {p:3}, {count:5} pieces: {seconds:.2f} s, gap {fit.gap:.0e}", flush=True)


def choice(tables=2):
    """The error of "auto" over a smoothing spline's, and the predicted error over the true one."""
    rng = np.random.default_rng(1)
    for count in (30, 300):
        beside, honesty = [], []
        for noise in [0.01, 0.1] * tables:
            for f in CURVES.values():
                x = np.sort(rng.uniform(0, 1, count))
                y, new = f(x) + noise * rng.standard_normal(count), np.linspace(x[0], x[-1], 4000)
                with warnings.catch_warnings(action="ignore"):
                    fit, peer = pq.fit_data(x, y, pieces="auto"), make_smoothing_spline(x, y)
                    ours, theirs = (np.sqrt(np.mean((it(new) - f(new)) ** 2)) for it in (fit, peer))
                    honesty.append(fit.prediction_error / np.hypot(ours, noise))
                beside.append(ours / theirs)
        for name, ratios in [("error over the peer's", beside), ("predicted over true", honesty)]:
            spread = np.quantile(ratios, [0, 0.1, 0.5, 0.9, 1]).round(2)
            print(f"{count} rows, {len(ratios)} tables, {name}: least, 10%, median, 90%, most {spread}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "norms", "choice"]:
        {"speed": speed, "norms": norms, "choice": choice}[part]()
