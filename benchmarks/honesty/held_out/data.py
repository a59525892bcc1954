"""Families of tables. Each is a `Source`, whose points have shape (n, k)."""

import numpy as np
from scipy import special

from ..cases import Source, box_behnken, composite, designed, diluted, factorial, log_uniform, sampled


def composite_optimum(rng):
    k = rng.integers(2, 5)
    c, a = rng.uniform(-0.7, 0.7, k), rng.uniform(0.05, 0.25, k)
    rows = composite(k, rng.choice([1, np.sqrt(k)]), rng.integers(3, 7))
    return designed(
        rng, rows, lambda x: np.exp(-((x - c) ** 2) @ a), noise=log_uniform(rng, 0.01, 0.1), degrees=(2,)
    )


def box_behnken_saddle(rng):
    k = rng.integers(3, 6)
    a, b, c = rng.normal(size=(3, k))
    return designed(
        rng,
        box_behnken(k, rng.integers(3, 7)),
        lambda x: x @ a + (x @ b) * (x @ c) / 3,
        noise=log_uniform(rng, 0.05, 1),
        degrees=(1, 2),
    )


def three_level_conversion(rng):
    k = rng.integers(2, 4)
    a = rng.uniform(-1, 1, k)
    return designed(
        rng,
        factorial(k, 3, rng.integers(2, 5)),
        lambda x: special.expit(x @ a + 0.5),
        noise=log_uniform(rng, 0.005, 0.08),
        degrees=(1, 2),
    )


def absorbance(rng):
    rate, factor = log_uniform(rng, 1, 10), rng.choice([1.5, 2, 3])
    return diluted(
        rng,
        rng.integers(6, 9),
        factor,
        rng.integers(2, 5),
        lambda x: -np.expm1(-rate * x[:, 0]),
        noise=log_uniform(rng, 0.005, 0.05),
    )


def rerun_simulator(rng):
    k = rng.integers(2, 6)
    a = rng.uniform(0.5, 1.5, k)
    rows = np.repeat(rng.uniform(-1, 1, (rng.integers(25, 65), k)), rng.integers(2, 4), axis=0)
    return Source(rows, lambda n: rng.uniform(-1, 1, (n, k)), lambda x: 1 / (1 + (x @ a) ** 2))


def diminishing_returns(rng):
    reach, low = log_uniform(rng, 3, 100), log_uniform(rng, 1e-3, 0.03)

    def fresh(n):
        return log_uniform(rng, low, 1, (n, 1))

    return Source(
        fresh(rng.integers(30, 200)),
        fresh,
        lambda x: np.log1p(reach * x[:, 0]),
        noise=log_uniform(rng, 0.02, 0.3),
    )


def rating_curve(rng):
    b, power = rng.uniform(5, 12), rng.uniform(1.3, 2.5)

    def fresh(n):
        return rng.beta(1.5, b, (n, 1))

    return Source(
        fresh(rng.integers(30, 200)),
        fresh,
        lambda x: (3 * x[:, 0]) ** power,
        noise=log_uniform(rng, 0.02, 0.2),
    )


def power_law_simulator(rng):
    k = rng.integers(4, 11)
    a = rng.uniform(-2, 2, k) * 0.85 ** np.arange(k)
    return sampled(rng, rng.integers(30, 201), k, lambda x: np.prod((1 + 0.4 * x) ** a, axis=1), degrees=(1,))


def few_active(rng):
    k, w = rng.integers(5, 11), rng.uniform(1, 3)

    def mean(x):
        return np.tanh(w * x[:, 1]) + np.exp(x[:, 0]) * x[:, 3] + np.cos(w * x[:, 4])

    return sampled(rng, rng.integers(30, 201), k, mean, noise=log_uniform(rng, 0.02, 0.5), degrees=(1,))


def noisy_additive(rng):
    k = rng.integers(3, 9)
    a, w = rng.normal(size=k), rng.uniform(0.5, 2.5, k)
    return sampled(
        rng,
        rng.integers(30, 201),
        k,
        lambda x: np.sin(w * x + 0.7) @ a,
        noise=log_uniform(rng, 0.05, 1.5),
        degrees=(1,),
    )


def short_cooling(rng):
    rate = rng.uniform(0.1, 0.8)
    rows = np.linspace(-1, 1, rng.integers(6, 15))[:, None]
    return designed(
        rng, rows, lambda x: np.exp(-rate * x[:, 0]), noise=log_uniform(rng, 0.005, 0.1), degrees=(1, 2)
    )


def gauge_readings(rng):
    shift, p = rng.uniform(1.3, 3), rng.choice([2, np.inf])
    rows = np.linspace(-1, 1, rng.integers(25, 150))[:, None]
    return designed(
        rng, rows, lambda x: np.log(shift + x[:, 0]), step=log_uniform(rng, 1e-5, 0.03), p=p, degrees=(3, 6)
    )


def misreadings(rng):
    slope = rng.uniform(1, 5)
    return sampled(
        rng,
        rng.integers(50, 300),
        1,
        lambda x: np.arctan(slope * x[:, 0] - 0.5),
        noise=log_uniform(rng, 0.01, 0.2),
        outliers=rng.uniform(0.03, 0.15),
        p=1,
    )


def fading_signal(rng):
    w, size = rng.uniform(1, 4), log_uniform(rng, 0.005, 0.1)

    def noise(x):
        return size * (0.2 + (1 + x[:, 0]) ** 2)

    return sampled(
        rng, rng.integers(20, 150), 1, lambda x: special.j0(w * (1 + x[:, 0])), noise=noise, give_sigma=True
    )


def scattered_crossing(rng):
    gap = log_uniform(rng, 0.15, 1)
    return sampled(rng, rng.integers(20, 120), 1, lambda x: np.hypot(x[:, 0] - 0.2, gap), degrees=(4, 8))


SOURCES = {
    "designed": [composite_optimum, box_behnken_saddle, three_level_conversion],
    "replicated": [absorbance, rerun_simulator],
    "skewed x": [diminishing_returns, rating_curve],
    "many variables": [power_law_simulator, few_active, noisy_additive],
    "few rows": [short_cooling],
    "rounded": [gauge_readings],
    "outliers": [misreadings],
    "sigma": [fading_signal],
    "noise-free curve": [scattered_crossing],
}
