"""`Specification`: what to fit, checked once, whether the rows come from a table, a sheet or a function."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices
from polyquery.errors import BadValueError, argument
from polyquery.fitting.powers import checked_powers
from polyquery.fitting.weighting import Weighting
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.models.terms import TermLimits
from polyquery.regression.norm import Norm

MAX_BUDGET = 100_000


@dataclass(frozen=True, eq=False)
class Specification:
    """The terms are fixed by a degree or by powers. Otherwise they are chosen, within the `limits`."""

    space: Space
    norm: Norm
    limits: TermLimits
    degree: Any = None  # None, or as `Fit.degree` gives it; with a tol, the highest to consider
    interactions: int | None = None
    powers: Indices | None = None  # the only terms, if they are not all that the limits allow
    tol: float | None = None
    weight: Weighting | None = None
    budget: int | None = None  # of a function's calls

    @staticmethod
    def checked(
        space: Space,
        norm: Norm,
        degree: Any,
        *,
        interactions: Any = None,
        powers: Any = None,
        tol: Any = None,
        weight: Any = None,
        budget: Any = None,
    ) -> Specification:
        """The specification for a user's arguments."""
        together = None if interactions is None else _checks.whole("interactions", interactions, 1)
        limits = TermLimits.checked(degree, together, space)
        spec = Specification(
            space,
            norm,
            limits,
            None if degree is None else limits.each if np.iterable(degree) else limits.total,
            together,
            tol=None if tol is None else _checks.positive("tol", tol),
            weight=Weighting.checked(weight, space),
            budget=None if budget is None else _checks.whole("budget", budget, 1, MAX_BUDGET),
        )
        return spec if powers is None else spec._with_powers(powers)

    def _with_powers(self, powers: Any) -> Specification:
        terms = checked_powers(powers, self.space, self.highest_degree, self.interactions)
        if len(self.space) == 1 and len(terms) == terms.max() + 1:  # no power is missing
            return replace(self.with_degree(len(terms) - 1), tol=self.tol)
        if self.tol is not None:
            raise BadValueError(
                argument("tol") + " chooses the degree, which powers has fixed", "drop one of them"
            )
        return self.with_terms(terms)

    def with_degree(self, degree: int) -> Specification:
        """The same, fixed to all terms of this total degree."""
        limits = TermLimits((degree,) * len(self.space), degree, self.limits.interactions)
        return replace(self, limits=limits, degree=degree, powers=None, tol=None)

    def fixed_at(self, degree: int) -> Specification:
        """This one if its terms are settled, and else `with_degree`."""
        return self if self.is_fixed else self.with_degree(degree)

    def with_terms(self, terms: Indices) -> Specification:
        """The same, fixed to just these terms."""
        return replace(self.with_degree(int(terms.sum(axis=1).max())), powers=terms)

    @property
    def is_fixed(self) -> bool:
        """Whether the terms are settled."""
        return self.degree is not None and self.tol is None

    @property
    def highest_degree(self) -> int | None:
        """The total degree that was given, however it was spelt."""
        return None if self.degree is None else self.limits.total

    @property
    def least_terms(self) -> int:
        """The fewest coefficients that the fit can have. It lists no term, since there may be too many."""
        if not self.is_fixed:
            return 1
        return self.limits.count() if self.powers is None else len(self.powers)

    @cached_property
    def terms(self) -> Indices:
        """Those of a fixed specification."""
        return self.limits.listed() if self.powers is None else self.powers

    def matrix(self, points: Floats) -> Floats:
        """The terms at these points, as polynomials that are orthonormal over the domain."""
        return self.space.matrix(points, self.terms)

    @cached_property
    def interval(self) -> Interval:
        """The space, for the methods that are chosen where it is an interval."""
        interval = self.space.interval
        assert interval is not None
        return interval
