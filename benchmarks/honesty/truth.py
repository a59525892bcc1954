"""The true error of a fit to a function of one variable, without any help from the package.

It is the ℓp mean of a new call's value less the fit. So a rounded function is judged by its rounded values,
and for a noisy one the mean is over the noise too. At p = ∞ the noise is uniform, and the error is the
largest |f - fit| + the noise's bound there. A maximum over points can only be too low, so it accuses no fit
falsely. Points where f is not finite are left out, and for a relative error those where |f| is negligible.
"""

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import linalg

CELLS = 4000  # Eight to a swing of the error at degree 500.
ROUNDING = 1e-13  # Errors below this share of f's size are not told apart.
NEGLIGIBLE = 1e-9  # Below this share of f's size, the manual promises no relative error.
DEGREES = (3, 4, 6, 8, 11, 15, 20, 27, 36, 48, 64, 90, 130)  # Tolerances are set by the errors at these.


def graded_rule(features):
    """Points and weights on [0, 1]: Gauss rules on cells that shrink geometrically towards each feature."""
    offsets = 2.0 ** -np.arange(3, 50, 0.25)
    graded = [c + sign * np.append(offsets, 0) for c in (0, 1, *features) for sign in (-1, 1)]
    edges = np.sin(np.linspace(0, np.pi / 2, CELLS + 1)) ** 2
    edges = np.unique(np.clip(np.concatenate([edges, *graded]), 0, 1))
    nodes, weights = legendre.leggauss(3)
    radii = np.diff(edges)[:, None] / 2
    t = np.append(edges[:-1, None] + radii * (1 + nodes), edges)
    order = np.argsort(t)
    return t[order], np.append(radii * weights, np.zeros(len(edges)))[order]


def noise_rule(bounded):
    """Values and probabilities of noise of unit variance."""
    if bounded:
        return np.sqrt(3) * np.linspace(-39 / 40, 39 / 40, 40), np.full(40, 1 / 40)
    z = np.linspace(-5, 5, 40)
    density = np.exp(-(z**2) / 2)
    return z, density / density.sum()


def norm(values, p, weights=None):
    """The ℓp mean."""
    sizes = np.abs(values)
    return sizes.max() if p == np.inf else np.average(sizes**p, weights=weights) ** (1 / p)


class Truth:
    """Measures approximations to a shape, which take points x of the domain and give the shape's units."""

    def __init__(self, shape, domain, p, relative=False):
        self.shape, self.domain, self.p, self.relative = shape, domain, p, relative
        t, weights = graded_rule(shape.features)
        x = np.clip(domain[0] + t * (domain[1] - domain[0]), *domain)
        values = self.f(x)
        kept = np.isfinite(values)
        self.size = np.abs(values[kept]).max()
        if relative:
            kept &= np.abs(values) > NEGLIGIBLE * self.size
        self.x, self.weights = x[kept], weights[kept]
        centre = self.weights @ values[kept]
        self.spread = 1.0 if relative else self.error(lambda x: centre)
        self.floor = ROUNDING * self.size
        if relative:
            self.floor = self.error(lambda x: self.f(x) + ROUNDING * self.size)

    def t(self, x):
        return (np.asarray(x, float) - self.domain[0]) / (self.domain[1] - self.domain[0])

    def f(self, x):
        with np.errstate(all="ignore"):
            return self.shape.f(self.t(x))

    def _residual_and_noise(self, approximation, x):
        values = self.f(x)
        residual = np.abs(values - approximation(x))
        if self.relative:
            residual = residual / np.maximum(np.abs(values), NEGLIGIBLE * self.size)
        return residual, self.shape.noise(self.t(x)) + 0 * x if self.shape.noise else 0 * x

    def _largest(self, approximation):
        x, largest = self.x, 0.0
        for _ in range(3):  # Close in on the highest peak.
            residual, noise = self._residual_and_noise(approximation, x)
            sizes = residual + np.sqrt(3) * noise
            i = np.argmax(sizes)
            largest = max(largest, sizes[i])
            x = np.linspace(x[max(i - 1, 0)], x[min(i + 1, len(x) - 1)], 101)
        return largest

    def error(self, approximation):
        if self.p == np.inf:
            return self._largest(approximation)
        residual, noise = self._residual_and_noise(approximation, self.x)
        z, chances = noise_rule(self.shape.bounded_noise) if self.shape.noise else (np.zeros(1), np.ones(1))
        losses = np.abs(residual[:, None] + np.outer(noise, z)) ** self.p @ chances
        return (self.weights @ losses) ** (1 / self.p)

    def noise_level(self):
        """The error of the function itself, before noise and rounding."""
        with np.errstate(all="ignore"):
            return self.error(lambda x: (self.shape.exact or self.shape.f)(self.t(x)))

    def reachable_errors(self):
        """Each of `DEGREES` with the error of a least-squares polynomial, which is near the best."""
        u = chebyshev.chebpts1(600)
        values = (self.shape.exact or self.shape.f)((u + 1) / 2)
        weight = 1 / np.maximum(np.abs(values), NEGLIGIBLE * self.size) if self.relative else np.ones(len(u))
        q, r = np.linalg.qr(weight[:, None] * chebyshev.chebvander(u, DEGREES[-1]))
        projection = q.T @ (weight * values)
        for degree in DEGREES:
            coefficients = linalg.solve_triangular(r[: degree + 1, : degree + 1], projection[: degree + 1])
            yield degree, self.error(lambda x, c=coefficients: chebyshev.chebval(2 * self.t(x) - 1, c))
