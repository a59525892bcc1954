"""Variables and domains as the fields of stored documents. docs/formats.md describes them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.errors import BadValueError
from polyquery.files.fields import Field, as_json
from polyquery.inputs.coordinates import Units
from polyquery.inputs.dates import Clock
from polyquery.inputs.discrete import discrete_variable
from polyquery.inputs.domains import MAX_VARIABLES
from polyquery.inputs.interval import Interval
from polyquery.inputs.levels import Levels
from polyquery.inputs.space import Space
from polyquery.inputs.stored_tables import needs_table, read_distribution, stored_table
from polyquery.inputs.tabulated import StoredDistribution, tabulated_variable
from polyquery.inputs.variable import TRANSFORMS, Variable


def read_interval(field: Field) -> Interval:
    interval = Interval.checked(field.array(2).tolist(), field.place)
    field.require(interval.radius > 0, "have some width")
    return interval


def read_positive(field: Field, count: int) -> Floats:
    numbers = field.array(count)
    field.require((numbers > 0).all(), "hold only numbers above 0")
    return numbers


def stored_clock(clock: Clock) -> dict[str, Any]:
    zone = {} if clock.zone is None else {"zone": clock.zone}
    return {"origin": str(clock.origin) if clock.has_dates else None, "unit": clock.unit, **zone}


def read_clock(field: Field) -> Clock:
    origin = field["origin"].optional(_read_date)
    zone = field["zone"].optional(Field.text) if "zone" in field.entries() else None
    return Clock(np.timedelta64(0, "s") if origin is None else origin, field["unit"].choice(("D", "s")), zone)


def stored_units(units: Units) -> dict[str, Any]:
    return {"x": list(units.x), "y": units.y}


def read_units(field: Field, count: int) -> Units:
    x = tuple(item.optional(Field.text) for item in field["x"].items(count))
    return Units(x, field["y"].optional(Field.text))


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


def _steps(degree: int) -> int:
    """How much of a variable's recurrence is needed. The first step also gives its mean and deviation."""
    return max(degree, 1)


def stored_law(variable: Variable) -> dict[str, Any] | None:
    """The variable's distribution, or None for an interval."""
    law = {"family" if key == "distribution" else key: value for key, value in variable.law.items()}
    return None if variable.is_interval else law


def stored_variable(variable: Variable, degree: int) -> dict[str, Any]:
    return {
        "name": variable.name,
        "domain": list(map(as_json, variable.support)),
        "distribution": stored_law(variable),
        "transform": variable.transform,
        "centre": float(variable.centre),
        "scale": float(variable.scale),
        "shifts": variable.shifts[: _steps(degree)].tolist(),
        "lengths": variable.lengths[: _steps(degree)].tolist(),
        **({} if variable.clock is None else {"time": stored_clock(variable.clock)}),
        **({"xscale": "log"} if variable.is_log_scale else {}),
        **({"table": stored_table(variable)} if needs_table(variable) else {}),
    }


def read_variable(field: Field, degree: int) -> Variable:
    if "xscale" not in field.entries():
        return _read_variable(field, degree, is_log_scale=False)
    field["xscale"].choice(["log"])
    variable = _read_variable(field, degree, is_log_scale=True)
    field["domain"].require(variable.support[0] >= 0, "not be negative on a log scale")
    return replace(variable, transform="log", centre=0.0, scale=1.0, is_log_scale=True)


def _read_variable(field: Field, degree: int, is_log_scale: bool) -> Variable:
    if "table" in field.entries():
        return _with_recurrence(_read_tabulated(field), field, degree)
    if (law := field["distribution"].optional(read_law)) is None:
        law = {"interval": list(read_interval(field["domain"]))}
    if "levels" in law:
        variable = discrete_variable(Levels(law["levels"]), field["name"].optional(Field.text))
        return _with_recurrence(variable, field, degree)
    if "time" in field.entries():
        return timed_variable(field)
    low, high = (end.extended() for end in field["domain"].items(2))
    field["domain"].require(low < high, "ascend")
    field["scale"].require(field["scale"].number() > 0, "be above 0")
    variable = Variable(
        field["name"].optional(Field.text),
        (low, high),
        field["transform"].choice(["linear"] if "interval" in law and not is_log_scale else TRANSFORMS),
        field["centre"].number(),
        field["scale"].number(),
        field["shifts"].array(_steps(degree)),
        read_positive(field["lengths"], _steps(degree)),
        law,
        rebuilt(law, (low, high)),
    )
    with np.errstate(all="ignore"):
        field.require(0 < variable.window.radius < math.inf, "have its mass within its domain")
    return variable


def timed_variable(field: Field) -> Variable:
    """An interval, whose numbers may count time."""
    interval, clock = read_interval(field["domain"]), field["time"].optional(read_clock)
    try:
        return Variable.uniform(interval, field["name"].optional(Field.text), clock)
    except OverflowError:
        raise BadValueError(f"{field['domain'].place} is too long for a span of time") from None


def _read_tabulated(field: Field) -> Variable:
    law = {
        "distribution" if key == "family" else key: it.value
        for key, it in field["distribution"].entries().items()
    }
    stand_in = read_distribution(field["table"], law)
    assert stand_in.table is not None
    given = rebuilt(law, stand_in.support) if law.get("distribution") else stand_in
    return tabulated_variable(
        stand_in.table, field["name"].optional(Field.text), stand_in.support, law, given
    )


def _with_recurrence(variable: Variable, field: Field, degree: int) -> Variable:
    """The stored steps replace those computed here, whose last digits may differ."""
    field["distribution"].require(degree <= variable.highest_degree, "have more levels than the degree")
    shifts, lengths, steps = variable.shifts.copy(), variable.lengths.copy(), _steps(degree)
    shifts[:steps], lengths[:steps] = field["shifts"].array(steps), read_positive(field["lengths"], steps)
    return replace(variable, shifts=shifts, lengths=lengths)


def read_law(field: Field, key: str = "family") -> dict[str, Any]:
    """`Variable.law`, from a field that has the family's name under `key`."""
    if "levels" in field.entries():
        return {"levels": list(Levels(item.value for item in field["levels"].items()).values)}
    if (family := field[key].optional(Field.text)) is None:
        return {"distribution": None, "quartiles": field["quartiles"].array(3).tolist()}
    parameters = {name: as_json(value.extended()) for name, value in field["parameters"].entries().items()}
    return {"distribution": family, "parameters": parameters}


def rebuilt(law: dict[str, Any], support: tuple[float, float]) -> Any:
    """The variable's part of `Fit.domain`. No value depends on it, so a family may have left SciPy."""
    try:
        with np.errstate(all="ignore"):
            return _from_law(law)
    except (ValueError, TypeError, ArithmeticError, LookupError, AttributeError):
        return StoredDistribution(support, law)


def _from_law(law: Mapping[str, Any]) -> Any:
    """One variable's interval or frozen distribution."""
    if "interval" in law:
        return tuple(law["interval"])
    if "levels" in law:
        return Levels(law["levels"])
    from scipy import stats

    family = getattr(stats, law["distribution"] or "", None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise BadValueError(
            f"the distribution {law['distribution']!r} is not one of scipy.stats' named families"
        )
    try:
        return family(**{name: float(value) for name, value in law["parameters"].items()})
    except (TypeError, ArithmeticError):
        raise BadValueError(f"the parameters {law['parameters']} are not those of {family.name}") from None


def nameless_distributions(space: Space) -> dict[int, Any]:
    """The user's own distributions that no document can name, by the place of their variables.

    SciPy's newer kind is left out, since pickling fails for some of it and silently spoils the rest.
    """
    return {
        j: variable.given
        for j, variable in enumerate(space.variables)
        if variable.law.get("distribution", "") is None and hasattr(variable.given, "ppf")
    }


def variable_fields(field: Field) -> list[Field]:
    """The entries of a list of variables."""
    listed = field.items()
    field.require(0 < len(listed) <= MAX_VARIABLES, f"have from 1 to {MAX_VARIABLES} entries")
    return listed


def read_space(variables: list[Variable], names: Field, scalar: Field) -> Space:
    """The space of these variables. `names` is the field to blame if theirs clash."""
    space = Space(tuple(variables), scalar.flag())
    _require_names([variable.name for variable in variables], names)
    scalar.require(
        not space.is_scalar or (len(space) == 1 and not space.names), "go with one unnamed variable"
    )
    return space


def _require_names(names: list[str | None], field: Field) -> None:
    is_named = all(names) and len({*names}) == len(names)
    field.require(is_named or {*names} == {None}, "all have distinct names, or all have none")


def stored_domain(space: Space) -> Any:
    """`Space.law`, with a table for each distribution that has no name."""
    law = space.law
    if space.is_pair:
        return law
    for entry, variable in zip([law] if space.is_scalar else law, space.variables, strict=True):
        if needs_table(variable) and not variable.law.get("distribution"):
            entry["table"] = stored_table(variable)
    return law


def read_domain(field: Field, own: Mapping[int, Any]) -> Any:
    """The `domain` argument that `stored_domain` stands for. `own` has the nameless distributions."""
    if isinstance(field.value, dict):
        return own.get(0) or _read_part(field)
    listed = variable_fields(field)
    if not isinstance(listed[0].value, dict):
        return read_interval(field)
    names = [entry["name"].optional(Field.text) for entry in listed]
    parts = [own.get(j) or _read_part(entry) for j, entry in enumerate(listed)]
    _require_names(names, field)
    return dict(zip(names, parts, strict=True)) if names[0] else parts


def _read_part(field: Field) -> Any:
    if "table" in field.entries():
        law = {key: value for key, value in field.value.items() if key not in ("name", "table")}
        return read_distribution(field["table"], law)
    if "interval" in field.entries():
        return read_interval(field["interval"])
    return _from_law(read_law(field, "distribution"))
