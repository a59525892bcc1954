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
from polyquery.inputs.space import Space
from polyquery.inputs.variable import MAX_DEGREE, Variable
from polyquery.models.precision import form_tolerance, form_tolerances
from polyquery.models.products import summed_terms
from polyquery.models.protocol import Model, VarianceParts, read_degree
from polyquery.models.schemes.draft import Draft, sum_of_products, used_terms
from polyquery.models.schemes.expressions import Expression, Scheme, product, quotient, total
from polyquery.models.schemes.names import Names
from polyquery.models.terms import graded, is_hierarchical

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

    def derivative_matrix(self, points: Floats, order: int, side: str = "right") -> Floats:
        powers = self.terms[:, 0]
        return self.space.variables[0].derivatives(points[:, 0], int(powers.max()), order)[powers].T

    def _evaluate(self, points: Floats, slope_of: int | None = None) -> Floats:
        used = (self.coefficients != 0) | ~self.terms.any(axis=1)
        return summed_terms(self.space, self.terms[used], self.coefficients[used], False, points, slope_of)

    def mean(self) -> float:
        return float(self.coefficients[0])

    def variance(self) -> float:
        return float(np.sum(self.coefficients[1:] ** 2))

    def variance_parts(self) -> VarianceParts:
        shares, involves = (self.coefficients[1:] / (self.size or 1.0)) ** 2, self.terms[1:] > 0
        alone = involves & (involves.sum(axis=1, keepdims=True) == 1)
        return VarianceParts(shares @ alone, shares @ involves, float(shares.sum()))

    def variance_of_pairs(self) -> Floats:
        is_pair = np.count_nonzero(self.terms, axis=1) == 2
        shares, involves = (self.coefficients[is_pair] / (self.size or 1.0)) ** 2, self.terms[is_pair] > 0
        return (involves.T * shares) @ involves * (1 - np.eye(len(self.space)))

    @property
    def size(self) -> float:
        return float(np.abs(self.coefficients).max())

    def tolerance(self, error: float) -> float:
        variation = float(np.abs(self.coefficients[1:]).max(initial=0))
        return form_tolerance(error, variation, self.size, len(self.terms))

    def tolerances(self, coefficients: Floats, errors: Floats) -> Floats:
        sizes = np.abs(coefficients)
        return form_tolerances(errors, sizes[1:].max(axis=0, initial=0), sizes.max(axis=0), len(self.terms))

    def check_points(self) -> tuple[Floats, Floats]:
        """A fixed scatter that crowds towards the edges, where errors are largest, and some corners."""
        angles = np.random.default_rng(0).uniform(0, math.pi, (len(self.space), _CHECK_POINTS))
        shares = np.hstack([np.sin(angles / 2) ** 2, angles[:, : _CHECK_POINTS // 8] > math.pi / 2])
        points = np.column_stack(list(map(_across, self.space.variables, shares)))
        return points, np.ones(len(points))

    def chebyshev(self) -> tuple[Chebyshev, float] | None:
        variable = self.space.variables[0]
        if len(self.space) > 1 or variable.transform != "linear" or variable.is_category:
            return None
        return Chebyshev.interpolate(lambda x: self(x[:, None]), int(self.terms.max()), variable.window), 0.0

    def monomials(self, frames: Frames = None, of: Floats | None = None) -> Floats:
        result = np.array(self.coefficients if of is None else of, np.longdouble)
        index = {term: row for row, term in enumerate(map(tuple, self.terms.tolist()))}
        for j, variable in enumerate(self.space.variables):
            centre, radius = frames[j] if frames else UNSHIFTED
            offset, factor = np.longdouble(centre) - variable.centre, np.longdouble(radius)
            is_linear = variable.transform == "linear" or variable.is_log_scale  # whose frame is of log x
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
        return self.terms @ np.where([v.is_category for v in self.space.variables], 0, np.log(reaches))

    def _own_schemes(self, names: Names, is_inline: bool) -> Iterator[Scheme]:
        yield self.basis_sum(names, is_inline)

    def basis_sum(self, names: Names, is_inline: bool = False) -> Scheme:
        """Inline, a three-term recurrence would double at each step, so products over roots replace it."""
        terms, variables = used_terms(self.terms, self.coefficients), self.space.variables
        degrees = np.max([term for term, _ in terms] or self.terms[:1], axis=0).tolist()
        draft = Draft(self.space, names, [(variable.centre, variable.scale) for variable in variables])
        of_number = _from_roots if is_inline else _by_recurrence
        bases = [
            (_from_levels if variable.is_category else of_number)(draft, names, j, variable, degree)
            for j, (variable, degree) in enumerate(zip(variables, degrees, strict=True))
        ]
        return draft.finished(sum_of_products(terms, bases))

    def stored(self) -> dict[str, Any]:
        return stored_terms(self)

    @classmethod
    def from_stored(cls, field: Field) -> Self:
        terms = _read_exponents(field["terms"], len(stored.variable_fields(field["variables"])))
        field["terms"].require(is_hierarchical(terms), "hold every term that divides one of them")
        return cls(*read_terms(field))


def stored_terms(model: Model) -> dict[str, Any]:
    """The fields of a model that has nothing but its space, its terms and their coefficients."""
    degrees = model.terms.max(axis=0).tolist()
    return {
        "scalar": model.space.is_scalar,
        "variables": list(map(stored.stored_variable, model.space.variables, degrees)),
        "degree": np.asarray(model.degree).tolist(),
        "terms": model.terms.tolist(),
        "coefficients": model.coefficients.tolist(),
    }


def read_terms(field: Field) -> tuple[Space, Indices, Floats, Any]:
    listed = stored.variable_fields(field["variables"])
    terms = _read_exponents(field["terms"], len(listed))
    variables = list(map(stored.read_variable, listed, terms.max(axis=0).tolist()))
    space = stored.read_space(variables, field["variables"], field["scalar"])
    degree = read_degree(field["degree"], space.degrees(terms), MAX_DEGREE)
    return space, terms, field["coefficients"].array(len(terms)), degree


def _across(variable: Variable, shares: Floats) -> Floats:
    """Points at these shares of the way across the variable's window, as its argument sees it."""
    if variable.levels is not None:
        return variable.at_shares(shares)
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


def _from_levels(draft: Draft, names: Names, j: int, variable: Variable, degree: int) -> list[Expression]:
    basis: list[Expression] = [1.0]
    for k, row in enumerate(variable.monomials(degree).astype(float).tolist()[1:], 1):
        parts = (product(value, *draft.factors(j, level)) for level, value in enumerate(row))
        basis.append(draft.assign(names.basis(j, k), total(*parts)))
    return basis


def _from_roots(draft: Draft, names: Names, j: int, variable: Variable, degree: int) -> list[Expression]:
    basis: list[Expression] = [1.0]
    for k in range(1, degree + 1):
        jacobi = np.diag(variable.shifts[:k]) + np.diag(variable.lengths[: k - 1], -1)
        factors = [total(draft.argument(j), -root) for root in np.linalg.eigvalsh(jacobi).tolist()]
        leading = float(np.prod(1 / variable.lengths[:k]))
        basis.append(draft.assign(names.basis(j, k), product(leading, *factors)))
    return basis


def _read_exponents(field: Field, count: int) -> Indices:
    numbers = field.array(None, count)
    field.require(np.isin(numbers, range(MAX_DEGREE + 1)).all(), f"hold whole numbers up to {MAX_DEGREE}")
    terms = numbers.astype(np.intp)
    known = set(map(tuple, terms.tolist()))
    field.require(np.array_equal(terms, graded(known)), "be distinct, and in graded order")
    return terms
