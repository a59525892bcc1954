"""`Kernel`: a smooth and a rough covariance in one learnt metric, with a quadratic trend and noise."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from polyquery._types import Floats
from polyquery.inputs.space import Space
from polyquery.regression.linalg import row_norms_squared

ROUGH, SMOOTH = 1.5, 2.5  # Matérn's orders, for values with one derivative and with two
LEAST_NOISE = 1e-13  # as a part of the other variances
_GRID = 2.0**26  # its steps are well below the least noise
_FAR = 100.0  # exponents stop falling here, since subnormal numbers would slow the factorisations


def snapped(values: Floats) -> Floats:
    """Numbers of order 1 on a fine grid. Learning amplifies rounding, and units would else sway the fit."""
    return np.round(values * _GRID) / _GRID


def coordinates(space: Space, x: Floats) -> Floats:
    """Each variable that is no constant, with mean 0 and variance 1."""
    pairs = zip(space.variables, x.T, strict=True)
    return snapped(np.column_stack([it.table(column, 1)[1] for it, column in pairs if not it.is_constant]))


@dataclass(frozen=True, eq=False)
class Kernel:
    """A squared distance adds up the squared steps along the axes and along some oblique directions."""

    order: float  # of the rough part, which is Matérn's; the smooth one is a squared exponential
    log_rates: Floats  # for each coordinate, of the inverse length
    directions: Floats  # columns, whose lengths are rates too
    # The variances of the linear trend, the quadratic one, the noise and the smooth part, where the rough
    # part has 1; then the smooth part's factor on squared distances.
    log_sizes: Floats

    @property
    def parameters(self) -> Floats:
        return np.concatenate([self.log_sizes, self.log_rates, self.directions.ravel()])

    def with_parameters(self, values: Floats) -> Kernel:
        first, second = len(self.log_sizes), len(self.log_sizes) + len(self.log_rates)
        directions = values[second:].reshape(self.directions.shape)
        return replace(self, log_sizes=values[:first], log_rates=values[first:second], directions=directions)

    @property
    def noise(self) -> float:
        """Its variance, which must stand out from the rounding of the others."""
        return math.exp(self.log_sizes[2]) + LEAST_NOISE * float(np.exp(self.log_sizes[:4]).sum())

    def stretched(self, u: Floats) -> Floats:
        """Points between which the plain distance is the kernel's."""
        return np.hstack([u * np.exp(self.log_rates), u @ self.directions])

    def __call__(self, left: Floats, right: Floats) -> Floats:
        """The covariances of the values without their noise."""
        squares = squared_distances(self.stretched(left), self.stretched(right))
        return matern(self.order, squares)[0] + self.smooth(squares) + self.trend(products(left, right))

    def variances(self, u: Floats) -> Floats:
        return 1 + math.exp(self.log_sizes[3]) + self.trend(row_norms_squared(_affine(u)))

    def smooth(self, squares: Floats) -> Floats:
        """The covariances of the smooth part, at these squared distances."""
        return np.exp(self.log_sizes[3] - np.minimum(math.exp(self.log_sizes[4]) / 2 * squares, _FAR))

    def trend(self, inner: Floats) -> Floats:
        """Its covariances, from the points' `products`."""
        linear, quadratic = np.exp(self.log_sizes[:2])
        return inner * (linear + quadratic * inner)

    def draws(self, u: Floats, count: int, waves: int = 256) -> Floats:
        """Columns of values of random functions with about this covariance. The functions never change."""
        rng, z = np.random.default_rng(0), self.stretched(u)
        rates = np.full((2, waves), math.exp(self.log_sizes[4] / 2))
        rates[0] = rng.gamma(self.order, 1 / self.order, waves) ** -0.5  # Matérn's spectrum is Student's t
        angles = z @ (rng.standard_normal((z.shape[1], 2 * waves)) * rates.ravel())
        heights = np.repeat(np.sqrt(2 / waves * np.exp([0, self.log_sizes[3]])), waves)
        local = heights * np.cos(angles + rng.uniform(0, 2 * math.pi, 2 * waves))
        first, second, third = _affine(u) @ rng.standard_normal((3, u.shape[1] + 1, count))
        linear, quadratic = np.exp(self.log_sizes[:2] / 2)
        return local @ rng.standard_normal((2 * waves, count)) + linear * first + quadratic * second * third


def _affine(u: Floats) -> Floats:
    return np.column_stack([np.ones(len(u)), u / math.sqrt(u.shape[1])]) / math.sqrt(2)


def products(left: Floats, right: Floats) -> Floats:
    """The covariances of a linear function whose variance is 1 on average."""
    return _affine(left) @ _affine(right).T


def squared_distances(left: Floats, right: Floats) -> Floats:
    squares = (-2 * left) @ right.T
    squares += row_norms_squared(left)[:, None]
    squares += row_norms_squared(right)
    return np.maximum(squares, 0, out=squares)


def matern(order: float, squares: Floats) -> tuple[Floats, Floats]:
    """The correlations at these squared distances, and -2 times their derivatives by the squares."""
    r = np.sqrt(2 * order * squares)
    decay = np.exp(-np.minimum(r, _FAR))
    once = (1 + r) * decay
    return (once, 3 * decay) if order == ROUGH else (once + r * r * decay / 3, 5 / 3 * once)
