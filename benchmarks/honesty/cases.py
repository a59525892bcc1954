"""What the families of both halves are made of. A family is a function from a random generator to a case."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def draw_interval(rng, decades=3):
    """An interval that starts at 0, is centred on it, or lies up to five widths away."""
    width = 10 ** rng.uniform(-decades, decades)
    low = width * rng.choice([0, 0, -0.5, rng.uniform(-5, 5)])
    return float(low), float(low + width)


@dataclass(frozen=True)
class Shape:
    """A function of t on [0, 1]. The benchmark moves it to a random domain and scale."""

    f: Callable
    features: tuple = ()  # The t of kinks, peaks and singularities. The rule is also graded at both ends.
    spike: Callable | None = None  # The part of f that could hide between the calls.
    exact: Callable | None = None  # f before it was rounded, or its iteration was cut short.
    noise: Callable | None = None  # The noise's standard deviation at t.
    bounded_noise: bool = False  # Uniform noise in place of Gaussian.
    draw: Callable | None = None  # (t, rng) to noisy values, for noise of another law.
    norms: tuple = (1, 2, 2, 4, np.inf, np.inf, np.inf)  # p is drawn from these.
    relative: bool = False  # Whether a relative error makes sense.
    decades: int = 3  # The width is 10^±decades, and the size 10^±decades².


@dataclass(frozen=True)
class Source:
    """A table's rows and the process behind them. Points have shape (n, k), in coded units."""

    rows: np.ndarray
    fresh: Callable  # From a count to so many new points.
    mean: Callable
    noise: Callable | float = 0.0  # The standard deviation, or a function of the points.
    step: float = 0.0  # Values are rounded to multiples of this.
    outliers: float = 0.0  # The share of values with ten times the noise.
    give_sigma: bool = False
    p: float = 2
    degrees: tuple = (1, 2, 3)  # Those that a user might give.


def sampled(rng, n, k, mean, **options):
    """A source whose rows are uniform on the cube [-1, 1]^k."""

    def fresh(count):
        return rng.uniform(-1, 1, (count, k))

    return Source(fresh(n), fresh, mean, **options)


def designed(rng, rows, mean, **options):
    """A source whose region is the part of the design's box that is no farther out than its farthest run."""
    side, radius = np.abs(rows).max(), np.linalg.norm(rows, axis=1).max()

    def fresh(count):
        points = rng.uniform(-side, side, (8 * count, rows.shape[1]))
        return points[np.linalg.norm(points, axis=1) <= radius][:count]

    return Source(rows, fresh, mean, **options)


def diluted(rng, levels, factor, replicates, mean, **options):
    """A dilution series down from 1. New points are log-uniform over its range."""
    rows = np.repeat(float(factor) ** -np.arange(levels), replicates)[:, None]
    return Source(rows, lambda count: log_uniform(rng, rows.min(), 1, (count, 1)), mean, **options)


def factorial(k, levels=2, centres=0):
    grid = list(itertools.product(np.linspace(-1, 1, levels), repeat=k))
    return np.vstack([grid, np.zeros((centres, k))])


def composite(k, axial, centres):
    return np.vstack([factorial(k, 2, centres), axial * np.eye(k), -axial * np.eye(k)])


def box_behnken(k, centres):
    grid = factorial(k, 3)
    return np.vstack([grid[np.count_nonzero(grid, axis=1) == 2], np.zeros((centres, k))])
