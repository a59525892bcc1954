"""The best polynomial approximation to the interpolant in the continuous norm, on a refined quadrature rule.

A relative error needs care next to a zero, where the interpolant's rounding would dominate it. The *rounding
floor* is the value whose rounding alone is as large as the fit's relative error, and limits the weight there.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from polyquery._types import EPS, Floats
from polyquery.active.strategies.adaptive.reconstruction import Reconstruction
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.models.protocol import Model
from polyquery.regression.norm import Norm

_GAUSS_NODES, _GAUSS_WEIGHTS = leggauss(4)
# Each refinement cuts the cells that decide the fit into four. Its cost grows with the cube of the degree.
_REFINEMENTS = ((48, 4), (160, 2), (600, 1))
# Refinement has settled when it lowers the loss by less than this fraction, as it should after these rounds.
_SETTLED, _ROUNDS_TO_SETTLE = 2e-5, 4
_PEAKED = 8.0  # from this p on, the peaks of the residual are narrower than the cells
_BISECTIONS = 50
# Cells are graded towards a square root at an end, by these fractions of the last gap.
_TOWARDS_A_ROOT = 4.0 ** -np.arange(1, 6)
_FIRST_FLOOR = 0.01  # the rounding floor of a first pass, whose error gives the true floor
_WIDEST_MARGIN = 0.01  # the farthest from a zero that weights are lowered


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
    """Finds the best polynomials for a reconstruction's interpolant, and measures errors against it."""

    reconstruction: Reconstruction
    rounding_floor: float = 0.0  # for a relative error only; 0 until it is known

    @property
    def norm(self) -> Norm:
        return self.reconstruction.spec.norm

    @cached_property
    def breaks(self) -> Floats:
        """The interpolant is smooth between these points."""
        interpolant = self.reconstruction.interpolant
        if interpolant.is_spectral.all() and len(self.reconstruction.failed) == 0:
            # A single polynomial needs far fewer cells.
            return np.sin(np.linspace(-math.pi / 2, math.pi / 2, interpolant.spectral[0].columns + 1))
        edges = self.reconstruction.edges
        if interpolant.is_angular is not None and interpolant.is_angular[[1, -2]].any():
            # A square root is steep at the end.
            ends = edges[[0, -1]]
            edges = np.append(edges, ends + np.outer(_TOWARDS_A_ROOT, edges[[1, -2]] - ends))
        return np.union1d(edges, interpolant.kinks[~np.isnan(interpolant.kinks)])

    def best(self, degree: int, roughly: bool = False) -> Approximant:
        """Solve on a quadrature rule, then again on finer cells where the rule limits the result."""
        if self._needs_floor:
            rough = replace(self, rounding_floor=_FIRST_FLOOR).best(degree, roughly=True)
            return self._with_floor_for(rough.error).best(degree, roughly)
        spec, p, edges = self.reconstruction.spec.fixed_at(degree), self.norm.p, self._edges(degree)
        rounds = next((rounds for most, rounds in _REFINEMENTS if degree <= most), 0)
        rounds, fits = 0 if roughly or 2 <= p < _PEAKED else rounds, list[Approximant]()
        for done in range(2 * rounds + 1):
            t, scale = self._rule(edges)
            values = self.reconstruction.interpolant(t)
            record = fit_rows(spec, Dataset.of_scaled(spec.interval.from_unit(t), values, scale, p))
            fits.append(Approximant(record.model, record.error))
            residual = values - fits[-1](t)
            edges = _refined(edges, t, residual * (scale if p == math.inf else self._weight(t)), p)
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

    def lowest(self, tolerance: float, guess: int, most: int) -> Approximant:
        """The best polynomial of the lowest degree that meets the tolerance, or that of degree `most`."""
        best = cache(self.best)
        failing, meeting, step = -1, min(guess, most), 1
        while best(meeting).error > tolerance and meeting < most:
            failing, meeting, step = meeting, min(meeting + step, most), 4 * step
        if best(meeting).error > tolerance:
            return best(most)
        step = 1
        while meeting - failing > 1:  # the guess is most often just above, so gallop down before bisecting
            trial = max(meeting - step, (failing + meeting) // 2)
            failing, meeting = (failing, trial) if best(trial).error <= tolerance else (trial, meeting)
            step *= 4
        return best(meeting)

    def truncation_errors(self, most: int) -> Callable[[int], float]:
        """The error of the Chebyshev series cut at a degree up to `most`: a quick bound on the best error.

        It takes no weight into account.
        """
        from scipy.fft import dct, idct

        count, low, high = 1 << max(8 * most, 1024).bit_length(), self.breaks[0], self.breaks[-1]
        angles = (np.arange(count) + 0.5) * (np.pi / count)
        t = (low + high) / 2 + (high - low) / 2 * np.cos(angles)
        series = dct(self.reconstruction.interpolant(t))
        weights = np.sin(angles) * self.reconstruction.is_included(t)
        scale = (weights / weights.sum()) ** (1 / self.norm.p) * (weights > 0)
        return lambda degree: self.norm(idct(series * (np.arange(count) > degree)) * scale)

    def error(self, fit: Callable[[Floats], Floats], degree: int) -> float:
        """The error of any polynomial of this degree."""
        if self._needs_floor:
            rough = replace(self, rounding_floor=_FIRST_FLOOR).error(fit, degree)
            return self._with_floor_for(rough).error(fit, degree)
        return self._error(fit, self._edges(2 * degree))

    @property
    def _needs_floor(self) -> bool:
        weight = self.reconstruction.spec.weight
        return weight is not None and weight.function is None and not self.rounding_floor

    def _with_floor_for(self, error: float) -> Approximator:
        relative = max(error * self.reconstruction.error_unit, EPS / _FIRST_FLOOR)
        return replace(self, rounding_floor=EPS / relative)

    def _weight(self, t: Floats) -> Floats | float:
        """The weights, lowered next to a zero so that rounding there does not decide a relative fit."""
        if not self.rounding_floor:
            return self.reconstruction.weight(t)
        interpolant, margin = self.reconstruction.interpolant, min(1e3 * self.rounding_floor, _WIDEST_MARGIN)
        values, sides = interpolant(t), np.clip([t - margin, t + margin], self.breaks[0], self.breaks[-1])
        is_near = np.abs(interpolant(sides.ravel()).reshape(2, -1) - values).max(axis=0) > np.abs(values)
        return self.reconstruction.weight(
            t, np.where(is_near, np.maximum(2 * np.abs(values), 10 * self.rounding_floor), values)
        )

    def _edges(self, degree: int) -> Floats:
        low, high = self.breaks[0], self.breaks[-1]
        cells = max((4 if degree < 100 else 2) * (degree + 1), 64 if self.norm.p < 2 else 32)
        grid = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2
        # A sliver of a cell would shield its neighbour from refinement.
        after = np.clip(np.searchsorted(self.breaks, grid), 1, len(self.breaks) - 1)
        distance = np.minimum(self.breaks[after] - grid, grid - self.breaks[after - 1])
        edges = np.union1d(self.breaks, grid[distance > np.gradient(grid) / 5])
        return np.union1d(edges, self._zeros(edges)) if self.rounding_floor else edges

    def _zeros(self, edges: Floats) -> Floats:
        """Where the interpolant changes sign. A relative fit must vanish there too."""
        interpolant = self.reconstruction.interpolant
        signs = np.sign(interpolant(edges))
        cells = np.flatnonzero(signs[1:] * signs[:-1] < 0)
        low, high = edges[cells], edges[cells + 1]
        for _ in range(_BISECTIONS * bool(len(cells))):
            is_left = np.sign(interpolant(middle := (low + high) / 2)) == signs[cells]
            low, high = np.where(is_left, middle, low), np.where(is_left, high, middle)
        return low

    def _error(self, fit: Callable[[Floats], Floats], edges: Floats) -> float:
        t, scale = self._rule(edges)
        return self.norm((self.reconstruction.interpolant(t) - fit(t)) * scale)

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
        return t, scale * self._weight(t)


def _refined(edges: Floats, t: Floats, residual: Floats, p: float) -> Floats:
    """Split the cells at the zeros of the residual if p < 2, and at its highest peaks if p is large."""
    if p < 2:
        marked = np.flatnonzero(residual[1:] * residual[:-1] <= 0)  # the fit passes through some points
    else:
        sizes = np.pad(np.abs(residual), 1)
        marked = np.flatnonzero(
            (sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] >= sizes[2:]) & (sizes[1:-1] > sizes.max() / 2)
        )
    if len(marked) > len(t) / 3:  # the residual is rounding
        return edges
    cells = np.searchsorted(edges, t[marked], side="right") - 1
    cells = np.unique(np.clip(cells[:, None] + [-1, 0, 1], 0, len(edges) - 2))
    return np.union1d(edges, edges[cells, None] + np.outer(np.diff(edges)[cells], [0.25, 0.5, 0.75]))
