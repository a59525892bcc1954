"""One more round of runs for a plan: its first, or those that extend it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.active.strategies.protocol import Evidence
from polyquery.designs import adaptive
from polyquery.designs.criteria.blocking import block_sizes
from polyquery.designs.criteria.choosing import chosen_runs
from polyquery.designs.criteria.optimal import MOST_TERMS
from polyquery.designs.reachable.rounding import rounded
from polyquery.designs.record import DesignRecord, rank_of
from polyquery.errors import warn
from polyquery.fitting.specification import Specification


@dataclass(frozen=True, eq=False)
class History:
    """The runs that a round builds on."""

    each: tuple[Evidence, ...]  # of the same runs, for each response
    blocks: Indices | None = None  # those of the `known` runs, from 1

    @staticmethod
    def awaiting(points: Floats, blocks: Indices | None = None) -> History:
        """Runs of which no result is known."""
        return History((Evidence(points[:0], np.empty(0), points[:0], points),), blocks)

    @property
    def known(self) -> Floats:
        """The runs that have a result or await one."""
        return np.vstack([self.each[0].x, self.each[0].pending])


def new_blocks(count: int, blocks: int, first: int = 1) -> Indices:
    """The labels of `count` runs in blocks of nearly equal size."""
    return np.repeat(np.arange(first, first + blocks), block_sizes(count, blocks))


def with_round(
    record: DesignRecord,
    history: History,
    count: int,
    blocks: Indices | None,
    bench: bool,
    rng: np.random.Generator,
) -> DesignRecord:
    """The plan with `count` more runs, whose labels are `blocks`."""
    more = _chosen(record, history, count, blocks, bench, rng)
    if bench:
        more = _shuffled(more, blocks, rng)
    if record.spec.is_fixed and len(history.known):  # a first round that is singular has been refused
        _warn_if_singular(record.spec, history, more, blocks)
    labels = None if blocks is None or record.blocks is None else np.append(record.blocks, blocks)
    return replace(record, rows=np.vstack([record.rows, more]), blocks=labels)


def _chosen(
    record: DesignRecord,
    history: History,
    count: int,
    blocks: Indices | None,
    bench: bool,
    rng: np.random.Generator,
) -> Floats:
    spec, settings = record.spec, record.settings
    if spec.is_fixed:
        old, new = (None if labels is None else labels - 1 for labels in (history.blocks, blocks))
        return chosen_runs(spec, settings, record.criterion, history.known, count, rng, old, new, bench=bench)
    if len(history.each[0].taken):
        points = adaptive.next_runs(spec, settings, history.each, count, rng)
    else:
        points = adaptive.first_runs(spec, settings, count, rng)
    if bench:
        points = rounded(spec.with_degree(1), settings, points)  # to the digits that any low degree gets
    return points[np.lexsort(points.T[::-1])] + 0.0  # without a negative zero


def _shuffled(points: Floats, blocks: Indices | None, rng: np.random.Generator) -> Floats:
    """In a random order within each block."""
    if blocks is None:
        return rng.permutation(points)
    return points[np.lexsort([rng.permutation(len(points)), blocks])]


def _warn_if_singular(spec: Specification, history: History, more: Floats, blocks: Indices | None) -> None:
    """A later round may be a step on the way."""
    if (terms := len(spec.terms)) > MOST_TERMS:  # the check would take too long
        return
    labels = None if blocks is None or history.blocks is None else np.append(history.blocks, blocks)
    if (rank := rank_of(spec, np.vstack([history.known, more]), labels)) < terms:
        warn(
            f"the design is still singular: its runs determine only {rank} of the {terms} terms; "
            f"add at least {terms - rank + (labels is not None)} more",
            "singular-design",
        )
