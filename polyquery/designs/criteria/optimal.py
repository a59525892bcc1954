"""Exact D- and I-optimal designs: exchange on a grid from several starts, then polish off the grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.designs.criteria.criterion import LEAST_GAIN, Criterion
from polyquery.designs.criteria.exchange import Exchange
from polyquery.designs.criteria.sliding import EXACT, ROUGH, slid
from polyquery.designs.reachable.outline import continuous, outline_of
from polyquery.designs.reachable.settings import Settings
from polyquery.errors import BadValueError, argument
from polyquery.fitting.specification import Specification

MOST_TERMS = 300  # a search for this many takes about a minute
_GRID_FINENESS, _MOVE_FINENESS = 16, 4
# The starts share this much work, counted as points of the pool times terms times runs.
_WORK, _MOST_STARTS, _STARTS_PER_REFINED = 40_000_000, 24, 8
_MOST_ROUNDS, _WORTH_A_ROUND = 6, 1e-4
# The same for shaking, where each move also costs as much as this many entries of the pool's matrix.
_SHAKING_WORK, _COST_OF_A_MOVE, _SHAKES_PER_RUN = 300_000_000, 30_000, 8
# A shake draws up to this part of the runs anew, and its result is kept if it is nearly as efficient.
_SHAKEN, _NEARLY = 0.1, 0.99
_PLENTY = 20  # with more runs a column than this, all local optima are about as good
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
    search = _Search(spec, settings, criterion, sizes, rng)
    pool = settings.pool(spec, _GRID_FINENESS, rng)
    starts = int(np.clip(_WORK // (len(pool) * len(spec.terms) * search.moves), 1, _MOST_STARTS))
    found = sorted(search.started(pool, starts), key=_loss)
    has_walls = spec.space.region is not None and settings.only(spec) is None
    is_curved = has_walls and outline_of(spec.space).is_curved  # then polishing is slow, and never exact
    refined = 1 if is_curved else 1 + starts // _STARTS_PER_REFINED
    best = min(map(search.refined, found[:refined]), key=_loss)
    if len(sizes) > 1 or spec.space.region is not None or len(continuous(spec.space)) < len(spec.space):
        best = search.shaken(best)  # these have many more local optima than a plain box
    if has_walls and not is_curved:
        best = search.polished(best, EXACT)
    blocks, places = _each_run(best.counts)
    return best.points[places], blocks


def _loss(runs: _Runs) -> float:
    return runs.loss


def _each_run(counts: Indices) -> Indices:
    """The runs' blocks in one row, and their points' places in another."""
    return np.repeat(np.nonzero(counts), counts[counts > 0], axis=1)


def _runs_of(exchange: Exchange, pool: Floats) -> _Runs:
    used = exchange.counts.any(axis=0)
    return _Runs(exchange.loss, pool[used], exchange.counts[:, used])


def _with_others(runs: _Runs, others: Floats) -> tuple[Floats, Indices]:
    """A pool of the runs' points and others, and the counts on it."""
    return np.vstack([runs.points, others]), np.pad(runs.counts, [(0, 0), (0, len(others))])


@dataclass(frozen=True, eq=False)
class _Search:
    spec: Specification
    settings: Settings
    criterion: Criterion
    sizes: Indices
    rng: np.random.Generator

    @property
    def moves(self) -> int:
        """About how many a sweep of the exchange tries."""
        return min(int(self.sizes.sum()), 4 * len(self.spec.terms) * len(self.sizes))

    def started(self, pool: Floats, starts: int) -> list[_Runs]:
        """Local optima on the pool, each from a few random runs."""
        rows, found = self.spec.matrix(pool), []
        few = np.minimum(self.sizes, max(len(self.spec.terms) // 2 // len(self.sizes), len(self.sizes) > 1))
        for _ in range(starts):
            firsts = [np.bincount(self.rng.integers(len(pool), size=n), minlength=len(pool)) for n in few]
            found.append(_runs_of(self._exchanged(rows, np.array(firsts)), pool))
        return found

    def _exchanged(self, rows: Floats, counts: Indices, slight: float = 0.0) -> Exchange:
        exchange = Exchange(rows, self.criterion, counts)
        exchange.fill(self.sizes)
        exchange.improve(self.rng, slight)
        return exchange

    def refined(self, runs: _Runs) -> _Runs:
        """Polish, and exchange with the points that differ from a run in one variable, in turn."""
        if self.settings.only(self.spec) is not None:
            return runs
        runs = self.polished(runs)
        for _ in range(_MOST_ROUNDS):
            others = self.settings.neighbours(self.spec, runs.points, _MOVE_FINENESS, self.rng)
            pool, counts = _with_others(runs, others)
            moved = _runs_of(self._exchanged(self.spec.matrix(pool), counts), pool)
            if moved.loss > runs.loss - _WORTH_A_ROUND:
                break
            runs = self.polished(moved)
        return runs

    def shaken(self, runs: _Runs) -> _Runs:
        """An iterated local search on a coarse pool: move some runs at random, and exchange again."""
        if self.sizes.sum() > _PLENTY * len(self.criterion.given):
            return runs
        pool, counts = _with_others(runs, self.settings.pool(self.spec, 1, self.rng))
        rows, slack = self.spec.matrix(pool), self.criterion.loss_of(_NEARLY)
        shakes = min(
            _SHAKING_WORK // ((rows.size + _COST_OF_A_MOVE) * self.moves), _SHAKES_PER_RUN * self.moves
        )
        best, best_counts = runs.loss, None
        for _ in range(shakes):
            exchange = self._exchanged(rows, self._disturbed(counts), slack / 10)
            if (loss := exchange.loss) < best + slack:
                counts = exchange.counts
            if loss < best - _WORTH_A_ROUND:
                best, best_counts = loss, counts
        return (
            runs if best_counts is None else self.refined(_runs_of(self._exchanged(rows, best_counts), pool))
        )

    def _disturbed(self, counts: Indices) -> Indices:
        blocks, places = _each_run(counts)
        count = self.rng.integers(2, 3 + int(_SHAKEN * self.moves))
        drawn = self.rng.permutation(len(places))[:count]
        places[drawn] = self.rng.integers(counts.shape[1], size=len(drawn))
        disturbed = np.zeros_like(counts)
        np.add.at(disturbed, (blocks, places), 1)
        return disturbed

    def polished(self, runs: _Runs, patience: int = ROUGH) -> _Runs:
        """Slide all points downhill. Then join those that met, snap to the steps, and slide what is free."""
        moving = continuous(self.spec.space)
        points, counts = self._parted(runs)
        points, counts = self._joined(self._slid(points, counts, moving, ROUGH), counts)
        free = [j for j in moving if self.settings.steps[j] is None]
        if self.spec.space.region is None or patience > ROUGH or free != moving:
            points = self._slid(self.settings.snapped(self.spec, points), counts, free, patience)
        loss = self.criterion.loss_and_pulls(self.spec.matrix(points), counts)[0]
        least = LEAST_GAIN if patience == ROUGH else -_WORTH_A_ROUND  # digits are wanted, not a gain
        return _Runs(loss, points, counts) if loss < runs.loss - least else runs

    def _parted(self, runs: _Runs) -> tuple[Floats, Indices]:
        """Each block gets its own copy of a point that several share, since they may pull it apart."""
        places, blocks = np.nonzero(runs.counts.T)
        return runs.points[places], runs.counts[:, places] * (np.arange(len(self.sizes))[:, None] == blocks)

    def _slid(self, points: Floats, counts: Indices, moving: list[int], patience: int) -> Floats:
        def judge(rows: Floats) -> tuple[float, Floats]:
            return self.criterion.loss_and_pulls(rows, counts)

        return slid(self.spec, points, moving, judge, counts.sum(axis=0).astype(float), patience)

    def _joined(self, points: Floats, counts: Indices) -> tuple[Floats, Indices]:
        variables, degrees = self.spec.space.variables, np.maximum(self.spec.terms.max(axis=0), 1)
        scores = np.column_stack(
            [
                v.table(x, 1)[1] * degree**2 if v.codes is None else np.unique(x, return_inverse=True)[1]
                for v, x, degree in zip(variables, points.T, degrees, strict=True)
            ]
        )
        leaders = np.array([(np.abs(scores - score).max(axis=1) < _SAME).argmax() for score in scores])
        kept, index = np.unique(leaders, return_inverse=True)
        return points[kept], np.array([np.bincount(index, row) for row in counts], np.intp)
