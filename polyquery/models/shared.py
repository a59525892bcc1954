"""Models of several outputs that differ only in their coefficients, and so need only one matrix."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from polyquery._types import Floats
from polyquery.models.protocol import Model

# Up to this many models are evaluated one by one, which gives each the very bits that it has alone.
FEW = 8
_ENTRIES_AT_ONCE = 1 << 19  # of the basis matrix


class Variants(Sequence[Model]):
    """One model with each column of these coefficients, made on demand."""

    def __init__(self, model: Model, coefficients: Floats) -> None:
        self._model, self._coefficients = model, coefficients

    def __len__(self) -> int:
        return int(self._coefficients.shape[1])

    def __getitem__(self, column: Any) -> Any:
        return replace(self._model, coefficients=self._coefficients[:, column].copy())


class Family(NamedTuple):
    """Models with one basis, and their places among all."""

    places: list[int]
    models: Sequence[Model]
    coefficients: Floats  # a column for each

    def __call__(self, points: Floats) -> Floats:
        """The values, a column for each model."""
        if len(self.models) <= FEW:
            return np.column_stack([model(points) for model in self.models])
        values, first = np.empty((len(points), len(self.models))), self.models[0]
        step = max(_ENTRIES_AT_ONCE // len(self.coefficients), 256)
        with np.errstate(all="ignore"):
            for start in range(0, len(points), step):
                part = slice(start, start + step)
                np.matmul(first.matrix(points[part]), self.coefficients, out=values[part])
        values[is_missing := np.isnan(points).any(axis=1)] = np.nan
        # Far outside the domain a term may overflow though its coefficient is 0, or its sum is finite.
        if (is_lost := ~is_missing & ~np.isfinite(values).all(axis=1)).any():
            values[is_lost] = np.column_stack([model(points[is_lost]) for model in self.models])
        return values


def families(models: Sequence[Model], marks: Sequence[Hashable] = ()) -> list[Family]:
    """The models, grouped by their basis, and by their `marks` if they have any."""
    groups: dict[Hashable, list[int]] = {}
    numbering = Numbering()
    for place, model in enumerate(models):
        parts = (getattr(model, it.name) for it in fields(model) if it.name != "coefficients")
        groups.setdefault((type(model), marks[place] if marks else None, *map(numbering, parts)), []).append(
            place
        )
    return [
        Family(places, [models[j] for j in places], np.column_stack([models[j].coefficients for j in places]))
        for places in groups.values()
    ]


def values_of(groups: Sequence[Family], points: Floats) -> Floats:
    """Those of all the families' models, a column for each, in their first order."""
    if len(groups) == 1:
        return groups[0](points)
    values = np.empty((len(points), sum(len(family.places) for family in groups)))
    for family in groups:
        values[:, family.places] = family(points)
    return values


class Numbering:
    """Numbers things from 0, so that those with equal contents have one number. Each is read only once."""

    def __init__(self) -> None:
        self._by_content: dict[Hashable, int] = {}
        self._seen: dict[int, tuple[int, Any]] = {}  # holding on to a thing keeps its id from being reused

    def __call__(self, thing: Any) -> int:
        if id(thing) not in self._seen:
            content = self._content(thing)
            self._seen[id(thing)] = self._by_content.setdefault(content, len(self._by_content)), thing
        return self._seen[id(thing)][0]

    def _content(self, thing: Any) -> Any:
        if isinstance(thing, np.ndarray):
            return thing.shape, thing.dtype.str, thing.tobytes()
        if is_dataclass(thing):
            return type(thing), *(self(getattr(thing, field.name)) for field in fields(thing))
        if isinstance(thing, list | tuple):
            return tuple, *map(self, thing)
        return (thing,) if isinstance(thing, str | int | float | None) else id(thing)
