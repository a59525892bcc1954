"""An `IntegerProgram` as C."""

from __future__ import annotations

import math
from collections.abc import Iterator

from polyquery.models.schemes.names import Names
from polyquery.output.export.narrow.fixed_point import IntegerProgram, Trial, integer_program
from polyquery.output.export.narrow.formats import LEAST_INT32, MOST_INT32, FixedPoint
from polyquery.output.export.narrow.integers import WIDE
from polyquery.output.export.narrow.target import Target
from polyquery.output.export.narrow.verdict import Function, Rounding, rounded_up
from polyquery.output.wording import counted

OWN_WORDS = ("pieces", "piece", "high", "middle", "term")
_MONOTONE = {"increasing": 1, "decreasing": -1}


def fixed_function(target: Target, names: Names, form: FixedPoint) -> Function:
    program, trial = integer_program(target, form)
    # Where not every argument was tried, only the proof holds for all.
    is_complete = trial.tried > program.last - program.first
    last_bits = trial.largest if is_complete else max(trial.largest, _proved(program))
    rounding = Rounding(math.ldexp(last_bits, -form.bits_out), is_relative=False)
    remarks = list(_remarks(program, trial, is_complete, names.inputs[0]))
    shapes = tuple(shape for shape, sign in _MONOTONE.items() if is_complete and -sign not in trial.signs)
    return Function("int32_t", ["stdint.h"], rounding, remarks, list(_body(program, names)), shapes)


def _proved(program: IntegerProgram) -> float:
    """A bound that is rounded inwards may take a whole last bit."""
    is_bounded = program.limits != (LEAST_INT32, MOST_INT32)
    return 1.0 if is_bounded else 0.5 + max(piece.slack for piece in program.pieces)


def _remarks(program: IntegerProgram, trial: Trial, is_complete: bool, x: str) -> Iterator[str]:
    bits_in, bits_out = program.format
    largest, tried = rounded_up(trial.largest), counted(trial.tried, "argument")
    if is_complete:
        yield f"or {largest:g} of the last bit, measured in this arithmetic on all {tried}."
    else:
        yield f"which is proved. Measured in this arithmetic on {tried}, it is {largest:g} of the last bit."
    yield (
        f"{x} has {counted(bits_in, 'fractional bit')}, and the result has {bits_out}. "
        f"An argument below {program.first} or above {program.last} counts as that end."
    )
    reach = max(piece.reach for piece in program.pieces)
    yield (
        f"Nothing overflows, for any argument: no partial sum exceeds {reach}. "
        "A negative number must keep its sign under >>, as it does in GCC and Clang."
    )


def _body(program: IntegerProgram, names: Names) -> Iterator[str]:
    x, y = names.inputs[0], names.accumulator(0)
    if len(program.pieces) > 1:
        yield from _table(program)
    yield from _clamped(x, program.first, program.last, always=False)
    yield from (f"if ({x} == {at}) return {value};" for at, value in program.missed_pins().items())
    yield from _by_table(program, names) if len(program.pieces) > 1 else _unrolled(program, names)
    # The bound on y is a rough one, so a wide y is limited in case it should prove nothing of the result.
    may_exceed = any(piece.reach >> piece.guard >= MOST_INT32 for piece in program.pieces)
    yield from _clamped(y, *program.limits, always=may_exceed)
    yield f"return {'(int32_t)' * (program.bits == WIDE)}{y};"


def _clamped(name: str, low: int, high: int, always: bool) -> Iterator[str]:
    if always or low > LEAST_INT32:
        yield f"if ({name} < {low}) {name} = {low};"
    if always or high < MOST_INT32:
        yield f"if ({name} > {high}) {name} = {high};"


def _type_of_sum(program: IntegerProgram) -> str:
    return "int64_t" if program.bits == WIDE else "int32_t"


def _product(program: IntegerProgram, names: Names, shift: str, mask: str) -> str:
    """y·u >> shift. A wide y is multiplied in two halves, so that 64 bits are enough."""
    u, y = names.argument(0), names.accumulator(0)
    if program.bits == WIDE:
        return f"({y} >> {shift}) * {u} + (({y} & {mask}) * {u} >> {shift})"
    return f"(int32_t)((int64_t){y} * {u} >> {shift})"


def _plus(number: int) -> str:
    return f" {'-' if number < 0 else '+'} {abs(number)}" if number else ""


def _unrolled(program: IntegerProgram, names: Names) -> Iterator[str]:
    (piece,), y = program.pieces, names.accumulator(0)
    leading, *rest = piece.coefficients
    product = _product(program, names, str(piece.shift), str((1 << piece.shift) - 1))
    x = names.inputs[0]
    yield f"const int32_t {names.argument(0)} = {x}{_plus(-piece.centre)};" if rest else f"(void){x};"
    yield f"{_type_of_sum(program)} {y} = {leading};"
    yield from (f"{y} = {product}{_plus(coefficient)};" for coefficient in rest)
    yield f"{y} >>= {piece.guard};"


def _table(program: IntegerProgram) -> Iterator[str]:
    count = len(program.pieces[0].coefficients)
    yield "static const struct {"
    yield "    int32_t last, centre;"
    yield "    uint8_t shift, guard;"
    yield f"    {_type_of_sum(program)} coefficients[{count}];"
    yield f"}} pieces[{len(program.pieces)}] = {{"
    for it in program.pieces:
        coefficients = ", ".join(map(str, it.coefficients))
        yield f"    {{{it.last}, {it.centre}, {it.shift}, {it.guard}, {{{coefficients}}}}},"
    yield "};"


def _by_table(program: IntegerProgram, names: Names) -> Iterator[str]:
    x, y, count = names.inputs[0], names.accumulator(0), len(program.pieces[0].coefficients)
    product = _product(program, names, "pieces[piece].shift", "(((int64_t)1 << pieces[piece].shift) - 1)")
    yield "int piece = 0;"
    yield f"for (int high = {len(program.pieces) - 1}; piece < high;) {{"
    yield "    const int middle = (piece + high) / 2;"
    yield f"    if ({x} > pieces[middle].last) piece = middle + 1;"
    yield "    else high = middle;"
    yield "}"
    yield f"{_type_of_sum(program)} {y} = pieces[piece].coefficients[0];"
    if count > 1:
        yield f"const int32_t {names.argument(0)} = {x} - pieces[piece].centre;"
        yield f"for (int term = 1; term < {count}; term++)"
        yield f"    {y} = {product} + pieces[piece].coefficients[term];"
    yield f"{y} >>= pieces[piece].guard;"
