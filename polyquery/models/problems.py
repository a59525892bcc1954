"""The kinds of polynomial that can be fitted to rows. Each sets up a `Problem`, and reads its solution."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices
from polyquery.errors import BadTypeError, BadValueError, UnderdeterminedError, argument
from polyquery.inputs.dates import Clock
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.kernels.passes import Chunk, Rows
from polyquery.models.newton import Curve
from polyquery.models.orthonormal import Surface
from polyquery.models.terms import closure
from polyquery.regression.features import computed_problem
from polyquery.regression.newton_basis import NewtonBasis, leja_basis
from polyquery.regression.polynomial import polynomial_problem
from polyquery.regression.problem import Problem
from polyquery.regression.sampling.lifts import Linear, Polynomials, Span

Model = Curve | Surface
_MOST_PROBES = 256


@dataclass(frozen=True, eq=False)
class Form:
    problem: Problem
    back: Floats | None  # from the problem's coefficients to the model's, if they differ
    build: Callable[[Floats], Model]
    span: Callable[[Chunk], Span]  # of some of the rows, for sampling

    def model(self, coefficients: Floats) -> Model:
        return self.build(self.mapped(coefficients))

    def mapped(self, coefficients: Floats) -> Floats:
        return coefficients if self.back is None else self.back @ coefficients


def curve_form(rows: Rows, degree: int, interval: Interval, clock: Clock | None = None) -> Form:
    """All powers of one variable, up to the degree."""
    basis, problem = polynomial_problem(rows, degree + 1)
    if basis.columns <= degree:
        raise UnderdeterminedError(
            argument("degree")
            + f" {degree} needs {degree + 1} distinct x values, but the data has {basis.columns}",
            f"use degree {basis.columns - 1} or less, or add data",
        )
    return Form(
        problem,
        None,
        lambda c: Curve(basis, c, interval, clock),
        lambda r: Polynomials(r.x[:, None], degree, r.scale),
    )


def checked_powers(powers: Any, degree: Any) -> tuple[int | None, tuple[int, ...] | None]:
    """The degree, and the powers to use if they are not all."""
    degree = None if degree is None else _checks.degree(degree)
    if powers is None:
        return degree, None
    if isinstance(powers, str):
        first = int(_checks.choice("powers", powers, ("odd", "even")) == "odd")
        if degree is None or degree < first:
            raise BadValueError(
                argument("powers", powers) + f" needs a degree of {first} or more",
                "give one, or list the powers",
            )
        powers, degree = range(first, degree + 1, 2), None
    if not np.iterable(powers):
        raise BadTypeError(
            argument("powers") + f" must be a list such as [1, 3, 5], 'odd' or 'even', got {powers!r}"
        )
    listed = sorted(_checks.whole("each of powers", power, 0, _checks.MAX_DEGREE) for power in powers)
    if not listed or len(set(listed)) < len(listed):
        raise BadValueError(
            argument("powers") + f" must list at least one power, and none twice, got {listed}"
        )
    if degree not in (None, listed[-1]):
        raise BadValueError(
            argument("degree") + f" is {degree} but the highest of powers is {listed[-1]}",
            "leave the degree out",
        )
    return listed[-1], None if len(listed) == listed[-1] + 1 else tuple(listed)


def powers_form(
    rows: Rows, sample: Chunk, powers: tuple[int, ...], interval: Interval, clock: Clock | None = None
) -> Form:
    """Some of the powers of the user's own x."""
    basis, chosen = _basis_for(powers, sample), np.array(powers)

    def compute(x: Floats) -> Floats:
        return basis.matrix(x)[:, chosen]

    back, problem = computed_problem(rows, compute, len(powers))
    if back.shape[1] < len(powers):
        raise UnderdeterminedError(
            f"these x determine only {back.shape[1]} of the {len(powers)} powers", "use fewer, or add data"
        )
    order = np.argsort(sample.x)[np.linspace(0, sample.size - 1, min(sample.size, _MOST_PROBES)).astype(int)]
    weights = np.ones(len(order)) if sample.scale is None else sample.scale[order] / sample.scale[order].max()
    build = partial(
        Curve, basis, interval=interval, clock=clock, only=powers, probes=(sample.x[order], weights)
    )
    return Form(problem, np.eye(basis.columns)[:, chosen] @ back, build, partial(_linear_span, compute))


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


def surface_form(rows: Rows, space: Space, chosen: Indices, degree: Any = None) -> Form:
    """The chosen terms of several variables. The terms that divide them have the coefficient 0."""
    compute = partial(space.matrix, terms=chosen)
    back, problem = computed_problem(rows, compute, len(chosen))
    if back.shape[1] < len(chosen):
        raise UnderdeterminedError(
            f"these points determine only {back.shape[1]} of the {len(chosen)} terms: a variable has too "
            "few distinct values, or follows the others",
            "lower the degree, or drop that variable",
        )
    terms, places = closure(chosen)
    whole = np.zeros((len(terms), len(chosen)))
    whole[places] = back
    degree = int(chosen.sum(axis=1).max()) if degree is None else degree

    def span(part: Chunk) -> Span:
        if np.count_nonzero(chosen, axis=1).max() <= 1:  # additive: the block Vandermonde structure
            arguments = [
                variable.argument(x)
                for variable, x in zip(space.variables, part.x.reshape(part.size, -1).T, strict=True)
            ]
            return Polynomials(np.column_stack(arguments), int(chosen.max()), part.scale)
        return _linear_span(compute, part._replace(x=part.x.reshape(part.size, -1)))

    return Form(problem, whole, lambda c: Surface(space, terms, c, degree), span)


def _linear_span(compute: Callable[[Floats], Floats], rows: Chunk) -> Span:
    return Linear(compute(rows.x) * (1 if rows.scale is None else rows.scale[:, None]))
