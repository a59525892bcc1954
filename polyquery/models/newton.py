"""A polynomial on an interval, in the Newton basis that it was solved in."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.polynomial import Chebyshev

from polyquery import _checks
from polyquery._types import Floats, Mask
from polyquery.files.fields import Field
from polyquery.inputs import stored
from polyquery.inputs.centring import UNSHIFTED, Frames, round_frame
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.models.precision import form_tolerance, form_tolerances
from polyquery.models.protocol import Model, VarianceParts, read_degree
from polyquery.models.schemes.draft import Draft, sum_of_products, used_terms
from polyquery.models.schemes.expressions import Expression, Scheme, product, total
from polyquery.models.schemes.names import Names
from polyquery.regression.newton_basis import NewtonBasis

# Coefficients are kept within 2 to the plus or minus this, which leaves Horner's rule room on either side.
_SAFE_EXPONENT = 960
# Other nodes may raise the sum of the terms' sizes, and with it the rounding, by this factor.
_ANCHORED_GROWTH = 64.0


@dataclass(frozen=True, eq=False)
class NewtonModel(Model):
    """Its nodes come from the rows, so it is well conditioned however those lie, up to degree 2,000."""

    basis: NewtonBasis
    only: tuple[int, ...] | None = None  # the powers of x that it may hold, if not all
    probes: tuple[Floats, Floats] | None = None  # points that stand for the data, and their weights
    kind = "newton"

    @property
    def _interval(self) -> Interval:
        return self.space.variables[0].window

    def __call__(self, points: Floats) -> Floats:
        values = self.basis.evaluate(self.coefficients, x := points[:, 0])
        if abs(self.coefficients[0]) > 2.0**_SAFE_EXPONENT and (is_huge := np.isinf(values)).any():
            # The last sum of Horner's rule may be finite though one of its terms is not.
            with np.errstate(over="ignore"):
                values[is_huge] = 4 * self.basis.evaluate(self.coefficients / 4, x[is_huge])
        return values if len(self.terms) > 1 else np.where(np.isnan(x), np.nan, values)

    def times(self, factor: float) -> Self:
        """Near the ends of float64's range, the first gain takes over a part of the factor."""
        rest = np.abs(self.coefficients[1:])
        exponent = math.frexp(rest.max(initial=0))[1] + math.frexp(factor)[1]
        shift = exponent - min(max(exponent, -_SAFE_EXPONENT), _SAFE_EXPONENT)
        if not shift or not rest.any() or abs(math.frexp(self.basis.gains[0])[1] + shift) > _SAFE_EXPONENT:
            return super().times(factor)
        gains, (x, _, weights) = self.basis.gains.copy(), self._judged
        gains[0] = math.ldexp(gains[0], shift)
        first = min(max(float(self.coefficients[0]) * factor, -sys.float_info.max), sys.float_info.max)
        coefficients = np.append(first, self.coefficients[1:] * math.ldexp(factor, -shift))
        return replace(
            self, coefficients=coefficients, basis=NewtonBasis(self.basis.nodes, gains), probes=(x, weights)
        )

    def matrix(self, points: Floats) -> Floats:
        return self.basis.matrix(points[:, 0])

    def derivative_matrix(self, points: Floats, order: int, side: str = "right") -> Floats:
        return self.basis.derivatives(points[:, 0], order)

    @property
    def cell_edges(self) -> Floats:
        return self.basis.nodes

    def anchored_at(self, points: Floats, root: Floats | None) -> tuple[Self, Floats | None]:
        """The points become the first nodes, unless chosen powers or small values would suffer."""
        if self.only is not None:
            return self, root
        basis, columns = self.basis, np.column_stack([self.coefficients, *([] if root is None else [root])])
        for node in points[: basis.columns, 0][::-1].tolist():
            basis, columns = basis.led_by(node, columns)
        x, _, weights = self._judged
        sizes = np.abs(basis.matrix(x)) @ np.abs(columns[:, 0]) * weights
        if (
            not sizes.max()
            <= _ANCHORED_GROWTH
            * np.abs(self.matrix(x[:, None]) * self.coefficients * weights[:, None]).sum(axis=1).max()
        ):
            return self, root
        model = replace(self, basis=basis, coefficients=columns[:, 0].copy(), probes=(x, weights))
        return model, None if root is None else columns[:, 1:]

    def gradient(self, points: Floats) -> Floats:
        x = points[:, 0]
        values, slopes = np.full(x.shape, self.coefficients[-1]), np.where(np.isnan(x), np.nan, 0.0)
        for node, gain, coefficient in zip(
            self.basis.nodes[-2::-1], self.basis.gains[::-1], self.coefficients[-2::-1], strict=True
        ):
            values, slopes = values * ((x - node) * gain) + coefficient, (slopes * (x - node) + values) * gain
        return slopes[:, None]

    def _centred(self, t: Floats) -> Floats:
        """The values at points of [-1, 1].

        Measuring from the centre keeps a narrow, distant interval exact.
        """
        shifted = NewtonBasis(self.basis.nodes - self._interval.centre, self.basis.gains)
        return shifted.evaluate(self.coefficients, self._interval.radius * t)

    def mean(self) -> float:
        t, weights = _gauss(self.basis.columns)
        return float(weights @ self._centred(t))

    def variance(self) -> float:
        t, weights = _gauss(self.basis.columns)
        return float(weights @ (self._centred(t) - self.mean()) ** 2)

    def variance_parts(self) -> VarianceParts:
        variance = replace(self, coefficients=self.coefficients / (self.size or 1.0)).variance()
        return VarianceParts(np.array([variance]), np.array([variance]), variance)

    def variance_of_pairs(self) -> Floats:
        return np.zeros((1, 1))

    @cached_property
    def _judged(self) -> tuple[Floats, Floats, Floats]:
        """Points that stand for the data, the values there, and the relative weights of those rows.

        Other forms are judged there by weight, so that small values count where the user made them count.
        """
        nodes = self.basis.nodes
        x, weights = self.probes or (nodes, 1 / np.maximum(np.abs(self.basis.matrix(nodes).diagonal()), 1))
        return x, self(x[:, None]), weights

    @property
    def size(self) -> float:
        _, values, weights = self._judged
        return float(np.abs(values * weights).max())

    def tolerance(self, error: float) -> float:
        """How much another form may differ from this one."""
        _, values, weights = self._judged
        # A row that has a huge weight for its tiny value would make the variation huge.
        variation = min(float(np.abs((values - values[0]) * weights).max()), 2 * self.size)
        error *= min(10 * float(np.median(weights)), 1)  # since the largest weight counts as 1 here
        return form_tolerance(error, variation, self.size, self.basis.columns)

    def tolerances(self, coefficients: Floats, errors: Floats) -> Floats:
        x, _, weights = self._judged
        with np.errstate(all="ignore"):
            values = self.basis.matrix(x) @ coefficients
            sizes, variations = (
                np.abs(it * weights[:, None]).max(axis=0) for it in (values, values - values[0])
            )
            errors = errors * min(10 * float(np.median(weights)), 1)
            return form_tolerances(errors, np.minimum(variations, 2 * sizes), sizes, self.basis.columns)

    def check_points(self) -> tuple[Floats, Floats]:
        """They lie among the data too, and have the weights that the fit gave to errors there."""
        x, _, weights = self._judged
        x, first = np.unique(x, return_index=True)
        spread = self._interval.chebyshev_points(3 * len(self.terms) + 61)
        points = np.concatenate([self._interval, spread, x, x[1:] / 2 + x[:-1] / 2])
        return points[:, None], 1 / np.interp(points, x, 1 / np.maximum(weights[first], np.finfo(float).tiny))

    def chebyshev(self) -> tuple[Chebyshev, float]:
        from scipy.fft import dct

        count = len(self.terms)
        series = dct(self._centred(Interval(-1, 1).chebyshev_points(count)[::-1])) / count
        series[0] /= 2
        polynomial, (x, values, weights) = Chebyshev(series, domain=self._interval), self._judged
        with np.errstate(all="ignore"):
            return polynomial, float(np.abs((polynomial(x) - values) * weights).max())

    def monomials(self, frames: Frames = None, of: Floats | None = None) -> Floats:
        centre, radius = frames[0] if frames else UNSHIFTED
        powers = self.basis.to_powers(self.coefficients if of is None else of, centre, radius)
        if self.only is not None and centre == 0:
            powers[np.setdiff1d(np.arange(len(powers)), self.only)] = 0
        return powers

    def _log_reaches(self, frames: Frames) -> Floats:
        (centre, radius), (x, _, weights) = frames[0] if frames else UNSHIFTED, self._judged
        with np.errstate(all="ignore"):
            logs = np.where(self.terms, self.terms * np.log(np.abs(x - centre) / radius), 0) + np.log(weights)
        return logs.max(axis=1)

    def coded_frames(self) -> Frames:
        return super().coded_frames() if self.only is None else None

    @property
    def is_held(self) -> Mask:
        return np.isin(self.terms[:, 0], self.terms if self.only is None else self.only)

    def frames_to_try(self) -> list[Frames]:
        """Chosen powers are never shifted: that would lose their symmetry, and their accuracy near 0."""
        return super().frames_to_try() if self.only is None else [None]

    def _own_schemes(self, names: Names, is_inline: bool) -> Iterator[Scheme]:
        yield self._nested(names)
        yield self._nested(names, round_frame(self._interval)[0]) if is_inline else self.basis_sum(names)

    def _nested(self, names: Names, centre: float = 0.0) -> Scheme:
        """The very operations by which it evaluates itself. A `centre` lets the nodes have fewer digits."""
        draft = Draft(self.space, names, [(centre, 1.0)])
        (*coefficients, value), nodes = self.coefficients.tolist(), self.basis.nodes - centre
        for k in reversed(range(len(coefficients))):
            factor = product(total(draft.argument(0), -float(nodes[k])), float(self.basis.gains[k]))
            if value != 0.0:
                value = draft.assign(names.accumulator(0), total(product(value, factor), coefficients[k]))
            else:
                value = coefficients[k]
        return draft.finished(value)

    def basis_sum(self, names: Names, is_inline: bool = False) -> Scheme:
        draft, basis = Draft(self.space, names), list[Expression]([1.0])
        for k in range(np.flatnonzero(self.coefficients).max(initial=0)):
            # The gain is a power of two, so multiplying it out is exact. It keeps each factor near 1.
            gain, node = float(self.basis.gains[k]), float(self.basis.nodes[k])
            factor = total(product(gain, draft.argument(0)), -gain * node)
            basis.append(draft.assign(names.basis(0, k + 1), product(basis[k], factor)))
        return draft.finished(sum_of_products(used_terms(self.terms, self.coefficients), [basis]))

    def stored(self) -> dict[str, Any]:
        variable = self.space.variables[0]
        return {
            "name": variable.name,
            "scalar": self.space.is_scalar,
            "domain": list(variable.support),
            "distribution": stored.stored_law(variable),
            "time": variable.clock and stored.stored_clock(variable.clock),
            "degree": np.asarray(self.degree).tolist(),
            "nodes": self.basis.nodes.astype(float).tolist(),
            "gains": self.basis.gains.tolist(),
            "coefficients": self.coefficients.tolist(),
            "powers": self.only and list(map(int, self.only)),
            "probes": self.probes and {"x": self.probes[0].tolist(), "weights": self.probes[1].tolist()},
        }

    @classmethod
    def from_stored(cls, field: Field) -> Self:
        nodes, most = field["nodes"].array(None), _checks.MAX_DEGREE + 1
        field["nodes"].require(len(nodes) <= most, f"have at most {most:,} entries")
        terms = np.arange(len(nodes))[:, None]
        return cls(
            _read_space(field),
            terms,
            field["coefficients"].array(len(nodes)),
            field["degree"].optional(lambda it: read_degree(it, terms, _checks.MAX_DEGREE)) or len(nodes) - 1,
            NewtonBasis(nodes, stored.read_positive(field["gains"], len(nodes) - 1)),
            field["powers"].optional(lambda powers: _read_powers(powers, len(nodes) - 1)),
            field["probes"].optional(_read_probes),
        )


def _gauss(count: int) -> tuple[Floats, Floats]:
    from scipy.special import roots_legendre

    t, weights = roots_legendre(count)
    return t, weights / 2


def _read_space(field: Field) -> Space:
    variable = stored.timed_variable(field)
    if (law := field["distribution"].optional(stored.read_law)) is not None:
        field["distribution"].require(law.get("distribution") == "uniform", "be uniform, or null")
        variable = replace(variable, law=law, given=stored.rebuilt(law, variable.support))
    return stored.read_space([variable], field["name"], field["scalar"])


def _read_powers(field: Field, degree: int) -> tuple[int, ...]:
    powers = [item.whole(degree) for item in field.items()]
    field.require(powers == sorted({*powers, degree}), "ascend to the degree")
    return tuple(powers)


def _read_probes(field: Field) -> tuple[Floats, Floats]:
    x = field["x"].array(None)
    weights = field["weights"].array(len(x))
    field["weights"].require(weights.min() >= 0 and weights.max() <= 1, "lie between 0 and 1")
    return x, weights
