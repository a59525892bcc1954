"""The `powers` argument: the only terms that a polynomial may hold."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Indices
from polyquery.errors import BadTypeError, BadValueError, argument
from polyquery.inputs.space import Space
from polyquery.models.terms import MAX_TERMS, graded, just_below

_EACH = "each of " + argument("powers")


def checked_powers(powers: Any, space: Space, degree: int | None, interactions: int | None) -> Indices:
    """The terms, as rows of exponents in graded order. `degree` is the total that was given, if any."""
    if space.interval is not None:
        return np.array(_powers_of_x(powers, degree))[:, None]
    terms = _rows_of_exponents(powers, space)
    if degree is not None or interactions is not None:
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
            "a plain list is for one variable on an interval",
        )
    given = {tuple(_checks.whole(_EACH, e, 0, space.highest_degree) for e in term) for term in listed}
    if not 0 < len(given) == len(listed) <= MAX_TERMS:
        raise BadValueError(argument("powers") + f" must list from 1 to {MAX_TERMS:,} terms, and none twice")
    for term in sorted(given):
        if missing := [low for low in just_below(term) if low not in given]:
            raise BadValueError(
                argument("powers") + f" has {list(term)} without {list(missing[0])}",
                "with several variables, list every term that divides a listed one",
            )
    return graded(given)
