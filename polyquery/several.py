"""`Fits`: the user's view of the records of several outputs."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.models import shared
from polyquery.models.record import Failure, FitRecord
from polyquery.result import Fit


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Fits:
    """A fitted polynomial for each of several outputs. Index it for one `Fit`, and call it for all values."""

    _records: tuple[FitRecord, ...]

    def __init__(self, _records: Iterable[FitRecord]) -> None:
        """These come from `fit`, `fit_data` and `load`."""
        object.__setattr__(self, "_records", tuple(_records))

    @cached_property
    def outputs(self) -> tuple[str, ...] | None:
        """The outputs' names, if they have any."""
        names = tuple(record.response for record in self._records if record.response is not None)
        return names if len(names) == len(self) else None

    def __len__(self) -> int:
        return len(self._records)

    def __iter__(self) -> Iterator[Fit]:
        return map(Fit, self._records)

    def __getitem__(self, key: int | str) -> Fit:
        if not isinstance(key, str):
            return Fit(self._records[operator.index(key)])
        if key not in (self.outputs or ()):
            raise KeyError(key)
        return self[(self.outputs or ()).index(key)]

    @cached_property
    def _families(self) -> list[shared.Family]:
        return shared.families([record.model for record in self._records])

    def __call__(self, x: Any) -> Floats:
        """The values at `x`, with the outputs on the last axis."""
        space = self._records[0].model.space
        points = space.numbers(x)
        return shared.values_of(self._families, space.as_rows(points)).reshape(*points.shape[:-1], len(self))

    @property
    def error(self) -> Floats:
        """That of each output."""
        return np.array([fit.error for fit in self])

    @property
    def prediction_error(self) -> Floats:
        """That of each output."""
        return np.array([fit.prediction_error for fit in self])

    @property
    def converged(self) -> bool:
        """Whether every output's stopping test was met."""
        return all(record.converged for record in self._records)

    @property
    def n_queries(self) -> int | None:
        """For a function, the number of calls."""
        return self[0].n_queries

    @property
    def failures(self) -> tuple[Failure, ...]:
        """For a function, each point at which it failed, with the reason."""
        return self[0].failures

    def mean(self) -> Floats:
        """That of each output."""
        return np.array([fit.mean() for fit in self])

    def variance(self) -> Floats:
        """That of each output."""
        return np.array([fit.variance() for fit in self])
