"""`Records`: those of several outputs as a sequence, whether they are held singly or in stacks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from polyquery._types import Indices
from polyquery.analysis.validation.prediction import validation_of
from polyquery.models import shared
from polyquery.models.record import FitRecord
from polyquery.output.several.stack import Stack

# Records that are kept once they are made, with what has been worked out for them on first use.
_MOST_KEPT = 10_000


class Records(Sequence[FitRecord]):
    """Each place from 0 on is in one of the `stacks`, or among the `singles`."""

    def __init__(self, stacks: Sequence[Stack], singles: Mapping[int, FitRecord]) -> None:
        self.stacks, self.singles = tuple(filter(len, stacks)), dict(sorted(singles.items()))
        self._count = len(singles) + sum(map(len, stacks))
        self._made: dict[int, FitRecord] = {}

    @staticmethod
    def of(records: Sequence[FitRecord]) -> Records:
        return records if isinstance(records, Records) else Records((), dict(enumerate(records)))

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return self.take(np.arange(self._count)[key])
        place = range(self._count)[key]
        if (record := self.singles.get(place) or self._made.get(place)) is None:
            if len(self._made) >= _MOST_KEPT:
                self._made = {}
            stack = self.stacks[self._stack_of[place]]
            record = self._made[place] = stack.record(int(stack.places.searchsorted(place)))
        return record

    @cached_property
    def _stack_of(self) -> Indices:
        numbers = np.zeros(self._count, np.intp)
        for number, stack in enumerate(self.stacks):
            numbers[stack.places] = number
        return numbers

    # Without making the records

    def groups(self) -> Iterator[tuple[list[int], FitRecord]]:
        """Places, and a record that stands for them in all fields that a stack's outputs share."""
        yield from ((stack.places.tolist(), stack.template) for stack in self.stacks)
        yield from (([place], record) for place, record in self.singles.items())

    @property
    def samples(self) -> list[FitRecord]:
        """The records of the `groups`."""
        return [*(stack.template for stack in self.stacks), *self.singles.values()]

    def field(self, name: str, dtype: type = float) -> Any:
        """A new array of one of the fields in which a stack's outputs differ."""
        values: Any = np.empty(self._count, dtype)
        for stack in self.stacks:
            values[stack.places] = getattr(stack, name)
        for place, record in self.singles.items():
            values[place] = getattr(record, name)
        return values

    @cached_property
    def validations(self) -> Any:
        """Each output's `Validation`, in an array."""
        found = np.empty(self._count, object)
        for stack in self.stacks:
            own = (validation_of(self[place]) for place in stack.places.tolist())
            found[stack.places] = stack.validations() if stack.is_large else list(own)
        for place, record in self.singles.items():
            found[place] = validation_of(record)
        return found

    @cached_property
    def families(self) -> list[shared.Family]:
        """The models, grouped by their basis and their scale of y."""
        places = [*(stack.places for stack in self.stacks), *([place] for place in self.singles)]
        rows = [
            *(it.coefficients for it in self.stacks),
            *([it.model.coefficients] for it in self.singles.values()),
        ]
        found, samples = [], self.samples
        for family in shared.families([it.model for it in samples], [it.yscale for it in samples]):
            own, coefficients = (
                np.concatenate([parts[j] for j in family.places]) for parts in (places, rows)
            )
            order = np.argsort(own, kind="stable")
            coefficients = np.ascontiguousarray(coefficients[order].T)
            models = (
                family.models
                if family.places[0] >= len(self.stacks)
                else shared.Variants(family.models[0], coefficients)
            )
            found.append(shared.Family(own[order].tolist(), models, coefficients))
        return found

    # Other collections

    def take(self, places: Indices) -> Records:
        """The records at these distinct places, in this order."""
        new = np.full(self._count, -1)
        new[places] = np.arange(len(places))
        return Records.joined([self], [new])

    @staticmethod
    def joined(parts: Sequence[Records], places: Sequence[Indices]) -> Records:
        """The records of all parts, each at its new place. A place of -1 leaves a record out."""
        stacks, singles = [], dict[int, FitRecord]()
        for part, new in zip(parts, places, strict=True):
            singles |= {int(new[j]): record for j, record in part.singles.items() if new[j] >= 0}
            for stack in part.stacks:
                moved = replace(stack, places=new[stack.places])
                if moved.places[0] < 0 or (np.diff(moved.places) < 0).any():
                    moved = moved.take(np.argsort(moved.places)[np.count_nonzero(moved.places < 0) :])
                stacks.append(moved)
        return Records(stacks, singles)

    def with_singles(self, records: Mapping[int, FitRecord]) -> Records:
        """A copy in which these records replace those at their places."""
        remaining = [~np.isin(stack.places, list(records)) for stack in self.stacks]
        stacks = [
            it if keep.all() else it.take(keep) for it, keep in zip(self.stacks, remaining, strict=True)
        ]
        return Records(stacks, self.singles | dict(records))

    def labelled(self, responses: Any, warnings: Any) -> Records:
        """A copy whose records have these responses and warnings, each given as an array of objects."""
        return Records(
            [replace(it, response=responses[it.places], warnings=warnings[it.places]) for it in self.stacks],
            {j: replace(it, response=responses[j], warnings=warnings[j]) for j, it in self.singles.items()},
        )
