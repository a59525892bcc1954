"""A fit as a SymPy expression."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from polyquery.models.record import FitRecord
from polyquery.models.schemes.draft import ALL_DIGITS
from polyquery.models.schemes.expressions import Scheme
from polyquery.models.schemes.names import Names
from polyquery.output.export.accuracy import Reference

_FEW_DIGITS = 9  # tried first, so that an exact 3 + 2x does not show its rounding errors
_LARGEST_INTEGER = 2**53


def to_sympy(record: FitRecord) -> Any:
    """A sum of terms, and never a nested form, which would be too deep for SymPy's recursion."""
    reference, labels = Reference(record), record.model.space.labels
    return reference.written(
        "SymPy", _schemes(reference), lambda scheme: _expression(scheme, labels), reference.goal
    )


def _schemes(reference: Reference) -> Iterator[Scheme]:
    model, names = reference.model, Names.of(reference.model.space)
    for frames in model.frames_to_try():
        # SymPy would move a radius into the coefficients, so it is those that must be checked.
        centred = frames and [(centre, 1.0) for centre, _ in frames]
        for digits in (_FEW_DIGITS, ALL_DIGITS):
            yield model.power_sum(names, centred, digits, reference.goal)
    yield model.basis_sum(names, is_inline=True)


def _expression(scheme: Scheme, labels: tuple[str, ...]) -> Any:
    import sympy
    from sympy.core.parameters import distribute

    def number(value: float) -> Any:
        if value.is_integer() and abs(value) < _LARGEST_INTEGER:
            return sympy.Integer(int(value))
        return sympy.Float(value, ALL_DIGITS)  # with its default of 15, lambdify would round

    def by_cases(x: Any, *cases: Any, breaks: tuple[float, ...]) -> Any:
        conditions = [*(x < number(end) for end in breaks), True]
        return sympy.Piecewise(*zip(cases, conditions, strict=True), evaluate=False)

    meanings = {
        "cases": by_cases,
        "number": number,
        "sum": sympy.Add,
        "product": sympy.Mul,
        "quotient": lambda top, bottom: top / bottom,
        "power": sympy.Pow,
        "log": sympy.log,
        "exp": sympy.exp,
        "asinh": sympy.asinh,
        "equals": lambda x, level: sympy.Piecewise((1, sympy.Eq(x, level)), (0, True)),
    }
    with distribute(False):  # or c·(x - centre) would be multiplied out, and cancel
        return scheme.run([sympy.Symbol(label) for label in labels], meanings)
