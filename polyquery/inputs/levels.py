"""`Levels`: a variable that takes only a few values."""

from __future__ import annotations

import datetime
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery.errors import BadTypeError, BadValueError

MAX_CATEGORIES = 100  # each costs a term, and another for every term that it interacts with
MAX_NUMBERS = 100_000


@dataclass(frozen=True, init=False)
class Levels:
    """The only values that a variable of a `domain` takes. All are equally likely.

    Numbers keep their order and spacing, and two of them allow a line but no square. Texts are categories,
    of which the first is the one that the others are compared with. A single value is a constant.

    Examples
    --------
    >>> import polyquery as pq
    >>> domain = {"catalyst": pq.Levels(["Pt", "Pd"]), "heat": (20, 80)}
    >>> x = {"catalyst": ["Pt", "Pt", "Pd", "Pd"], "heat": [20, 80, 20, 80]}
    >>> pq.fit_data(x, [3, 9, 4, 10], 1, domain=domain).formula()
    '1 + [catalyst=Pd] + 0.1 heat'
    """

    values: tuple[Any, ...]

    def __init__(self, values: Iterable[Any]) -> None:
        if isinstance(values, str | bytes | Mapping) or not np.iterable(values):
            raise BadTypeError(
                f"Levels takes a list such as [10, 20, 50] or ['Pt', 'Pd'], got {values!r:.80}"
            )
        if isinstance(values, range):
            values = values[: MAX_NUMBERS + 1]
        listed = [value.item() if isinstance(value, np.generic) else value for value in values]
        object.__setattr__(self, "values", _checked(listed, is_ordered=not isinstance(values, Set)))

    @property
    def are_categories(self) -> bool:
        """Whether the values are texts."""
        return isinstance(self.values[0], str)

    def __repr__(self) -> str:
        return f"Levels({list(self.values)})"


def _checked(values: list[Any], is_ordered: bool) -> tuple[Any, ...]:
    texts = [value for value in values if isinstance(value, str)]
    if texts and len(texts) < len(values):
        raise BadTypeError(f"Levels mixes texts and numbers: {values!r:.80}", "give only one kind")
    if len(values) > (most := MAX_CATEGORIES if texts else MAX_NUMBERS):
        raise BadValueError(f"Levels has more than the limit of {most:,} values", "give fewer")
    if not texts:
        values = [int(value) if isinstance(value, bool) else value for value in values]
        if not all(math.isfinite(_checks.real("each of Levels", value)) for value in values):
            raise BadValueError(f"Levels must be finite, got {values!r:.80}")
    if any(not text.strip() for text in texts):
        raise BadValueError(f"Levels has an empty text: {values!r:.80}", "give each level a name")
    if len(set(values)) < max(len(values), 1):
        raise BadValueError(f"Levels needs one value or more, and none twice, got {values!r:.80}")
    return tuple(values if texts and is_ordered else sorted(values))


def level_text(value: Any) -> str | None:
    """The name of a category, under which 2, 2.0 and "2" are one. None for a missing value.

    >>> [level_text(value) for value in ("Pt", 2.0, 0.5, float("nan"), "")]
    ['Pt', '2', '0.5', None, None]
    """
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return str(value) if value.strip() else None
    if value is None or value is np.ma.masked or type(value).__name__ == "NAType" or value != value:
        return None
    if isinstance(value, datetime.datetime | np.datetime64):
        return re.sub(r"[ T]00:00(:00(\.0+)?)?$", "", str(value))  # a day needs no time
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return repr(float(value) + 0.0).removesuffix(".0")
    return str(value)


# Pickles name a class by its module. The public one is the only address that will never change.
Levels.__module__ = "polyquery"
