"""`Specification`: what to fit, checked once, whether the rows come from a table, a sheet or a function."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices
from polyquery.errors import BadValueError, Text, UnderdeterminedError, argument
from polyquery.fitting.options.constraints import checked_constraints
from polyquery.fitting.options.pieces import Pieces
from polyquery.fitting.options.powers import checked_powers
from polyquery.fitting.options.weighting import Weighting
from polyquery.inputs.interval import Interval
from polyquery.inputs.scales import LINEAR, SCALES, YScale, checked_xscale, in_logarithms
from polyquery.inputs.space import Space
from polyquery.inputs.variable import MAX_DEGREE
from polyquery.models.constraints import NO_CONSTRAINTS, Constraints
from polyquery.models.mixtures import free_limits, scheffe_terms
from polyquery.models.singular import singular_design
from polyquery.models.terms import TermLimits, is_hierarchical
from polyquery.regression.linalg import orthonormalise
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
    are_powers_plain: bool = False  # whether `powers` are the user's own, and no orthonormal polynomials
    yscale: str = "linear"  # as given. The driver takes rows that are on their scale already.
    open_scales: tuple[int, ...] = ()  # the places of the variables that may be taken in logarithms
    is_xscale_open: bool = False
    constraints: Constraints = NO_CONSTRAINTS  # in the units of the rows that the driver is given
    least_degree: int = 0  # that can meet them
    parity: int | None = None  # 1 for odd powers and 0 for even ones, where a tol chooses the degree
    pieces: Pieces | None = None  # None for one polynomial. Otherwise the terms are those of each piece.
    is_in_logarithm: bool = False  # whether the interval is that of the logarithm of the user's x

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
        xscale: Any = "linear",
        yscale: Any = "linear",
        pieces: Any = 1,
        continuity: Any = None,
        through: Any = None,
        shape: Any = None,
        bounds: Any = None,
    ) -> Specification:
        """The specification for a user's arguments. Its space is on the scales that were asked for."""
        logs, open_scales = ([], []) if xscale == "linear" else checked_xscale(xscale, space)
        space = in_logarithms(space, logs)
        if _checks.choice("yscale", yscale, SCALES) != "linear" and isinstance(weight, str):
            raise BadValueError(
                argument("yscale", yscale)
                + " and "
                + argument("weight", weight)
                + " both ask for a relative error",
                "drop one of them",
            )
        together = None if interactions is None else _checks.whole("interactions", interactions, 1)
        limits = TermLimits.checked(degree, together, space)
        if space.mixture:
            _require_total(degree, together)
        spec = Specification(
            space,
            norm,
            limits,
            None if degree is None else limits.degrees if np.iterable(degree) else limits.total,
            together,
            tol=None if tol is None else _checks.positive("tol", tol),
            weight=Weighting.checked(weight, space),
            budget=None if budget is None else _checks.whole("budget", budget, 1, MAX_BUDGET),
            yscale=yscale,
            open_scales=tuple(open_scales) if degree is None or limits.total <= MAX_DEGREE else (),
            is_xscale_open="auto" in (xscale.values() if isinstance(xscale, Mapping) else [xscale]),
            constraints=checked_constraints(
                through, shape, bounds, space, yscale, has_pieces=np.iterable(pieces) or pieces != 1
            ),
            pieces=Pieces.checked(pieces, continuity, space, None if degree is None else limits.total),
        )
        return spec if powers is None else spec._with_powers(powers)

    def _with_powers(self, powers: Any) -> Specification:
        if self.pieces is not None:
            raise BadValueError(
                argument("powers")
                + " cannot go with "
                + argument("pieces")
                + ", each of which has all powers",
                "drop one of them",
            )
        if (
            self.tol is not None
            and isinstance(powers, str)
            and self.space.interval is not None
            and not self.open_scales
        ):
            highest = 1 if self.degree is None else self.limits.total
            lowest = checked_powers(powers, self.space, highest, None)[0, 0]
            return replace(self, parity=int(lowest), are_powers_plain=True)
        terms = checked_powers(powers, self.space, self.highest_degree, self.interactions)
        if (
            len(self.space) == 1 and len(terms) == terms.max() + 1 and not self.space.categories
        ):  # none is missing
            return replace(self.with_degree(len(terms) - 1), tol=self.tol)
        if self.tol is not None:
            raise BadValueError(
                argument("tol") + " chooses the degree, which powers has fixed",
                "drop one of them; only odd or even powers of a plain x on an interval leave it open",
            )
        return replace(self.with_terms(terms), are_powers_plain=True)

    def with_degree(self, degree: int) -> Specification:
        """The same, fixed to all terms of this total degree, or to those of its parity."""
        powers = None
        if self.parity is not None:
            powers = np.arange(self.parity, max(degree, self.parity) + 1, 2)[:, None]
            degree = int(powers.max())
        limits = TermLimits.of_total(degree, self.limits.interactions, self.space)
        return replace(self, limits=limits, degree=degree, powers=powers, tol=None)

    def with_breaks(self, breaks: Any, degree: int, continuity: Any = None) -> Specification:
        """The same, fixed to pieces of this degree. Without a break, that is one polynomial."""
        return replace(
            self.with_degree(degree), pieces=Pieces.at(breaks, continuity) if len(breaks) else None
        )

    def divided(self, unit: float) -> Specification:
        """The same, with its constraints for the values over this unit."""
        return replace(self, constraints=self.constraints.divided(unit)) if self.constraints else self

    def on_scales(self, places: Collection[int], yscale: YScale = LINEAR) -> Specification:
        """The same for values on this scale, and with the variables at these places in logarithms."""
        if not self.has_open_scales and self.yscale == "linear":
            return self
        space, limits = in_logarithms(self.space, places), self.limits
        if self.degree is None:
            limits = TermLimits.checked(None, self.interactions, space)
        return replace(
            self,
            space=space,
            limits=limits,
            yscale="linear",
            open_scales=(),
            is_xscale_open=False,
            constraints=self.constraints.on_scale(yscale),
        )

    @property
    def has_open_scales(self) -> bool:
        return self.is_xscale_open or self.yscale == "auto"

    def fixed_at(self, degree: int) -> Specification:
        """This one if its terms are settled, and else `with_degree`."""
        return self if self.is_fixed else self.with_degree(max(degree, self.least_degree))

    def with_terms(self, terms: Indices) -> Specification:
        """The same, fixed to just these terms."""
        return replace(self.with_degree(int(self.space.orders(terms).max())), powers=terms)

    @property
    def is_restricted(self) -> bool:
        """Whether a fit is more than a part of one series, so that many outputs cannot share their work."""
        return bool(self.constraints) or self.parity is not None or self.pieces is not None

    @property
    def is_fixed(self) -> bool:
        """Whether the terms are settled, and how many pieces there are."""
        is_counted = self.pieces is None or self.pieces.count is not None
        return self.degree is not None and self.tol is None and is_counted

    @property
    def highest_degree(self) -> int | None:
        """The total degree that was given, however it was spelt."""
        return None if self.degree is None else self.limits.total

    @property
    def least_terms(self) -> int:
        """The fewest coefficients that the fit can have. It lists no term, since there may be too many."""
        if not self.is_fixed:
            return 1
        if self.pieces is not None:
            return self.pieces.columns(self.limits.total)
        return self.limits.count() if self.powers is None and not self.space.mixture else len(self.terms)

    @property
    def least_calls(self) -> int:
        """Of a function. Its pieces are fitted to a stand-in, so their count needs none."""
        return self.least_terms if self.pieces is None else max(self.highest_degree or 0, 3) + 1

    def require_at_most(self, most: int, what: Text) -> None:
        """Refuse a degree with more terms than `most`, which `what` explains."""
        if not self.space.mixture:
            self.limits.require_at_most(most, what)
        elif self.least_terms > most:
            free_limits(self.limits, self.space).require_at_most(most, what)

    @cached_property
    def terms(self) -> Indices:
        """Those of a fixed specification."""
        if self.powers is not None:
            return self.powers
        return scheffe_terms(self.limits, self.space) if self.space.mixture else self.limits.listed()

    @cached_property
    def are_monomials(self) -> bool:
        """Whether the terms are plain products of powers, which orthonormal ones cannot stand in for."""
        return (self.are_powers_plain or bool(self.space.mixture)) and not is_hierarchical(self.terms)

    def columns(self, points: Floats, slope_of: int | None = None) -> Floats:
        """The terms at these points, a column for each, or their slopes in one variable."""
        matrix = self.space.power_matrix if self.are_monomials else self.space.matrix
        return matrix(points, self.terms, slope_of)

    def matrix(self, points: Floats, slope_of: int | None = None) -> Floats:
        """As `columns`, but combined into polynomials that are orthonormal over the domain or its region."""
        columns = self.columns(points, slope_of)
        return columns if self._whitening is None else columns @ self._whitening

    @cached_property
    def _whitening(self) -> Floats | None:
        if self.space.is_independent and not self.are_monomials:
            return None
        points, weights = self.space.rule
        back = orthonormalise(self.columns(points) * np.sqrt(weights)[:, None])[1]
        if back.shape[1] < len(self.terms):
            clash = singular_design(self.space, self.terms, back.shape[1], points, self.columns).problem
            raise UnderdeterminedError(
                clash.replace("these points", "the allowed points", 1), "drop that term", parameter="degree"
            )
        return back

    @cached_property
    def interval(self) -> Interval:
        """The space, for the methods that are chosen where it is an interval."""
        interval = self.space.interval
        assert interval is not None
        return interval

    def users_x(self, place: float) -> float:
        """The x that a place in the `interval` stands for."""
        return math.exp(place) if self.is_in_logarithm else float(place)


def _require_total(degree: Any, interactions: int | None) -> None:
    if np.iterable(degree):
        raise BadValueError(
            "with " + argument("mixture") + ", " + argument("degree") + " must be one total",
            "or list the terms in " + argument("powers"),
        )
    if interactions == 1:
        raise BadValueError(
            argument("interactions", 1) + " has no meaning with " + argument("mixture"),
            "give degree 1 for components that act alone",
        )
