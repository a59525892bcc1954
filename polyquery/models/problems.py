"""From a space, some terms and some rows to a regression problem, and from its solution to a model.

This is where the kind of model is chosen.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.errors import UnderdeterminedError
from polyquery.inputs.space import Space
from polyquery.kernels.passes import Chunk, Rows
from polyquery.models.monomial import MonomialModel
from polyquery.models.newton import NewtonModel
from polyquery.models.orthonormal import OrthonormalModel
from polyquery.models.products import products_of
from polyquery.models.protocol import Model
from polyquery.models.singular import singular_design
from polyquery.models.terms import closure
from polyquery.regression.features import computed_problem
from polyquery.regression.moments import MOST_MONOMIALS, AsStored, product_problem, suits_moments
from polyquery.regression.newton_basis import NewtonBasis, leja_basis
from polyquery.regression.polynomial import polynomial_problem
from polyquery.regression.problem import Problem
from polyquery.regression.sampling.lifts import Linear, Polynomials, Span
from polyquery.regression.solvers.certificate import Optimum
from polyquery.regression.solvers.least_squares import solve_plainly

_MOST_PROBES = 256


@dataclass(frozen=True, eq=False)
class ModelProblem:
    """A regression problem whose solution is a model."""

    problem: Problem
    back: Floats | None  # from the problem's coefficients to the model's, if they differ
    build: Callable[[Floats], Model]
    span: Callable[[Chunk], Span]  # of some of the rows, for sampling
    as_stored: AsStored | None = None

    def model(self, coefficients: Floats) -> Model:
        return self.build(self.mapped(coefficients))

    @property
    def blank(self) -> Model:
        """A model that stands for the basis."""
        return self.model(np.zeros(self.problem.shape[1]))

    def mapped(self, coefficients: Floats) -> Floats:
        return coefficients if self.back is None else self.back @ coefficients


def model_problem(
    space: Space,
    terms: Indices,
    degree: Any,
    rows: Rows,
    sample: Chunk,
    are_monomials: bool = False,
    is_least_squares: bool = False,
) -> ModelProblem:
    """The problem of fitting these terms to the rows, of which `sample` is a part or all.

    The x of rows has no axis for a lone variable. `degree` is what the model reports as its own.
    The terms of several variables are orthonormal polynomials, unless they `are_monomials`.
    A problem that `is_least_squares` takes few passes, and so needs more rows to be worth compiling.
    """
    if space.interval is None:
        return _products(space, terms, degree, rows, sample, are_monomials, is_least_squares)
    if len(terms) == terms.max() + 1:
        return _all_powers(space, terms, degree, rows, is_least_squares)
    return _some_powers(space, tuple(terms[:, 0].tolist()), degree, rows, sample)


def model_of(space: Space, terms: Indices, coefficients: Floats) -> tuple[Model, Indices]:
    """The model with these coefficients on the columns of `space.matrix`, and where in it each term is."""
    closed, places = closure(terms)
    values = np.zeros(len(closed))
    values[places] = coefficients
    return OrthonormalModel(space, closed, values, int(space.orders(closed).max())), places


def _all_powers(
    space: Space, terms: Indices, degree: Any, rows: Rows, is_least_squares: bool
) -> ModelProblem:
    highest = len(terms) - 1
    basis, problem = polynomial_problem(rows, highest + 1, is_least_squares)
    if basis.columns <= highest:
        raise UnderdeterminedError(
            f"degree {highest} needs {highest + 1} distinct x values, but the data has {basis.columns}",
            f"use degree {basis.columns - 1} or less, or add data",
            parameter="degree",
        )
    return ModelProblem(
        problem,
        None,
        lambda coefficients: NewtonModel(space, terms, coefficients, degree, basis),
        lambda part: Polynomials(part.x[:, None], highest, part.scale),
    )


def plain_least_squares(
    space: Space, x: Floats, y: Floats, degree: int
) -> tuple[Model, Optimum, Floats] | None:
    """What `model_problem` and its solver give for few rows without weights, and the whitening of the rows.

    None if the x are too few, or if one step of refinement is not enough.
    """
    values = np.empty((degree + 1, len(x)))
    basis = leja_basis(x, degree + 1, out=values)
    if basis.columns <= degree or (solved := solve_plainly(values.T, y)) is None:
        return None
    best, gram = solved
    return (
        NewtonModel(space, np.arange(degree + 1)[:, None], best.coefficients, degree, basis),
        best,
        gram.root,
    )


def _some_powers(
    space: Space, powers: tuple[int, ...], degree: Any, rows: Rows, sample: Chunk
) -> ModelProblem:
    """Powers of the user's own x, with gaps between them."""
    basis, chosen = _basis_for(powers, sample), np.array(powers)

    def compute(x: Floats) -> Floats:
        return basis.matrix(x)[:, chosen]

    back, problem = computed_problem(rows, compute, len(powers))
    if back.shape[1] < len(powers):
        raise UnderdeterminedError(
            f"these x determine only {back.shape[1]} of the {len(powers)} powers",
            "use fewer, or add data",
            parameter="powers",
        )
    order = np.argsort(sample.x)[np.linspace(0, sample.size - 1, min(sample.size, _MOST_PROBES)).astype(int)]
    weights = np.ones(len(order)) if sample.scale is None else sample.scale[order] / sample.scale[order].max()
    terms, probes = np.arange(basis.columns)[:, None], (sample.x[order], weights)
    return ModelProblem(
        problem,
        np.eye(basis.columns)[:, chosen] @ back,
        lambda coefficients: NewtonModel(space, terms, coefficients, degree, basis, powers, probes),
        partial(_linear_span, compute),
    )


def _basis_for(powers: tuple[int, ...], sample: Chunk) -> NewtonBasis:
    """A Newton basis whose polynomials of these degrees hold these powers alone.

    Nodes at 0 give plain powers. Consecutive powers can have Leja nodes after the first, and every other
    power can have pairs ±z, either of which is far better conditioned.
    """
    nodes, (first, *_, last) = np.zeros(powers[-1] + 1), (powers[0], *powers)
    reach, steps = float(np.abs(sample.x).max()) or 1.0, set(np.diff(powers).tolist())
    if steps in ({1}, {2}) and sample.x.any():
        weights = np.abs(sample.x / reach) ** first * (1 if sample.scale is None else sample.scale)
        if steps == {1}:
            leja = leja_basis(sample.x, len(powers), weights).nodes
        else:
            leja = np.outer(
                np.sqrt(leja_basis((sample.x / reach) ** 2, len(powers), weights).nodes), [reach, -reach]
            ).ravel()
        nodes[first : first + len(leja)] = leja[: last + 1 - first]
    column, gains = np.ones(sample.size), np.empty(last)
    for k in range(last):
        column *= sample.x - nodes[k]
        gains[k] = 2.0 ** -round(math.log2(np.abs(column).max() or 1.0))
        column *= gains[k]
    return NewtonBasis(nodes, gains)


def _products(
    space: Space,
    chosen: Indices,
    degree: Any,
    rows: Rows,
    sample: Chunk,
    are_monomials: bool,
    is_least_squares: bool,
) -> ModelProblem:
    """The orthonormal terms that divide the chosen ones are in the model too, with the coefficient 0."""

    def compute(x: Floats) -> Floats:
        return (space.power_matrix if are_monomials else space.matrix)(space.as_rows(x), chosen)

    if suits_moments(rows.size, len(chosen), is_least_squares):
        products = products_of(space, chosen, are_monomials)
        back, problem, as_stored = product_problem(rows, sample, products, _divisors(products.terms))
    else:
        (back, problem), as_stored = computed_problem(rows, compute, len(chosen)), None
    if back.shape[1] < len(chosen):
        raise singular_design(space, chosen, back.shape[1], space.as_rows(sample.x), compute)
    if are_monomials:
        return ModelProblem(
            problem,
            back,
            lambda values: MonomialModel(space, chosen, values, degree),
            partial(_linear_span, compute),
            as_stored,
        )
    terms, places = closure(chosen)
    whole = np.zeros((len(terms), len(chosen)))
    whole[places] = back

    def span(part: Chunk) -> Span:
        if np.count_nonzero(chosen, axis=1).max() > 1 or space.categories:
            return _linear_span(compute, part)
        # An additive model has the block Vandermonde structure.
        arguments = [v.argument(x) for v, x in zip(space.variables, space.as_rows(part.x).T, strict=True)]
        return Polynomials(np.column_stack(arguments), int(chosen.max()), part.scale)

    return ModelProblem(
        problem, whole, lambda values: OrthonormalModel(space, terms, values, degree), span, as_stored
    )


def _divisors(terms: Indices) -> Indices | None:
    """All terms that divide one of these, unless they are too many for moments."""
    if max(len(terms), np.prod(terms + 1.0, axis=1).max()) > MOST_MONOMIALS:
        return None
    return closed if len(closed := closure(terms)[0]) <= MOST_MONOMIALS else None


def _linear_span(compute: Callable[[Floats], Floats], rows: Chunk) -> Span:
    return Linear(compute(rows.x) * (1 if rows.scale is None else rows.scale[:, None]))
