"""Schemes for a piecewise polynomial: from a table for programs, and by cases for formulas."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from polyquery._types import Floats
from polyquery.inputs.centring import Frame
from polyquery.inputs.space import Space
from polyquery.models.schemes.draft import Draft
from polyquery.models.schemes.expressions import (
    Expression,
    Lookup,
    Operation,
    Scheme,
    power,
    product,
    quotient,
    total,
)
from polyquery.models.schemes.names import Names


def tabled(space: Space, names: Names, breaks: Floats, frames: Sequence[Frame], table: Floats) -> Scheme:
    """Horner's rule in (u - centre) / radius. `table` has each piece's ascending coefficients."""
    draft, (centres, radii) = Draft(space, names), zip(*frames, strict=True)
    columns: dict[str, Sequence[float]] = {
        names.entry(str(k)): column for k, column in enumerate(table.T.tolist())
    }
    *lower, highest = columns
    value: Expression = highest
    if lower:
        centre, radius = names.entry("mid"), names.entry("radius")
        columns = {centre: centres, radius: radii} | columns
        offset = total(draft.argument(0), Operation("negative", (centre,)))
        t = draft.assign(names.basis(0, 1), Operation("quotient", (offset, radius)))
        for coefficient in reversed(lower):
            value = draft.assign(names.accumulator(0), total(product(value, t), coefficient))
    own = map(names.entry, ["piece", "breaks", "table", "last", "middle"])
    return draft.finished(value)._replace(lookup=Lookup(breaks.tolist(), columns, *own))


def by_cases(
    space: Space,
    names: Names,
    breaks: Floats,
    frames: Sequence[Frame],
    table: Floats,
    polynomial: Callable[[Sequence[float], Expression], Expression],
) -> Scheme:
    """One expression for each piece, which `polynomial` makes of its coefficients and its variable."""
    draft = Draft(space, names)
    u = draft.argument(0) if table[:, 1:].any() else 0.0
    cases = [
        polynomial(row, quotient(total(u, -centre), radius))
        for row, (centre, radius) in zip(table.tolist(), frames, strict=True)
    ]
    return draft.finished(Operation("cases", (names.inputs[0], *cases), tuple(breaks.tolist())))


def nested(coefficients: Sequence[float], t: Expression) -> Expression:
    value: Expression = 0.0
    for coefficient in reversed(coefficients):
        value = total(product(value, t), coefficient)
    return value


def ascending(coefficients: Sequence[float], t: Expression) -> Expression:
    return total(*(product(value, power(t, k)) if k else value for k, value in enumerate(coefficients)))
