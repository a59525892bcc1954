"""A plan without a degree: its runs come in rounds, from the strategies that choose a function's calls."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.active.placement.in_space import draw
from polyquery.active.strategies.dispatch import strategy_for
from polyquery.active.strategies.protocol import Evidence
from polyquery.analysis.prediction import validation_of
from polyquery.designs.settings import Settings
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.specification import Specification
from polyquery.models.record import FitRecord

_FIRST_PER_VARIABLE = 6


def default_budget(spec: Specification) -> int:
    """The runs of a first round."""
    return _FIRST_PER_VARIABLE * (len(spec.space) + 1)


def least_budget(spec: Specification) -> int:
    """Enough for a plane, and one more run to judge it by."""
    return len(spec.space) + 2


def first_runs(spec: Specification, settings: Settings, count: int, rng: np.random.Generator) -> Floats:
    """`count` runs that cover the domain, before any result."""
    nowhere = np.empty((0, len(spec.space)))
    return next_runs(spec, settings, Evidence(nowhere, np.empty(0), nowhere, nowhere), count, rng)


def next_runs(
    spec: Specification, settings: Settings, evidence: Evidence, count: int, rng: np.random.Generator
) -> Floats:
    """`count` runs where the evidence says that they are worth most."""
    strategy = strategy_for(replace(spec, budget=len(evidence.taken) + count), "adaptive", rng)
    wanted = strategy.propose(evidence, count)
    rest = draw(spec.space, spec.with_degree(1).terms, count, rng)[len(wanted) :]
    wanted = np.vstack([wanted, rest])
    if settings.listed is None:
        return settings.snapped(spec, wanted)
    sizes = np.array([variable.window.radius for variable in spec.space.variables])
    return settings.listed[[np.hypot.reduce((settings.listed - x) / sizes, axis=1).argmin() for x in wanted]]


def fit_adaptive(spec: Specification, x: Floats, y: Floats) -> FitRecord:
    """The fit of the good runs, with its terms chosen."""
    record = fit_rows(spec, Dataset.of_quadrature(x, y, np.ones(len(y)), spec.norm.p))
    validation = validation_of(record)
    return replace(record, error=validation.error, gap=None, validation=validation)
