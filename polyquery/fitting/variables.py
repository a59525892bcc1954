"""The variables of `fit_data`: which columns they are, and the space that they span."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery.errors import BadValueError, argument
from polyquery.fitting.arrays import Extent
from polyquery.inputs.dates import Clock
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space, has_named_columns
from polyquery.inputs.variable import Variable, is_distribution
from polyquery.kernels import cluster


def columns_of(x: Any, domain: Any) -> tuple[Any, tuple[str, ...] | None]:
    """x with its columns in the domain's order, and their names if they have any."""
    if not (isinstance(x, Mapping) or has_named_columns(x)):
        return x, None
    own = list(x if isinstance(x, Mapping) else x.columns)
    names = list(domain) if isinstance(domain, Mapping) else own
    if missing := [name for name in names if name not in own]:
        raise BadValueError(argument("domain") + f" names {missing}, which x lacks", f"its columns are {own}")
    if not names or len(set(names)) < len(names) or not all(isinstance(name, str) for name in names):
        raise BadValueError(f"the columns of x must have distinct names, got {names}")
    if len(names) == 1:
        return x[names[0]], tuple(names)
    for name in names:
        if not cluster.is_dask(x[name]):
            _checks.real_array(f"column {name!r} of " + argument("x"), x[name])
    if not isinstance(x, Mapping):
        return x[names], tuple(names)
    if len({np.shape(x[name]) for name in names}) > 1:
        raise BadValueError("the columns of x differ in length", "give one value a row in each")
    return np.ma.column_stack([x[name] for name in names]), tuple(names)


def space_of(domain: Any, extent: Extent, names: tuple[str, ...] | None) -> Space:
    """The space that `domain` describes, or else that of the data's ranges, under the columns' names."""
    corners = np.array([extent.x.low, extent.x.high]).reshape(2, -1)
    if domain is None:
        ranges = [Interval.around(*ends) for ends in corners.T.tolist()]
        space = Space(tuple(Variable.uniform(each, clock=extent.clock) for each in ranges), len(ranges) == 1)
    else:
        space = Space.checked(domain) if extent.clock is None else _space_of_times(domain, extent.clock)
        _require_holding(space, corners, domain)
    if not names or space.names:
        return space
    if space.is_scalar:
        return replace(space, column=names[0])
    return Space(tuple(replace(v, name=name) for v, name in zip(space.variables, names, strict=True)))


def _space_of_times(domain: Any, clock: Clock) -> Space:
    if (
        is_distribution(domain)
        or isinstance(domain, Mapping)
        or (isinstance(domain, list) and len(domain) == 1)
    ):
        raise BadValueError(
            "dates take a " + argument("domain") + " of a first and a last date",
            "give those, or drop the domain",
        )
    return Space((Variable.uniform(Interval.checked(clock.checked("domain", domain)), clock=clock),), True)


def _require_holding(space: Space, corners: Floats, domain: Any) -> None:
    if len(space) != corners.shape[1]:
        raise BadValueError(
            f"x has {corners.shape[1]} columns, so "
            + argument("domain")
            + " needs an interval or distribution for each"
        )
    (low, high), ends = space.variables[0].support, corners[:, 0].tolist()
    if space.is_pair and (ends[0] < low or ends[1] > high):
        shown = ends if space.clock is None else map(space.clock.time, ends)
        raise BadValueError(
            f"x runs from {' to '.join(map(str, shown))}, outside " + argument("domain", domain),
            "widen the domain, or drop the rows beyond it",
        )
    space.require_inside(corners, are_rows=False)
