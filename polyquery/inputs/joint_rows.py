"""`JointRows`: a joint distribution in which each of some rows is equally likely."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.files.fields import checksum
from polyquery.inputs.samples import Column, Samples, of_clean_columns
from polyquery.inputs.variable import Variable

_OUTER = 1 / 4  # of a rule's points, which are the outermost rows


@dataclass(frozen=True, eq=False)
class JointRows:
    """The rows are sorted, so that their order in the user's table decides nothing."""

    rows: Floats

    @staticmethod
    def of(columns: list[Column], variables: Sequence[Variable]) -> JointRows:
        rows = np.column_stack(
            [
                np.unique(column, return_inverse=True)[1] if variable.is_category else column
                for column, variable in zip(columns, variables, strict=True)
            ]
        ).astype(float)
        return JointRows(rows[np.lexsort(rows.T[::-1])])

    @cached_property
    def law(self) -> dict[str, Any]:
        return {"rows": len(self.rows), "checksum": checksum(self.rows.ravel().tolist())}

    def given(self, variables: Sequence[Variable], names: tuple[str, ...] | None) -> Samples:
        columns = [v.as_given(x) for v, x in zip(variables, self.rows.T, strict=True)]
        return of_clean_columns(columns, names, is_table=True)

    def sample(self, count: int) -> Floats:
        """All rows equally often, and some once more, in a mixed order."""
        rounds, rest = divmod(count, len(self.rows))
        places = np.append(np.tile(np.arange(len(self.rows)), rounds), _evenly(len(self.rows), rest))
        return self.rows[np.random.default_rng(0).permutation(places)]

    def rule(self, count: int) -> tuple[Floats, Floats]:
        """Up to `count` rows and their weights. Outer rows sway a polynomial most, so all of those stay."""
        rows, repeats = np.unique(self.rows, axis=0, return_counts=True)
        if len(rows) <= count:
            return rows, repeats / len(self.rows)
        rows, outer = self.rows, int(_OUTER * count)
        distances = np.abs((rows - rows.mean(axis=0)) / np.where(np.ptp(rows, axis=0), rows.std(axis=0), 1))
        order = np.argsort(-distances.max(axis=1), kind="stable")
        inner = np.sort(order[outer:])[_evenly(len(rows) - outer, count - outer)]
        weights = np.repeat([1, (len(rows) - outer) / len(inner)], [outer, len(inner)])
        return rows[np.append(order[:outer], inner)], weights / weights.sum()


def _evenly(size: int, count: int) -> Any:
    """`count` places below `size`: one from each stretch, at random so as to follow no pattern of a grid."""
    edges = np.arange(count + 1) * size // max(count, 1)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])
