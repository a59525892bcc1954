"""The `polynomial` field of a saved model: every number of the basis that the fit was solved in."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices
from polyquery.errors import BadValueError
from polyquery.files.fields import Field, as_json
from polyquery.inputs.dates import Clock
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import MAX_VARIABLES, Space, part_from_law
from polyquery.inputs.variable import MAX_DEGREE, TRANSFORMS, Variable
from polyquery.models.newton import Curve
from polyquery.models.orthonormal import Surface
from polyquery.models.problems import Model
from polyquery.models.terms import graded
from polyquery.regression.newton_basis import NewtonBasis


@dataclass(frozen=True)
class StoredDistribution:
    """Stands in a loaded fit's `domain` for a distribution that SciPy cannot rebuild from a name."""

    support: tuple[float, float]
    description: dict[str, Any]


def polynomial_record(model: Model) -> dict[str, Any]:
    return _surface_record(model) if isinstance(model, Surface) else _curve_record(model)


def read_polynomial(field: Field) -> Model:
    is_newton = field["basis"].choice(("newton", "orthonormal")) == "newton"
    return _read_curve(field) if is_newton else _read_surface(field)


def _curve_record(curve: Curve) -> dict[str, Any]:
    return {
        "basis": "newton",
        "domain": list(map(float, curve.interval)),
        "time": curve.clock and _clock_record(curve.clock),
        "nodes": curve.basis.nodes.astype(float).tolist(),
        "gains": curve.basis.gains.tolist(),
        "coefficients": curve.coefficients.tolist(),
        "powers": curve.only and list(map(int, curve.only)),
        "probes": curve.probes and {"x": curve.probes[0].tolist(), "weights": curve.probes[1].tolist()},
    }


def _read_curve(field: Field) -> Curve:
    nodes, most = field["nodes"].array(None), _checks.MAX_DEGREE + 1
    field["nodes"].require(len(nodes) <= most, f"have at most {most:,} entries")
    interval = _read_interval(field["domain"])
    curve = Curve(
        NewtonBasis(nodes, _read_positive(field["gains"], len(nodes) - 1)),
        field["coefficients"].array(len(nodes)),
        interval,
        field["time"].optional(_read_clock),
        field["powers"].optional(lambda powers: _read_powers(powers, len(nodes) - 1)),
        field["probes"].optional(_read_probes),
    )
    try:
        _ = curve.domain
    except OverflowError:
        raise BadValueError(f"{field['domain'].place} is too long for a span of time") from None
    return curve


def _read_interval(field: Field) -> Interval:
    interval = Interval.checked(field.array(2).tolist(), field.place)
    field.require(interval.radius > 0, "have some width")
    return interval


def _read_positive(field: Field, count: int) -> Floats:
    numbers = field.array(count)
    field.require((numbers > 0).all(), "hold only numbers above 0")
    return numbers


def _clock_record(clock: Clock) -> dict[str, Any]:
    return {"origin": str(clock.origin) if clock.origin.dtype.kind == "M" else None, "unit": clock.unit}


def _read_clock(field: Field) -> Clock:
    origin = field["origin"].optional(_read_date)
    return Clock(np.timedelta64(0, "s") if origin is None else origin, field["unit"].choice(("D", "s")))


def _read_date(field: Field) -> np.datetime64:
    text, rule = field.text(), "be a date with no zone, such as 2024-01-31T14:30:00"
    # NumPy also reads "now", only warns of a zone, and wraps around beyond its range.
    field.require(text and not text.partition("T")[2].strip("0123456789:.") and " " not in text, rule)
    try:
        date = np.datetime64(text)
    except (ValueError, OverflowError, Warning):
        date = np.datetime64("NaT", "s")
    field.require(str(date) == text and not np.isnat(date), rule)
    return date


def _read_powers(field: Field, degree: int) -> tuple[int, ...]:
    powers = [item.whole(degree) for item in field.items()]
    field.require(powers == sorted({*powers, degree}), "ascend to the degree")
    return tuple(powers)


def _read_probes(field: Field) -> tuple[Floats, Floats]:
    x = field["x"].array(None)
    weights = field["weights"].array(len(x))
    field["weights"].require(weights.min() >= 0 and weights.max() <= 1, "lie between 0 and 1")
    return x, weights


def _surface_record(surface: Surface) -> dict[str, Any]:
    degrees = surface.terms.max(axis=0).tolist()
    return {
        "basis": "orthonormal",
        "scalar": surface.space.is_scalar,
        "variables": list(map(_variable_record, surface.space.variables, degrees)),
        "degree": np.asarray(surface.degree).tolist(),
        "terms": surface.terms.tolist(),
        "coefficients": surface.coefficients.tolist(),
    }


def _read_surface(field: Field) -> Surface:
    listed = field["variables"].items()
    field["variables"].require(0 < len(listed) <= MAX_VARIABLES, f"have from 1 to {MAX_VARIABLES} entries")
    terms = _read_terms(field["terms"], len(listed))
    space = Space(tuple(map(_read_variable, listed, terms.max(axis=0).tolist())), field["scalar"].flag())
    is_named = all(variable.name for variable in space.variables) and len({*space.labels}) == len(space)
    field["variables"].require(is_named or not space.names, "all have distinct names, or all have none")
    is_lone = len(space) == 1 and not space.names
    field["scalar"].require(is_lone or not space.is_scalar, "go with one unnamed variable")
    return Surface(
        space, terms, field["coefficients"].array(len(terms)), _read_degree(field["degree"], terms)
    )


def _read_terms(field: Field, count: int) -> Indices:
    numbers = field.array(None, count)
    field.require(np.isin(numbers, range(MAX_DEGREE + 1)).all(), f"hold whole numbers up to {MAX_DEGREE}")
    terms = numbers.astype(np.intp)
    known = set(map(tuple, terms.tolist()))
    field.require(np.array_equal(terms, graded(known)), "be distinct, and in graded order")
    divisors = ((*t[:j], t[j] - 1, *t[j + 1 :]) for t in known for j in range(count) if t[j])
    field.require(known.issuperset(divisors), "hold every term that divides one of them")
    return terms


def _read_degree(field: Field, terms: Indices) -> int | tuple[int, ...]:
    if not isinstance(field.value, list):
        total = field.whole(MAX_DEGREE * terms.shape[1])
        field.require(total >= terms.sum(axis=1).max(), "be at least that of the terms")
        return total
    each = tuple(item.whole(MAX_DEGREE) for item in field.items(terms.shape[1]))
    field.require((terms <= each).all(), "be at least that of the terms")
    return each


def _steps(degree: int) -> int:
    """How much of a variable's recurrence is needed. The first step also gives its mean and deviation."""
    return max(degree, 1)


def _variable_record(variable: Variable, degree: int) -> dict[str, Any]:
    law = {"family" if key == "distribution" else key: value for key, value in variable.law.items()}
    return {
        "name": variable.name,
        "domain": list(map(as_json, variable.support)),
        "distribution": None if "interval" in law else law,
        "transform": variable.transform,
        "centre": float(variable.centre),
        "scale": float(variable.scale),
        "shifts": variable.shifts[: _steps(degree)].tolist(),
        "lengths": variable.lengths[: _steps(degree)].tolist(),
    }


def _read_variable(field: Field, degree: int) -> Variable:
    if (law := field["distribution"].optional(_read_law)) is None:
        law = {"interval": list(_read_interval(field["domain"]))}
    low, high = (end.extended() for end in field["domain"].items(2))
    field["domain"].require(low < high, "ascend")
    field["scale"].require(field["scale"].number() > 0, "be above 0")
    variable = Variable(
        field["name"].optional(Field.text),
        (low, high),
        field["transform"].choice(["linear"] if "interval" in law else TRANSFORMS),
        field["centre"].number(),
        field["scale"].number(),
        field["shifts"].array(_steps(degree)),
        _read_positive(field["lengths"], _steps(degree)),
        law,
        _rebuilt(law, (low, high)),
    )
    with np.errstate(all="ignore"):
        field.require(0 < variable.window.radius < math.inf, "have its mass within its domain")
    return variable


def _read_law(field: Field) -> dict[str, Any]:
    if (family := field["family"].optional(Field.text)) is None:
        return {"distribution": None, "quartiles": field["quartiles"].array(3).tolist()}
    parameters = {name: as_json(value.extended()) for name, value in field["parameters"].entries().items()}
    return {"distribution": family, "parameters": parameters}


def _rebuilt(law: dict[str, Any], support: tuple[float, float]) -> Any:
    """The variable's part of `Fit.domain`. No value depends on it, so a family may have left SciPy."""
    try:
        with np.errstate(all="ignore"):
            return part_from_law(law)
    except (ValueError, TypeError, ArithmeticError):
        return StoredDistribution(support, law)
