"""The `powers` argument: the only terms that a polynomial may hold."""

from __future__ import annotations

import itertools
import re
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Indices
from polyquery.errors import BadTypeError, BadValueError, argument
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.models.terms import MAX_TERMS, graded

_EACH = "each of " + argument("powers")


def checked_powers(powers: Any, space: Space, degree: int | None, interactions: int | None) -> Indices:
    """The terms, as rows of exponents in graded order. `degree` is the total that was given, if any."""
    if not isinstance(powers, str) and np.iterable(powers):
        powers = list(powers)
        if any(isinstance(term, str) for term in powers):
            powers = [row for name in powers for row in _named(name, space)]
    if space.interval is not None:
        return np.array(_powers_of_x(powers, degree))[:, None]
    if len(space) == 1 and space.variables[0].is_log_scale:
        powers, degree = np.array(_powers_of_x(powers, degree))[:, None], None
    terms = _rows_of_exponents(powers, space)
    if degree not in (None, space.orders(terms).max()) or interactions is not None:
        raise BadValueError(argument("powers") + " lists the terms", "leave degree and interactions out")
    return terms


def _powers_of_x(powers: Any, degree: int | None) -> list[int]:
    if isinstance(powers, str):
        first = int(_checks.choice("powers", powers, ("odd", "even")) == "odd")
        if degree is None or degree < first:
            raise BadValueError(
                argument("powers", powers) + f" needs a degree of {first} or more",
                "give one, or list the powers",
            )
        powers, degree = range(first, degree + 1, 2), None
    if not np.iterable(powers):
        raise BadTypeError(
            argument("powers") + f" must be a list such as [1, 3, 5], 'odd' or 'even', got {powers!r}"
        )
    flat = (power[0] if np.shape(power) == (1,) else power for power in powers)  # `Fit.terms` has rows
    listed = sorted(_checks.whole(_EACH, power, 0, _checks.MAX_DEGREE) for power in flat)
    if not listed or len(set(listed)) < len(listed):
        raise BadValueError(
            argument("powers") + f" must list at least one power, and none twice, got {listed}"
        )
    if degree not in (None, listed[-1]):
        raise BadValueError(
            argument("degree") + f" is {degree} but the highest of powers is {listed[-1]}",
            "leave the degree out",
        )
    return listed


def _rows_of_exponents(powers: Any, space: Space) -> Indices:
    listed = list(powers) if np.iterable(powers) else [powers]
    if any(np.shape(term) != (len(space),) for term in listed):
        raise BadValueError(
            argument("powers")
            + f" must have a row of {len(space)} exponents for each term, as `Fit.terms` has",
            "or give names such as ['1', 'a', 'a*b', 'a^2']; a plain list is for one variable on an interval",
        )
    given = {tuple(_checks.whole(_EACH, e, 0, space.highest_degree) for e in term) for term in listed}
    if not 0 < len(given) == len(listed) <= MAX_TERMS:
        raise BadValueError(argument("powers") + f" must list from 1 to {MAX_TERMS:,} terms, and none twice")
    terms = graded(given)
    for variable, label, highest in zip(space.variables, space.labels, terms.max(axis=0), strict=True):
        if highest > variable.highest_degree:
            raise BadValueError(
                argument("powers")
                + f" has {label}^{highest}, which its {variable.highest_degree + 1} levels "
                "cannot determine",
                "drop that term",
            )
    return terms


def _named(name: Any, space: Space) -> list[tuple[int, ...]]:
    """The exponents of a term such as "a*b^2". A category without a level stands for all but its first."""
    if not isinstance(name, str):
        raise BadTypeError(argument("powers") + f" mixes names with {name!r}", 'write the constant as "1"')
    labels = {label: j for j, label in enumerate(space.labels)} | ({space.column: 0} if space.column else {})
    labels |= {f"log({name})": j for name, j in labels.items() if space.variables[j].is_log_scale}
    # The longest name comes first, since a name may itself hold a * or a ^.
    names = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    factor = re.compile(rf"\s*({names})\s*(?:(?:\^|\*\*)\s*(\d{{1,4}})|([²³])|\[(.*?)\])?\s*(?:[*:·](?=.)|$)")
    choices, rest = [[0] for _ in space.variables], "" if name.strip() == "1" else name or "?"
    while rest:
        if not (match := factor.match(rest)):
            raise BadValueError(
                argument("powers") + f" has the unknown term {name!r}",
                f"write 1, or products such as a*b^2 of the variables {list(labels)}",
            )
        j, rest = labels[match[1]], rest[match.end() :]
        choices[j] = _exponents(match, choices[j], space.variables[j], name)
    return list(itertools.product(*choices))


def _exponents(match: re.Match[str], before: list[int], variable: Variable, term: str) -> list[int]:
    """Those that a variable may have in a term, after one more of its factors."""
    label, power, level = match[1], int(match[2] or {"²": 2, "³": 3}.get(match[3], 1)), match[4]
    if not variable.is_category and level is None:
        return [before[0] + power]
    levels = variable.law.get("levels", []) if variable.is_category else []
    if power != 1 or before != [0] or (level is not None and level not in levels[1:]):
        raise BadValueError(
            argument("powers") + f" has the term {term!r}",
            f"a category has no powers; write {label} for all its levels, or {label}[{levels[1]}] for one "
            "after the first"
            if levels
            else f"{label} is not a category",
        )
    return list(range(1, len(levels))) if level is None else [levels.index(level)]
