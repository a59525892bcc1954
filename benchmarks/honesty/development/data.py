"""Families of tables. Each is a `Source`, whose points have shape (n, k)."""

import numpy as np

from ..cases import Source, box_behnken, composite, designed, diluted, factorial, log_uniform, sampled


def quadratic(rng, k):
    linear, square = rng.normal(size=k), np.triu(rng.normal(size=(k, k))) / 2
    return lambda x: 5 + x @ linear + ((x @ square) * x).sum(axis=1)


def composite_quadratic(rng):
    k = rng.integers(2, 5)
    rows = composite(k, rng.choice([1, 2 ** (k / 4)]), rng.integers(3, 7))
    return designed(rng, rows, quadratic(rng, k), noise=log_uniform(rng, 0.05, 1), degrees=(2,))


def box_behnken_yield(rng):
    k = rng.integers(3, 5)
    a = rng.uniform(-0.6, 0.6, k)
    return designed(
        rng,
        box_behnken(k, rng.integers(3, 6)),
        lambda x: np.exp(x @ a),
        noise=log_uniform(rng, 0.02, 0.3),
        degrees=(1, 2),
    )


def screening(rng):
    k = rng.integers(3, 6)
    a, b = rng.normal(size=k), rng.normal()
    rows = factorial(k, 2, rng.integers(3, 6))
    return designed(
        rng, rows, lambda x: x @ a + b * x[:, 0] * x[:, 1], noise=log_uniform(rng, 0.1, 1), degrees=(1,)
    )


def assay(rng):
    half, slope = log_uniform(rng, 0.03, 0.4), rng.uniform(0.8, 1.5)
    return diluted(
        rng,
        rng.integers(6, 10),
        2,
        rng.integers(2, 5),
        lambda x: 1 / (1 + (half / x[:, 0]) ** slope),
        noise=log_uniform(rng, 0.005, 0.05),
    )


def repeated_runs(rng):
    k = rng.integers(2, 6)
    a = rng.uniform(0.5, 2, k)
    rows = np.tile(rng.uniform(-1, 1, (rng.integers(25, 65), k)), (rng.integers(2, 4), 1))
    return Source(rows, lambda n: rng.uniform(-1, 1, (n, k)), lambda x: np.sin(x @ a + 0.5))


def allometry(rng):
    power, low = rng.uniform(0.3, 0.9), log_uniform(rng, 1e-3, 0.03)

    def fresh(n):
        return log_uniform(rng, low, 1, (n, 1))

    return Source(
        fresh(rng.integers(30, 200)), fresh, lambda x: x[:, 0] ** power, noise=log_uniform(rng, 0.005, 0.1)
    )


def waiting_times(rng):
    b, rate = rng.uniform(3, 8), rng.uniform(2, 8)

    def fresh(n):
        return rng.beta(1, b, (n, 1))

    return Source(
        fresh(rng.integers(30, 200)),
        fresh,
        lambda x: np.exp(-rate * x[:, 0]),
        noise=log_uniform(rng, 0.01, 0.1),
    )


def ridge_simulator(rng):
    k = rng.integers(4, 11)
    a = np.linspace(1, 0.2, k) * rng.uniform(0.4, 1.1)
    return sampled(rng, rng.integers(30, 201), k, lambda x: np.exp(x @ a), degrees=(1,))


def friedman(rng):
    k, w = rng.integers(5, 11), rng.uniform(2, 3.5)

    def mean(x):
        return np.sin(w * x[:, 0] * x[:, 1]) + 2 * x[:, 2] ** 2 + x[:, 3] + x[:, 4] / 2

    return sampled(rng, rng.integers(30, 201), k, mean, noise=log_uniform(rng, 0.02, 0.5), degrees=(1,))


def noisy_quadratic(rng):
    k = rng.integers(3, 9)
    return sampled(
        rng, rng.integers(30, 201), k, quadratic(rng, k), noise=log_uniform(rng, 0.05, 2), degrees=(1,)
    )


def short_calibration(rng):
    bend = rng.uniform(0, 0.5)
    rows = np.linspace(-1, 1, rng.integers(6, 15))[:, None]
    return designed(
        rng, rows, lambda x: x[:, 0] + bend * x[:, 0] ** 2, noise=log_uniform(rng, 0.01, 0.2), degrees=(1, 2)
    )


def rounded_table(rng):
    rate, p = rng.uniform(0.5, 2.5), rng.choice([2, np.inf])
    rows = np.linspace(-1, 1, rng.integers(25, 150))[:, None]
    return designed(
        rng, rows, lambda x: np.exp(rate * x[:, 0]), step=log_uniform(rng, 1e-5, 0.05), p=p, degrees=(3, 6)
    )


def glitches(rng):
    w = rng.uniform(1, 5)
    return sampled(
        rng,
        rng.integers(50, 300),
        1,
        lambda x: np.sin(w * x[:, 0]),
        noise=log_uniform(rng, 0.01, 0.2),
        outliers=rng.uniform(0.03, 0.15),
        p=1,
    )


def counting_errors(rng):
    rate, size = rng.uniform(0.5, 2.5), log_uniform(rng, 0.005, 0.1)

    def noise(x):
        return size * np.exp(-rate * x[:, 0] / 2)

    return sampled(
        rng, rng.integers(20, 150), 1, lambda x: np.exp(-rate * x[:, 0]), noise=noise, give_sigma=True
    )


def scattered_bump(rng):
    a = log_uniform(rng, 1, 20)
    return sampled(rng, rng.integers(20, 120), 1, lambda x: 1 / (1 + a * x[:, 0] ** 2), degrees=(4, 8))


SOURCES = {
    "designed": [composite_quadratic, box_behnken_yield, screening],
    "replicated": [assay, repeated_runs],
    "skewed x": [allometry, waiting_times],
    "many variables": [ridge_simulator, friedman, noisy_quadratic],
    "few rows": [short_calibration],
    "rounded": [rounded_table],
    "outliers": [glitches],
    "sigma": [counting_errors],
    "noise-free curve": [scattered_bump],
}
