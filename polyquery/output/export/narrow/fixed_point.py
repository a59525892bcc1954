"""A fit as integer arithmetic: its range of arguments, its pieces, and the refusal of a format."""

from __future__ import annotations

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats
from polyquery.errors import BadValueError, InputError, Phrase, Text, argument, withheld_warnings
from polyquery.models.schemes.names import Names
from polyquery.output.export.narrow.float_code import float_function
from polyquery.output.export.narrow.formats import LEAST_INT32, MOST_INT32, FixedPoint, most_bits
from polyquery.output.export.narrow.integers import NARROW, WIDE, ExactPiece, IntegerPiece, Integers
from polyquery.output.export.narrow.target import Piece, Target
from polyquery.output.export.narrow.verdict import USE_FLOAT64, TooNarrowError, refusing, require_useful

# In last bits of the result, before the half of the final rounding. The narrow type is taken if it loses no
# more than the first. The second keeps every result within one last bit of the fit.
_SLACK = {NARROW: 1 / 8, WIDE: 1 / 2}
_MOST_TRIED = 1 << 20  # arguments, which are all that most formats have
_GRID = 4097  # points of a piece at which the range of its values is found, before the exact check


class Trial(NamedTuple):
    """The code against the fit."""

    tried: int  # arguments
    largest: float  # the largest difference, in last bits of the result
    signs: set[int]  # of the steps from each result to the next


@dataclass(frozen=True)
class IntegerProgram:
    format: FixedPoint
    first: int  # the least argument; one below it counts as this one
    pieces: list[IntegerPiece]
    bits: int  # of y
    limits: tuple[int, int]  # of the result
    pins: dict[int, int]  # the results at these arguments

    @property
    def last(self) -> int:
        return self.pieces[-1].last

    def computed(self, x: Integers) -> Integers:
        """The results for ascending arguments in the domain, without regard to the pins."""
        parts = np.split(x, np.searchsorted(x, [piece.last for piece in self.pieces[:-1]], side="right"))
        results = [piece(part) for piece, part in zip(self.pieces, parts, strict=True)]
        return np.concatenate(results).clip(*self.limits)

    def missed_pins(self) -> dict[int, int]:
        """The pins that need a line of code of their own, mostly since the format does not hold their x."""
        return {x: y for x, y in self.pins.items() if self.computed(np.array([x]))[0] != y}


def integer_program(target: Target, form: FixedPoint) -> tuple[IntegerProgram, Trial]:
    _require_polynomial(target, form)
    with np.errstate(all="ignore"):
        values = target.record.model(np.concatenate([it.grid(_GRID) for it in target.pieces])[:, None])
    with refusing(str(form), lambda: _remedy(target, form, values)):
        return _attempt(target, form, values)


def _attempt(target: Target, form: FixedPoint, values: Floats) -> tuple[IntegerProgram, Trial]:
    """`values` are some of the fit's, from all over its domain."""
    _require_room("arguments", np.array(target.domain), form.bits_in)
    _require_room("values", values, form.bits_out)
    first, last = (_nearest(end, form.bits_in) for end in target.domain)
    if first == last:
        raise TooNarrowError("it has only one argument from {:.15g} to {:.15g}".format(*target.domain))
    bits, pieces = _rounded(_exact_pieces(target, form, first, last))
    pins = {_nearest(x, form.bits_in): _nearest(y, form.bits_out) for (x,), y, _ in target.pins}
    if any(pins[_nearest(x, form.bits_in)] != _nearest(y, form.bits_out) for (x,), y, _ in target.pins):
        raise TooNarrowError("two pinned points fall on one argument")
    program = IntegerProgram(form, first, pieces, bits, _limits(target, form), pins)
    x = _arguments(program)
    fitted = target.record.model(np.ldexp(x, -form.bits_in)[:, None])
    _require_room("values", fitted, form.bits_out)
    results = program.computed(x)
    results[np.searchsorted(x, list(pins))] = list(pins.values())
    moved = float(np.abs(np.ldexp(results, -form.bits_out) - fitted).max())
    require_useful(target.record, values, moved, str(form))
    return program, Trial(
        len(x), math.ldexp(moved, form.bits_out), set(np.unique(np.sign(np.diff(results))).tolist())
    )


def _nearest(number: float, bits: int) -> int:
    return round(math.ldexp(number, bits))


def _require_polynomial(target: Target, form: FixedPoint) -> None:
    space, obstacle = target.record.model.space, Phrase.of("")
    remedy: Text = "use " + argument("precision", "float32")
    if len(space) > 1 or space.categories:
        obstacle += "a category" if len(space) == 1 else f"{len(space)} variables"
    elif target.record.yscale.is_log or space.variables[0].is_log_scale:
        obstacle += argument("yscale" if target.record.yscale.is_log else "xscale", "log")
        remedy += ", or fit on linear scales with " + argument("pieces", "auto")
    elif space.transforms:
        obstacle += f"a polynomial in {space.transforms}"
        remedy += ", or fit on an interval"
    else:
        return
    raise BadValueError(
        argument("precision", str(form)) + " is for polynomials in one number, and this fit has " + obstacle,
        remedy,
    )


def _require_room(noun: str, numbers: Floats, bits: int) -> None:
    if most_bits(numbers) < bits:
        raise TooNarrowError(
            f"the {noun} run from {numbers.min():.10g} to {numbers.max():.10g}, and with {bits} fractional "
            f"bits an int32_t runs from {-(2.0 ** (31 - bits)):.10g} to just below {2.0 ** (31 - bits):.10g}"
        )


def _remedy(target: Target, form: FixedPoint, values: Floats) -> Text:
    """Names the nearest format that has been tried, and draws no warning."""
    most = FixedPoint(most_bits(np.array(target.domain)), most_bits(values))
    inward = [min(form.bits_in, most.bits_in), most.bits_in]
    outward = [min(form.bits_out, most.bits_out), most.bits_out, most.bits_out - 1]
    for other in dict.fromkeys(itertools.starmap(FixedPoint, itertools.product(inward, outward))):
        if other != form and min(other) >= 0:
            with suppress(TooNarrowError), withheld_warnings() as doubts:
                _attempt(target, other, values)
                if not doubts:
                    return "use " + argument("precision", str(other))
    with suppress(InputError), withheld_warnings() as doubts:
        float_function(target, Names.of(target.record.model.space))
        if not doubts:
            return "use " + argument("precision", "float32")
    return USE_FLOAT64


def _exact_pieces(target: Target, form: FixedPoint, first: int, last: int) -> list[ExactPiece]:
    """A piece that holds no argument is left out."""

    def exact(piece: Piece, start: int, stop: int) -> ExactPiece:
        def values(x: Floats) -> Floats:
            return np.ldexp(piece.model(np.ldexp(x, -form.bits_in)[:, None]), form.bits_out)

        return ExactPiece.of(values, int(piece.model.power_terms.max()), start, stop - 1)

    inner = [math.ceil(Fraction(piece.interval.low) * 2**form.bits_in) for piece in target.pieces[1:]]
    ends = np.clip([first, *inner, last + 1], first, last + 1).tolist()
    spans = zip(target.pieces, ends[:-1], ends[1:], strict=True)
    return [exact(piece, start, stop) for piece, start, stop in spans if start < stop]


def _rounded(exact: list[ExactPiece]) -> tuple[int, list[IntegerPiece]]:
    """The narrowest y that is accurate enough, and the pieces for it."""
    for bits, allowed in _SLACK.items():
        pieces = [piece for piece in (it.rounded(bits) for it in exact) if piece and piece.slack < allowed]
        if len(pieces) == len(exact):
            count = max(len(piece.coefficients) for piece in pieces)
            return bits, [replace(it, coefficients=([0] * count + it.coefficients)[-count:]) for it in pieces]
    raise TooNarrowError(
        f"the powers of degree {max(len(piece.series) for piece in exact) - 1} cancel by more bits than "
        "there are, unlike those of a low degree in several pieces"
    )


def _limits(target: Target, form: FixedPoint) -> tuple[int, int]:
    """The results that lie within the bounds. They are rounded inwards, unless that leaves none."""
    low, high = np.clip(np.array(target.bounds) * 2.0**form.bits_out, LEAST_INT32, MOST_INT32).tolist()
    return (math.ceil(low), math.floor(high)) if math.ceil(low) <= high else (round(low), round(high))


def _arguments(program: IntegerProgram) -> Integers:
    """All of them, or else a scatter with the ends of the pieces and the pins. They ascend."""
    if program.last - program.first < _MOST_TRIED:
        return np.arange(program.first, program.last + 1, dtype=np.int64)
    ends = [piece.last + step for piece in program.pieces[:-1] for step in (0, 1)]
    scatter = np.random.default_rng(0).integers(program.first, program.last, _MOST_TRIED // 8)
    return np.unique(np.append(scatter, [program.first, program.last, *ends, *program.pins]))
