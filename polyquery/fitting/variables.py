"""The variables of `fit_data`: which columns they are, and the space that they span."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from polyquery._types import Floats
from polyquery._units import in_unit, unit_of
from polyquery.errors import BadValueError, Phrase, argument
from polyquery.fitting.arrays import Extent, real_column
from polyquery.inputs import frames
from polyquery.inputs.dates import Clock, zone_of
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space, Units
from polyquery.inputs.variable import Variable, is_distribution
from polyquery.kernels import cluster


class Inputs(NamedTuple):
    """The arguments of `fit_data` as bare columns whose rows belong together, with their labels."""

    x: Any
    y: Any
    sample_weight: Any
    sigma: Any
    names: tuple[str, ...] | None
    units: Units | None
    zone: str | None


def inputs_of(x: Any, y: Any, sample_weight: Any, sigma: Any, domain: Any) -> Inputs:
    """The columns of x come in the domain's order, and sigma in the unit of y."""
    names = _names(x, domain)
    parts = [x] if names is None else frames.columns(x, names, "x")
    titles = (
        [argument("x")] if len(parts) == 1 else [f"column {n!r} of " + argument("x") for n in names or ()]
    )
    units, zone = Units(tuple(map(unit_of, parts)), unit_of(y)), zone_of(parts[0])
    given = dict(zip(map(str, titles), parts, strict=True))
    *parts, y, sample_weight, sigma = frames.paired(
        given | {"y": y, "sample_weight": sample_weight, "sigma": sigma}
    )
    parts = list(map(in_unit, titles, parts, units.x))
    return Inputs(
        parts[0] if len(parts) == 1 else _side_by_side(titles, parts),
        in_unit("y", y, units.y),
        sample_weight,
        in_unit("sigma", sigma, units.y, is_difference=True),
        names,
        units if {*units.x, units.y} != {None} else None,
        zone,
    )


def _names(x: Any, domain: Any) -> tuple[str, ...] | None:
    if (own := frames.column_names(x)) is None:
        return None
    names = list(domain) if isinstance(domain, Mapping) else own
    if missing := [name for name in names if not frames.holds(x, name)]:
        raise BadValueError(argument("domain") + f" names {missing}, which x lacks", f"its columns are {own}")
    if not names or len(set(names)) < len(names) or not all(isinstance(name, str) for name in names):
        raise BadValueError(f"the columns of x must have distinct names, got {names}")
    return tuple(names)


def _side_by_side(titles: list[Phrase], parts: list[Any]) -> Any:
    arrays = list(map(real_column, titles, parts))
    if len({array.shape for array in arrays}) > 1:
        raise BadValueError("the columns of x differ in length", "give one value a row in each")
    if arrays[0].shape[1:] not in ((), (1,)):
        raise BadValueError(
            titles[0] + f" has shape {arrays[0].shape}", "flatten each column, and y, to one value a row"
        )
    if any(map(cluster.is_dask, arrays)):
        return cluster.side_by_side([array.ravel() for array in arrays])
    return (np.ma.column_stack if any(map(np.ma.isMaskedArray, arrays)) else np.column_stack)(arrays)


def space_of(domain: Any, extent: Extent, inputs: Inputs) -> Space:
    """The space that `domain` describes, or else that of the data's ranges, with the columns' labels."""
    if extent.clock is not None and inputs.zone is not None:
        extent = extent._replace(clock=replace(extent.clock, zone=inputs.zone))
    space = _named_space(domain, extent, inputs.names)
    if (units := inputs.units) is None:
        return space
    # The columns of one array share its unit.
    return replace(space, units=units._replace(x=units.x * (len(space) // len(units.x))))


def _named_space(domain: Any, extent: Extent, names: tuple[str, ...] | None) -> Space:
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
