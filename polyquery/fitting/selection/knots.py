"""The search for breaks that suit the rows, by weighted least squares on band matrices.

It starts from many breaks and takes away those whose loss adds least to the residuals. The few
that remain in the end can then be moved one at a time. Breaks that may be jumps are placed by `jumps.py`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cho_solve_banded, cholesky_banded

from polyquery._types import Floats, Indices, Mask
from polyquery.fitting.selection.jumps import Partitioner
from polyquery.regression.norm import Norm
from polyquery.regression.spline_basis import SplineBasis
from polyquery.regression.splines import upper_bands

_FEW = 12  # breaks, from which they are taken away one at a time; before that, a part of them
_REMOVED_AT_ONCE = 0.15
_MOST_PARTITIONED = 16  # jumps, up to which all their places are compared
_RIDGE = 1e-13  # of its diagonal: it keeps a Gram matrix positive, and refinement takes it back
_UNDETERMINED = 1e-9  # a pivot that has shrunk to this part of its entry
_REWEIGHTINGS, _STEEPEST = 12, 8.0  # a larger p is ranked as this one
_SMOOTHING = 0.05  # of the median residual, below which a smaller one gains no weight
_WINDOW, _OUTLYING = 7, 5.0  # a row is mended if it is this many median misses from its neighbours' median
_SWEEPS, _SCANNED = 2, 5
_ZOOMS, _MOST_ZOOMS = 9, 50  # halvings of the scan's step; they go on while they gain much, as without noise


class Spline(NamedTuple):
    basis: SplineBasis
    coefficients: Floats
    residuals: Floats  # of the rows that it was fitted to, times their scales
    factor: Floats  # of the Gram matrix, by Cholesky, in bands

    def __call__(self, u: Floats, beside: Floats | None = None) -> Floats:
        """The values on each point's own piece, or on that of another point `beside` it."""
        pieces = self.basis.pieces_of(u if beside is None else beside)
        return _combined(self.basis.band(u, pieces), self.coefficients, self.basis.active[pieces])


@dataclass(frozen=True, eq=False)
class Smoother:
    """Rows in ascending order of their argument u, and the kind of spline to fit them with."""

    u: Floats
    y: Floats
    scale: Floats  # on the residuals
    degree: int
    continuity: int | tuple[int, ...]

    def only(self, rows: Mask) -> Smoother:
        return replace(self, u=self.u[rows], y=self.y[rows], scale=self.scale[rows])

    def fitted(self, breaks: Floats, norm: Norm | None = None) -> Spline | None:
        """By least squares, or near enough in the norm to rank it. None if the rows do not determine it."""
        edges = np.concatenate([self.u[:1], breaks, self.u[-1:]])
        starts = np.searchsorted(self.u, edges[:-1])
        if not (np.diff(edges) > 0).all():
            return None
        basis = SplineBasis(edges, self.degree, np.full(len(breaks), self.continuity, np.intp))
        pieces = np.repeat(np.arange(basis.count), np.diff(starts, append=len(self.u)))
        rows = _Rows(basis, basis.band(self.u, pieces) * self.scale[:, None], basis.active[pieces], starts)
        spline = rows.solved(b := self.y * self.scale, np.ones(len(b)))
        for _ in range(0 if norm is None or norm.p == 2 else _REWEIGHTINGS):
            if norm is not None and spline is not None and spline.residuals.any():
                spline = rows.solved(*_newton_step(b, spline.residuals, norm)) or spline
                spline = spline._replace(residuals=b - _combined(rows.band, spline.coefficients, rows.active))
        return spline

    def without_outliers(self) -> Smoother:
        """Least squares would spend a break on each, which a fit below p = 2 would not."""
        # SciPy's median_filter would do, but that of version 1.15.0 can abort the process.
        local = np.median(sliding_window_view(np.pad(self.y, _WINDOW // 2, "reflect"), _WINDOW), axis=1)
        misses = np.abs(self.y - local) * self.scale
        limit = _OUTLYING * np.median(misses[misses > 0]) if misses.any() else 0.0
        return replace(self, y=np.where(misses > limit, local, self.y))

    def thinning(self, breaks: Floats) -> Iterator[Floats]:
        """These breaks, and ever fewer down to one. Their counts depend only on how many there were."""
        best = dict[int, Floats]()
        if self.continuity == -1:
            breaks = self.moved(breaks)
            best = self._partitioner.best(min(len(breaks), _MOST_PARTITIONED), breaks)
        yield best.get(len(breaks), breaks)
        while len(breaks) > 1:
            count = 1 if len(breaks) <= _FEW else math.ceil(_REMOVED_AT_ONCE * len(breaks))
            breaks = best[left] if (left := len(breaks) - count) in best else self._without(breaks, count)
            yield breaks

    def _without(self, breaks: Floats, count: int) -> Floats:
        spline = self.fitted(breaks)
        costs = self._rows_around(breaks) if spline is None else _costs_of_removal(spline)
        return np.delete(breaks, _cheapest_apart(costs, count))

    @property
    def _partitioner(self) -> Partitioner:
        return Partitioner(self.u, self.y, self.scale, self.degree)

    def _rows_around(self, breaks: Floats) -> Floats:
        before = np.concatenate([[0], np.searchsorted(self.u, breaks), [len(self.u)]])
        return before[2:] - before[:-2]

    def moved(self, breaks: Floats) -> Floats:
        """Each break in turn goes to the best place between its neighbours that a narrowing scan finds."""
        if self.continuity == -1:
            return self._partitioner.moved(breaks)
        breaks, least = breaks.copy(), self._loss(breaks)
        for j in list(range(len(breaks))) * (_SWEEPS if len(breaks) > 1 else 1):
            low, high = np.concatenate([self.u[:1], breaks, self.u[-1:]])[[j, j + 2]]
            places, step = np.linspace(low, high, _SCANNED + 2, retstep=True)
            losses = [least]
            while len(losses) <= _ZOOMS or (least < losses[-_ZOOMS // 2] / 2 and len(losses) < _MOST_ZOOMS):
                for place in places[(low < places) & (places < high)]:
                    tried = np.concatenate([breaks[:j], [place], breaks[j + 1 :]])
                    if (loss := self._loss(tried)) < least * (1 - _UNDETERMINED):
                        breaks, least = tried, loss
                step /= 2
                places = breaks[j] + np.array([-step, step])
                losses.append(least)
        return breaks

    def _loss(self, breaks: Floats) -> float:
        return math.inf if (spline := self.fitted(breaks)) is None else Norm(2.0)(spline.residuals)


class _Rows(NamedTuple):
    """The matrix of a basis: each row's entries that are not 0, and their columns."""

    basis: SplineBasis
    band: Floats
    active: Indices
    starts: Indices  # the first row of each piece

    def solved(self, b: Floats, weights: Floats) -> Spline | None:
        weighted = self.band * weights[:, None]
        blocks, has_rows = np.zeros(self.basis.local.shape), np.diff(self.starts, append=len(b)) > 0
        blocks[has_rows] = np.add.reduceat(
            weighted[:, :, None] * self.band[:, None, :], self.starts[has_rows]
        )
        bands = upper_bands(self.basis, blocks)
        bands[-1] *= 1 + _RIDGE
        try:
            factor = cholesky_banded(bands, check_finite=False)
        except np.linalg.LinAlgError:
            return None
        if not (factor[-1] ** 2 > _UNDETERMINED * bands[-1]).all():
            return None
        coefficients, residuals = np.zeros(self.basis.columns), b
        for _ in range(2):
            right = np.bincount(self.active.ravel(), (weighted * residuals[:, None]).ravel())
            coefficients += cho_solve_banded((factor, False), right, check_finite=False)
            residuals = b - _combined(self.band, coefficients, self.active)
        return Spline(self.basis, coefficients, residuals, factor)


def _combined(band: Floats, coefficients: Floats, active: Indices) -> Floats:
    return np.einsum("ij,ij->i", band, coefficients[active])


def _newton_step(b: Floats, residuals: Floats, norm: Norm) -> tuple[Floats, Floats]:
    """The right-hand side and the weights of the next least squares. Below p = 2, it is a majorant's."""
    p, sizes = min(norm.p, _STEEPEST), np.abs(residuals)
    sizes = np.maximum(sizes, _SMOOTHING * (np.median(sizes) if p < 2 else sizes.max()) or sizes.mean())
    target = b + norm.tilt * sizes if p < 2 else b - residuals * (p - 2) / (p - 1)
    return target, (sizes / sizes.max()) ** (p - 2)


def _costs_of_removal(spline: Spline) -> Floats:
    """By how much the sum of squares grows without each break: Wald's statistic for its jumps."""
    basis = spline.basis
    jumps = _jumps(basis)
    count, orders, columns = jumps.shape
    solved = cho_solve_banded((spline.factor, False), jumps.reshape(-1, columns).T, check_finite=False)
    variances = jumps @ solved.T.reshape(count, orders, columns).mT
    sizes = np.sqrt(np.einsum("jkk->jk", variances))
    scores, correlations = jumps @ spline.coefficients / sizes, variances / sizes[:, None] / sizes[:, :, None]
    whitened = np.linalg.solve(correlations + _RIDGE * np.eye(orders), scores[:, :, None])[:, :, 0]
    return np.einsum("jk,jk->j", scores, whitened)


def _jumps(basis: SplineBasis) -> Floats:
    """For each break, rows that give the jumps in the derivatives that are free there, up to a factor."""
    breaks, left = basis.edges[1:-1], np.arange(basis.count - 1)
    unit = np.minimum(basis.radii[:-1], basis.radii[1:])[:, None]
    rows = [
        (basis.matrix(breaks, left + 1, order) - basis.matrix(breaks, left, order)) * unit**order
        for order in range(basis.continuity[0] + 1, basis.degree + 1)
    ]
    return np.stack(rows, axis=1)


def _cheapest_apart(costs: Floats, count: int) -> list[int]:
    """Two neighbours may each be cheap only because the other can stand in for it."""
    chosen: list[int] = []
    for j in np.argsort(costs, kind="stable").tolist():
        if len(chosen) < count and j - 1 not in chosen and j + 1 not in chosen:
            chosen.append(j)
    return chosen
