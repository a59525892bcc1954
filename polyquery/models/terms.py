"""Sets of terms in several variables. A term is a row of exponents, and rows are in graded order."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Indices, Mask
from polyquery.errors import BadValueError, Text, UnderdeterminedError, argument
from polyquery.inputs.space import Space

# Choosing points for this many terms takes some minutes, and the work grows with the cube.
MAX_TERMS = 3000


@dataclass(frozen=True)
class TermLimits:
    """Terms are allowed up to a degree in each variable, a total degree, and so many variables at once."""

    each: tuple[int, ...]
    total: int
    interactions: int

    @staticmethod
    def checked(degree: Any, interactions: Any, space: Space) -> TermLimits:
        """The limits for a user's arguments. Without a degree, they are the widest that are supported."""
        count, highest = len(space), space.highest_degree
        together = (
            count if interactions is None else min(_checks.whole("interactions", interactions, 1), count)
        )
        if isinstance(degree, Mapping):
            if set(degree) != set(space.names or ()):
                raise BadValueError(
                    argument("degree") + f" names {list(degree)}, but the variables are {list(space.labels)}"
                )
            degree = [degree[name] for name in space.labels]
        if not isinstance(degree, Sequence | np.ndarray) or isinstance(degree, str):
            total = highest if degree is None else _checks.whole("degree", degree, 0, highest)
            return TermLimits((total,) * count, total, together)
        if len(degree) != count:
            raise BadValueError(
                argument("degree") + f" has {len(degree)} entries for {count} variables",
                "give one each, or a total",
            )
        each = tuple(_checks.whole("degree", part, 0, highest) for part in degree)
        return TermLimits(each, sum(each), together)

    def count(self) -> int:
        """The number of terms, in Python's integers and without listing them."""
        if self.total < sum(self.each):
            return sum(
                math.comb(len(self.each), j) * math.comb(self.total, j) for j in range(self.interactions + 1)
            )
        by_variables = [1] + [0] * self.interactions
        for degree in self.each:
            by_variables = [1, *(same + degree * fewer for fewer, same in itertools.pairwise(by_variables))]
        return sum(by_variables)

    def require_at_most(self, most: int, what: Text) -> None:
        """Refuse more terms than `most`, which `what` explains, and name the degree that would do."""
        if self.count() <= most:
            return
        size = len(self.each)
        fitting = max(
            d for d in range(self.total) if TermLimits((d,) * size, d, self.interactions).count() <= most
        )
        degree = self.total if self.total < sum(self.each) or size == 1 else self.each
        raise UnderdeterminedError(
            f"degree {degree} in {size} variables has {self.count():,} terms, more than " + what,
            f"degree {fitting} would do, or leave the degree out",
            parameter="degree",
        )

    def allows(self, terms: Indices) -> Mask:
        is_low = (terms <= self.each).all(axis=1) & (terms.sum(axis=1) <= self.total)
        return is_low & ((terms > 0).sum(axis=1) <= self.interactions)

    def listed(self) -> Indices:
        if len(self.each) == 1:
            return np.arange(self.total + 1)[:, None]
        self.require_at_most(MAX_TERMS, f"the limit of {MAX_TERMS:,}")
        return graded(_extensions(self.each, self.total, self.interactions))


def _extensions(each: tuple[int, ...], total: int, interactions: int) -> Iterator[tuple[int, ...]]:
    if not each or total == 0 or interactions == 0:
        yield (0,) * len(each)
        return
    for first in range(min(each[0], total) + 1):
        for rest in _extensions(each[1:], total - first, interactions - bool(first)):
            yield (first, *rest)


def graded(terms: Iterable[Sequence[int]]) -> Indices:
    """By total degree, and within that as 1, x1, x2, x1², x1·x2, x2², ..."""
    return np.array(sorted(terms, key=lambda term: (sum(term), [-exponent for exponent in term])), np.intp)


def below(term: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """The terms that divide this one, itself included."""
    return itertools.product(*(range(exponent + 1) for exponent in term))


def just_below(term: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    return ((*term[:j], term[j] - 1, *term[j + 1 :]) for j in range(len(term)) if term[j])


def closure(chosen: Indices) -> tuple[Indices, Indices]:
    """The chosen terms with all that divide them, and where in that set each chosen one stands."""
    given = list(map(tuple, chosen.tolist()))
    terms, fresh = set(given), set(given)
    while fresh:
        fresh = {low for term in fresh for low in just_below(term)} - terms
        terms |= fresh
    ordered = graded(terms)
    places = {term: row for row, term in enumerate(map(tuple, ordered.tolist()))}
    return ordered, np.array([places[term] for term in given])
