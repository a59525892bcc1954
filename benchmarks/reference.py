"""Errors over [-1, 1] on a fine rule, and the best polynomials there."""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.polynomial.legendre import leggauss

import polyquery as pq


def fine_rule(f, cells):
    """Gauss points on Chebyshev cells that are halved, down to 1e-15, wherever f is far from a line."""
    edges = np.sin(np.linspace(-np.pi / 2, np.pi / 2, cells + 1))
    size = np.ptp(f(edges))
    for _ in range(42):
        middles, values = (edges[1:] + edges[:-1]) / 2, f(edges)
        bent = np.abs(f(middles) - (values[1:] + values[:-1]) / 2) > 2e-7 * size
        edges = np.union1d(edges, middles[bent])
    nodes, weights = leggauss(2)
    radii = np.diff(edges) / 2
    x = np.append(((edges[:-1] + radii)[:, None] + np.outer(radii, nodes)).ravel(), edges)
    return x, np.append(np.outer(radii, weights).ravel() / 2, np.full(len(edges), 1e-300))


class Reference:
    """Measures approximations to one function."""

    def __init__(self, f, cells=6000):
        self.f, (self.x, self.weights) = f, fine_rule(f, cells)
        self.values = f(self.x)

    def error(self, approximation, p):
        sizes = np.abs(self.values - approximation(self.x))
        return sizes.max() if p == np.inf else (self.weights @ sizes**p) ** (1 / p)

    def best_for(self, g, degree, p):
        """The best polynomial for a cheap function g."""
        return pq.fit_data(self.x, g(self.x), degree, p=p, sample_weight=self.weights)

    def interpolated(self, degree, p, calls):
        """The best polynomial for the Chebyshev interpolant on all calls."""
        return self.best_for(chebyshev.Chebyshev.interpolate(self.f, calls - 1), degree, p)

    def weighted(self, degree, p, calls):
        """The ℓp fit on Chebyshev nodes, with their quadrature weights."""
        nodes = chebyshev.chebpts1(calls)
        return pq.fit_data(nodes, self.f(nodes), degree, p=p, sample_weight=np.sqrt(1 - nodes**2))
