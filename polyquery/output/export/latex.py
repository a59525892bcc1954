"""A fit as a formula for a report: LaTeX's math mode, with no package needed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial

from polyquery.models.record import FitRecord
from polyquery.models.schemes.draft import ALL_DIGITS
from polyquery.models.schemes.expressions import Meanings, Scheme, evaluate
from polyquery.models.schemes.names import Names, checked_function_name
from polyquery.output.export.accuracy import LOOSEST, Reference
from polyquery.output.export.infix import Rank, Text, summed
from polyquery.output.formula import is_plain

_DIGITS = (9, 12, 15, ALL_DIGITS)
_GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon
    phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"""
_UNSAFE = re.compile(r"[^A-Za-z0-9 _.,:()+/-]")  # in the name of a level
_SYMBOL = re.compile(rf"([A-Za-z]|{'|'.join(_GREEK.split())})(\d+(?:_\d+)*)?")


def to_latex(record: FitRecord, name: str) -> str:
    model = record.model
    names = Names.of(model.space, checked_function_name(name, "LaTeX", lambda _: False))
    reference = Reference(record)
    goal = max(reference.share, LOOSEST * model.size)
    remark = (
        ""
        if model.space.clock is None
        else f",\n\\quad {_symbol(names.inputs[0])}\\ {_words(f'in {model.space.clock}')}"
    )
    for j in model.space.categories:
        levels = enumerate(model.space.variables[j].law["levels"])
        meanings = r",\ ".join(f"{place}{{:}}\\ {as_words(level)}" for place, level in levels)
        remark += f",\n\\quad {_symbol(names.inputs[j])}\\ ({meanings})"
    return reference.written(
        "LaTeX", _schemes(reference, names), lambda scheme: _equations(scheme, names) + remark, goal
    )


def _schemes(reference: Reference, names: Names) -> Iterator[Scheme]:
    """Powers with as few digits as will do, in a shifted variable where the printed fit has one."""
    model = reference.model
    choices = model.frames_to_try()
    for frames in choices if is_plain(model, reference.tolerance) else choices[-1:]:
        for digits in _DIGITS:
            yield model.power_sum(names, frames, digits, LOOSEST * model.size)
    yield model.basis_sum(names)


def _equations(scheme: Scheme, names: Names) -> str:
    known = {name: Text(_symbol(name)) for name in [*scheme.inputs, *dict(scheme.steps)]}
    call = f"{_symbol(names.function)}({', '.join(map(_symbol, names.inputs))})"
    sides = [(call, scheme.result), *((known[name].body, step) for name, step in scheme.steps)]
    return ",\n\\quad ".join(f"{left} = {evaluate(right, known, _MEANINGS).body}" for left, right in sides)


def _symbol(name: str) -> str:
    if not (match := _SYMBOL.fullmatch(name)):
        return _words(name)
    letter = match[1] if len(match[1]) == 1 else f"\\{match[1]}"
    return f"{letter}_{{{match[2].replace('_', ',')}}}" if match[2] else letter


def as_words(text: str) -> str:
    """A user's text, in which nothing is markup."""
    return _words(_UNSAFE.sub("?", text))


def _words(text: str) -> str:
    """Identifiers and dates, upright and without the spaces that operators get."""
    return r"\mathrm{" + re.sub("([-:])", r"{\1}", re.sub("([_ ])", r"\\\1", text)) + "}"


def _number(value: float) -> Text:
    digits, _, exponent = repr(value).removesuffix(".0").partition("e")
    return Text(rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits)


def _product(*factors: Text) -> Text:
    first, *rest = (f"({part.body})" if part.rank == Rank.SUM else part.body for part in factors)
    return Text(("-" if first == "-1" else first + r"\,") + r"\,".join(rest), Rank.PRODUCT)


def _fraction(top: Text, bottom: Text) -> Text:
    return Text(rf"\frac{{{top.body}}}{{{bottom.body}}}")


def _power(base: Text, exponent: Text) -> Text:
    is_bare = base.rank == Rank.ATOM and not base.body.startswith(r"\frac")
    return Text((base.body if is_bare else rf"\left({base.body}\right)") + f"^{{{exponent.body}}}")


def _cases(x: Text, *cases: Text, breaks: tuple[float, ...]) -> Text:
    lows, highs = (
        [rf"{_number(it).body} \le " for it in breaks],
        [f" < {_number(it).body}" for it in breaks],
    )
    rows = zip(cases, ["", *lows], [*highs, ""], strict=True)
    lines = " \\\\\n".join(f"{case.body} & {low}{x.body}{high}" for case, low, high in rows)
    return Text(f"\\left\\{{\\begin{{array}}{{ll}}\n{lines}\n\\end{{array}}\\right.")


def _call(function: str, argument: Text) -> Text:
    return Text(rf"{function}\left({argument.body}\right)")


_MEANINGS: Meanings = {
    "number": _number,
    "sum": partial(summed, " "),
    "product": _product,
    "quotient": _fraction,
    "power": _power,
    "cases": _cases,
    "log": partial(_call, r"\ln"),
    "exp": partial(_call, r"\exp"),
    "asinh": partial(_call, r"\mathrm{arsinh}"),
    "equals": lambda x, level: Text(f"[{x.body} = {level.body}]"),
}
