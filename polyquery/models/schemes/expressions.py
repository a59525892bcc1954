"""Straight-line arithmetic. One `Scheme` is both run against the fit and written in each language."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

Expression: TypeAlias = "float | str | Operation"  # a str is the name of an input or of a step
# What "number", "sum", "product", "quotient", "power", "log", "exp", "asinh" and "equals" (which is 1 or 0)
# mean: on arrays, text or symbols. Pieces add "negative", "lookup" and "cases", whose operands are an input
# and the value on each piece.
Meanings: TypeAlias = Mapping[str, Callable[..., Any]]


class Operation(NamedTuple):
    kind: str
    operands: tuple[Expression, ...]
    breaks: tuple[float, ...] = ()  # between "cases", whose meaning takes them as a keyword


class Lookup(NamedTuple):
    """Names for the entries in one row of a table: that of the piece in which the only input lies."""

    breaks: Sequence[float]  # each belongs to the piece on its right
    columns: Mapping[str, Sequence[float]]
    # Names that are free for a program's search.
    piece: str
    of_breaks: str
    table: str
    last: str
    middle: str


class Scheme(NamedTuple):
    """Assignments in order, and a result. A name may be assigned again, so expressions stay shallow."""

    inputs: Sequence[str]
    steps: Sequence[tuple[str, Expression]]
    result: Expression
    lookup: Lookup | None = None  # which comes before the steps

    def run(self, inputs: Sequence[Any], meanings: Meanings) -> Any:
        values = dict(zip(self.inputs, inputs, strict=True))
        if self.lookup is not None:
            for name, column in self.lookup.columns.items():
                values[name] = meanings["lookup"](inputs[0], self.lookup.breaks, column)
        for name, expression in self.steps:
            values[name] = evaluate(expression, values, meanings)
        return evaluate(self.result, values, meanings)

    def mentions(self) -> set[str]:
        """The names that are read, and the kinds of operation in parentheses, as in "log()"."""
        words = {word for _, expression in [*self.steps, ("", self.result)] for word in _words(expression)}
        return words if self.lookup is None else words | {self.inputs[0], "lookup()"}

    def names(self) -> list[str]:
        """All that have a value."""
        return [*self.inputs, *(self.lookup.columns if self.lookup else ()), *dict(self.steps)]


def _words(expression: Expression) -> Iterator[str]:
    if isinstance(expression, str):
        yield expression
    elif isinstance(expression, Operation):
        yield f"{expression.kind}()"
        for operand in expression.operands:
            yield from _words(operand)


def evaluate(expression: Expression, values: Mapping[str, Any], meanings: Meanings) -> Any:
    if isinstance(expression, Operation):
        operands = (evaluate(part, values, meanings) for part in expression.operands)
        keywords = {"breaks": expression.breaks} if expression.breaks else {}
        return meanings[expression.kind](*operands, **keywords)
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
