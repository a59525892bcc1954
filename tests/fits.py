"""One fit of every kind, with points at which to compare it with its saved and exported forms."""

import functools
import math
import warnings

import numpy as np

import polyquery as pq

U = np.linspace(0, 1, 241)
NOISE = np.random.default_rng(1).normal(size=len(U))
WAVE = np.sin(9 * U) + 0.1 * NOISE
TABLE = np.random.default_rng(2).uniform(size=(len(U), 3))
MINUTES = np.arange(len(U)).astype("m8[m]")


def _with_distributions(f, degree, domain, **options):
    from scipy import stats

    return pq.fit(f, degree, domain=domain(stats), rng=0, **options)


def _failing(x):
    if x > 0.9:
        raise RuntimeError('no "value" */ here\n')
    return math.exp(x)


_MAKERS = {
    "line": lambda: pq.fit_data(np.arange(11), 3 + 2 * np.arange(11), 1),
    "constant": lambda: pq.fit_data(U, WAVE, 0),
    "zero": lambda: pq.fit_data(U, 0 * U, 2),
    "chosen degree": lambda: pq.fit_data(U, WAVE),
    "quantile": lambda: pq.fit_data(U, WAVE, 4, p=1, quantile=0.8),
    "minimax": lambda: pq.fit_data(U - 3, WAVE, 5, p=math.inf),
    "tiny": lambda: pq.fit_data(U * 1e-9, WAVE * 1e-200, 6),
    "huge": lambda: pq.fit_data(U * 1e30, WAVE * 1e200, 6),
    "unix cubic": lambda: pq.fit_data(1.7e9 + 60 * U, U**3 - U, 3),
    "unix 24": lambda: pq.fit_data(1.7e9 + 0.37 + 6000 * U**1.1, WAVE, 24),
    "far outlier": lambda: pq.fit_data(np.append(U, 1e12), np.append(WAVE, 2), 30),
    "days": lambda: pq.fit_data(np.datetime64("2024-02-20") + np.arange(len(U)), WAVE, 5),
    "hours": lambda: pq.fit_data(np.datetime64("2024-02-20T06:30") + 60 * MINUTES, WAVE, 4),
    "nanoseconds": lambda: pq.fit_data(np.datetime64("2024-02-20T06:30:01.123456789") + MINUTES, WAVE, 3),
    "durations": lambda: pq.fit_data(MINUTES, WAVE, 3),
    "no intercept": lambda: pq.fit_data(U, WAVE, powers=[1, 2, 3]),
    "sparse powers": lambda: pq.fit_data(U, WAVE, powers=[0, 3, 7]),
    "odd 41": lambda: pq.fit_data(2 * U - 1, WAVE, 41, powers="odd"),
    "sine": lambda: pq.fit(
        math.sin, domain=(0, math.pi / 4), powers=[1, 3, 5], weight="relative", p=math.inf
    ),
    "relative": lambda: pq.fit(
        math.exp, 26, domain=(-8, 8), weight="relative", budget=90, method="lewis", rng=0
    ),
    "failures": lambda: pq.fit(_failing, 4, budget=20, method="lewis", rng=0),
    "unknown error": lambda: pq.fit(math.exp, 2, budget=3, method="lewis", rng=0),
    "unnamed": lambda: pq.fit_data(TABLE, np.exp(TABLE.sum(axis=1)) + NOISE, 3),
    "named": lambda: pq.fit_data({"speed": 1e6 + TABLE[:, 0], "angle": TABLE[:, 1]}, WAVE, [3, 2]),
    "unused variable": lambda: pq.fit_data(TABLE, WAVE, [2, 0, 1], p=1),
    "high surface": lambda: pq.fit_data(np.column_stack([np.cos(np.pi * U), TABLE[:, 0]]), WAVE, [30, 1]),
    "grown": lambda: pq.fit(lambda v: _failing(v[0]) * v[1], domain=[(0, 1), (2, 3)], budget=20, rng=0),
    "normal": lambda: _with_distributions(math.sin, 6, lambda stats: stats.norm(1000, 0.3)),
    "heavy tails": lambda: _with_distributions(
        lambda a, b, c: math.log(a) * math.atan(b) + c,
        2,
        lambda stats: {"a": stats.lognorm(1.0), "b": stats.cauchy(2), "c": stats.truncnorm(0, math.inf)},
    ),
    "histogram": lambda: _with_distributions(
        lambda v: v[0] * v[1], 2, lambda stats: [stats.rv_histogram(np.histogram(NOISE))(), (0, 1)]
    ),
}
KINDS = list(_MAKERS)


@functools.cache
def fit_of(kind):
    with warnings.catch_warnings(action="ignore", category=pq.FitWarning):  # of failures and swings
        return _MAKERS[kind]()


def numbers_for(fit):
    """A row a point, near those that were fitted. Times are the numbers that the polynomial is of."""
    x = fit._record.observations.rows.x if fit.x is None else fit.x
    x = np.asarray(x, float).reshape(len(x), -1)
    x = x[np.argsort(x[:, 0])]
    return np.vstack([x[[0, -1]], (0.3 * x[:-2] + 0.7 * x[1:-1])[:: 1 + len(x) // 12]])


def points_for(fit):
    """The same as a user gives them."""
    rows = numbers_for(fit)
    if fit.origin is not None:
        return fit._record.model.space.clock.times(rows[:, 0])
    return rows if isinstance(fit.domain, list | dict) else rows[:, 0]


def values_at(fit, rows):
    return fit._record.model(rows)
