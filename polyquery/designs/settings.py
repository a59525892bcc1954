"""The settings that a rig can reach, and grids that stand for them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import BadValueError, argument
from polyquery.fitting.specification import Specification
from polyquery.inputs.variable import Variable

# The points in a grid that is searched, and the most candidates times terms, which makes arrays of 160 MB.
POOL, _MOST_ENTRIES = 4096, 20_000_000
# A candidate this far beyond an end, as a part of the width, got there by rounding, as in np.arange.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Settings:
    """Only the `listed` points; or else each variable in its `steps`, where None lets it take any value.

    Steps count from an interval's lower end, and from 0 under a distribution.
    """

    steps: tuple[float | None, ...]
    listed: Floats | None = None

    @staticmethod
    def checked(spec: Specification, candidates: Any = None, steps: Any = None) -> Settings:
        steps = _for_each_variable(steps, spec.space.labels)
        settings = Settings(
            tuple(None if step is None else _checks.positive("step", step) for step in steps),
            None if candidates is None else _checked_candidates(spec, candidates),
        )
        for j, step in enumerate(settings.steps):
            if step is not None:
                _require_levels(spec, j, step)
        return settings

    @property
    def is_free(self) -> bool:
        return self.listed is None and not any(self.steps)

    def snapped(self, spec: Specification, points: Floats) -> Floats:
        """The points, with each variable at its nearest step."""
        return np.column_stack(list(map(_snapped, spec.space.variables, points.T, self.steps)))

    def levels(self, spec: Specification, fineness: int) -> list[Floats]:
        """For each variable, about `fineness` reachable values a degree, which crowd towards the ends."""
        return [
            _levels(variable, max(int(degree), 1), fineness, step)
            for variable, degree, step in zip(
                spec.space.variables, spec.terms.max(axis=0), self.steps, strict=True
            )
        ]

    def pool(self, spec: Specification, fineness: int, rng: np.random.Generator) -> Floats:
        """The listed points; or the finest grid up to `fineness` that is small; or part of the coarsest."""
        if self.listed is not None:
            return self.listed
        size = max(POOL, 5 * len(spec.terms))
        while math.prod(map(len, levels := self.levels(spec, fineness))) > size:
            if fineness == 1:
                return np.column_stack([rng.choice(values, size) for values in levels])
            fineness //= 2
        return np.stack(np.meshgrid(*levels, indexing="ij"), axis=-1).reshape(-1, len(levels))


def _for_each_variable(step: Any, labels: Sequence[str]) -> Sequence[Any]:
    if isinstance(step, Mapping):
        if unknown := [name for name in step if name not in labels]:
            raise BadValueError(argument("step") + f" names {unknown}, but the variables are {list(labels)}")
        return [step.get(label) for label in labels]
    steps = list(step) if np.iterable(step) and not isinstance(step, str) else [step] * len(labels)
    if len(steps) != len(labels):
        raise BadValueError(
            argument("step") + f" has {len(steps)} entries for {len(labels)} variables", "give one each"
        )
    return steps


def neighbours(points: Floats, levels: list[Floats], rng: np.random.Generator) -> Floats:
    """The points with one variable moved to one of its levels: all such, or a random part of many."""
    variables = np.repeat(np.arange(len(levels)), list(map(len, levels)))
    total = len(points) * len(variables)
    rows, moves = np.divmod(rng.choice(total, min(total, POOL), replace=False), len(variables))
    moved = points[rows]
    moved[np.arange(len(rows)), variables[moves]] = np.concatenate(levels)[moves]
    return moved


def _levels(variable: Variable, degree: int, fineness: int, step: float | None) -> Floats:
    t = _lobatto(degree)
    if step is not None:
        first, last = _step_range(variable, step, variable.window)
        if last - first <= fineness * degree:
            return _multiples(variable, step, np.arange(first, last + 1))
        t = np.append(t, np.linspace(-1, 1, degree + 1))  # even levels cannot snap to the same step
    if fineness > 1:
        extra = np.sin(np.linspace(-math.pi / 2, math.pi / 2, fineness * degree + 1))
        t = np.append(t, extra[~np.isin(extra.round(9), t.round(9))])
    return np.unique(_snapped(variable, _from_unit(variable, t), step))


def _lobatto(degree: int) -> Floats:
    """The ends, and the extrema of Legendre's polynomial. Equal runs at these are D-optimal."""
    from scipy.special import roots_jacobi

    inner = roots_jacobi(degree - 1, 1, 1)[0] if degree > 1 else []
    return np.concatenate([[-1.0], inner, [1.0]])


def _from_unit(variable: Variable, t: Floats) -> Floats:
    """Points of the variable's window, placed in the argument of its polynomials as t is in [-1, 1]."""
    window = variable.window
    if variable.transform == "linear":
        return window.from_unit(t)
    x = np.unique(np.clip(np.append(variable.quadrature()[0], window), *window))
    u = variable.argument(x)
    return np.interp(t, 2 * (u - u[0]) / (u[-1] - u[0]) - 1, x)


def _origin(variable: Variable) -> float:
    return variable.support[0] if variable.is_interval else 0.0


def _step_range(variable: Variable, step: float, ends: tuple[float, float]) -> tuple[float, float]:
    """The first and last number of steps from the origin that lie between the ends."""
    low, high = (float((_decimal(end) - _decimal(_origin(variable))) / _decimal(step)) for end in ends)
    first = np.floor(low) + 1 if variable.transform == "log" else np.ceil(low - _ROUNDING)
    return float(first), float(np.floor(high + _ROUNDING))


def _multiples(variable: Variable, step: float, counts: Floats) -> Floats:
    """In decimal arithmetic, so that three steps of 0.1 are 0.3."""
    origin, size = _decimal(_origin(variable)), _decimal(step)
    distinct, index = np.unique(counts, return_inverse=True)
    values = np.array([float(origin + int(count) * size) for count in distinct])
    return np.clip(values[index], *variable.support)


def _decimal(value: float) -> Decimal:
    return Decimal(repr(float(value)))


def _snapped(variable: Variable, x: Floats, step: float | None) -> Floats:
    if step is None:
        return x
    counts = np.round((x - _origin(variable)) / step)
    return _multiples(variable, step, np.clip(counts, *_step_range(variable, step, variable.support)))


def _require_levels(spec: Specification, j: int, step: float) -> None:
    variable, label, degree = spec.space.variables[j], spec.space.labels[j], int(spec.terms[:, j].max())
    if step < math.ulp(max(map(abs, variable.window))):
        raise BadValueError(
            f"a step of {step:g} is too fine for {label} to tell apart", "leave it out", parameter="step"
        )
    first, last = _step_range(variable, step, variable.window)
    if last - first < degree:
        raise BadValueError(
            f"a step of {step:g} leaves {label} only {last - first + 1:.0f} of the {degree + 1} settings "
            f"that degree {degree} needs",
            "use a smaller step, or a lower degree",
            parameter="step",
        )


def _stated_length(candidates: Any) -> int:
    """How many points there are at least, as far as that is known without listing them."""
    if isinstance(candidates, Mapping):
        return max(map(_stated_length, candidates.values()), default=0)
    if isinstance(candidates, range):  # whose `len` fails beyond 2**63
        return (candidates[-1] - candidates[0]) // candidates.step + 1 if candidates else 0
    try:
        return len(candidates)
    except TypeError:
        return 0


def _require_few(spec: Specification, count: int) -> None:
    if count * len(spec.terms) > _MOST_ENTRIES:
        raise BadValueError(
            argument("candidates")
            + f" has {count:,} points, above the limit of {_MOST_ENTRIES // len(spec.terms):,} for "
            f"{len(spec.terms)} terms",
            "give a coarser grid",
        )


def _checked_candidates(spec: Specification, candidates: Any) -> Floats:
    _require_few(spec, _stated_length(candidates))  # before an array is made of them
    listed = sorted(candidates) if isinstance(candidates, set | frozenset) else candidates
    rows = _checks.finite_array("candidates", spec.space.listed(listed, "candidates"), 2)
    _require_few(spec, len(rows))
    inside = np.clip(rows, *np.transpose([variable.support for variable in spec.space.variables]))
    widths = np.array([2 * variable.window.radius for variable in spec.space.variables])
    rows = np.where(np.abs(rows - inside) <= _ROUNDING * widths, inside, rows)
    spec.space.require_inside(rows, "candidates")
    rows = np.unique(rows, axis=0)
    if (rank := np.linalg.matrix_rank(spec.matrix(rows))) < len(spec.terms):
        raise BadValueError(
            argument("candidates")
            + f" has {len(rows):,} distinct points, which determine only {rank} of the {len(spec.terms)} "
            f"terms of degree {spec.degree}",
            "add settings, or lower the degree",
        )
    return _checks.frozen(rows)
