"""Ask and tell: a strategy proposes points and draws conclusions, and never calls the function."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from polyquery._types import Floats
from polyquery.inputs.scales import LINEAR, YScale
from polyquery.models.protocol import Model


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that is known: good samples, failed points, and points that still await an answer.

    Points are rows. Only a strategy for an interval, behind `OnInterval`, has them as plain numbers.
    """

    x: Floats
    y: Floats
    failed: Floats
    pending: Floats

    @property
    def answered(self) -> int:
        return len(self.x) + len(self.failed)

    @property
    def taken(self) -> Floats:
        """Every point that has been or is being paid for."""
        return np.concatenate([self.x, self.failed, self.pending])


@dataclass(frozen=True)
class Conclusion:
    """A strategy's fit, with its estimated error and why the work ended."""

    model: Model
    error: float
    converged: bool
    message: str = ""
    warning: str = ""
    unexplained: float = math.nan  # the error over that of the best constant, where that says much
    yscale: YScale = LINEAR  # that of the model and its error


class Strategy(Protocol):
    """The evidence may hold points that the strategy never proposed, and may grow in any order."""

    budget: int

    @property
    def estimate(self) -> float | None:
        """The error so far, where it is at hand."""

    def stride(self, evidence: Evidence) -> int:
        """How many points to ask for at once, where a batch costs little more than one point."""

    def propose(self, evidence: Evidence, count: int) -> Floats:
        """At most `count` new points. Fewer mean that the rest should wait for answers."""

    def is_satisfied(self, evidence: Evidence) -> bool:
        """Whether more calls would be wasted."""

    def conclude(self, evidence: Evidence) -> Conclusion:
        """The best fit that the evidence allows."""
