"""`DesignRecord`: the runs of an experiment and what they were chosen for, as plain data."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices
from polyquery.active.requirements import require_feasible
from polyquery.designs.criteria import efficiency
from polyquery.designs.criteria.blocking import less_blocks, renumbered
from polyquery.designs.criteria.lewis import lewis_weights
from polyquery.designs.criteria.optimal import MOST_TERMS
from polyquery.designs.reachable.settings import Settings
from polyquery.errors import BadValueError, argument
from polyquery.fitting.specification import MAX_BUDGET, Specification
from polyquery.inputs.scales import in_logarithms, log_places
from polyquery.inputs.space import Space
from polyquery.kernels.blas import quiet_blas
from polyquery.regression.norm import Norm

ADAPTIVE = "adaptive"  # the criterion of a plan without a degree
CRITERIA = ("lewis", "D", "I", ADAPTIVE)
_EVEN = 1e-9  # weights that differ by less are all 1 but for rounding


@dataclass(frozen=True)
class PlannedTerms:
    """The arguments that say which terms a plan is for. They outlast a change of its domain."""

    degree: Any = None
    interactions: Any = None
    powers: Any = None
    xscale: Any = "linear"

    @staticmethod
    def of(degree: Any, interactions: Any, powers: Any, xscale: Any) -> PlannedTerms:
        """With `powers` as plain lists, which a file can hold."""
        return PlannedTerms(degree, interactions, _as_lists(powers), copy.copy(xscale))

    def revised(self, degree: Any, interactions: Any, powers: Any) -> PlannedTerms:
        """With those replaced that are given. A degree and a list of terms take each other's place."""
        if powers is not None:
            is_parity = isinstance(powers, str) and powers in ("odd", "even") and degree is None
            return PlannedTerms.of(self.degree if is_parity else degree, interactions, powers, self.xscale)
        together = self.interactions if interactions is None else interactions
        if degree is None:
            return PlannedTerms(self.degree, together, self.powers, self.xscale)
        return PlannedTerms(
            degree, together, self.powers if self.powers in ("odd", "even") else None, self.xscale
        )

    def specification(self, space: Space, p: Any) -> Specification:
        """What an experiment is to determine. It is not fixed if there is neither a degree nor a list."""
        spec = Specification.checked(
            space,
            Norm.checked(p),
            self.degree,
            interactions=self.interactions,
            powers=self.powers,
            xscale=self.xscale,
        )
        if spec.has_open_scales:
            raise BadValueError(
                argument("xscale", "auto") + " needs results to choose by, and a plan comes before them",
                "give 'log' or 'linear'",
            )
        spec = replace(spec, space=in_logarithms(spec.space, log_places(spec.space), is_even=True))
        require_feasible(spec)
        return spec


def _as_lists(value: Any) -> Any:
    if np.iterable(value) and not isinstance(value, str):
        return list(map(_as_lists, value))
    return value.item() if isinstance(value, np.generic) else value


def checked_settings(spec: Specification, candidates: Any, step: Any) -> Settings:
    """Without a degree, they need only suffice for a plane."""
    return Settings.checked(spec.fixed_at(1), candidates, step)


def checked_criterion(criterion: Any, spec: Specification) -> str:
    """Without a degree, the default gives way to the only criterion that needs none."""
    _checks.choice("criterion", criterion, CRITERIA)
    if spec.is_fixed and criterion == ADAPTIVE:
        raise BadValueError(
            argument("criterion", ADAPTIVE) + " lets the results choose the terms",
            "leave out " + argument("degree") + " and " + argument("powers"),
        )
    if not spec.is_fixed and criterion in ("D", "I"):
        raise BadValueError(
            argument("criterion", criterion)
            + " is best for one model, so "
            + argument("degree")
            + " is needed",
            "give the highest that you might fit, or leave the criterion out",
        )
    return str(criterion) if spec.is_fixed else ADAPTIVE


def require_terms_for_blocks(spec: Specification) -> None:
    if not spec.is_fixed:
        raise BadValueError(
            argument("blocks")
            + " must be told apart from known terms, so "
            + argument("degree")
            + " is needed",
            "give one, or leave the blocks out",
        )


@dataclass(frozen=True, eq=False)
class DesignRecord:
    terms: PlannedTerms
    spec: Specification
    settings: Settings
    criterion: str
    rows: Floats
    message: str = ""
    blocks: Indices | None = None  # each run's label, from 1
    responses: tuple[str, ...] = ()
    where: Any = None  # as given; None too for a function that was stored as a list of points
    made: int = 0  # the first runs, which the user brought along, and which may lie anywhere

    @property
    def block_places(self) -> Indices | None:
        """The blocks as the searches take them, from 0 and without gaps."""
        return None if self.blocks is None else renumbered(self.blocks)

    @cached_property
    def weights(self) -> Floats:
        return _checks.frozen(run_weights(self.spec, self.criterion, self.rows))

    @cached_property
    def is_singular(self) -> bool:
        """Whether a term is left undetermined, as it may be by the user's own runs or with new aims."""
        terms = len(self.spec.terms)
        return terms <= MOST_TERMS and rank_of(self.spec, self.rows, self.block_places) < terms

    @cached_property
    def d_efficiency(self) -> float:
        with quiet_blas(MAX_BUDGET, self.spec.least_terms):
            return self._efficiency(efficiency.d_efficiency)

    @cached_property
    def g_efficiency(self) -> float:
        return self._efficiency(efficiency.g_efficiency)

    def _efficiency(self, of: Callable[[Specification, Settings, Floats, Indices | None], float]) -> float:
        if not self.spec.is_fixed:
            return math.nan
        if self.is_singular:
            return 0.0
        return of(self.spec, self.settings, self.rows, self.block_places)


def rank_of(spec: Specification, points: Floats, blocks: Indices | None) -> int:
    """How many of the terms these runs determine, beside the shifts of their blocks."""
    rows = spec.matrix(points)
    rows = less_blocks(rows, blocks) / np.maximum(np.abs(rows).max(axis=1), 1.0)[:, None]
    return int(np.linalg.matrix_rank(rows))


def run_weights(spec: Specification, criterion: str, points: Floats) -> Floats:
    """Optimal designs assume pure noise, under which all runs count alike."""
    return lewis_weights(spec, points) if criterion == "lewis" else np.ones(len(points))


def are_even(weights: Floats) -> bool:
    return bool(np.ptp(weights) < _EVEN)


def weight_range(weights: Floats) -> str:
    return f"from {weights.min():.3g} to {weights.max():.3g}"
