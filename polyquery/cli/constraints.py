"""The flags --through, --shape and --bounds, which `fit` and `approx` share."""

import math
import re
from typing import Annotated, Any

import numpy as np
import typer

from polyquery.errors import BadValueError
from polyquery.files.formula import evaluate_constant

Through = Annotated[
    list[str] | None,
    typer.Option(
        "--through",
        metavar="X=Y",
        help="A value to meet exactly; repeat it for each. X=Y,SLOPE pins the slope too. "
        "With several variables, X1,X2=Y.",
    ),
]
Shape = Annotated[
    list[str] | None,
    typer.Option(
        "--shape",
        metavar="SHAPE",
        help="increasing, decreasing, convex or concave, on the whole domain; repeat it for two.",
    ),
]
Bounds = Annotated[
    tuple[str, str] | None,
    typer.Option(
        "--bounds", metavar="LO HI", help="Limits for the values on the whole domain. Either may be none."
    ),
]

_NO_LIMIT = {"none": None, "inf": math.inf, "+inf": math.inf, "-inf": -math.inf}


def parse_constraints(
    through: list[str] | None, shape: list[str] | None, bounds: tuple[str, str] | None
) -> dict[str, Any]:
    """The arguments of those names, as far as they were given."""
    given: dict[str, Any] = {}
    if through:
        given["through"] = dict(map(_pin, through))
        if len(given["through"]) < len(through):
            raise BadValueError("--through has one point twice", "drop one")
    if shape:
        given["shape"] = [name.strip() for text in shape for name in text.split(",")]
    if bounds:
        given["bounds"] = tuple(map(_limit, bounds))
    return given


def _pin(text: str) -> tuple[Any, Any]:
    x, _, y = (part.strip() for part in text.rpartition("="))
    try:
        values = tuple(map(evaluate_constant, y.split(",")))
    except BadValueError:
        values = ()
    if not x or "=" in x or not 1 <= len(values) <= 2:
        raise BadValueError(
            f"--through must be X=Y, as in 0=1, or X=Y,SLOPE, or X1,X2=Y, not {text.strip()!r}"
        )
    point = tuple(_coordinate(part.strip()) for part in x.split(","))
    return point if len(point) > 1 else point[0], values if len(values) > 1 else values[0]


def _coordinate(text: str) -> Any:
    """A date, a number, or else the level of a category."""
    try:
        return np.datetime64(text) if re.match(r"\d{4}-\d\d-\d\d", text) else evaluate_constant(text)
    except ValueError:
        return text


def _limit(text: str) -> float | None:
    if (word := text.strip().lower()) in _NO_LIMIT:
        return _NO_LIMIT[word]
    try:
        return evaluate_constant(text)
    except BadValueError:
        raise BadValueError(
            f"--bounds takes two numbers, or none for one, as in 0 none, not {word!r}"
        ) from None
