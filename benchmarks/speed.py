"""Least squares on a million rows at degree 20, beside NumPy."""

import numpy as np

import polyquery as pq
from benchmarks.timing import best_time

rng = np.random.default_rng(0)
x = rng.uniform(-1, 1, 10**6)
y = np.sin(5 * x) + rng.exponential(size=len(x))
ours, fit = best_time(lambda: pq.fit_data(x, y, 20))
theirs, series = best_time(lambda: np.polynomial.chebyshev.chebfit(x, y, 20))
excess = fit.error / np.sqrt(np.mean((y - np.polynomial.chebyshev.chebval(x, series)) ** 2)) - 1
print(f"polyquery {ours:.3f} s, chebfit {theirs:.3f} s: {theirs / ours:.0f}×, excess loss {excess:.0e}")
