"""The text around a function's body: its headers, its comment and its signature."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Iterator, Sequence

from polyquery.models.constraints import UNBOUNDED, Constraints
from polyquery.models.record import FitRecord
from polyquery.models.schemes.names import Names, as_comment, checked_function_name
from polyquery.output.export import programs, reserved
from polyquery.output.export.narrow.fixed_code import OWN_WORDS, fixed_function
from polyquery.output.export.narrow.float_code import float_function
from polyquery.output.export.narrow.formats import FixedPoint, Precision
from polyquery.output.export.narrow.target import Target
from polyquery.output.export.narrow.verdict import Function, error_in_all
from polyquery.output.wording import accuracy, counted

_WIDTH = 100

# Does some work for each record, and names the outputs in its warnings and refusals.
ForEach = Callable[[Sequence[FitRecord], Callable[[FitRecord], Function]], list[Function]]


def to_c(record: FitRecord, name: str, precision: Precision) -> str:
    names = _names(record, name)
    function = _function(record, names, precision)
    return _file(function.headers, [_definition(record, names, precision, function, name)])


def outputs_to_c(records: Sequence[FitRecord], name: str, precision: Precision, for_each: ForEach) -> str:
    """A static function for each output, and one that fills an array from them."""
    names = _names(records[0], name)
    functions = for_each(records, lambda record: _function(record, names, precision))
    parts, calls, kind = [], [], functions[0].type
    for place, (record, function) in enumerate(zip(records, functions, strict=True)):
        parts.append(_definition(record, names, precision, function, f"{name}_{place}", "static "))
        label = f"  /* {as_comment(record.response)} */" if record.response else ""
        calls.append(f"out[{place}] = {name}_{place}({', '.join(names.inputs)});{label}")
    signature = f"void {name}({_parameters(names, kind)}, {kind} out[{len(records)}])"
    parts.append([f"/* All {counted(len(records), 'output')}. */", signature, *programs.c_block(calls)])
    return _file(sorted({header for function in functions for header in function.headers}), parts)


def _names(record: FitRecord, name: str) -> Names:
    function = checked_function_name(name, "C", reserved.is_c_global)
    own = re.compile("|".join([*OWN_WORDS, "out", rf"{function}_\d+"]))
    return Names.of(
        record.model.space, function, lambda word: reserved.is_c_word(word) or bool(own.fullmatch(word))
    )


def _function(record: FitRecord, names: Names, precision: Precision) -> Function:
    if isinstance(precision, FixedPoint):
        return fixed_function(Target.of(record), names, precision)
    return float_function(Target.of(record), names)


def _definition(
    record: FitRecord, names: Names, precision: Precision, function: Function, name: str, storage: str = ""
) -> list[str]:
    (summary, *inputs), (measured, *remarks) = programs.description(record, names), function.remarks
    remarks += _on_constraints(record.constraints, function)
    error, parts = error_in_all(record, function.rounding)
    summary = f"{summary.removesuffix(f'; {accuracy(record)}.')}, in {precision}; {error}."
    paragraphs = [
        textwrap.wrap(text, _WIDTH, break_on_hyphens=False) for text in [f"{parts}, {measured}", *remarks]
    ]
    comment = [summary, *paragraphs[0], *inputs, *(line for lines in paragraphs[1:] for line in lines)]
    return [
        "/* " + "\n * ".join(comment) + "\n */",
        f"{storage}{function.type} {name}({_parameters(names, function.type)})",
        *programs.c_block(function.body),
    ]


def _on_constraints(constraints: Constraints, function: Function) -> Iterator[str]:
    if constraints.through:
        yield "A pinned point gives its value exactly, if both are rounded to this type."
    if constraints.bounds != UNBOUNDED:
        sides = zip(("at least", "at most"), constraints.bounds, strict=True)
        limits = (f"{side} {bound:.15g}" for side, bound in sides if bound not in UNBOUNDED)
        yield f"Results are {' and '.join(limits)}."
    for shape in constraints.shapes:
        is_kept = shape in function.kept_shapes
        yield f"It is {shape}" + (
            ", which was checked at every step." if is_kept else " but for the rounding."
        )


def _parameters(names: Names, kind: str) -> str:
    return ", ".join(f"{kind} {name}" for name in names.inputs)


def _file(headers: list[str], definitions: list[list[str]]) -> str:
    includes = [[f"#include <{header}>" for header in headers]] * bool(headers)
    return "\n\n".join("\n".join(lines) for lines in [*includes, *definitions]) + "\n"
