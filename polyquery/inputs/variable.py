"""An input variable: its distribution, and the polynomials that are orthonormal under it."""

from __future__ import annotations

import math
from collections.abc import Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import Text, argument, warn
from polyquery.inputs.centring import UNSHIFTED, Frame, shifted
from polyquery.inputs.dates import Clock
from polyquery.inputs.distributions import (
    SCORE_MASSES,
    SCORES,
    as_frozen,
    family_of,
    frame_of,
    is_distribution,
    quadrature_of,
    quartiles_of,
)
from polyquery.inputs.interval import Interval

# The highest degree in one variable among several, or under a distribution.
MAX_DEGREE = 100
_NODES = len(SCORES)
_FOUR_DEVIATIONS = 3.2e-5  # the mass of a normal tail beyond them

# How x becomes the argument u of the polynomials, from s = (x - centre) / scale: u, du/ds, and s of u.
TRANSFORMS: dict[str, tuple[Any, Any, Any]] = {
    "linear": (lambda s: s, np.ones_like, np.positive),
    "log": (np.log, np.reciprocal, np.exp),
    "asinh": (np.arcsinh, lambda s: 1 / np.hypot(s, 1), np.sinh),
}

# The shifts and lengths of Legendre's polynomials, which every interval shares.
_ORDERS = np.arange(1, _checks.MAX_DEGREE + 2)
_LEGENDRE = _checks.frozen(0.0 * _ORDERS), _checks.frozen(_ORDERS / np.sqrt(4.0 * _ORDERS**2 - 1))


@dataclass(frozen=True, eq=False)
class Variable:
    """P_0 = 1, and lengths[k] P_{k+1} = (u - shifts[k]) P_k - lengths[k - 1] P_{k-1}."""

    name: str | None
    support: tuple[float, float]
    transform: str
    centre: float
    scale: float
    shifts: Floats
    lengths: Floats
    law: dict[str, Any]  # the interval or distribution, as JSON
    given: Any  # and as the user gave it
    clock: Clock | None = None  # turns dates or durations into the numbers that the other fields refer to
    rule: tuple[Floats, Floats] | None = None  # the `quadrature`, which takes seconds for some distributions
    is_log_scale: bool = False  # whether its transform is the user's `xscale`, and not for a heavy tail
    is_even_in_log: bool = False  # its interval's mass, as a plan spreads it
    atoms: tuple[Any, ...] | None = None  # the `levels`, where the law does not list them

    is_category: ClassVar[bool] = False

    @staticmethod
    def checked(domain: Any, name: str | None, label: Text) -> Variable:
        """The variable for a user's interval or frozen distribution, which messages call `label`."""
        if isinstance(domain, Set | range) and len(domain) == 2:
            return Variable.uniform(_interval_between(domain, label), name)
        if not is_distribution(domain):
            return Variable.uniform(Interval.checked(domain, label), name)
        frozen = as_frozen(domain, label)
        quartiles = quartiles_of(frozen, label)
        law = family_of(domain) or {"distribution": None, "quartiles": quartiles.tolist()}
        low, high = map(float, domain.support())
        if law["distribution"] == "uniform":
            return replace(Variable.uniform(Interval(low, high), name), law=law, given=domain)
        (transform, centre, scale), (x, masses) = frame_of(frozen, quartiles), quadrature_of(frozen)
        shifts, lengths = recurrence(TRANSFORMS[transform][0]((x - centre) / scale), masses, MAX_DEGREE)
        rule = _checks.frozen(x), _checks.frozen(masses)
        return Variable(name, (low, high), transform, centre, scale, shifts, lengths, law, domain, rule=rule)

    @staticmethod
    def uniform(interval: Interval, name: str | None = None, clock: Clock | None = None) -> Variable:
        ends = (float(interval.low), float(interval.high))
        given = ends if clock is None else tuple(map(clock.time, ends))
        law = {"interval": list(ends)}
        return Variable(name, ends, "linear", interval.centre, interval.radius, *_LEGENDRE, law, given, clock)

    @property
    def is_interval(self) -> bool:
        """Whether it was given as a pair of ends."""
        return "interval" in self.law

    @property
    def is_uniform(self) -> bool:
        """Whether it is spread evenly, be it as an interval or as a uniform distribution."""
        return self.is_interval or self.law.get("distribution") == "uniform"

    @cached_property
    def levels(self) -> tuple[Any, ...] | None:
        """The only values that it takes, if they can be listed: numbers, or the texts of categories."""
        return tuple(self.law["levels"]) if "levels" in self.law else self.atoms

    @property
    def codes(self) -> Floats | None:
        """The `levels` as they stand in points."""
        return None if self.levels is None else self.quadrature()[0]

    @property
    def is_constant(self) -> bool:
        return len(self.levels or ()) == 1

    @property
    def is_sampled(self) -> bool:
        """Whether it is known by samples, so that a number between them or beyond them is no mistake."""
        return "samples" in self.law and not self.is_category

    @property
    def has_atoms(self) -> bool:
        """Whether all its mass is at the points of its `quadrature`."""
        return self.levels is not None or self.is_sampled

    @property
    def highest_degree(self) -> int:
        """That which its values can carry."""
        return min(len(self.quadrature()[0]) - 1, MAX_DEGREE) if self.has_atoms else _checks.MAX_DEGREE

    def as_given(self, x: Floats) -> Floats:
        """Its values as f gets them: as floats, as integers, or as objects where that takes both or texts."""
        if self.levels is None or not len(x):
            return x
        codes = self.quadrature()[0]
        places = np.minimum(np.searchsorted(codes, x), len(codes) - 1)
        strays = np.flatnonzero(codes[places] != x)
        values = np.array([self.levels[place] for place in places.tolist()], object)
        values[strays] = None if self.is_category else x[strays].tolist()
        kinds = set(map(type, values))
        return np.array(values.tolist()) if kinds in ({int}, {float}) else values

    def argument_text(self, label: str) -> str:
        """The argument of a variable with a transform, such as "log(x/2)"."""
        return f"{self.transform}({shifted(label, self.centre, self.scale)})"

    def argument(self, x: Floats) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):  # outside the support, there is no value
            return TRANSFORMS[self.transform][0]((x - self.centre) / self.scale)

    def from_argument(self, u: Floats) -> Floats:
        return self.centre + self.scale * TRANSFORMS[self.transform][2](u)

    def _recurrence(self, u: Floats, degree: int, values: Floats, sources: Floats | None = None) -> Floats:
        for k in range(degree):
            values[k + 1] = (u - self.shifts[k]) * values[k] - (
                self.lengths[k - 1] * values[k - 1] if k else 0
            )
            values[k + 1] = (values[k + 1] if sources is None else values[k + 1] + sources[k]) / self.lengths[
                k
            ]
        return values

    def table(self, x: Floats, degree: int) -> Floats:
        """P_k(x[i]) in row k and column i."""
        return self._recurrence(self.argument(x), degree, np.ones((degree + 1, len(x))))

    def slopes(self, x: Floats, degree: int) -> Floats:
        """The derivatives of `table` with respect to x."""
        stretch = TRANSFORMS[self.transform][1]((x - self.centre) / self.scale) / self.scale
        return self._derivatives(x, degree, 1) * stretch

    def _derivatives(self, x: Floats, degree: int, order: int) -> Floats:
        values = self.table(x, degree)
        for k in range(1, order + 1):
            values = self._recurrence(self.argument(x), degree, np.zeros_like(values), k * values)
        return values

    def derivatives(self, x: Floats, degree: int, order: int) -> Floats:
        """Those of `table` by x, or by the argument if there is a transform."""
        return self._derivatives(x, degree, order) / (self.scale**order if self.transform == "linear" else 1)

    def stretch(self, x: Floats) -> Floats:
        """The factor that makes such a first derivative one by x."""
        slope = TRANSFORMS[self.transform][1]((x - self.centre) / self.scale)
        return slope if self.transform == "linear" else slope / self.scale

    def bend(self, x: Floats) -> Floats:
        """The multiple of the first derivative that gives the second the sign of that by x: u'' / u'²."""
        if self.transform == "asinh":
            return -np.tanh(self.argument(x))
        return np.full(x.shape, -float(self.transform == "log"))

    @property
    def coded_frame(self) -> Frame:
        """The centre and half the range, or else the mean and the deviation: of log x on a log scale."""
        if self.is_category or (self.transform != "linear" and not self.is_log_scale):
            return UNSHIFTED
        if self.is_constant:
            return self.centre, self.scale
        if self.is_uniform or "levels" in self.law:
            ends = Interval(*np.log(self.support).tolist()) if self.is_log_scale else Interval(*self.support)
            return ends.centre, ends.radius
        return float(self.centre + self.scale * self.shifts[0]), float(self.scale * self.lengths[0])

    @property
    def reach(self) -> float:
        """A power of two near the largest size of what `plain_powers` raises."""
        ends = np.array(self.window)
        return 2.0 ** round(
            math.log2(np.abs(ends if self.transform == "linear" else self.argument(ends)).max())
        )

    def plain_powers(self, x: Floats, degree: int, are_slopes: bool = False) -> Floats:
        """As `table` or `slopes`, for powers of x / `reach`. With a transform, they are of u / `reach`."""
        is_linear, exponents = self.transform == "linear", np.arange(degree + 1)[:, None]
        base = (x if is_linear else self.argument(x)) / self.reach
        powers = np.ones((degree + 1, len(x)))
        for k in range(degree):  # as the compiled loop does, and far quicker than `**`
            np.multiply(base, powers[k], out=powers[k + 1])
        if not are_slopes:
            return powers
        inner = (
            1.0 if is_linear else TRANSFORMS[self.transform][1]((x - self.centre) / self.scale) / self.scale
        )
        return exponents * powers[np.maximum(exponents[:, 0] - 1, 0)] * (inner / self.reach)

    def monomials(self, degree: int, offset: float = 0.0, factor: float = 1.0) -> Floats:
        """In row k, the coefficients of P_k in ascending powers of v, where u = offset + factor · v."""
        rows = np.zeros((degree + 1, degree + 1), np.longdouble)
        rows[0, 0] = 1
        for k in range(degree):
            rows[k + 1] = factor * np.roll(rows[k], 1) + (np.longdouble(offset) - self.shifts[k]) * rows[k]
            rows[k + 1] = (rows[k + 1] - (self.lengths[k - 1] * rows[k - 1] if k else 0)) / self.lengths[k]
        return rows

    def quadrature(self) -> tuple[Floats, Floats]:
        """Ascending points of the support, and their masses."""
        if self.rule or not self.is_uniform:
            return self.rule or self._rebuilt_rule
        angles = np.linspace(0, math.pi, _NODES)
        masses = np.sin(angles) + 1 / _NODES
        return Interval(*self.support).from_unit(-np.cos(angles)), masses / masses.sum()

    @cached_property
    def _rebuilt_rule(self) -> tuple[Floats, Floats]:
        return quadrature_of(as_frozen(self.given, "domain"))

    def at_shares(self, shares: Floats) -> Floats:
        """The values below which these shares of its mass lie."""
        if self.is_uniform and not self.is_even_in_log:
            return Interval(*self.support).from_unit(2 * shares - 1)
        x, masses = self.quadrature()
        if self.has_atoms:
            return x[np.searchsorted(np.cumsum(masses)[:-1], shares, side="right")]
        return np.interp(shares, np.cumsum(masses) - masses / 2, x)

    def at_scores(self, scores: Floats) -> Floats:
        """The values at these normal scores. They are exact where the argument is normal."""
        from scipy.special import ndtr

        if self.is_uniform:
            return Interval(*self.support).from_unit(2 * ndtr(scores) - 1)
        x, masses = self.quadrature()
        if self.has_atoms or len(x) != _NODES or not np.allclose(masses, SCORE_MASSES, atol=0):
            return self.at_shares(ndtr(scores))
        return self.from_argument(np.interp(scores, SCORES, self.argument(x))).clip(x[0], x[-1])

    @cached_property
    def window(self) -> Interval:
        """The interval, or four standard deviations of u on either side of its mean. It has some width."""
        if self.is_uniform or self.is_sampled or "levels" in self.law:
            return Interval.around(*self.support)
        if (codes := self.codes) is not None:
            low, high = self.at_shares(np.array([_FOUR_DEVIATIONS, 1 - _FOUR_DEVIATIONS])).tolist()
            return Interval(low, high) if low < high else Interval(float(codes[0]), float(codes[-1]))
        ends = self.from_argument(self.shifts[0] + 4 * self.lengths[0] * np.array([-1, 1]))
        return Interval(*np.clip(np.sort(ends), *self.support).tolist())


def _interval_between(values: Set[Any] | range, label: Text) -> Interval:
    """The interval for a set or a range of two numbers, which may well have been meant as the only values."""
    low, high = sorted(_checks.real("each value of " + argument(label), value) for value in values)
    interval = Interval.checked((low, high), label)
    warn(
        f"{label} is {values!r}, which is taken as the whole interval from {low:g} to {high:g}; write "
        f"({low:g}, {high:g}) if you mean that. For a variable with only these two values, write "
        f"`Levels([{low:g}, {high:g}])`",
        "levels",
    )
    return interval


def recurrence(u: Floats, masses: Floats, degree: int) -> tuple[Floats, Floats]:
    """The shifts and lengths of the polynomials that are orthonormal under a discrete measure (Lanczos)."""
    vectors, shifts, lengths = np.zeros((degree + 1, len(u))), np.empty(degree), np.empty(degree)
    vectors[0] = np.sqrt(masses)
    for k in range(degree):
        vector = u * vectors[k]
        shifts[k] = float(vector @ vectors[k])
        for _ in range(2):
            vector -= (vectors[: k + 1] @ vector) @ vectors[: k + 1]
        lengths[k] = np.linalg.norm(vector)
        vectors[k + 1] = vector / lengths[k]
    return shifts, lengths
