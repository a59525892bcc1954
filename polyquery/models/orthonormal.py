"""A polynomial in terms that are orthonormal under the distributions of independent variables."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.polynomial import Chebyshev

from polyquery._types import Floats, Indices
from polyquery.files.fields import Field
from polyquery.inputs import stored
from polyquery.inputs.centring import UNSHIFTED, Frames
from polyquery.inputs.variable import MAX_DEGREE, Variable
from polyquery.models.precision import form_tolerance
from polyquery.models.protocol import Model, VarianceParts, read_degree
from polyquery.models.schemes.draft import Draft, sum_of_products, used_terms
from polyquery.models.schemes.expressions import Expression, Scheme, product, quotient, total
from polyquery.models.schemes.names import Names
from polyquery.models.terms import graded, just_below

_ENTRIES_AT_ONCE = 1 << 19  # of the basis matrix, while evaluating
_CHECK_POINTS = 600


@dataclass(frozen=True, eq=False)
class OrthonormalModel(Model):
    """Its moments can be read from its coefficients. With a term, it holds every one that divides it."""

    kind = "orthonormal"

    def __call__(self, points: Floats) -> Floats:
        return self._evaluate(points)

    def gradient(self, points: Floats) -> Floats:
        return np.column_stack([self._evaluate(points, j) for j in range(len(self.space))])

    def matrix(self, points: Floats) -> Floats:
        return self.space.matrix(points, self.terms)

    def _evaluate(self, points: Floats, slope_of: int | None = None) -> Floats:
        used = (self.coefficients != 0) | ~self.terms.any(axis=1)
        values, step = np.empty(len(points)), max(_ENTRIES_AT_ONCE // int(used.sum()), 256)
        for start in range(0, len(points), step):
            part = points[start : start + step]
            terms = self.space.matrix(part, self.terms[used], slope_of).T
            # Adding in a fixed order gives the same bits for a point in any batch, on any machine.
            sums = sum(factor * term for factor, term in zip(self.coefficients[used], terms, strict=True))
            values[start : start + step] = np.where(np.isnan(part).any(axis=1), np.nan, sums)
        return values

    def mean(self) -> float:
        return float(self.coefficients[0])

    def variance(self) -> float:
        return float(np.sum(self.coefficients[1:] ** 2))

    def variance_parts(self) -> VarianceParts:
        shares, involves = (self.coefficients[1:] / (self.size or 1.0)) ** 2, self.terms[1:] > 0
        alone = involves & (involves.sum(axis=1, keepdims=True) == 1)
        return VarianceParts(shares @ alone, shares @ involves, float(shares.sum()))

    @property
    def size(self) -> float:
        return float(np.abs(self.coefficients).max())

    def tolerance(self, error: float) -> float:
        variation = float(np.abs(self.coefficients[1:]).max(initial=0))
        return form_tolerance(error, variation, self.size, len(self.terms))

    def check_points(self) -> tuple[Floats, Floats]:
        """A fixed scatter that crowds towards the edges, where errors are largest, and some corners."""
        angles = np.random.default_rng(0).uniform(0, math.pi, (len(self.space), _CHECK_POINTS))
        shares = np.hstack([np.sin(angles / 2) ** 2, angles[:, : _CHECK_POINTS // 8] > math.pi / 2])
        points = np.column_stack(list(map(_across, self.space.variables, shares)))
        return points, np.ones(len(points))

    def chebyshev(self) -> tuple[Chebyshev, float] | None:
        if len(self.space) > 1 or (variable := self.space.variables[0]).transform != "linear":
            return None
        return Chebyshev.interpolate(lambda x: self(x[:, None]), int(self.terms.max()), variable.window), 0.0

    def monomials(self, frames: Frames = None, of: Floats | None = None) -> Floats:
        result = np.array(self.coefficients if of is None else of, np.longdouble)
        index = {term: row for row, term in enumerate(map(tuple, self.terms.tolist()))}
        for j, variable in enumerate(self.space.variables):
            centre, radius = frames[j] if frames else UNSHIFTED
            offset, factor = np.longdouble(centre) - variable.centre, np.longdouble(radius)
            is_linear = variable.transform == "linear"
            frame = (offset / variable.scale, factor / variable.scale) if is_linear else UNSHIFTED
            change, before = variable.monomials(int(self.terms[:, j].max()), *frame), result
            result = np.zeros_like(before)
            for term, row in index.items():
                for power in range(term[j] + 1):
                    result[index[(*term[:j], power, *term[j + 1 :])]] += change[term[j], power] * before[row]
        with np.errstate(over="ignore"):
            return result.astype(np.float64)

    def _log_reaches(self, frames: Frames) -> Floats:
        reaches = []
        for j, variable in enumerate(self.space.variables):
            (centre, radius), ends = frames[j] if frames else UNSHIFTED, np.array(variable.window)
            is_linear = variable.transform == "linear"
            reaches.append(np.abs((ends - centre) / radius if is_linear else variable.argument(ends)).max())
        return self.terms @ np.log(reaches)

    def _own_schemes(self, names: Names, is_inline: bool) -> Iterator[Scheme]:
        yield self.basis_sum(names, is_inline)

    def basis_sum(self, names: Names, is_inline: bool = False) -> Scheme:
        """Inline, a three-term recurrence would double at each step, so products over roots replace it."""
        terms, variables = used_terms(self.terms, self.coefficients), self.space.variables
        degrees = np.max([term for term, _ in terms] or self.terms[:1], axis=0).tolist()
        draft = Draft(self.space, names, [(variable.centre, variable.scale) for variable in variables])
        define = _from_roots if is_inline else _by_recurrence
        bases = [define(draft, names, j, variables[j], degree) for j, degree in enumerate(degrees)]
        return draft.finished(sum_of_products(terms, bases))

    def stored(self) -> dict[str, Any]:
        degrees = self.terms.max(axis=0).tolist()
        return {
            "scalar": self.space.is_scalar,
            "variables": list(map(stored.stored_variable, self.space.variables, degrees)),
            "degree": np.asarray(self.degree).tolist(),
            "terms": self.terms.tolist(),
            "coefficients": self.coefficients.tolist(),
        }

    @classmethod
    def from_stored(cls, field: Field) -> Self:
        listed = stored.variable_fields(field["variables"])
        terms = _read_terms(field["terms"], len(listed))
        variables = list(map(stored.read_variable, listed, terms.max(axis=0).tolist()))
        return cls(
            stored.read_space(variables, field["variables"], field["scalar"]),
            terms,
            field["coefficients"].array(len(terms)),
            read_degree(field["degree"], terms, MAX_DEGREE),
        )


def _across(variable: Variable, shares: Floats) -> Floats:
    """Points at these shares of the way across the variable's window, as its argument sees it."""
    low, high = variable.argument(np.array(variable.window))
    return variable.from_argument(low + (high - low) * shares)


def _by_recurrence(draft: Draft, names: Names, j: int, variable: Variable, degree: int) -> list[Expression]:
    basis: list[Expression] = [1.0]
    shifts, lengths = variable.shifts.tolist(), variable.lengths.tolist()
    for k in range(degree):
        older = product(-lengths[k - 1], basis[k - 1]) if k else 0.0
        step = quotient(total(product(total(draft.argument(j), -shifts[k]), basis[k]), older), lengths[k])
        basis.append(draft.assign(names.basis(j, k + 1), step))
    return basis


def _from_roots(draft: Draft, names: Names, j: int, variable: Variable, degree: int) -> list[Expression]:
    basis: list[Expression] = [1.0]
    for k in range(1, degree + 1):
        jacobi = np.diag(variable.shifts[:k]) + np.diag(variable.lengths[: k - 1], -1)
        factors = [total(draft.argument(j), -root) for root in np.linalg.eigvalsh(jacobi).tolist()]
        leading = float(np.prod(1 / variable.lengths[:k]))
        basis.append(draft.assign(names.basis(j, k), product(leading, *factors)))
    return basis


def _read_terms(field: Field, count: int) -> Indices:
    numbers = field.array(None, count)
    field.require(np.isin(numbers, range(MAX_DEGREE + 1)).all(), f"hold whole numbers up to {MAX_DEGREE}")
    terms = numbers.astype(np.intp)
    known = set(map(tuple, terms.tolist()))
    field.require(np.array_equal(terms, graded(known)), "be distinct, and in graded order")
    divisors = (low for term in known for low in just_below(term))
    field.require(known.issuperset(divisors), "hold every term that divides one of them")
    return terms
