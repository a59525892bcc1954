"""A fit as C in float32."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats
from polyquery.errors import warn
from polyquery.models.constraints import Pin
from polyquery.models.schemes.expressions import Scheme
from polyquery.models.schemes.names import Names
from polyquery.output.export import programs
from polyquery.output.export.infix import infix
from polyquery.output.export.narrow.float_arithmetic import LARGEST32, nearest, not_below, results
from polyquery.output.export.narrow.float_forms import Forms, missed_pins
from polyquery.output.export.narrow.float_probes import Probes, arguments_of
from polyquery.output.export.narrow.target import Piece, Target
from polyquery.output.export.narrow.verdict import (
    USE_FLOAT64,
    Function,
    Rounding,
    TooNarrowError,
    refusing,
    require_useful,
)
from polyquery.output.wording import counted

_WORK, _FEWEST_TRIED, _MOST_TRIED = 1 << 21, 1 << 12, 1 << 17  # terms times arguments; arguments of a piece
_WORST = 16  # arguments, whose surroundings are tried again
# For the arguments that were not tried. The errors of many operations add up too seldom to be caught at it.
_MARGIN, _WIDE_MARGIN, _MANY_TERMS = 0.1, 0.5, 20
_FEW_ARGUMENTS = 1000
_FUNCTIONS = ("log()", "exp()", "asinh()")


def _literal(number: float) -> str:
    return f"{np.float32(number)!s}f"


_MEANINGS = infix(_literal, "logf", "expf", "asinhf")


class _Branch(NamedTuple):
    piece: Piece
    first: float  # the least argument that it takes
    scheme: Scheme
    pins: list[Pin]  # those that the scheme misses


def float_function(target: Target, names: Names) -> Function:
    with refusing("float32", lambda: USE_FLOAT64):
        _require_room(target)
        spans = [(piece, *arguments_of(target, piece)) for piece in target.pieces]
        branches = [
            _branch(target, names, piece, first, last) for piece, first, last in spans if first <= last
        ]
        rounding, count = _measured(target, branches)
    mentions = {word for branch in branches for word in branch.scheme.mentions()}
    functions = [f"{word[:-2]}f" for word in _FUNCTIONS if word in mentions]
    space = target.record.model.space
    body = [f"(void){name};" for name in names.inputs if name not in mentions]
    body += [f"if (!({test})) return NAN;" for test in programs.c_level_tests(space, names)]
    body += [_pinned(pin, names) for branch in branches for pin in branch.pins]
    body += _chosen(target, names, branches)
    headers = ["math.h"] * bool(functions or space.categories)
    return Function("float", headers, rounding, list(_remarks(count, _margin(target), functions)), body)


def _margin(target: Target) -> float:
    is_long = len(target.record.model.space) > 1 or len(target.record.model.power_terms) > _MANY_TERMS
    return _WIDE_MARGIN if is_long else _MARGIN


def _remarks(count: int, margin: float, functions: list[str]) -> Iterator[str]:
    proviso = f" It holds for a correctly rounded {' and '.join(functions)}." if functions else ""
    yield (
        f"measured in this arithmetic on {counted(count, 'argument')}, with and without fused multiply-adds, "
        f"and raised by {margin:.0%} for the others.{proviso}"
    )
    yield "Nothing overflows in the domain. Outside it the fit is extrapolated. Do not use -ffast-math."


def _require_room(target: Target) -> None:
    space = target.record.model.space
    for label, variable in zip(space.labels, space.variables, strict=True):
        low, high = variable.window
        extent, largest = f"{label} from {low:.15g} to {high:.15g}", max(abs(low), abs(high))
        if largest >= LARGEST32 or nearest(low) == nearest(high):
            raise TooNarrowError(f"it cannot tell apart the values of {extent}")
        count = (high - low) / float(np.spacing(np.float32(largest)))
        if count < _FEW_ARGUMENTS and variable.levels is None:
            warn(
                f"float32 has only about {count + 1:.0f} values for {extent}; subtract an offset", "precision"
            )


def _branch(target: Target, names: Names, piece: Piece, first: float, last: float) -> _Branch:
    if (scheme := Forms(target, piece, names).best()) is None:
        raise TooNarrowError(f"this fit needs numbers beyond its range, which ends at {LARGEST32:.2g}")
    pins = [pin for pin in target.pins if first <= nearest(pin.x[0]) <= last]
    return _Branch(piece, first, scheme, missed_pins(scheme, pins))


def _measured(target: Target, branches: Sequence[_Branch]) -> tuple[Rounding, int]:
    """The rounding, and at how many arguments it was sought."""
    terms = sum(len(branch.piece.model.power_terms) for branch in branches)
    count = max(min(_WORK // terms, _MOST_TRIED // len(branches)), _FEWEST_TRIED)
    trials = [trial for branch in branches for trial in _trials(target, branch, count)]
    values = np.concatenate([probes.values for probes, _ in trials])
    moved = max(float(np.abs(found - probes.values).max()) for probes, found in trials)
    require_useful(target.record, values, moved, "float32")
    largest = max(float(probes.misses(found).max()) for probes, found in trials)
    if target.is_relative and not largest < 0.5:  # small values have lost every digit, next to a zero
        largest, is_relative = moved, False
    else:
        is_relative = target.is_relative
    points = np.vstack([probes.points for probes, _ in trials])
    return Rounding((1 + _margin(target)) * largest, is_relative), len(
        np.unique(points) if points.shape[1] == 1 else points
    )


def _trials(target: Target, branch: _Branch, count: int) -> Iterator[tuple[Probes, Floats]]:
    """Arguments all over a piece and then around the worst, with the code's results."""
    probes = Probes.spread(target, branch.piece, count, seed=1)
    yield probes, (found := _returned(target, branch, probes.points))
    worst = probes.points[np.argsort(probes.misses(found).max(axis=0))[-_WORST:]]
    rng, variables = np.random.default_rng(2), branch.piece.model.space.variables
    # Small steps towards other probes stay in the domain, at whatever scale those lie.
    starts, ends = rng.choice(worst, count), rng.choice(probes.points, count)
    steps = 10 ** rng.uniform(-5, -1, (count, 1)) * [not variable.is_category for variable in variables]
    pins = [pin.x for pin in branch.pins]
    probes = Probes.at(target, branch.piece, np.vstack([starts + steps * (ends - starts), *pins]))
    yield probes, _returned(target, branch, probes.points)


def _returned(target: Target, branch: _Branch, points: Floats) -> Floats:
    found = results(branch.scheme, points).clip(*_limits(target))
    for pin in branch.pins:
        found[:, (points == nearest(pin.x)).all(axis=1)] = nearest(pin.y)
    return found


def _limits(target: Target) -> tuple[float, float]:
    """The results that lie within the bounds. They are rounded inwards, unless that leaves none."""
    low, high = not_below(target.bounds[0]), -not_below(-target.bounds[1])
    return min(low, high), high


def _pinned(pin: Pin, names: Names) -> str:
    tests = (f"{name} == {_literal(x)}" for name, x in zip(names.inputs, pin.x, strict=True))
    return f"if ({' && '.join(tests)}) return {_literal(pin.y)};"


def _chosen(target: Target, names: Names, branches: Sequence[_Branch]) -> list[str]:
    """The code of the right piece, found by bisection."""
    if len(branches) == 1:
        return _statements(target, names, branches[0].scheme)
    half = len(branches) // 2
    left, right = _chosen(target, names, branches[:half]), _chosen(target, names, branches[half:])
    test = f"if ({names.inputs[0]} < {_literal(branches[half].first)}) {{"
    return [test, *(f"    {line}" for line in left), "}", *right]


def _statements(target: Target, names: Names, scheme: Scheme) -> list[str]:
    assignments, result = programs.statements(scheme, names, _MEANINGS)
    limits = [
        (sign, _literal(it)) for sign, it in zip("<>", _limits(target), strict=True) if math.isfinite(it)
    ]
    if limits:
        y = names.accumulator(0)
        assignments.append((y, result))
        result = "".join(f"{y} {sign} {limit} ? {limit} : " for sign, limit in limits) + y
    return [*programs.c_assignments(assignments, "float"), f"return {result};"]
