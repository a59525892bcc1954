"""Logarithmic scales: for variables, by the argument `xscale`, and for the values, by `yscale`."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import BadValueError, argument
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.inputs.variable import MAX_DEGREE, Variable, recurrence

SCALES = ("linear", "log", "auto")
_NODES = 4001


@dataclass(frozen=True)
class YScale:
    """What the polynomial is of: y itself if `sign` is 0, and else the natural logarithm of sign · y."""

    sign: int = 0

    @staticmethod
    def log_of(low: float, high: float) -> YScale | None:
        """The logarithm for values in this range. None if they reach 0."""
        return YScale(1) if low > 0 else YScale(-1) if high < 0 else None

    @property
    def is_log(self) -> bool:
        return self.sign != 0

    def fitted(self, y: Floats) -> Floats:
        """Values as the polynomial sees them. One that has no logarithm gives NaN."""
        return np.log(np.where(self.sign * y > 0, self.sign * y, np.nan)) if self.is_log else y

    def natural(self, values: Floats) -> Floats:
        """The polynomial's values in the user's units."""
        with np.errstate(over="ignore"):
            return self.sign * np.exp(values) if self.is_log else values

    def limits(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Limits of the polynomial in the user's units, with the lower first."""
        return (
            (self.natural(high), self.natural(low))
            if self.sign < 0
            else (self.natural(low), self.natural(high))
        )

    def of(self, name: str) -> str:
        """What is fitted, as text."""
        return f"log({'-' * (self.sign < 0)}{name})" if self.is_log else name


LINEAR = YScale()


def checked_xscale(xscale: Any, space: Space) -> tuple[list[int], list[int]]:
    """The places of the variables that are to be in logarithms, and of those that may be."""
    labels = {label: j for j, label in enumerate(space.labels)} | ({space.column: 0} if space.column else {})
    if not isinstance(xscale, Mapping):
        scale = _checks.choice("xscale", xscale, SCALES)
        numbers = [j for j, v in enumerate(space.variables) if not (v.is_category or v.is_constant)]
        scales = dict.fromkeys(numbers if len(space) > 1 else [0], scale)
    elif unknown := [name for name in xscale if name not in labels]:
        raise BadValueError(argument("xscale") + f" names {unknown}, but the variables are {list(labels)}")
    else:
        scales = {labels[name]: _checks.choice("xscale", scale, SCALES) for name, scale in xscale.items()}
    logs = [j for j, scale in scales.items() if scale == "log"]
    for j in logs:
        if reason := why_no_logarithm(space, j):
            raise BadValueError(
                argument("xscale", "log")
                + f" has no meaning for {space.column or space.labels[j]}, which {reason}",
                "keep it above 0, or " * reason.startswith("reaches")
                + "give a dict that names only the others",
            )
    return logs, [j for j, scale in scales.items() if scale == "auto" and may_gain(space, j)]


def why_no_logarithm(space: Space, j: int) -> str:
    variable = space.variables[j]
    if variable.is_constant:
        return "is constant"
    if variable.is_category or variable.clock is not None or j in space.mixture:
        return (
            "is a category"
            if variable.is_category
            else "holds times"
            if variable.clock
            else "is in a mixture"
        )
    # A density that starts at 0 never gives 0 itself.
    is_positive = variable.support[0] > 0 or (
        variable.support[0] == 0 and not variable.is_uniform and variable.quadrature()[0][0] > 0
    )
    return "" if is_positive else f"reaches {variable.support[0]:g}"


def may_gain(space: Space, j: int) -> bool:
    """Whether the variable has a logarithm, and that would change what a polynomial in it can do."""
    variable = space.variables[j]
    return variable.transform != "log" and variable.highest_degree > 1 and not why_no_logarithm(space, j)


def in_logarithms(space: Space, places: Collection[int], is_even: bool = False) -> Space:
    """The space whose polynomials are in the logarithms of these variables.

    The distributions stay as they are, unless `is_even` spreads the intervals evenly in the logarithm.
    """
    if not places:
        return space
    variables = (_in_logarithm(v, is_even) if j in places else v for j, v in enumerate(space.variables))
    return replace(space, variables=tuple(variables))


def log_places(space: Space) -> list[int]:
    return [j for j, variable in enumerate(space.variables) if variable.is_log_scale]


def _in_logarithm(variable: Variable, is_even: bool) -> Variable:
    x, masses = _rule_of_interval(variable.support, is_even) if variable.is_uniform else variable.quadrature()
    shifts, lengths = recurrence(np.log(x), masses, min(variable.highest_degree, MAX_DEGREE))
    rule = _checks.frozen(x), _checks.frozen(masses)
    return replace(
        variable,
        transform="log",
        centre=0.0,
        scale=1.0,
        shifts=shifts,
        lengths=lengths,
        rule=rule,
        is_log_scale=True,
        is_even_in_log=is_even and variable.is_uniform,
    )


def _rule_of_interval(ends: tuple[float, float], is_even: bool) -> tuple[Floats, Floats]:
    """Points that crowd towards both ends in the logarithm, and their masses."""
    angles = np.linspace(0, math.pi, _NODES)
    x = np.clip(np.exp(Interval(*np.log(ends)).from_unit(-np.cos(angles))), *ends)
    x[[0, -1]] = ends
    masses = (np.sin(angles) + 0.5 / _NODES * np.isin(angles, (0, math.pi))) * (1 if is_even else x / ends[1])
    return x, masses / masses.sum()
