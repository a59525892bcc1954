"""Variables that are known by a table of values and masses: samples, and SciPy's discrete distributions."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import Text
from polyquery.files.fields import checksum
from polyquery.inputs.discrete import Category, discrete_variable
from polyquery.inputs.distributions import HEAVY, SCORE_MASSES, atoms_of, family_of
from polyquery.inputs.interval import Interval
from polyquery.inputs.levels import MAX_NUMBERS, Levels
from polyquery.inputs.samples import Column
from polyquery.inputs.variable import MAX_DEGREE, TRANSFORMS, Variable, recurrence

# Samples with so few values, each seen so often on average, are taken to have no others.
_FEW_VALUES, _OFTEN = 50, 4
_MOST_NODES = 20_000  # more distinct samples are pooled with their neighbours, except in the tails
_DIGITS = 10  # of a number that tells distributions apart, and that another SciPy must reproduce


class Table(NamedTuple):
    """All that is needed to build a variable."""

    x: Floats  # ascending
    masses: Floats
    levels: tuple[Any, ...] | None  # what f gets at each x, if there are no values in between
    frame: tuple[str, float, float]  # the transform, the centre and the scale


@dataclass(frozen=True)
class StoredDistribution:
    """Stands in a loaded fit's `domain` for a distribution that SciPy cannot rebuild from a name.

    With its table, it serves in a `domain` again.
    """

    support: tuple[float, float]
    description: dict[str, Any]
    table: Table | None = field(default=None, repr=False, compare=False)


def tabulated_variable(
    table: Table, name: str | None, support: tuple[float, float], law: dict[str, Any], given: Any
) -> Variable:
    x, masses, levels, (transform, centre, scale) = table
    if levels is not None and len(levels) == 1:
        return discrete_variable(Levels(levels), name)
    degree = min(len(x) - 1, MAX_DEGREE)
    shifts, lengths = recurrence(TRANSFORMS[transform][0]((x - centre) / scale), masses, degree)
    kind = Category if levels and isinstance(levels[0], str) else Variable
    rule = _checks.frozen(x), _checks.frozen(masses)
    return kind(name, support, transform, centre, scale, shifts, lengths, law, given, rule=rule, atoms=levels)


def table_of(variable: Variable) -> Table:
    frame = variable.transform, variable.centre, variable.scale
    return Table(*variable.quadrature(), variable.levels, frame)


def counted_variable(distribution: Any, name: str | None, label: Text) -> Variable:
    """That of a discrete distribution."""
    x, masses = atoms_of(distribution, label)
    levels = tuple(int(value) if value.is_integer() else value for value in x.tolist())
    mean = float(masses @ x)
    deviation = math.sqrt(masses @ (x - mean) ** 2)
    moments = {"mean": mean, "deviation": deviation, "spread": float(masses @ np.abs(x - mean) ** 3)}
    law = family_of(distribution) or {"distribution": None, "values": len(x)} | {
        key: float(f"{value:.{_DIGITS}g}") for key, value in moments.items()
    }
    low, high = map(float, distribution.support())
    table = Table(x, masses, levels, ("linear", mean, deviation))
    return tabulated_variable(table, name, (low, high), law, distribution)


def sampled_variable(column: Column, name: str | None, given: Any) -> Variable:
    values, counts = np.unique(column, return_counts=True)
    law: dict[str, Any] = {"samples": len(column), "checksum": checksum([values.tolist(), counts.tolist()])}
    x, masses, levels = np.arange(float(len(values))), counts / len(column), tuple(values.tolist())
    if column.dtype == object:
        ends = Interval.around(0.0, float(x[-1]))
        table, law["levels"] = Table(x, masses, levels, ("linear", ends.centre, ends.radius)), list(levels)
    elif len(x) <= (
        MAX_NUMBERS if column.dtype.kind == "i" else min(_FEW_VALUES, max(len(column) / _OFTEN, 1))
    ):
        table = Table(values.astype(float), masses, levels, _frame(column))
    else:
        table = Table(*_pooled(values.astype(float), masses), None, _frame(column))
    return tabulated_variable(table, name, (float(table.x[0]), float(table.x[-1])), law, given)


def _frame(column: Column) -> tuple[str, float, float]:
    """A tail is heavy if it reaches much further than an exponential one would in as many samples."""
    low, first, median, third, high = np.quantile(column, [0, 0.25, 0.5, 0.75, 1]).tolist()
    spread, reach = third - first, max(high - median, median - low)
    if spread == 0 or reach <= HEAVY * spread * math.log(len(column)):
        return "linear", median, spread or reach
    return ("log", 0.0, median) if low > 0 and median - low < high - median else ("asinh", median, spread)


def _pooled(x: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """Some thousands of groups, which keep the mean and get smaller towards the ends."""
    if len(x) <= _MOST_NODES:
        return x, masses
    starts = np.unique(np.append((np.cumsum(SCORE_MASSES[:-1]) * (len(x) - 1)).astype(int), [1, len(x) - 1]))
    pooled = np.add.reduceat(masses, starts)
    means = np.add.reduceat(masses * x, starts) / pooled
    means[[0, -1]] = x[[0, -1]]
    return np.maximum.accumulate(means.clip(x[0], x[-1])), pooled
