"""The refusal of points that cannot determine some terms, with the names of those terms."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lstsq, qr

from polyquery._types import Floats, Indices
from polyquery.errors import Text, UnderdeterminedError, argument
from polyquery.inputs.conditions import unmixed_rows
from polyquery.inputs.space import Space

_MOST_ROWS, _MOST_NAMED = 4096, 4
_DEPENDENT = 1e-8  # of a column, the part that is new where it only repeats others
_INVOLVED = 1e-4  # the least share of a column in such a repeat that is worth naming


def singular_design(
    space: Space, terms: Indices, rank: int, points: Floats, compute: Callable[[Floats], Floats]
) -> UnderdeterminedError:
    """`compute` gives the terms' columns at points, which determine only `rank` of them."""
    points = np.unique(points, axis=0)
    points = points[:: len(points) // _MOST_ROWS + 1]
    remedy: Text = "add runs at other settings, lower the degree, or drop a variable"
    if not space.mixture and len(space) > 1 and not unmixed_rows(points, tuple(range(len(space)))).any():
        remedy = "the variables add up to 1, so name them in " + argument("mixture")
    return UnderdeterminedError(
        f"these points determine only {rank} of the {len(terms)} terms: "
        + _first_clash(space.term_names(terms), compute(points)),
        remedy,
        parameter="degree",
    )


def _first_clash(names: list[str], columns: Floats) -> str:
    """The first term that repeats those before it, and the ones that it repeats."""
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    fresh = np.zeros(len(names))
    fresh[: min(columns.shape)] = np.abs(qr(columns, mode="r")[0].diagonal())
    if not (fresh < _DEPENDENT).any():
        return "a variable has too few distinct values, or follows the others"
    first = int((fresh < _DEPENDENT).argmax())
    shares = np.abs(lstsq(columns[:, :first], columns[:, first])[0]) if first else np.empty(0)
    others = [names[j] for j in np.flatnonzero(shares > _INVOLVED) if names[j] != "1"]
    if not others:
        return f"they cannot tell {names[first]} from a constant"
    more = " and others" * (len(others) > _MOST_NAMED)
    return f"they cannot tell {names[first]} from {', '.join(others[-_MOST_NAMED:])}{more}"
