"""`DesignRecord`: the runs of an experiment and what they were chosen for, as plain data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.active.requirements import require_feasible
from polyquery.designs import efficiency
from polyquery.designs.lewis import lewis_weights
from polyquery.designs.settings import Settings
from polyquery.errors import BadValueError, argument
from polyquery.fitting.specification import MAX_BUDGET, Specification
from polyquery.inputs.space import Space
from polyquery.kernels.blas import quiet_blas
from polyquery.regression.norm import Norm

CRITERIA = ("lewis", "D", "I")


def planned_specification(degree: Any, space: Space, p: Any, interactions: Any) -> Specification:
    """What an experiment is to determine, from a user's arguments."""
    if degree is None:
        raise BadValueError(
            argument("degree") + " is needed to plan an experiment", "give the highest that you might fit"
        )
    spec = Specification.checked(space, Norm.checked(p), degree, interactions=interactions)
    require_feasible(spec)
    return spec


@dataclass(frozen=True, eq=False)
class DesignRecord:
    spec: Specification
    settings: Settings
    criterion: str
    rows: Floats
    message: str = ""

    def __post_init__(self) -> None:
        _checks.choice("criterion", self.criterion, CRITERIA)

    @cached_property
    def weights(self) -> Floats:
        return _checks.frozen(run_weights(self.spec, self.criterion, self.rows))

    @cached_property
    def d_efficiency(self) -> float:
        with quiet_blas(MAX_BUDGET, len(self.spec.terms)):
            return efficiency.d_efficiency(self.spec, self.settings, self.rows)

    @cached_property
    def g_efficiency(self) -> float:
        return efficiency.g_efficiency(self.spec, self.settings, self.rows)


def run_weights(spec: Specification, criterion: str, points: Floats) -> Floats:
    """Optimal designs assume pure noise, under which all runs count alike."""
    return lewis_weights(spec, points) if criterion == "lewis" else np.ones(len(points))
