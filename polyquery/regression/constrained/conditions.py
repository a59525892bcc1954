"""Constraints as the solvers see them. They know nothing of curves, shapes or pieces."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from polyquery._types import Floats


class InfeasibleError(Exception):
    """No coefficients meet the conditions. The layers above say which of them are at odds."""


class Cuts(NamedTuple):
    """Finitely many inequalities: rows @ c ≥ floors."""

    rows: Floats
    floors: Floats

    @staticmethod
    def joined(parts: Sequence[Cuts]) -> Cuts:
        return Cuts(np.vstack([it.rows for it in parts]), np.concatenate([it.floors for it in parts]))

    def take(self, index: Floats) -> Cuts:
        return Cuts(self.rows[index], self.floors[index])

    def slack(self, coefficients: Floats) -> Floats:
        """By how much each is met."""
        return self.rows @ coefficients - self.floors


class Inequality(Protocol):
    """A family of inequalities, such as one for each point of an interval."""

    @property
    def limits_values(self) -> bool:
        """Whether a violation by rounding would show in the fit's values, and so is worth removing."""

    def spread(self) -> Cuts:
        """A few from all over the family, to start with."""

    def violated(self, coefficients: Floats, doubts: Floats) -> Cuts:
        """The worst violated ones, with some near them. It is empty only if the whole family is met.

        A row may miss its floor by `abs(row) @ doubts`. Negative doubts ask for that much to spare.
        """


@dataclass(frozen=True, eq=False)
class Conditions:
    """rows @ c = values, and some inequalities, for a model's coefficients c."""

    rows: Floats
    values: Floats
    inequalities: tuple[Inequality, ...]
    back: Floats  # a problem's coefficients z are the model's `origin + back @ z`
    origin: Floats
    probes: Floats  # rows that give the model's values all over where the inequalities hold

    def values_of(self, z: Floats) -> Floats:
        """Those at the probes."""
        return self.probes @ (self.origin + self.back @ z)

    def around(self, coefficients: Floats, directions: Floats) -> Conditions:
        """For moves from coefficients that meet the equalities, in directions that keep them."""
        origin, back = self.origin + self.back @ coefficients, self.back @ directions
        return Conditions(self.rows[:0], self.values[:0], self.inequalities, back, origin, self.probes)

    def through(self, back: Any) -> Conditions:
        """The same for the unknowns z of a problem, where those of this one are `back @ z`."""
        return self if back is None else replace(self, back=self.back @ back)
