"""Sets of terms in several variables. A term is a row of exponents, and rows are in graded order."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Indices, Mask
from polyquery.errors import BadValueError, Text, UnderdeterminedError, argument
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable

# Choosing points for this many terms takes some minutes, and the work grows with the cube.
MAX_TERMS = 3000


@dataclass(frozen=True)
class TermLimits:
    """Terms are allowed up to a degree in each variable, a total degree, and so many variables at once."""

    each: tuple[int, ...]  # the highest exponent, which for a category is the place of its last level
    total: int
    interactions: int
    categories: tuple[int, ...] = ()  # the places of the variables whose every exponent has degree 1

    @staticmethod
    def checked(degree: Any, interactions: Any, space: Space) -> TermLimits:
        """The limits for a user's arguments. Without a degree, they are the widest that are supported."""
        count, highest = len(space), space.highest_degree
        together = (
            count if interactions is None else min(_checks.whole("interactions", interactions, 1), count)
        )
        if isinstance(degree, Mapping):
            degree = {v.name: 0 for v in space.variables if v.is_constant and v.name} | dict(degree)
            if set(degree) != set(space.names or ()):
                raise BadValueError(
                    argument("degree") + f" names {list(degree)}, but the variables are {list(space.labels)}"
                )
            degree = [degree[name] for name in space.labels]
        if not isinstance(degree, Sequence | np.ndarray) or isinstance(degree, str):
            total = highest if degree is None else _checks.whole("degree", degree, 0, highest)
            if degree is not None and count == 1:
                _require_levels(space, [total])
            return TermLimits.of_total(total, together, space)
        if len(degree) != count:
            raise BadValueError(
                argument("degree") + f" has {len(degree)} entries for {count} variables",
                "give one each, or a total",
            )
        degrees = [_checks.whole("degree", part, 0, highest) for part in degree]
        _require_levels(space, degrees)
        each = tuple(map(_highest_exponent, space.variables, degrees))
        return TermLimits(each, int(space.orders(np.array([each]))[0]), together, tuple(space.categories))

    @staticmethod
    def of_total(total: int, interactions: int, space: Space) -> TermLimits:
        """All terms of a total degree that the variables' levels can carry."""
        each = tuple(_highest_exponent(variable, total) for variable in space.variables)
        return TermLimits(each, total, interactions, tuple(space.categories))

    @property
    def degrees(self) -> tuple[int, ...]:
        """The highest in each variable."""
        return tuple(min(most, 1) if j in self.categories else most for j, most in enumerate(self.each))

    def _steps(self, j: int) -> list[tuple[int, int]]:
        """Each exponent of a variable above 0, with its degree."""
        return [(k, 1 if j in self.categories else k) for k in range(1, self.each[j] + 1)]

    def count(self) -> int:
        """The number of terms, in Python's integers and without listing them."""
        if len(self.each) == 1:
            return 1 + (self.each[0] if self.categories and self.total else min(self.each[0], self.total))
        # Entry (v, d) is the number of terms in v variables that have degree d.
        counts = np.zeros((self.interactions + 1, self.total + 1), object)
        counts[0, 0] = 1
        for j in range(len(self.each)):
            before = counts[:-1].copy()
            for _, degree in self._steps(j):
                counts[1:, degree:] += before[:, : max(self.total + 1 - degree, 0)]
        return int(counts.sum())

    def require_at_most(self, most: int, what: Text) -> None:
        """Refuse more terms than `most`, which `what` explains, and name the degree that would do."""
        if self.count() <= most:
            return
        size = len(self.each)
        widest = self.each if self.total < sum(self.degrees) else (self.total,) * size
        widest = tuple(self.each[j] if j in self.categories else widest[j] for j in range(size))
        fitting = next(d for d in itertools.count() if replace(self, each=widest, total=d + 1).count() > most)
        degree = self.total if self.total < sum(self.degrees) or size == 1 else self.degrees
        raise UnderdeterminedError(
            f"degree {degree} in {size} variables has {self.count():,} terms, more than " + what,
            f"degree {fitting} would do, or leave the degree out",
            parameter="degree",
        )

    def allows(self, terms: Indices) -> Mask:
        is_category = np.isin(range(len(self.each)), self.categories)
        orders = np.where(is_category, terms > 0, terms).sum(axis=1)
        is_low = (terms <= self.each).all(axis=1) & (orders <= self.total)
        return is_low & ((terms > 0).sum(axis=1) <= self.interactions)

    def listed(self) -> Indices:
        if len(self.each) == 1:
            return np.arange(self.count())[:, None]
        self.require_at_most(MAX_TERMS, f"the limit of {MAX_TERMS:,}")
        return graded(self._extensions(0, self.total, self.interactions))

    def _extensions(self, j: int, total: int, interactions: int) -> Iterator[tuple[int, ...]]:
        """The exponents of the variables from j on."""
        if j == len(self.each) or total == 0 or interactions == 0:
            yield (0,) * (len(self.each) - j)
            return
        for first, degree in [(0, 0), *self._steps(j)]:
            if degree <= total:
                for rest in self._extensions(j + 1, total - degree, interactions - bool(first)):
                    yield (first, *rest)


def _highest_exponent(variable: Variable, degree: int) -> int:
    return (
        variable.highest_degree if variable.is_category and degree else min(degree, variable.highest_degree)
    )


def _require_levels(space: Space, degrees: Sequence[int]) -> None:
    for variable, label, degree in zip(space.variables, space.labels, degrees, strict=True):
        if degree > variable.highest_degree and not (variable.is_category or variable.is_constant):
            raise BadValueError(
                argument("degree")
                + f" is {degree} in {label}, whose levels allow only {variable.highest_degree}",
                "lower it, or add levels",
            )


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


def is_hierarchical(terms: Indices) -> bool:
    """Whether with each term they hold all that divide it, so that shifting a variable keeps their span."""
    held = set(map(tuple, terms.tolist()))
    return all(low in held for term in held for low in just_below(term))
