"""Building a `Scheme`, and the sums that every kind of model can be written as."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TypeAlias

from polyquery._types import Floats, Indices
from polyquery.inputs.centring import UNSHIFTED, Frames
from polyquery.inputs.space import Space
from polyquery.models.schemes.expressions import (
    Expression,
    Operation,
    Scheme,
    power,
    product,
    quotient,
    total,
)
from polyquery.models.schemes.names import Names

Terms: TypeAlias = list[tuple[list[int], float]]  # exponents, and a coefficient that is not 0

ALL_DIGITS = 17


class Draft:
    """A scheme in the making. A value is defined when it is first needed, so that none is left unused."""

    def __init__(self, space: Space, names: Names, frames: Frames = None) -> None:
        self._space, self._names = space, names
        self._frames = frames or [UNSHIFTED] * len(names.inputs)
        self._steps: list[tuple[str, Expression]] = []
        self._defined: set[str] = set()

    def assign(self, name: str, expression: Expression) -> str:
        self._steps.append((name, expression))
        self._defined.add(name)
        return name

    def once(self, name: str, expression: Callable[[], Expression]) -> str:
        return name if name in self._defined else self.assign(name, expression())

    def argument(self, j: int) -> str:
        """The variable in its frame, and through its transform if it has one."""
        given, (centre, radius), transform = self._names.inputs[j], self._frames[j], "linear"
        if (own := self._space.variables[j]).transform != "linear":
            centre, radius, transform = own.centre, own.scale, own.transform
        scaled = quotient(total(given, -centre), radius)
        expression = scaled if transform == "linear" else Operation(transform, (scaled,))
        return given if expression == given else self.once(self._names.argument(j), lambda: expression)

    def factors(self, j: int, exponent: int) -> list[Expression]:
        """A power of the argument, through its square where that saves work, or the test of a level."""
        if exponent and self._space.variables[j].is_category:
            return [Operation("equals", (self._names.inputs[j], float(exponent)))]
        if exponent < 2:
            return [self.argument(j) for _ in range(exponent)]
        square = self.once(self._names.square(j), lambda: product(self.argument(j), self.argument(j)))
        return [*[square] * (exponent // 2), *self.factors(j, exponent % 2)]

    def power(self, j: int, exponent: int) -> Expression:
        is_category = self._space.variables[j].is_category
        return self.factors(j, exponent)[0] if is_category else power(self.argument(j), exponent)

    def finished(self, result: Expression) -> Scheme:
        return Scheme(self._names.inputs, self._steps, result)


def used_terms(terms: Indices, coefficients: Floats, digits: int = ALL_DIGITS) -> Terms:
    pairs = zip(terms.tolist(), coefficients.tolist(), strict=True)
    return [(term, float(f"{value:.{digits}g}")) for term, value in pairs if value]


def horner(space: Space, monomials: Terms, names: Names, frames: Frames) -> Scheme:
    """Horner's rule in the first variable, with coefficients that are Horner's rule in the others."""
    draft = Draft(space, names, frames)

    def nested(terms: Terms, j: int, depth: int) -> Expression:
        if j == len(names.inputs) or not terms:
            return total(*(value for _, value in terms))
        groups: dict[int, Terms] = defaultdict(list)
        for term in terms:
            groups[term[0][j]].append(term)
        exponents = sorted(groups, reverse=True)
        value = nested(groups[exponents[0]], j + 1, depth)
        if space.variables[j].is_category:
            value = product(value, *draft.factors(j, exponents[0]))
            for level in exponents[1:]:
                step = total(
                    value, product(nested(groups[level], j + 1, depth + 1), *draft.factors(j, level))
                )
                value = draft.assign(names.accumulator(depth), step)
            return value
        for high, low in itertools.pairwise(exponents):
            step = total(product(value, *draft.factors(j, high - low)), nested(groups[low], j + 1, depth + 1))
            value = draft.assign(names.accumulator(depth), step)
        return product(value, *draft.factors(j, exponents[-1]))

    return draft.finished(nested(monomials, 0, 0))


def power_sum(space: Space, monomials: Terms, names: Names, frames: Frames) -> Scheme:
    """Ascending powers, for reading."""
    draft = Draft(space, names, frames)
    parts = [
        product(value, *(draft.power(j, exponent) for j, exponent in enumerate(term) if exponent))
        for term, value in monomials
    ]
    return draft.finished(total(*parts))


def sum_of_products(terms: Terms, bases: Sequence[Sequence[Expression]]) -> Expression:
    """The sum of the terms, in which the exponent k of variable j stands for bases[j][k]."""
    parts = (
        product(value, *(basis[k] for basis, k in zip(bases, term, strict=True))) for term, value in terms
    )
    return total(*parts)
