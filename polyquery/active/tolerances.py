"""`tol` for several outputs: one number for all, or one for each by place or by name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.active.outcomes import Layout, Outcome
from polyquery.errors import BadValueError, argument


@dataclass(frozen=True, eq=False)
class Tolerances:
    values: Floats | None  # without an axis if one holds for all outputs
    names: tuple[str, ...] | None = None

    @staticmethod
    def checked(tol: Any) -> Tolerances:
        if tol is None:
            return Tolerances(None)
        if not isinstance(tol, Mapping | list | tuple) and not getattr(tol, "ndim", 0):
            return Tolerances(np.array(_checks.positive("tol", tol)))
        is_named = isinstance(tol, Mapping) or Outcome.of(tol).names is not None
        given = dict(tol.items() if is_named else enumerate(tol))
        if not given:
            raise BadValueError(argument("tol") + " is empty", "give a number, or one for each output")
        values = [_checks.positive(argument(f"tol[{key!r}]"), value) for key, value in given.items()]
        return Tolerances(np.array(values), tuple(map(str, given)) if is_named else None)

    @property
    def least(self) -> float | None:
        return None if self.values is None else float(self.values.min())

    def of_each(self, layout: Layout) -> Floats | None:
        """The name of a dict's entry that is an array stands for all its parts."""
        if self.values is None or not self.values.ndim:
            return None if self.values is None else np.full(layout.size, self.values)
        if self.names is None and len(self.values) == layout.size:
            return self.values
        by_name = dict(zip(self.names or (), self.values.tolist(), strict=False))
        keys = [name if name in by_name else name.rpartition("[")[0] for name in layout.names or ()]
        if keys and set(keys) == set(by_name):
            return np.array([by_name[key] for key in keys])
        raise BadValueError(
            argument("tol") + f" is for {Layout(len(self.values), self.names)}, but f gives {layout}",
            "give one number, or one for each output",
        )
