"""Variables with `Levels`: numbers, categories, and the blocks of an experiment."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices, Mask
from polyquery.errors import BadValueError, Text, argument
from polyquery.inputs.interval import Interval
from polyquery.inputs.levels import Levels, level_text
from polyquery.inputs.variable import MAX_DEGREE, Variable, recurrence

_MOST_LISTED = 12  # levels in a message


@dataclass(frozen=True, eq=False)
class Category(Variable):
    """In a point, a category is the place of its level: 0, 1, ...

    Its "power" k is 1 at level k and 0 elsewhere, and P_k is what the powers up to k add to those below it.
    So a category has terms and orthonormal polynomials as a number has, but each of them has degree 1.
    """

    is_category = True

    @cached_property
    def _contrasts(self) -> Floats:
        """P_k at level l, in row k and column l."""
        masses = self.quadrature()[1]
        rows = np.ones((len(masses), len(masses)))
        for k in range(1, len(masses)):
            # Among the levels that no lower polynomial has set apart, which are 0, and k onwards.
            share = masses[k] / (masses[0] + masses[k:].sum())
            rows[k] = -share
            rows[k, 1:k] = 0
            rows[k, k] += 1
            rows[k] /= np.sqrt(masses[k] * (1 - share))
        return rows

    def _at(self, x: Floats, by_level: Floats) -> Floats:
        """A point between two levels stands for a blend of them."""
        if (
            len(x)
            and x.min() >= 0
            and x.max() < by_level.shape[1]
            and ((places := x.astype(np.intp)) == x).all()
        ):
            return by_level.take(places, axis=1)
        return np.array([np.interp(x, np.arange(len(row)), row) for row in by_level])

    def table(self, x: Floats, degree: int) -> Floats:
        return self._at(x, self._contrasts[: degree + 1])

    def slopes(self, x: Floats, degree: int) -> Floats:
        return np.zeros((degree + 1, len(x)))

    @property
    def reach(self) -> float:
        return 1.0

    def plain_powers(self, x: Floats, degree: int, are_slopes: bool = False) -> Floats:
        indicators = np.eye(degree + 1, len(self._contrasts))
        indicators[0] = 1
        return self.slopes(x, degree) if are_slopes else self._at(x, indicators)

    def monomials(self, degree: int, offset: float = 0.0, factor: float = 1.0) -> Floats:
        rows = self._contrasts[: degree + 1, : degree + 1].astype(np.longdouble)
        rows[:, 1:] -= rows[:, :1]
        return rows


@dataclass(frozen=True, eq=False)
class Block(Category):
    """Its terms average to 0 in every kind of model, so the rest of a model is that of the average block."""

    def plain_powers(self, x: Floats, degree: int, are_slopes: bool = False) -> Floats:
        return self.slopes(x, degree) if are_slopes else self.table(x, degree)


def discrete_variable(levels: Levels, name: str | None) -> Variable:
    if levels.are_categories:
        return _evenly_on(Category, np.arange(float(len(levels.values))), name, levels.values, levels)
    return _evenly_on(Variable, np.array(levels.values, float), name, levels.values, levels)


def block_variable(labels: Sequence[str]) -> Variable:
    return _evenly_on(Block, np.arange(float(len(labels))), "block", labels, None)


def _evenly_on(
    kind: type[Variable], codes: Floats, name: str | None, values: Sequence[Any], given: Any
) -> Variable:
    support, masses = (float(codes[0]), float(codes[-1])), np.full(len(codes), 1 / len(codes))
    ends, shifts, lengths = Interval.around(*support), np.zeros(1), np.ones(1)  # a constant uses none of them
    if len(codes) > 1:
        shifts, lengths = recurrence(ends.to_unit(codes), masses, min(len(codes) - 1, MAX_DEGREE))
    law, rule = {"levels": list(values)}, (_checks.frozen(codes), _checks.frozen(masses))
    return kind(name, support, "linear", ends.centre, ends.radius, shifts, lengths, law, given, rule=rule)


def as_objects(values: Any) -> Floats:
    """The values as Python's own, with NaN for masked ones."""
    return (
        np.ma.filled(values.astype(object), np.nan)
        if np.ma.isMaskedArray(values)
        else np.asarray(values, object)
    )


class Labels(NamedTuple):
    """Values as the texts of levels. Some texts may repeat, and None stands for a missing value."""

    texts: list[str | None]
    codes: Indices  # the place of each value's text

    @staticmethod
    def of(values: Any) -> Labels:
        """Equal values are worded once, which is most of the work on a long column."""
        objects = as_objects(values)
        items = objects.ravel().tolist()
        kinds = {kind for kind in set(map(type, items)) if kind.__name__ not in ("str", "NoneType", "NAType")}
        if kinds in ({int}, {float}, {bool}, set()):  # 1 equals True, but has another text
            places = {item: place for place, item in enumerate(dict.fromkeys(items))}
            codes, items = np.fromiter(map(places.__getitem__, items), np.intp, len(items)), list(places)
        else:
            codes = np.arange(len(items))
        return Labels(list(map(level_text, items)), codes.reshape(objects.shape))

    def are_known(self) -> Mask:
        return np.array([text is not None for text in self.texts], bool)[self.codes]


def places_of(levels: Sequence[str], values: Any, name: Text) -> Floats:
    """The place of each value among the levels, or NaN where it is missing."""
    texts, codes = Labels.of(values)
    places: dict[str | None, float] = {None: np.nan} | {level: place for place, level in enumerate(levels)}
    if unknown := [text for text in dict.fromkeys(texts) if text not in places]:
        raise BadValueError(
            argument(name) + f" has the unknown level {unknown[0]!r}", f"the levels are {listing(levels)}"
        )
    return np.array([places[text] for text in texts], float)[codes.ravel()].reshape(codes.shape)


def listing(levels: Sequence[Any]) -> str:
    rest = len(levels) - _MOST_LISTED
    return ", ".join(map(repr, levels[:_MOST_LISTED])) + f" and {rest:,} more" * (rest > 0)
