"""A polynomial on each of several pieces of one variable's range, as a sum of B-splines."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.polynomial.polynomial import polyder

from polyquery._types import Floats, Indices
from polyquery.files.fields import Field
from polyquery.inputs import stored
from polyquery.inputs.centring import UNSHIFTED, Frame, Frames, round_frame
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.inputs.variable import TRANSFORMS, Variable
from polyquery.models.precision import form_tolerance
from polyquery.models.protocol import Model, VarianceParts
from polyquery.models.schemes import pieces as forms
from polyquery.models.schemes.draft import ALL_DIGITS
from polyquery.models.schemes.expressions import Expression, Scheme
from polyquery.models.schemes.names import Names
from polyquery.regression.spline_basis import MAX_COLUMNS, MAX_DEGREE, SplineBasis, horner

_MOST_DECADES = 100


@dataclass(frozen=True, eq=False)
class PiecewiseModel(Model):
    """Its coefficients are those of SciPy's `BSpline`, in x or, if the variable has a transform, in that.

    Its `terms` count its freedom: the powers of the first piece, and those that may change at each break.
    """

    edges: Floats  # in x: the breaks, between the ends of the rows that it was fitted to
    joins: Indices  # the `continuity`
    kind = "piecewise"

    @staticmethod
    def zero(space: Space, edges: Floats, degree: int, continuity: Indices) -> PiecewiseModel:
        terms = np.concatenate([np.arange(kept + 1, degree + 1) for kept in [-1, *continuity]])
        return PiecewiseModel(space, terms[:, None], np.zeros(len(terms)), degree, edges, continuity)

    @property
    def _variable(self) -> Variable:
        return self.space.variables[0]

    @cached_property
    def basis(self) -> SplineBasis:
        return SplineBasis(self.argument(self.edges), self.degree, self.joins)

    @cached_property
    def table(self) -> Floats:
        """For each piece, the coefficients of the powers of its own t."""
        return self.basis.table(self.coefficients)

    @property
    def breaks(self) -> Floats:
        low, high = self._variable.window
        return np.array([min(low, self.edges[0]), *self.edges[1:-1], max(high, self.edges[-1])])

    @property
    def continuity(self) -> Indices:
        return self.joins

    # Values

    def argument(self, x: Floats) -> Floats:
        return x if self._variable.transform == "linear" else self._variable.argument(x)

    def _located(self, x: Floats) -> tuple[Floats, Indices]:
        return self.argument(x), np.searchsorted(self.edges[1:-1], x, side="right")

    def _evaluate(self, table: Floats, u: Floats, pieces: Indices) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            values = horner(table, pieces, self.basis.local_points(u, pieces))
        return values if table.shape[1] > 1 else np.where(np.isnan(u), np.nan, values)

    def __call__(self, points: Floats) -> Floats:
        return self._evaluate(self.table, *self._located(points[:, 0]))

    def gradient(self, points: Floats) -> Floats:
        """At a break, that of the piece on its right."""
        (u, pieces), variable = self._located(x := points[:, 0]), self._variable
        slopes = self._evaluate(polyder(self.table, axis=1), u, pieces) / self.basis.radii[pieces]
        if variable.transform != "linear":
            slopes *= (
                TRANSFORMS[variable.transform][1]((x - variable.centre) / variable.scale) / variable.scale
            )
        return slopes[:, None]

    def matrix(self, points: Floats) -> Floats:
        return self.derivative_matrix(points, 0)

    def term_sums(self, points: Floats) -> Floats:
        u, pieces = self._located(points[:, 0])
        return horner(np.abs(self.table), pieces, np.abs(self.basis.local_points(u, pieces)))

    @property
    def constant(self) -> Floats:
        return np.ones(len(self.terms))

    def derivative_matrix(self, points: Floats, order: int, side: str = "right") -> Floats:
        """As `matrix`, for a derivative by the `argument`. At a break it is that from this `side`."""
        x = points[:, 0]
        pieces = np.searchsorted(self.edges[1:-1], x, side="left" if side == "left" else "right")
        return self.basis.matrix(self.argument(x), pieces, order)

    # Moments

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        """The values at points that stand for the variable's distribution, and their masses."""
        x, masses = self._variable.quadrature()
        if self._variable.is_uniform and self._variable.transform == "linear":
            t, weights = leggauss(self.degree + 1)
            ends, pieces = self.breaks, np.arange(self.basis.count)
            lengths = np.diff(ends)[:, None]
            offsets = (ends[:-1] - self.basis.centres)[:, None] + lengths * (t + 1) / 2
            values = horner(self.table, np.repeat(pieces, len(t)), (offsets.T / self.basis.radii).T.ravel())
            return values, (lengths / lengths.sum() * weights / 2).ravel()
        if not self._variable.has_atoms:
            x, masses = _split_at(self.edges[1:-1], x, masses)
        return self(x[:, None]), masses

    def mean(self) -> float:
        values, masses = self._rule
        return float(values @ masses)

    def variance(self) -> float:
        return self.variance_parts().total * self.size * self.size

    def variance_parts(self) -> VarianceParts:
        values, masses = self._rule
        variance = float(((values - self.mean()) / (self.size or 1.0)) ** 2 @ masses)
        return VarianceParts(np.array([variance]), np.array([variance]), variance)

    def variance_of_pairs(self) -> Floats:
        return np.zeros((1, 1))

    # Other forms

    def _across(self, edges: Floats, count: int) -> Floats:
        """So many points inside each piece, which crowd towards its ends."""
        u, shares = self.argument(edges), (Interval(0, 1).chebyshev_points(count))
        points = (u[:-1, None] + np.diff(u)[:, None] * shares).ravel()
        return points if self._variable.transform == "linear" else self._variable.from_argument(points)

    @cached_property
    def _values(self) -> Floats:
        return self(self._across(self.edges, self.degree + 2)[:, None])

    @property
    def size(self) -> float:
        return float(np.abs(self._values).max())

    def tolerance(self, error: float) -> float:
        return form_tolerance(error, float(np.ptp(self._values / 2)), self.size, self.degree + 1)

    def check_points(self) -> tuple[Floats, Floats]:
        """Each break is among them, and so is the last number before it."""
        ends = self.breaks
        x = np.concatenate([ends, np.nextafter(ends[1:], -np.inf), self._across(ends, 2 * self.degree + 5)])
        return x[:, None], np.ones(len(x))

    def chebyshev(self) -> None:
        return None

    @property
    def power_terms(self) -> Indices:
        return np.arange(self.degree + 1)[:, None]

    def _each(self, frames: Frames) -> Floats:
        """A row of a centre and a radius for each piece."""
        return np.broadcast_to(frames or [UNSHIFTED], (self.basis.count, 2))

    def monomials(self, frames: Frames = None, of: Floats | None = None) -> Floats:
        centres, radii = self._each(frames).T
        return self.shifted_table(centres, radii, of)

    def shifted_table(self, centres: Floats, radii: Floats, of: Floats | None = None) -> Floats:
        """For each piece, the coefficients of the powers of (u - centre) / radius."""
        table = self.basis.exact_table(self.coefficients if of is None else of)
        shape = (-1,) + (1,) * (table.ndim - 1)
        offset = ((centres.astype(np.longdouble) - self.basis.centres) / self.basis.radii).reshape(shape)
        factor = (radii.astype(np.longdouble) / self.basis.radii).reshape(shape)
        result = np.zeros_like(table)
        with np.errstate(over="ignore", invalid="ignore"):
            for k in reversed(range(self.degree + 1)):
                result = offset * result + factor * np.roll(result, 1, axis=1)
                result[:, 0] += table[:, k]
            return result.astype(float)

    def _log_reaches(self, frames: Frames) -> Floats:
        (centres, radii), ends = self._each(frames).T, self.argument(self.breaks)
        reach = np.maximum(np.abs(ends[:-1] - centres), np.abs(ends[1:] - centres)) / radii
        return np.outer(np.log(reach), np.arange(self.degree + 1))

    def round_frames(self) -> Frames:
        """A piece is only shifted, unless its coefficients would then leave the range of float64."""
        frames = [round_frame(Interval(*ends)) for ends in itertools.pairwise(self.basis.edges.tolist())]
        is_extreme = np.abs(np.log10(self.basis.radii)).max() * self.degree > _MOST_DECADES
        return frames if is_extreme else [(centre, 1.0) for centre, _ in frames]

    def coded_frames(self) -> Frames:
        return None

    # Export schemes

    @property
    def _own_frames(self) -> list[Frame]:
        return list(zip(self.basis.centres.tolist(), self.basis.radii.tolist(), strict=True))

    def schemes(self, names: Names, is_inline: bool = False) -> Iterator[Scheme]:
        if is_inline:
            for frames in self.frames_to_try():
                yield self._by_cases(names, frames, self.monomials(frames), forms.nested)
        yield from self._own_schemes(names, is_inline)

    def _own_schemes(self, names: Names, is_inline: bool) -> Iterator[Scheme]:
        """The very operations by which it evaluates itself."""
        if is_inline:
            yield self._by_cases(names, self._own_frames, self.table, forms.nested)
        else:
            yield forms.tabled(self.space, names, self.edges[1:-1], self._own_frames, self.table)

    def power_sum(self, names: Names, frames: Frames, digits: int, negligible: float) -> Scheme:
        coefficients, sizes = self.powers(frames)
        kept = coefficients if digits == ALL_DIGITS else np.where(sizes > negligible, coefficients, 0)
        rounded = np.array([[float(f"{value:.{digits}g}") for value in row] for row in kept.tolist()])
        return self._by_cases(names, frames, rounded, forms.ascending)

    def basis_sum(self, names: Names, is_inline: bool = False) -> Scheme:
        return self._by_cases(names, self._own_frames, self.table, forms.ascending)

    def _by_cases(
        self, names: Names, frames: Frames, table: Floats, form: Callable[..., Expression]
    ) -> Scheme:
        return forms.by_cases(self.space, names, self.edges[1:-1], self._each(frames).tolist(), table, form)

    # The stored form

    def stored(self) -> dict[str, Any]:
        return {
            "scalar": self.space.is_scalar,
            "variables": [stored.stored_variable(self._variable, 1)],
            "degree": self.degree,
            "edges": self.edges.tolist(),
            "continuity": self.joins.tolist(),
            "coefficients": self.coefficients.tolist(),
        }

    @classmethod
    def from_stored(cls, field: Field) -> Self:
        variable = stored.read_variable(field["variables"].items(1)[0], 1)
        space = stored.read_space([variable], field["variables"], field["scalar"])
        degree, edges = field["degree"].whole(MAX_DEGREE), field["edges"].array(None)
        field["edges"].require(
            2 <= len(edges) <= MAX_COLUMNS + 1, f"have from 2 to {MAX_COLUMNS + 1:,} entries"
        )
        joins = field["continuity"].array(len(edges) - 2)
        field["continuity"].require(
            np.isin(joins, range(-1, degree)).all(), "lie from -1 to below the degree"
        )
        zero = cls.zero(space, edges, degree, joins.astype(np.intp))
        with np.errstate(all="ignore"):
            is_sound = ((zero.basis.radii > 0) & (zero.basis.radii < np.inf)).all()
        field["edges"].require(is_sound, "ascend within the domain")
        coefficients = field["coefficients"].array(len(zero.terms))
        return cls(space, zero.terms, coefficients, degree, edges, zero.joins)


def _split_at(breaks: Floats, x: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """A fine rule, in which each point whose cell holds a break gives way to one for each part of that."""
    walls = np.concatenate([x[:1], x[:-1] / 2 + x[1:] / 2, x[-1:]])
    breaks = breaks[(walls[0] < breaks) & (breaks < walls[-1])]
    is_split = np.isin(np.arange(len(x)), np.searchsorted(walls, breaks) - 1)
    ends = np.union1d(walls, breaks)
    cells = np.searchsorted(walls, ends[:-1], side="right") - 1
    middles, lengths, cells = (
        it[is_split[cells]] for it in (ends[:-1] / 2 + ends[1:] / 2, np.diff(ends), cells)
    )
    parts = masses[cells] * lengths / np.diff(walls)[cells]
    return np.append(x[~is_split], middles), np.append(masses[~is_split], parts)
