"""The runs that a criterion adds to the known ones."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.designs.criteria.blocking import assigned, renumbered
from polyquery.designs.criteria.criterion import Criterion
from polyquery.designs.criteria.lewis import lewis_points
from polyquery.designs.criteria.optimal import optimal_points, require_searchable
from polyquery.designs.criteria.round_settings import with_round_settings
from polyquery.designs.criteria.singular import require_determined
from polyquery.designs.reachable.rounding import rounded
from polyquery.designs.reachable.settings import Settings
from polyquery.fitting.specification import MAX_BUDGET, Specification
from polyquery.kernels.blas import quiet_blas


def chosen_runs(
    spec: Specification,
    settings: Settings,
    criterion: str,
    known: Floats,
    count: int,
    rng: np.random.Generator,
    known_blocks: Indices | None = None,
    new_blocks: Indices | None = None,
    *,
    bench: bool = False,
) -> Floats:
    """The `count` runs that best complete the `known` ones. Row i belongs to `new_blocks[i]`.

    Each block's runs are in ascending order. Known runs without blocks are in block 0, and new runs without
    blocks make up a new one if the known ones have any. With `bench`, the runs are `rounded`, and D and I
    prefer round settings even in one variable, where they are otherwise exact.
    """
    old, new = np.split(_all_blocks(len(known), count, known_blocks, new_blocks), [len(known)])
    with quiet_blas(MAX_BUDGET, len(spec.terms)):
        if criterion == "lewis":
            points, blocks = lewis_points(spec, settings, known, count, rng), new
            if bench:
                points = rounded(spec, settings, points)
            if new.min() < new.max():
                blocks = assigned(_after(spec, "D", known, old, new), spec.matrix(points), new, rng)
        else:
            require_searchable(spec, criterion)
            goal = _after(spec, criterion, known, old, new)
            sizes = np.bincount(new, minlength=len(goal.contrasts))
            points, blocks = optimal_points(spec, settings, goal, sizes, rng)
            points = with_round_settings(spec, settings, goal, points, blocks, bench)
        if not len(known):  # a later round may be a step on the way, which its caller warns of
            require_determined(spec, points, blocks)
    result = np.empty_like(points)
    result[np.argsort(new, kind="stable")] = points[np.lexsort([*points.T[::-1], blocks])]
    return result + 0.0  # without a negative zero


def _all_blocks(known: int, count: int, old: Indices | None, new: Indices | None) -> Indices:
    if new is None:
        new = np.full(count, 0 if old is None else np.max(old, initial=-1) + 1)
    return renumbered(np.append(np.zeros(known, np.intp) if old is None else old, new))


def _after(spec: Specification, name: str, known: Floats, old: Indices, new: Indices) -> Criterion:
    blocks = int(np.append(old, new).max()) + 1
    return Criterion.of(name, len(spec.terms), blocks).after(spec.matrix(known), old)
