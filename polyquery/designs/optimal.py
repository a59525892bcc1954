"""Exact D- and I-optimal designs: exchange on a grid from several starts, then polish off the grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats, Indices, Mask
from polyquery.designs.criterion import LEAST_GAIN, Criterion
from polyquery.designs.exchange import Exchange
from polyquery.designs.settings import Settings, neighbours
from polyquery.errors import BadValueError, argument
from polyquery.fitting.specification import Specification

MOST_TERMS = 300  # a search for this many takes about a minute
_GRID_FINENESS, _MOVE_FINENESS = 16, 4
# The starts share this much work, counted as points of the pool times terms times runs.
_WORK, _MOST_STARTS, _STARTS_PER_REFINED = 40_000_000, 24, 8
_MOST_ROUNDS, _WORTH_A_ROUND = 6, 1e-4
# Points closer than this, in radii over the degree squared, are replicates that the polish has not quite met.
_SAME = 1e-2


class _Runs(NamedTuple):
    loss: float
    points: Floats
    counts: Indices  # a row for each block, and a column for each point


def require_searchable(spec: Specification, criterion: str) -> None:
    if (terms := len(spec.terms)) > MOST_TERMS:
        raise BadValueError(
            argument("criterion", criterion)
            + f" is limited to {MOST_TERMS} terms, and degree {spec.degree} has {terms:,}",
            "use " + argument("criterion", "lewis") + ", or lower the degree",
        )


def optimal_points(
    spec: Specification, settings: Settings, criterion: Criterion, sizes: Indices, rng: np.random.Generator
) -> tuple[Floats, Indices]:
    """The best runs for blocks of these sizes, and the block of each. Replicates are exactly equal."""
    terms, count = len(spec.terms), int(sizes.sum())
    pool = settings.pool(spec, _GRID_FINENESS, rng)
    search = _Search(spec, settings, criterion, sizes, pool, rng)
    starts = int(np.clip(_WORK // (len(pool) * terms * min(count, 4 * terms)), 1, _MOST_STARTS))
    found = sorted((search.started() for _ in range(starts)), key=lambda runs: runs.loss)
    if settings.listed is None:
        found = list(map(search.refined, found[: 1 + starts // _STARTS_PER_REFINED]))
    best = min(found, key=lambda runs: runs.loss)
    blocks, places = np.repeat(np.nonzero(best.counts), best.counts[best.counts > 0], axis=1)
    return best.points[places], blocks


@dataclass(frozen=True, eq=False)
class _Search:
    spec: Specification
    settings: Settings
    criterion: Criterion
    sizes: Indices
    pool: Floats
    rng: np.random.Generator

    def started(self) -> _Runs:
        """A local optimum on the pool, from a few random runs."""
        few = np.minimum(self.sizes, len(self.spec.terms) // 2 // len(self.sizes))
        firsts = (self.rng.integers(len(self.pool), size=size) for size in few)
        return self._exchanged(
            self.pool, np.array([np.bincount(f, minlength=len(self.pool)) for f in firsts])
        )

    def refined(self, runs: _Runs) -> _Runs:
        """Polish, and exchange with the points that differ from a run in one variable, in turn."""
        levels = self.settings.levels(self.spec, _MOVE_FINENESS)
        runs = self._polished(runs)
        for _ in range(_MOST_ROUNDS):
            pool = np.vstack([runs.points, neighbours(runs.points, levels, self.rng)])
            moved = self._exchanged(pool, np.pad(runs.counts, [(0, 0), (0, len(pool) - len(runs.points))]))
            if moved.loss > runs.loss - _WORTH_A_ROUND:
                break
            runs = self._polished(moved)
        return runs

    def _exchanged(self, pool: Floats, counts: Indices) -> _Runs:
        exchange = Exchange(self.spec.matrix(pool), self.criterion, counts)
        exchange.fill(self.sizes)
        exchange.improve(self.rng)
        used = exchange.counts.any(axis=0)
        return _Runs(exchange.loss, pool[used], exchange.counts[:, used])

    def _polished(self, runs: _Runs) -> _Runs:
        """Slide all points downhill. Then join those that met, snap to the steps, and slide what is free."""
        is_free = np.array([step is None for step in self.settings.steps])
        points, counts = self._joined(
            self._slid(runs.points, runs.counts, np.ones_like(is_free)), runs.counts
        )
        points = self._slid(self.settings.snapped(self.spec, points), counts, is_free)
        blocks, places = np.nonzero(counts)
        loss = self.criterion.loss(self.spec.matrix(points)[places], blocks, counts[blocks, places])
        return _Runs(loss, points, counts) if loss < runs.loss - LEAST_GAIN else runs

    def _slid(self, points: Floats, counts: Indices, is_moving: Mask) -> Floats:
        from scipy.optimize import Bounds, minimize

        space, moving = self.spec.space, np.flatnonzero(is_moving).tolist()
        if not moving:
            return points
        windows = [space.variables[j].window for j in moving]

        def placed(t: Floats) -> Floats:
            result = points.copy()
            for j, window, column in zip(moving, windows, t.reshape(len(moving), -1), strict=True):
                result[:, j] = window.from_unit(column)
            return result

        def loss_and_slopes(t: Floats) -> tuple[float, Floats]:
            rows = self.spec.matrix(x := placed(t))
            blocks, places = np.nonzero(counts)
            wide = self.criterion.widened(rows[places], blocks)
            loss, sensitivity = self.criterion.judged(wide, counts[blocks, places])
            pulls = -2 * (counts.sum(axis=0)[:, None] * rows) @ sensitivity[: rows.shape[1], : rows.shape[1]]
            pulls -= 2 * counts.T @ self.criterion.contrasts @ sensitivity[rows.shape[1] :, : rows.shape[1]]
            slopes = [(pulls * space.matrix(x, self.spec.terms, j)).sum(axis=1) for j in moving]
            return loss, np.concatenate([s * w.radius for s, w in zip(slopes, windows, strict=True)])

        start = np.concatenate([w.to_unit(points[:, j]) for j, w in zip(moving, windows, strict=True)])
        options = {"ftol": 1e-13, "gtol": 1e-8, "maxiter": 200}
        best = minimize(loss_and_slopes, start, jac=True, bounds=Bounds(-1, 1), options=options)
        return placed(best.x.round(7))  # the digits beyond are noise, and the centre should be exact

    def _joined(self, points: Floats, counts: Indices) -> tuple[Floats, Indices]:
        variables, degrees = self.spec.space.variables, np.maximum(self.spec.terms.max(axis=0), 1)
        scores = np.column_stack([v.table(x, 1)[1] for v, x in zip(variables, points.T, strict=True)])
        scores *= degrees**2
        leaders = np.array([(np.abs(scores - score).max(axis=1) < _SAME).argmax() for score in scores])
        kept, index = np.unique(leaders, return_inverse=True)
        return points[kept], np.array([np.bincount(index, row) for row in counts], np.intp)
