"""Several outputs in other languages: one function that gives them all, or a formula for each."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Sequence

from polyquery.errors import BadValueError, argument
from polyquery.models.record import FitRecord
from polyquery.models.schemes.expressions import Meanings, Scheme
from polyquery.models.schemes.names import Names, as_comment, checked_function_name
from polyquery.output import export
from polyquery.output.export import latex, narrow, programs, reserved
from polyquery.output.export.lookups import c_lookup, python_lookup
from polyquery.output.several.gathering import for_each, names_of
from polyquery.output.several.overview import MOST_LISTED
from polyquery.output.several.program import Program, Sums, program_of
from polyquery.output.wording import accuracy, counted, degree_of

_INDENT = " " * 4
_OWN_WORDS = ("out", "basis", "table", "places", "row", "term")


def to_code(
    records: Sequence[FitRecord],
    language: str,
    name: str = "f",
    cells: str | Sequence[str] | None = None,
    precision: str = "float64",
) -> str:
    """Excel gets a line for each output, which a paste spreads over a column."""
    language = export.checked_language(language)
    narrower = narrow.checked_precision(precision, language)
    if language == "excel":
        return "\n".join(for_each(records, lambda record: export.to_code(record, language, name, cells)))
    if cells is not None:
        raise BadValueError(argument("cells") + f" are for excel, not {language}", "leave them out")
    if narrower is not None:
        return narrow.outputs_to_c(records, name, narrower, for_each)
    return {"c": _to_c, "python": _to_python, "latex": _to_latex}[language](records, name)


def _to_latex(records: Sequence[FitRecord], name: str) -> str:
    stem = checked_function_name(name, "LaTeX", lambda _: False)[:50]
    functions = (f"{stem}{number}" for number in range(1, len(records) + 1))
    rows = for_each(records, lambda record: export.to_code(record, "latex", next(functions)))
    if (names := names_of(records)) is not None:
        rows = [f"{latex.as_words(name)}{{:}}\\quad {row}" for name, row in zip(names, rows, strict=True)]
    return "\\begin{array}{l}\n" + " \\\\\n".join(rows) + "\n\\end{array}"


def _names(records: Sequence[FitRecord], function: str, is_reserved: Callable[[str], bool]) -> Names:
    return Names.of(records[0].model.space, function, lambda word: word in _OWN_WORDS or is_reserved(word))


def _to_c(records: Sequence[FitRecord], name: str) -> str:
    space = records[0].model.space
    names = _names(records, checked_function_name(name, "C", reserved.is_c_global), reserved.is_c_word)
    program = program_of(records, names, "C")
    unknown = f"{{ for (int row = 0; row < {len(records)}; row++) out[row] = NAN; return; }}"
    body = [f"(void){name};" for name in names.inputs if name not in program.mentions()]
    body += [f"if (!({test})) {unknown}" for test in programs.c_level_tests(space, names)]
    for place, scheme in program.alone.items():
        body += programs.c_block(_c_statements(scheme, names, f"out[{place}]"))
    for sums in program.together:
        body += programs.c_block(list(_c_sums(sums)))
    lines = [
        "#include <math.h>",
        "",
        "/* " + "\n * ".join(_description(records, names, "out[{}]")) + "\n */",
        f"void {names.function}(double {', double '.join(names.inputs)}, double out[{len(records)}])",
        *programs.c_block(body),
    ]
    return "\n".join(lines) + "\n"


def _c_statements(scheme: Scheme, names: Names, target: str) -> list[str]:
    assignments, result = programs.statements(scheme, names, programs.C_MEANINGS)
    return [*c_lookup(scheme), *programs.c_assignments(assignments), f"{target} = {result};"]


def _c_sums(sums: Sums) -> Iterator[str]:
    count, size = sums.coefficients.shape
    steps, terms, finish = sums.written(_with_powers(programs.C_MEANINGS), "out[places[row]]")
    yield f"static const int places[{count}] = {{{', '.join(map(str, sums.places))}}};"
    yield f"static const double table[{count}][{size}] = {{"
    yield from (f"{_INDENT}{{{', '.join(map(repr, row))}}}," for row in sums.coefficients.tolist())
    yield "};"
    yield from programs.c_assignments(steps)
    yield f"const double basis[{size}] = {{{', '.join(terms)}}};"
    yield f"for (int row = 0; row < {count}; row++)"
    loop = f"for (int term = 0; term < {size}; term++) out[places[row]] += table[row][term] * basis[term];"
    yield from programs.c_block(["out[places[row]] = 0.0;", loop, *(f"{line};" for line in finish)])


def _to_python(records: Sequence[FitRecord], name: str) -> str:
    function = checked_function_name(name, "Python", reserved.is_python_global)
    names = _names(records, function, reserved.is_python_word)
    program, inputs = program_of(records, names, "Python"), ", ".join(names.inputs)
    summary, *details = _description(records, names, "[..., {}]")
    body = [
        "\n".join([f'"""{summary}', "", *details, '"""']),
        *programs.python_conversions(records[0].model.space, names),
        *(f'{x} = np.asarray({x}, "float64")' for x in names.inputs),
        f"out = np.empty((*np.broadcast({inputs}).shape, {len(records)}))",
        *_python_statements(program, names),
        "return out",
    ]
    tables = "".join(
        f"\n_{function}_table{number} = np.array([\n"
        + "".join(f"{_INDENT}{row},\n" for row in sums.coefficients.tolist())
        + "])\n"
        for number, sums in enumerate(program.together)
    )
    source = textwrap.indent("\n".join(body), _INDENT)
    return f"import numpy as np\n{tables}\n\ndef {function}({inputs}):\n{source}\n"


def _python_statements(program: Program, names: Names) -> Iterator[str]:
    for place, scheme in program.alone.items():
        assignments, result = programs.statements(scheme, names, programs.PYTHON_MEANINGS)
        yield from python_lookup(scheme)
        yield from (f"{name} = {value}" for name, value in [*assignments, (f"out[..., {place}]", result)])
    for number, sums in enumerate(program.together):
        steps, terms, finish = sums.written(_with_powers(programs.PYTHON_MEANINGS), "out[..., places]")
        yield from (f"{name} = {value}" for name, value in steps)
        yield f"basis = np.empty((*out.shape[:-1], {len(terms)}))"
        yield from (f"basis[..., {k}] = {term}" for k, term in enumerate(terms))
        yield f"places = {sums.places}"
        yield f"out[..., places] = basis @ _{names.function}_table{number}.T"
        yield from finish


def _with_powers(meanings: Meanings) -> Meanings:
    return {**meanings, "power": lambda base, power: meanings["product"](*[base] * int(float(power.body)))}


def _description(records: Sequence[FitRecord], names: Names, entry: str) -> list[str]:
    """What each output is, unless they are many and have no names, and where the fits hold."""
    labels, lines = names_of(records), []
    for place, record in enumerate(records if labels or len(records) <= MOST_LISTED else ()):
        name = f"{as_comment(labels[place])}, " if labels else ""
        lines.append(f"{entry.format(place)}: {name}{degree_of(record)}; {accuracy(record)}")
    inputs = programs.description(records[0], names)[1:]
    return [f"Polynomials for {counted(len(records), 'output')} from polyquery.", *inputs, *lines]
