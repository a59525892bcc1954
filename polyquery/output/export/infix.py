"""Expressions as text with + - * and /, and the parentheses that keep their order of evaluation."""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import NamedTuple

from polyquery.models.schemes.expressions import Meanings


class Rank(IntEnum):
    """How tightly a text holds together."""

    SUM = 0
    PRODUCT = 1
    ATOM = 2


class Text(NamedTuple):
    body: str
    rank: Rank = Rank.ATOM

    def as_factor(self, is_first: bool) -> str:
        """Floating-point products are not associative, so only the first factor may be a bare product."""
        is_bare = self.rank > Rank.SUM if is_first else self.rank == Rank.ATOM and self.body[0] != "-"
        return self.body if is_bare else f"({self.body})"


def infix(
    number: Callable[[float], str], log: str, exp: str, asinh: str, space: str = " ", equals: str = "=="
) -> Meanings:
    """The meanings for a language. None needs a power operator, whose precedence differs among them."""
    return {
        "number": lambda value: Text(number(value)),
        "sum": partial(summed, space),
        "product": partial(_joined, f"{space}*{space}"),
        "quotient": partial(_joined, f"{space}/{space}"),
        "negative": lambda name: Text(f"-{name.body}"),
        "log": lambda argument: Text(f"{log}({argument.body})"),
        "exp": lambda argument: Text(f"{exp}({argument.body})"),
        "asinh": lambda argument: Text(f"{asinh}({argument.body})"),
        # The factor makes a number of the truth value, so that two of them add up in every language.
        "equals": lambda x, level: Text(
            f"({number(1.0)}{space}*{space}({x.body}{space}{equals}{space}{level.body}))"
        ),
    }


def summed(space: str, first: Text, *rest: Text) -> Text:
    signed = (("-", part.body[1:]) if part.body[0] == "-" else ("+", part.body) for part in rest)
    return Text(first.body + "".join(f"{space}{sign}{space}{body}" for sign, body in signed), Rank.SUM)


def _joined(operator: str, *parts: Text) -> Text:
    return Text(operator.join(part.as_factor(index == 0) for index, part in enumerate(parts)), Rank.PRODUCT)
