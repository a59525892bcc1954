"""The best polynomial approximation to the stand-in in the continuous norm, on a refined quadrature rule."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from polyquery._types import Floats, Indices
from polyquery.active.strategies.adaptive.reconstruction import BESIDE_A_ZERO, Reconstruction
from polyquery.active.strategies.adaptive.zeros import fit_through
from polyquery.models.protocol import Model
from polyquery.regression.norm import Norm

_GAUSS_NODES, _GAUSS_WEIGHTS = leggauss(4)
# Each refinement cuts the cells that decide the fit into four. Its cost grows with the cube of the degree.
_REFINEMENTS = ((48, 4), (160, 2), (600, 1))
# Refinement has settled when it lowers the loss by less than this fraction, as it should after these rounds.
_SETTLED, _ROUNDS_TO_SETTLE = 2e-5, 4
_PEAKED = 8.0  # from this p on, the peaks of the residual are narrower than the cells
# A residual with more zeros or peaks than this for each term is rounding, which no refinement lowers.
_MARKS_PER_TERM = 8
# High degrees are slow to solve and differ little, so the lowest is found only to within one in this many.
_DEGREES_PER_SLACK = 100
# Below p = 2, an exact solve can take minutes from this degree on. Where the degree is only a means to an
# error, these rounds of reweighted least squares come within a few percent of the best.
_SLOW_BELOW_TWO, _REWEIGHTINGS = 64, 5
# At p = ∞ and above this degree, refined cells make too many rows. The peaks are then sought on cells this
# many times finer, and the fit is solved this many times.
_SLOW_AT_INFINITY, _FINER, _EXCHANGES = 160, 8, 2
# In the rounds of reweighting, a residual counts as at least this fraction of the mean one.
_LEAST_RESIDUAL = 0.03


@dataclass(frozen=True, eq=False)
class Approximant:
    """A polynomial in the user's x for the scaled values, called at points of [-1, 1]."""

    model: Model
    error: float

    def __call__(self, t: Floats) -> Floats:
        return self.model(self.model.space.variables[0].window.from_unit(t)[:, None])

    def times(self, factor: float) -> Approximant:
        return Approximant(self.model.times(factor), self.error * factor)


@dataclass(frozen=True, eq=False)
class Approximator:
    """Finds the best polynomials for a reconstruction's stand-in, and measures errors against it."""

    reconstruction: Reconstruction

    @property
    def norm(self) -> Norm:
        return self.reconstruction.spec.norm

    @cached_property
    def breaks(self) -> Floats:
        """The stand-in is smooth between these points."""
        stand_in = self.reconstruction.stand_in
        if stand_in.is_polynomial and len(self.reconstruction.failed) == 0:
            # A single polynomial needs far fewer cells.
            return np.sin(
                np.linspace(-math.pi / 2, math.pi / 2, stand_in.interpolant.spectral[0].columns + 1)
            )
        return np.union1d(self.reconstruction.edges, stand_in.breaks)

    def best(self, degree: int, roughly: bool = False) -> Approximant:
        """Solve on a quadrature rule, then again on finer cells where the rule limits the result."""
        if self.norm.p < 2 and degree >= _SLOW_BELOW_TWO and not self.reconstruction.spec.is_fixed:
            return self._nearly_best(degree)
        if self.norm.p == math.inf and degree > _SLOW_AT_INFINITY and not roughly:
            return self._by_exchange(degree)
        spec, p, edges = self.reconstruction.spec.fixed_at(degree), self.norm.p, self._edges(degree)
        if roughly and spec.constraints:
            spec = replace(spec, constraints=replace(spec.constraints, is_on_grid=True))
        rounds = next((rounds for most, rounds in _REFINEMENTS if degree <= most), 0)
        rounds, fits = 0 if roughly or 2 <= p < _PEAKED else rounds, list[Approximant]()
        for done in range(2 * rounds + 1):
            t, scale = self._rule(edges)
            values = self.reconstruction(t)
            record = fit_through(self.reconstruction.zeros, spec, spec.interval.from_unit(t), values, scale)
            fits.append(Approximant(record.model, record.error))
            residual = values - fits[-1](t)
            edges = _refined(
                edges, t, residual * (scale if p == math.inf else self.reconstruction.weight(t)), p, degree
            )
            if done < rounds:
                continue
            if rounds < _ROUNDS_TO_SETTLE:
                break
            # A zero or a peak can escape from the cells that were refined for it. This rule measures the
            # previous fit well, so refinement ends once the new fit is hardly better.
            before = self.norm((values - fits[-2](t)) * scale)
            if not record.gap or before <= (1 + _SETTLED + record.gap) * record.error:
                break
        if roughly:
            return fits[-1]
        measured = (replace(fit, error=self._error(fit, edges)) for fit in fits[-2:])
        return min(measured, key=lambda fit: fit.error)

    def _nearly_best(self, degree: int) -> Approximant:
        squares, p = replace(self.reconstruction.spec.with_degree(degree), norm=Norm(2.0)), self.norm.p
        t, scale = self._rule(self._edges(degree))
        x, values, fits = squares.interval.from_unit(t), self.reconstruction(t), []
        weights, sizes = self.reconstruction.weight(t), np.ones(len(t))
        for _ in range(_REWEIGHTINGS):
            # With these factors, the sum of squares of the previous residual is its loss.
            factors = (scale ** (p / 2)) * (weights / sizes) ** (1 - p / 2)
            fits.append(
                Approximant(fit_through(self.reconstruction.zeros, squares, x, values, factors).model, 0.0)
            )
            residual = values - fits[-1](t)
            fits[-1] = replace(fits[-1], error=self.norm(residual * scale))
            sizes = np.maximum(np.abs(residual * weights) / (fits[-1].error or 1.0), _LEAST_RESIDUAL)
        best = min(fits, key=lambda fit: fit.error)
        return replace(best, error=self.error(best, degree))

    def _by_exchange(self, degree: int) -> Approximant:
        """Add only the residual's peaks to the rule, and not the fine cells in which they were found."""
        spec, edges = self.reconstruction.spec.fixed_at(degree), self._edges(degree)
        (t, scale), fits = self._rule(edges), []
        fine, weights = self._rule(
            np.interp(np.arange(_FINER * len(edges)) / _FINER, np.arange(len(edges)), edges)
        )
        values = self.reconstruction(fine)
        for _ in range(_EXCHANGES if degree <= _REFINEMENTS[-1][0] else 1):
            record = fit_through(
                self.reconstruction.zeros, spec, spec.interval.from_unit(t), self.reconstruction(t), scale
            )
            residual = (values - Approximant(record.model, 0.0)(fine)) * weights
            fits.append(Approximant(record.model, self.norm(residual)))
            peaks = _peaks(residual)
            peaks = peaks[np.argsort(-np.abs(residual[peaks]))[: 2 * degree]]
            t, scale = np.append(t, fine[peaks]), np.append(scale, weights[peaks])
        return min(fits, key=lambda fit: fit.error)

    def lowest(self, tolerance: float, guess: int, most: int) -> Approximant:
        """The best polynomial of the lowest degree that meets the tolerance, or that of degree `most`."""
        # A rough fit's error is that on fewer points, so a degree that fails roughly fails for certain.
        rough = cache(lambda degree: self.best(degree, roughly=True).error <= tolerance)
        best = cache(self.best)
        start = first_true(rough, min(guess, most), -1, most)
        return best(first_true(lambda degree: best(degree).error <= tolerance, start, start - 1, most))

    def truncation_errors(self, most: int) -> Callable[[int], float]:
        """The error of the Chebyshev series cut at a degree up to `most`: a quick bound on the best error.

        It takes no weight into account.
        """
        from scipy.fft import dct, idct

        count, low, high = 1 << max(8 * most, 1024).bit_length(), self.breaks[0], self.breaks[-1]
        angles = (np.arange(count) + 0.5) * (np.pi / count)
        t = (low + high) / 2 + (high - low) / 2 * np.cos(angles)
        series = dct(self.reconstruction(t))
        weights = np.sin(angles) * self.reconstruction.is_included(t)
        scale = (weights / weights.sum()) ** (1 / self.norm.p) * (weights > 0)
        return lambda degree: self.norm(idct(series * (np.arange(count) > degree)) * scale)

    def error(self, fit: Callable[[Floats], Floats], degree: int) -> float:
        """The error of any polynomial of this degree."""
        return self._error(fit, self._edges(2 * degree))

    def _edges(self, degree: int) -> Floats:
        low, high = self.breaks[0], self.breaks[-1]
        cells = max((4 if degree < 100 else 2) * (degree + 1), 64 if self.norm.p < 2 else 32)
        grid = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2
        # A sliver of a cell would shield its neighbour from refinement.
        after = np.clip(np.searchsorted(self.breaks, grid), 1, len(self.breaks) - 1)
        distance = np.minimum(self.breaks[after] - grid, grid - self.breaks[after - 1])
        edges = np.union1d(self.breaks, grid[distance > np.gradient(grid) / 5])
        beside_zeros = np.add.outer(self.reconstruction.zeros.t, [-BESIDE_A_ZERO, BESIDE_A_ZERO])
        return np.union1d(edges, np.clip(beside_zeros, low, high))

    def _error(self, fit: Callable[[Floats], Floats], edges: Floats) -> float:
        t, scale = self._rule(edges)
        return self.norm((self.reconstruction(t) - fit(t)) * scale)

    def _rule(self, edges: Floats) -> tuple[Floats, Floats]:
        """Ascending points, and the factors on their residuals that make the norm a mean."""
        middles, radii = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        included = self.reconstruction.is_included(middles)
        if self.norm.p == math.inf:
            t = np.unique([edges[:-1][included], middles[included], edges[1:][included]])
            scale = np.ones(len(t))
        else:
            t = (middles[included, None] + np.outer(radii[included], _GAUSS_NODES)).ravel()
            scale = (np.outer(radii[included], _GAUSS_WEIGHTS).ravel() / (2 * radii[included].sum())) ** (
                1 / self.norm.p
            )
        domain = self.reconstruction.spec.interval
        t = domain.to_unit(domain.from_unit(t))  # as the user's floats have them
        return t, scale * self.reconstruction.weight(t)


def first_true(holds: Callable[[int], bool], guess: int, failing: int, most: int) -> int:
    """The lowest degree above `failing` for which something holds, or `most`. It gallops from the guess."""
    slack = 1 + guess // _DEGREES_PER_SLACK
    meeting, step = guess, slack
    while not holds(meeting):
        if meeting == most:
            return most
        failing, meeting, step = meeting, min(meeting + step, most), 4 * step
    step = slack
    while meeting - failing > slack:
        trial = max(meeting - step, (failing + meeting) // 2)
        failing, meeting = (failing, trial) if holds(trial) else (trial, meeting)
        step *= 4
    return meeting


def _peaks(residual: Floats) -> Indices:
    """Where its size has a local maximum of more than half the largest."""
    sizes = np.pad(np.abs(residual), 1)
    inner = sizes[1:-1]
    return np.flatnonzero((inner > sizes[:-2]) & (inner >= sizes[2:]) & (inner > sizes.max() / 2))


def _refined(edges: Floats, t: Floats, residual: Floats, p: float, degree: int) -> Floats:
    """Split the cells at the zeros of the residual if p < 2, and at its highest peaks if p is large."""
    # Below p = 2 the fit passes through some points, so a product of 0 marks a zero too.
    marked = np.flatnonzero(residual[1:] * residual[:-1] <= 0) if p < 2 else _peaks(residual)
    if len(marked) > min(len(t) / 3, _MARKS_PER_TERM * (degree + 16)):  # the residual is rounding
        return edges
    cells = np.searchsorted(edges, t[marked], side="right") - 1
    cells = np.unique(np.clip(cells[:, None] + [-1, 0, 1], 0, len(edges) - 2))
    return np.union1d(edges, edges[cells, None] + np.outer(np.diff(edges)[cells], [0.25, 0.5, 0.75]))
