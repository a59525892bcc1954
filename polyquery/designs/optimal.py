"""Exact D- and I-optimal designs: exchange on a grid from several starts, then polish off the grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats, Indices, Mask
from polyquery.designs.exchange import LEAST_GAIN, Exchange, information, judged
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
    counts: Indices


def optimal_points(
    spec: Specification,
    settings: Settings,
    criterion: str,
    known: Floats,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """The `count` runs that best complete the `known` ones. Replicates are exactly equal."""
    terms = len(spec.terms)
    if terms > MOST_TERMS:
        raise BadValueError(
            argument("criterion", criterion)
            + f" is limited to {MOST_TERMS} terms, and degree {spec.degree} has {terms:,}",
            "use " + argument("criterion", "lewis") + ", or lower the degree",
        )
    pool = settings.pool(spec, _GRID_FINENESS, rng)
    search = _Search(spec, settings, criterion, information(spec.matrix(known)), pool, rng)
    starts = int(np.clip(_WORK // (len(pool) * terms * min(count, 4 * terms)), 1, _MOST_STARTS))
    found = sorted((search.started(count) for _ in range(starts)), key=lambda runs: runs.loss)
    if settings.listed is None:
        found = list(map(search.refined, found[: 1 + starts // _STARTS_PER_REFINED]))
    best = min(found, key=lambda runs: runs.loss)
    return np.repeat(best.points, best.counts, axis=0)


@dataclass(frozen=True, eq=False)
class _Search:
    spec: Specification
    settings: Settings
    criterion: str
    given: Floats  # the information in the runs that are known
    pool: Floats
    rng: np.random.Generator

    def started(self, count: int) -> _Runs:
        """A local optimum on the pool, from a few random runs."""
        first = self.rng.integers(len(self.pool), size=min(count, len(self.spec.terms) // 2))
        return self._exchanged(self.pool, np.bincount(first, minlength=len(self.pool)), count)

    def refined(self, runs: _Runs) -> _Runs:
        """Polish, and exchange with the points that differ from a run in one variable, in turn."""
        levels = self.settings.levels(self.spec, _MOVE_FINENESS)
        runs = self._polished(runs)
        for _ in range(_MOST_ROUNDS):
            pool = np.vstack([runs.points, neighbours(runs.points, levels, self.rng)])
            counts = np.pad(runs.counts, (0, len(pool) - len(runs.counts)))
            moved = self._exchanged(pool, counts, int(counts.sum()))
            if moved.loss > runs.loss - _WORTH_A_ROUND:
                break
            runs = self._polished(moved)
        return runs

    def _exchanged(self, pool: Floats, counts: Indices, count: int) -> _Runs:
        exchange = Exchange(self.spec.matrix(pool), self.given, self.criterion, counts)
        exchange.fill(count)
        exchange.improve()
        used = exchange.counts > 0
        return _Runs(exchange.loss, pool[used], exchange.counts[used])

    def _polished(self, runs: _Runs) -> _Runs:
        """Slide all points downhill. Then join those that met, snap to the steps, and slide what is free."""
        is_free = np.array([step is None for step in self.settings.steps])
        points, counts = self._joined(
            self._slid(runs.points, runs.counts, np.ones_like(is_free)), runs.counts
        )
        points = self._slid(self.settings.snapped(self.spec, points), counts, is_free)
        loss = judged(self.given + information(self.spec.matrix(points), counts), self.criterion)[0]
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
            loss, sensitivity = judged(self.given + information(rows, counts), self.criterion)
            pulls = -2 * counts[:, None] * (rows @ sensitivity)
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
        return points[kept], np.bincount(index, counts).astype(np.intp)
