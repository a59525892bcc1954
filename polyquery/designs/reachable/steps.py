"""Variables that can only be set in steps, which count from an interval's lower end, and else from 0."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import BadValueError, argument
from polyquery.fitting.specification import Specification
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable

# A value this far beyond an end, as a part of a step or of the width, got there by rounding, as in np.arange.
ROUNDING = 1e-9


def checked_steps(spec: Specification, given: Any) -> tuple[float | None, ...]:
    """A step or None for each variable."""
    each = _for_each_variable(given, spec.space)
    steps = tuple(None if step is None else _checks.positive("step", step) for step in each)
    _require_whole_mixture(spec.space, steps)
    for j, step in enumerate(steps):
        if step is not None:
            _require_levels(spec, j, step)
    return steps


def _for_each_variable(step: Any, space: Space) -> Sequence[Any]:
    labels = space.labels
    if isinstance(step, Mapping):
        if unknown := [name for name in step if name not in labels]:
            raise BadValueError(argument("step") + f" names {unknown}, but the variables are {list(labels)}")
        return [step.get(label) for label in labels]
    if not np.iterable(step) or isinstance(step, str):  # one step is meant for all that can have one
        can_step = [variable.codes is None for variable in space.variables]
        return [step if can or not any(can_step) else None for can in can_step]
    steps = list(step)
    if len(steps) != len(labels):
        raise BadValueError(
            argument("step") + f" has {len(steps)} entries for {len(labels)} variables", "give one each"
        )
    return steps


def _origin(variable: Variable) -> float:
    return variable.support[0] if variable.is_interval else 0.0


def step_range(variable: Variable, step: float, ends: tuple[float, float]) -> tuple[float, float]:
    """The first and last number of steps from the origin that lie between the ends."""
    low, high = (float((_decimal(end) - _decimal(_origin(variable))) / _decimal(step)) for end in ends)
    first = np.floor(low) + 1 if variable.transform == "log" else np.ceil(low - ROUNDING)
    return float(first), float(np.floor(high + ROUNDING))


def multiples(variable: Variable, step: float, counts: Floats) -> Floats:
    """In decimal arithmetic, so that three steps of 0.1 are 0.3."""
    origin, size = _decimal(_origin(variable)), _decimal(step)
    distinct, index = np.unique(counts, return_inverse=True)
    values = np.array([float(origin + int(count) * size) for count in distinct])
    return np.clip(values[index], *variable.support)


def _decimal(value: float) -> Decimal:
    return Decimal(repr(float(value)))


def nearest_steps(variable: Variable, x: Floats, step: float | None) -> Floats:
    if step is None:
        return x
    counts = np.round((x - _origin(variable)) / step)
    return multiples(variable, step, np.clip(counts, *step_range(variable, step, variable.support)))


def _require_whole_mixture(space: Space, steps: Sequence[float | None]) -> None:
    """Whole steps from the components' lower ends must be able to make up the rest of 1."""
    sizes = [_decimal(step) for j in space.mixture if (step := steps[j])]
    if not sizes or len(sizes) < len(space.mixture):  # a component without a step takes up what is left
        return
    rest = Decimal(1) - sum(_decimal(_origin(space.variables[j])) for j in space.mixture)
    places = -min(int(size.as_tuple().exponent) for size in sizes)
    common = Decimal(math.gcd(*(int(size.scaleb(places)) for size in sizes))).scaleb(-places)
    if abs(rest / common - round(rest / common)) <= ROUNDING:
        return
    shown = " and ".join(f"{float(size):g}" for size in dict.fromkeys(sizes))
    raise BadValueError(
        " + ".join(space.labels[j] for j in space.mixture)
        + " cannot add up to 1 with a "
        + argument("step")
        + f" of {shown}"
        + f": steps count from the lower ends, which leave {float(rest):g} to share" * (rest != 1),
        f"use a step that divides {float(rest):g}, such as {_dividing(rest, min(sizes))}",
    )


def _dividing(rest: Decimal, step: Decimal) -> str:
    """The largest round step below this one that divides the rest, or else a tenth of that."""
    round_steps = (Decimal(digits).scaleb(-k) for k in range(2, 6) for digits in (50, 25, 20, 10))
    return f"{float(next((it for it in round_steps if it < step and rest % it == 0), rest / 10)):g}"


def _require_levels(spec: Specification, j: int, step: float) -> None:
    variable, label, degree = spec.space.variables[j], spec.space.labels[j], int(spec.terms[:, j].max())
    if variable.codes is not None:
        raise BadValueError(
            argument("step") + f" has no meaning for {label}, which takes only its levels", "leave it out"
        )
    if step < math.ulp(max(map(abs, variable.window))):
        raise BadValueError(
            f"a step of {step:g} is too fine for {label} to tell apart", "leave it out", parameter="step"
        )
    first, last = step_range(variable, step, variable.window)
    if last - first < degree:
        raise BadValueError(
            f"a step of {step:g} leaves {label} only {last - first + 1:.0f} of the {degree + 1} settings "
            f"that degree {degree} needs",
            "use a smaller step, or a lower degree",
            parameter="step",
        )
