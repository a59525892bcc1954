"""A plan without a degree: its runs come in rounds, from the strategies that choose a function's calls."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies import noisy
from polyquery.active.strategies.dispatch import strategy_for
from polyquery.active.strategies.protocol import Evidence
from polyquery.analysis.validation.prediction import validation_of
from polyquery.designs.reachable.settings import Settings
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.specification import MAX_BUDGET, Specification
from polyquery.inputs.space import Space
from polyquery.kernels.blas import quiet_blas
from polyquery.models.record import FitRecord

_FIRST_PER_VARIABLE = 6
# A first round on an interval lies this part of the way from even steps, which find a peak best, to
# Chebyshev's, which suit a polynomial and a steep start.
_TOWARDS_THE_ENDS = 0.3
_EXACT = 1e-4  # of the values' range; a polynomial that predicts so well leaves no noise to average
_FAR_BETTER = 0.5  # a plain fit with this part of the error shows a shape that the prior lacks


def default_budget(spec: Specification) -> int:
    """The runs of a first round."""
    return _FIRST_PER_VARIABLE * (len(spec.space) + 1)


def least_budget(spec: Specification) -> int:
    """Enough for a plane, and one more run to judge it by."""
    return len(spec.with_degree(1).terms) + 1


def first_runs(spec: Specification, settings: Settings, count: int, rng: np.random.Generator) -> Floats:
    """`count` runs that cover the domain, before any result."""
    space = spec.space
    nowhere, candidates = np.empty((0, len(space))), _candidates(spec, settings)
    if space.interval is None:
        nothing = Evidence(nowhere, np.empty(0), nowhere, nowhere)
        wanted = _to_the_ends(space, _proposed(spec, nothing, candidates, count, rng))
    else:
        even = np.linspace(-1, 1, count)
        t = even + _TOWARDS_THE_ENDS * (np.sin(even * math.pi / 2) - even)
        wanted = space.interval.from_unit(t[np.argsort(-np.abs(t), kind="stable")])[:, None]
    return _apart(space, _reachable(spec, settings, wanted), candidates)


def next_runs(
    spec: Specification, settings: Settings, each: Sequence[Evidence], count: int, rng: np.random.Generator
) -> Floats:
    """`count` runs where the evidence of each response says that they are worth most.

    The responses that show a shape take turns, and each allows for the runs that the others have picked.
    """
    candidates, taken = _candidates(spec, settings), each[0].taken
    if not (telling := [own for own in each if not noisy.says_little(own.x, own.y)]):
        return noisy.covering_runs(spec.space, taken, candidates, count)
    stride, runs = max(len(telling) // count, 1), taken[:0]
    for place, share in Counter((len(taken) + turn * stride) % len(telling) for turn in range(count)).items():
        evidence = replace(telling[place], pending=np.vstack([telling[place].pending, runs]))
        more = _reachable(spec, settings, _proposed(spec, evidence, candidates, share, rng))
        runs = np.vstack([runs, more])
    return runs


def fit_adaptive(spec: Specification, x: Floats, y: Floats) -> FitRecord:
    """The fit of the good runs, with its terms chosen. Its error is that to expect of a new run."""
    record = fit_rows(spec, Dataset.of_scaled(x, y, np.ones(len(y)), spec.norm.p))
    validation = validation_of(record)
    plain = replace(record, error=validation.error, gap=None, validation=validation)
    if plain.error <= _EXACT * np.ptp(y) or not (noisy.suits(spec) and noisy.can_average(x, y)):
        return plain
    with quiet_blas(MAX_BUDGET, spec.least_terms):
        averaged = noisy.fit_of(noisy.Posterior.of(spec, x, y), spec, x, y)
    return plain if plain.error < _FAR_BETTER * averaged.error and not validation.caveat else averaged


def _proposed(
    spec: Specification, evidence: Evidence, candidates: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """The strategy's runs. Where it would wait, the rest go to the widest gaps."""
    strategy = strategy_for(replace(spec, budget=len(evidence.taken) + count), "adaptive", rng, candidates)
    with quiet_blas(MAX_BUDGET, spec.least_terms):
        runs = strategy.propose(evidence, count)
    rest = noisy.covering_runs(spec.space, np.vstack([evidence.taken, runs]), candidates, count - len(runs))
    return np.vstack([runs, rest])


def _candidates(spec: Specification, settings: Settings) -> Floats:
    listed = settings.only(spec)
    return (
        np.unique(settings.snapped(spec, noisy.even_candidates(spec.space)), axis=0)
        if listed is None
        else listed
    )


def _reachable(spec: Specification, settings: Settings, points: Floats) -> Floats:
    if (listed := settings.only(spec)) is None:
        return settings.snapped(spec, points)
    return listed[[_distances(spec.space, listed, point).argmin() for point in points]]


def _distances(space: Space, points: Floats, point: Floats) -> Floats:
    return np.linalg.norm(noisy.coordinates(space, points) - noisy.coordinates(space, point[None]), axis=1)


def _apart(space: Space, points: Floats, candidates: Floats) -> Floats:
    """A repeated run moves to the nearest of the candidates that are used least."""
    points, uses, seen = points.copy(), np.zeros(len(candidates)), set[bytes]()
    for point in points:
        if point.tobytes() in seen:
            point[:] = candidates[np.lexsort([_distances(space, candidates, point), uses])[0]]
        uses += (candidates == point).all(axis=1)
        seen.add(point.tobytes())
    return points


def _to_the_ends(space: Space, points: Floats) -> Floats:
    """The outermost runs in each variable move to the ends of its interval, where that is allowed."""
    points = points.copy()
    for j, variable in enumerate(space.variables):
        for row, end in zip((points[:, j].argmin(), points[:, j].argmax()), variable.support, strict=True):
            moved = np.where(np.arange(len(space)) == j, end, points[row])
            if variable.is_uniform and space.allows(moved[None])[0]:
                points[row] = moved
    return points
