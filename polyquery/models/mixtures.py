"""Scheffé's terms, for variables that add up to 1.

The constant is then the sum of the components, and a square is a component less its products with the others.
Leaving such terms out gives a basis in which the coefficient of a component is the value of its pure blend.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polyquery._types import Indices
from polyquery.inputs.space import Space
from polyquery.models.terms import TermLimits, graded


def free_limits(limits: TermLimits, space: Space) -> TermLimits:
    """Those without the last component, which follows from the others. They allow as many terms."""
    return replace(
        limits, each=tuple(0 if j == space.mixture[-1] else it for j, it in enumerate(limits.each))
    )


def scheffe_terms(limits: TermLimits, space: Space) -> Indices:
    """A basis of the polynomials of the total degree. A term in other variables leaves the rest of it."""
    free_limits(limits, space).listed()  # which refuses more terms than the limit
    each = tuple(0 if j in space.mixture else most for j, most in enumerate(limits.each))
    others, terms = replace(limits, each=each).listed(), []
    for other, order in zip(others, space.orders(others).tolist(), strict=True):
        for blend in _blend_terms(len(space.mixture), limits.total - order):
            terms.append(other.copy())
            terms[-1][list(space.mixture)] = blend
    listed = graded(map(list, terms))
    return listed[np.count_nonzero(listed, axis=1) <= limits.interactions]


def _blend_terms(count: int, degree: int) -> Iterator[Indices]:
    """Each product of some components, times the powers of all of those but the last."""
    if degree == 0:
        yield np.zeros(count, np.intp)
    for size in range(1, min(count, degree) + 1):
        for present, more in itertools.product(
            itertools.combinations(range(count), size), range(degree - size + 1)
        ):
            for raised in itertools.combinations_with_replacement(present[:-1], more):
                yield np.bincount([*present, *raised], minlength=count)
