"""The lines by which a program finds the piece of its input, and reads that piece's numbers from a table."""

from __future__ import annotations

import textwrap

from polyquery.models.schemes.expressions import Lookup, Scheme

_INDENT, _WIDTH = " " * 4, 100


def c_lookup(scheme: Scheme) -> list[str]:
    """A bisection. NaN is given the last piece, whose value is then NaN too, unless it is a constant."""
    if (lookup := scheme.lookup) is None:
        return []
    x, piece, last, middle, count = (
        scheme.inputs[0],
        lookup.piece,
        lookup.last,
        lookup.middle,
        len(lookup.breaks),
    )
    unless_nan = f"{x} != {x} ? {x} : " * _is_constant(lookup)
    return [
        f"static const double {lookup.of_breaks}[{count}] = {{",
        *_wrapped_breaks(lookup),
        "};",
        f"static const double {lookup.table}[{count + 1}][{len(lookup.columns)}] = {{",
        *(f"{_INDENT}{{{row}}}," for row in _rows(lookup)),
        "};",
        f"int {piece} = 0, {last} = {count};",
        f"while ({piece} < {last}) {{",
        f"{_INDENT}const int {middle} = ({piece} + {last}) / 2;",
        f"{_INDENT}if ({x} < {lookup.of_breaks}[{middle}]) {last} = {middle}; else {piece} = {middle} + 1;",
        "}",
        *(
            f"const double {name} = {unless_nan}{lookup.table}[{piece}][{k}];"
            for k, name in enumerate(lookup.columns)
        ),
    ]


def python_lookup(scheme: Scheme) -> list[str]:
    if (lookup := scheme.lookup) is None:
        return []
    x, names = scheme.inputs[0], ", ".join(lookup.columns)
    read = f"{names} = {lookup.table}.T[:, {lookup.piece}]"
    if _is_constant(lookup):
        read = f"{names} = np.where(np.isnan({x}), np.nan, {lookup.table}[{lookup.piece}, 0])[()]"
    return [
        f"{lookup.of_breaks} = [",
        *_wrapped_breaks(lookup),
        "]",
        f"{lookup.table} = np.array([",
        *(f"{_INDENT}[{row}]," for row in _rows(lookup)),
        "])",
        f'{lookup.piece} = np.searchsorted({lookup.of_breaks}, {x}, side="right")',
        read,
    ]


def _is_constant(lookup: Lookup) -> bool:
    return len(lookup.columns) == 1


def _wrapped_breaks(lookup: Lookup) -> list[str]:
    text = ", ".join(map(repr, lookup.breaks))
    return [_INDENT + line for line in textwrap.wrap(text, _WIDTH, break_on_hyphens=False)]


def _rows(lookup: Lookup) -> list[str]:
    return [", ".join(map(repr, row)) for row in zip(*lookup.columns.values(), strict=True)]
