"""A fit as a function in C99 or in Python."""

from __future__ import annotations

import textwrap
from collections.abc import Callable

import numpy as np

from polyquery.inputs.dates import Clock
from polyquery.inputs.space import Space
from polyquery.models.record import FitRecord
from polyquery.models.schemes.expressions import Expression, Meanings, Operation, Scheme, evaluate, total
from polyquery.models.schemes.names import Names, as_comment, checked_function_name
from polyquery.output.export import reserved
from polyquery.output.export.accuracy import Reference
from polyquery.output.export.infix import Text, infix
from polyquery.output.export.lookups import c_lookup, python_lookup
from polyquery.output.wording import accuracy, degree_of

_INDENT = " " * 4
_MOST_TERMS_IN_A_LINE = 3
C_MEANINGS = infix(repr, "log", "exp", "asinh")
PYTHON_MEANINGS = infix(repr, "np.log", "np.exp", "np.arcsinh")


def to_c(record: FitRecord, name: str) -> str:
    names = Names.of(
        record.model.space, checked_function_name(name, "C", reserved.is_c_global), reserved.is_c_word
    )
    return _checked(record, names, "C", _c_source)


def to_python(record: FitRecord, name: str) -> str:
    function = checked_function_name(name, "Python", reserved.is_python_global)
    return _checked(
        record, Names.of(record.model.space, function, reserved.is_python_word), "Python", _python_source
    )


def _checked(
    record: FitRecord, names: Names, language: str, source: Callable[[FitRecord, Names, Scheme], str]
) -> str:
    reference = Reference(record)
    return reference.written(
        language, record.model.schemes(names), lambda scheme: source(record, names, scheme), reference.goal
    )


def _c_source(record: FitRecord, names: Names, scheme: Scheme) -> str:
    mentions = scheme.mentions()
    assignments, result = statements(scheme, names, C_MEANINGS)
    body, space = [f"(void){name};" for name in names.inputs if name not in mentions], record.model.space
    body += [f"if (!({test})) return NAN;" for test in c_level_tests(space, names)]
    body += [*c_lookup(scheme), *c_assignments(assignments)]
    lines = [
        *["#include <math.h>", ""] * (_has_transform(scheme) or bool(space.categories)),
        "/* " + "\n * ".join(description(record, names)) + "\n */",
        f"double {names.function}({', '.join(f'double {name}' for name in names.inputs)})",
        "{",
        *(_INDENT + line for line in [*body, f"return {result};"]),
        "}",
    ]
    return "\n".join(lines) + "\n"


def c_level_tests(space: Space, names: Names) -> list[str]:
    """For each category, whether its input is the place of a level."""
    counts = {names.inputs[j]: len(space.variables[j].law["levels"]) for j in space.categories}
    return [" || ".join(f"{name} == {k}" for k in range(count)) for name, count in counts.items()]


def c_block(lines: list[str]) -> list[str]:
    return ["{", *(_INDENT + line for line in lines), "}"]


def c_assignments(assignments: list[tuple[str, str]], kind: str = "double") -> list[str]:
    """The first to a name declares it."""
    lines, declared = [], set()
    for name, value in assignments:
        lines.append(f"{'' if name in declared else kind + ' '}{name} = {value};")
        declared.add(name)
    return lines


def _python_source(record: FitRecord, names: Names, scheme: Scheme) -> str:
    mentions, space, clock = scheme.mentions(), record.model.space, record.model.space.clock
    assignments, result = statements(scheme, names, PYTHON_MEANINGS)
    summary, *details = description(record, names)
    body = [
        "\n".join([f'"""{summary}', "", *details, '"""']),
        *python_conversions(space, names),
        # In float32, or in integers, the arithmetic would lose digits or overflow.
        *(f'{x} = {x}.astype("float64") if hasattr({x}, "astype") else float({x})' for x in names.inputs),
        *python_lookup(scheme),
        *(f"{name} = {value}" for name, value in assignments),
        # An input that the polynomial does not depend on still gives the result its shape.
        f"return {result}" + "".join(f" + 0.0 * {name}" for name in names.inputs if name not in mentions),
    ]
    imports = "import numpy as np\n\n\n" * (
        clock is not None or _has_transform(scheme) or bool(space.categories or scheme.lookup)
    )
    header = f"def {names.function}({', '.join(names.inputs)}):\n"
    return imports + header + textwrap.indent("\n".join(body), _INDENT) + "\n"


def python_conversions(space: Space, names: Names) -> list[str]:
    """Python that makes numbers of times and of levels."""
    return [
        *([] if space.clock is None else _counting_time(names.inputs[0], space.clock)),
        *(_placing_levels(names.inputs[j], space.variables[j].law["levels"]) for j in space.categories),
    ]


def _placing_levels(x: str, levels: list[str]) -> str:
    """Python that turns the names of levels into their places, and refuses an unknown one."""
    return f'{x} = np.vectorize({levels!a}.index, "d")(np.asarray({x}, "U"))'


def _counting_time(x: str, clock: Clock) -> list[str]:
    """Python that turns times into the numbers that the polynomial is of, and lets such numbers pass."""
    elapsed = f'np.asarray({x}, "timedelta64")'
    if clock.has_dates:
        elapsed = (
            f'(np.asarray({x}, "datetime64") - np.datetime64("{clock.origin + np.timedelta64(0, "s")}"))'
        )
    return [
        f'if np.asarray({x}).dtype.kind not in "iuf":',
        f'{_INDENT}{x} = {elapsed} / np.timedelta64(1, "{clock.unit}")',
    ]


def _has_transform(scheme: Scheme) -> bool:
    return not scheme.mentions().isdisjoint({"log()", "exp()", "asinh()"})


def statements(scheme: Scheme, names: Names, meanings: Meanings) -> tuple[list[tuple[str, str]], str]:
    """The assignments and the result as text. A long sum gets a line a term, as compilers need."""
    steps, result, partial_sum = list(scheme.steps), scheme.result, names.accumulator(0)
    if (
        isinstance(result, Operation)
        and result.kind == "sum"
        and len(result.operands) > _MOST_TERMS_IN_A_LINE
    ):
        first, *rest = result.operands
        steps += [(partial_sum, first), *((partial_sum, total(partial_sum, term)) for term in rest)]
        result = partial_sum
    known = {name: Text(name) for name in [*scheme.names(), partial_sum]}

    def text(expression: Expression) -> str:
        return evaluate(expression, known, meanings).body

    if steps and steps[-1][0] == result:
        result = steps.pop()[1]
    return [(name, text(expression)) for name, expression in steps], text(result)


def description(record: FitRecord, names: Names) -> list[str]:
    """What was fitted and where it holds. The only text of the user's in it is names."""
    model, kind = record.model, "Exponential of a polynomial" if record.yscale.is_log else "Polynomial"
    lines = [f"{kind} of {degree_of(record)} from polyquery; {accuracy(record)}."]
    space = model.space
    for name, label, variable in zip(names.inputs, space.labels, space.variables, strict=True):
        meaning = f"{as_comment(label)}, " * (name != label) + (f"{space.clock}, " if space.clock else "")
        extent = "from {:.15g} to {:.15g}".format(*variable.window)
        if variable.is_constant and not variable.is_category:
            extent = f"not used; it was held at {variable.support[0]:.15g}"
        if variable.is_category:
            extent = ", ".join(f"{as_comment(level)} ({k})" for k, level in enumerate(variable.law["levels"]))
        lines.append(f"{name}: {meaning}{extent}")
    if space.mixture:
        lines.append(" + ".join(names.inputs[j] for j in space.mixture) + " must be 1.")
    return lines
