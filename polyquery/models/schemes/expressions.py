"""Straight-line arithmetic. One `Scheme` is both run against the fit and written in each language."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

Expression: TypeAlias = "float | str | Operation"  # a str is the name of an input or of a step
# What "number", "sum", "product", "quotient", "power", "log", "exp", "asinh" and "equals" (which is 1 or 0)
# mean: on arrays, text or symbols.
Meanings: TypeAlias = Mapping[str, Callable[..., Any]]


class Operation(NamedTuple):
    kind: str
    operands: tuple[Expression, ...]


class Scheme(NamedTuple):
    """Assignments in order, and a result. A name may be assigned again, so expressions stay shallow."""

    inputs: Sequence[str]
    steps: Sequence[tuple[str, Expression]]
    result: Expression

    def run(self, inputs: Sequence[Any], meanings: Meanings) -> Any:
        values = dict(zip(self.inputs, inputs, strict=True))
        for name, expression in self.steps:
            values[name] = evaluate(expression, values, meanings)
        return evaluate(self.result, values, meanings)

    def mentions(self) -> set[str]:
        """The names that are read, and the kinds of operation in parentheses, as in "log()"."""
        return {word for _, expression in [*self.steps, ("", self.result)] for word in _words(expression)}


def _words(expression: Expression) -> Iterator[str]:
    if isinstance(expression, str):
        yield expression
    elif isinstance(expression, Operation):
        yield f"{expression.kind}()"
        for operand in expression.operands:
            yield from _words(operand)


def evaluate(expression: Expression, values: Mapping[str, Any], meanings: Meanings) -> Any:
    if isinstance(expression, Operation):
        return meanings[expression.kind](*(evaluate(part, values, meanings) for part in expression.operands))
    return values[expression] if isinstance(expression, str) else meanings["number"](float(expression))


def total(*parts: Expression) -> Expression:
    """A sum, added from the left, without its zeros."""
    return _gathered("sum", parts, 0.0)


def product(*parts: Expression) -> Expression:
    """A product, multiplied from the left, without its ones."""
    return 0.0 if 0.0 in parts else _gathered("product", parts, 1.0)


def _gathered(kind: str, parts: Sequence[Expression], neutral: float) -> Expression:
    kept = tuple(part for part in parts if part != neutral)
    return Operation(kind, kept) if len(kept) > 1 else kept[0] if kept else neutral


def quotient(numerator: Expression, denominator: float) -> Expression:
    return numerator if denominator == 1 else Operation("quotient", (numerator, float(denominator)))


def power(base: Expression, exponent: int) -> Expression:
    return base if exponent == 1 else Operation("power", (base, float(exponent)))
