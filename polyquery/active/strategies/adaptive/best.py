"""The best polynomial for a cheap function on [-1, 1], in the continuous norm."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss

from polyquery._types import EPS, Floats
from polyquery.active.placement.quadrature import fit_samples
from polyquery.active.strategies.adaptive.picture import Picture
from polyquery.kernels.passes import Chunk
from polyquery.models.newton import Curve
from polyquery.regression.norm import Norm

_GAUSS_NODES, _GAUSS_WEIGHTS = leggauss(4)
# Each refinement cuts the cells that decide the fit into four. Its cost grows with the cube of the degree.
_REFINEMENTS = ((48, 4), (160, 2), (600, 1))
_SETTLED, _ENOUGH_TO_TELL = 2e-5, 4  # a gain in the loss, and the rounds after which it should be so small
_PEAKED = 8.0  # from this p on, the peaks of the residual are narrower than the cells
_BISECTIONS = 50
_TOWARDS_A_ROOT = 4.0 ** -np.arange(1, 6)
_FIRST_BLUR, _WIDEST_MARGIN = 0.01, 0.01


@dataclass(frozen=True, eq=False)
class Approximant:
    """A polynomial in the user's x for the scaled values, called at points of [-1, 1]."""

    curve: Curve
    error: float

    def __call__(self, t: Floats) -> Floats:
        return self.curve(self.curve.interval.from_unit(t))

    def times(self, factor: float) -> Approximant:
        return Approximant(
            replace(self.curve, coefficients=self.curve.coefficients * factor), self.error * factor
        )


@dataclass(frozen=True, eq=False)
class Target:
    """A picture's stand-in, as something to approximate."""

    picture: Picture
    blur: float = 0.0  # for a relative error: the value whose rounding alone is as large as that error

    @property
    def norm(self) -> Norm:
        return self.picture.goal.norm

    @cached_property
    def breaks(self) -> Floats:
        """The stand-in is smooth between these points."""
        model = self.picture.stand_in
        if (
            model.is_spectral.all() and len(self.picture.failed) == 0
        ):  # one polynomial: far fewer cells will do
            return np.sin(np.linspace(-math.pi / 2, math.pi / 2, model.spectral[0].columns + 1))
        edges = self.picture.edges
        if model.is_angular is not None and model.is_angular[[1, -2]].any():  # a root is steep at the end
            ends = edges[[0, -1]]
            edges = np.append(edges, ends + np.outer(_TOWARDS_A_ROOT, edges[[1, -2]] - ends))
        return np.union1d(edges, model.kinks[~np.isnan(model.kinks)])

    def best(self, degree: int, roughly: bool = False) -> Approximant:
        """Solve on a quadrature rule, then again on finer cells where the rule limits the result."""
        if self._needs_blur:
            rough = replace(self, blur=_FIRST_BLUR).best(degree, roughly=True)
            return self._blurred_for(rough.error).best(degree, roughly)
        goal, p, edges = self.picture.goal, self.norm.p, self._edges(degree)
        rounds = next((rounds for most, rounds in _REFINEMENTS if degree <= most), 0)
        rounds, fits = 0 if roughly or 2 <= p < _PEAKED else rounds, list[Approximant]()
        for done in range(2 * rounds + 1):
            t, scale = self._rule(edges)
            samples = Chunk(goal.domain.from_unit(t), self.picture.stand_in(t), scale)
            curve, solution = fit_samples(samples, degree, goal.domain, goal.norm, goal.powers)
            fits.append(Approximant(curve, solution.loss))
            residual = samples.y - curve(samples.x)
            edges = _refined(edges, t, residual * (scale if p == math.inf else self._weight(t)), p)
            if done < rounds:
                continue
            if rounds < _ENOUGH_TO_TELL:
                break
            # A zero or a peak can escape from the cells that were refined for it. The fit before is measured
            # well by this rule, so the work is done if this one can hardly beat it.
            before = self.norm((samples.y - fits[-2](t)) * scale)
            if before <= (1 + _SETTLED) * solution.loss + solution.rounding:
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
        series, weights = dct(self.picture.stand_in(t)), np.sin(angles) * self.picture.is_alive(t)
        scale = (weights / weights.sum()) ** (1 / self.norm.p) * (weights > 0)
        return lambda degree: self.norm(idct(series * (np.arange(count) > degree)) * scale)

    def error(self, fit: Callable[[Floats], Floats], degree: int) -> float:
        """The error of any polynomial of this degree."""
        if self._needs_blur:
            return self._blurred_for(replace(self, blur=_FIRST_BLUR).error(fit, degree)).error(fit, degree)
        return self._error(fit, self._edges(2 * degree))

    @property
    def _needs_blur(self) -> bool:
        weight = self.picture.goal.weight
        return weight is not None and weight.function is None and not self.blur

    def _blurred_for(self, error: float) -> Target:
        return replace(self, blur=EPS / max(error * self.picture.error_unit, EPS / _FIRST_BLUR))

    def _weight(self, t: Floats) -> Floats | float:
        """Next to a zero, the stand-in's rounding would decide a relative fit, so weights are lower there."""
        if not self.blur:
            return self.picture.weight(t)
        model, margin = self.picture.stand_in, min(1e3 * self.blur, _WIDEST_MARGIN)
        values, sides = model(t), np.clip([t - margin, t + margin], self.breaks[0], self.breaks[-1])
        is_near = np.abs(model(sides.ravel()).reshape(2, -1) - values).max(axis=0) > np.abs(values)
        return self.picture.weight(
            t, np.where(is_near, np.maximum(2 * np.abs(values), 10 * self.blur), values)
        )

    def _edges(self, degree: int) -> Floats:
        low, high = self.breaks[0], self.breaks[-1]
        cells = max((4 if degree < 100 else 2) * (degree + 1), 64 if self.norm.p < 2 else 32)
        grid = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2
        # A sliver of a cell would shield its neighbour from refinement.
        after = np.clip(np.searchsorted(self.breaks, grid), 1, len(self.breaks) - 1)
        distance = np.minimum(self.breaks[after] - grid, grid - self.breaks[after - 1])
        edges = np.union1d(self.breaks, grid[distance > np.gradient(grid) / 5])
        return np.union1d(edges, self._zeros(edges)) if self.blur else edges

    def _zeros(self, edges: Floats) -> Floats:
        """Where the stand-in changes sign. A relative fit must vanish there too."""
        model = self.picture.stand_in
        signs = np.sign(model(edges))
        cells = np.flatnonzero(signs[1:] * signs[:-1] < 0)
        low, high = edges[cells], edges[cells + 1]
        for _ in range(_BISECTIONS * bool(len(cells))):
            is_left = np.sign(model(middle := (low + high) / 2)) == signs[cells]
            low, high = np.where(is_left, middle, low), np.where(is_left, high, middle)
        return low

    def _error(self, fit: Callable[[Floats], Floats], edges: Floats) -> float:
        t, scale = self._rule(edges)
        return self.norm((self.picture.stand_in(t) - fit(t)) * scale)

    def _rule(self, edges: Floats) -> tuple[Floats, Floats]:
        """Ascending points, and the factors on their residuals that make the norm a mean."""
        middles, radii = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        alive = self.picture.is_alive(middles)
        if self.norm.p == math.inf:
            t = np.unique([edges[:-1][alive], middles[alive], edges[1:][alive]])
            scale = np.ones(len(t))
        else:
            t = (middles[alive, None] + np.outer(radii[alive], _GAUSS_NODES)).ravel()
            scale = (np.outer(radii[alive], _GAUSS_WEIGHTS).ravel() / (2 * radii[alive].sum())) ** (
                1 / self.norm.p
            )
        domain = self.picture.goal.domain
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
