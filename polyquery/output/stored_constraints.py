"""The constraints of a fit in its document."""

from __future__ import annotations

from typing import Any

from polyquery.files.fields import Field, as_json
from polyquery.inputs.space import Space
from polyquery.models.constraints import SHAPES, Constraints, Pin


def stored_constraints(constraints: Constraints) -> dict[str, Any] | None:
    if not constraints.names:
        return None
    return {
        "through": [{"x": list(x), "y": y, "slope": slope} for x, y, slope in constraints.through],
        "shape": list(constraints.shapes),
        "bounds": list(map(as_json, constraints.bounds)),
    }


def read_constraints(field: Field, space: Space) -> Constraints:
    pins = (
        Pin(tuple(it["x"].array(len(space)).tolist()), it["y"].number(), it["slope"].optional(Field.number))
        for it in field["through"].items()
    )
    shapes = tuple(item.choice(tuple(SHAPES)) for item in field["shape"].items())
    low, high = (end.extended() for end in field["bounds"].items(2))
    field["bounds"].require(low < high, "ascend")
    interval = space.variables[0].support if len(space) == 1 else None
    return Constraints(tuple(pins), shapes, (low, high), interval=interval, variables=len(space))
