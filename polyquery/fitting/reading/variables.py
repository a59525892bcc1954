"""The variables of `fit_data`: which columns they are, and the space that they span."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from polyquery._types import Floats
from polyquery._units import in_unit, unit_of, with_numpy_mask
from polyquery.errors import BadTypeError, BadValueError, Phrase, argument
from polyquery.files import scratch
from polyquery.fitting.reading.arrays import Extent, real_column
from polyquery.fitting.reading.categories import as_categorical_as, code_columns, has_lazy_labels, holds_text
from polyquery.fitting.reading.outputs import Outputs
from polyquery.inputs import frames
from polyquery.inputs.conditions import mixture_places, require_mixed
from polyquery.inputs.coordinates import Units
from polyquery.inputs.dates import Clock, zone_of
from polyquery.inputs.discrete import discrete_variable
from polyquery.inputs.distributions import is_distribution
from polyquery.inputs.domains import outline_of
from polyquery.inputs.interval import Interval
from polyquery.inputs.levels import Levels
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.kernels import cluster
from polyquery.kernels.passes import Rows
from polyquery.kernels.summaries import Span


class Inputs(NamedTuple):
    """The arguments of `fit_data` as bare columns whose rows belong together, with their labels."""

    x: Any  # a category is the place of its level, and so is a block, in a last column
    y: Any
    sample_weight: Any
    sigma: Any
    names: tuple[str, ...] | None
    units: Units | None
    zone: str | None
    levels: dict[int, Levels]  # of the columns that hold categories, by their places
    blocks: list[str] | None
    clock: Clock | None  # of dates that had to become numbers to stand beside the blocks
    outputs: Outputs | None = None  # if there are several; y is then finite where any of them is


def inputs_of(x: Any, y: Any, sample_weight: Any, sigma: Any, domain: Any, blocks: Any = None) -> Inputs:
    """The columns of x come in the domain's order, and sigma in the unit of y. y may be `Outputs`."""
    outputs, y, sigma = (y, None, None) if isinstance(y, Outputs) else (None, y, sigma)
    domain = outline_of(domain)
    names = _names(x, domain)
    parts = (
        _unnamed_columns(x, domain, blocks is not None) if names is None else frames.columns(x, names, "x")
    )
    titles = [f"column {name!r} of " + argument("x") for name in names or range(len(parts))]
    titles = titles if len(parts) > 1 else [argument("x")]
    if len(parts) > 1:
        _refuse_times(titles, parts)
    units, zone = Units(tuple(map(unit_of, parts)), unit_of(y)), zone_of(parts[0])
    if names is None and len(parts) == 1 and (name := name_of(x)) and _is_scalar(domain):
        names = (name,)
    given = dict(zip(map(str, titles), parts, strict=True))
    given |= {"y": y, "sample_weight": sample_weight, "sigma": sigma, "blocks": blocks}
    further = {} if outputs is None else outputs.titled()
    declared = _declared(domain, len(parts))
    has_labels = blocks is not None or has_lazy_labels(parts, declared)
    paired = (frames.paired_in_memory if has_labels else frames.paired)(given | further)
    paired[: len(parts)] = map(as_categorical_as, parts, paired)
    *parts, y, sample_weight, sigma, blocks = paired[: len(given)]
    y, parts = in_unit("y", y, units.y), list(map(in_unit, titles, parts, units.x))
    if outputs is not None:
        outputs = outputs.with_bare(
            paired[len(given) :], len(parts[0]) if frames.has_rows(parts[0]) else None
        )
        y, units = outputs.presence(), units._replace(y=next(filter(None, outputs.units), None))
    coded = code_columns(parts, titles, declared, blocks, y, sample_weight)
    titles += [argument("blocks")] * (len(coded.columns) - len(titles))
    return Inputs(
        coded.columns[0] if len(coded.columns) == 1 else _side_by_side(titles, coded.columns),
        y,
        sample_weight,
        in_unit("sigma", sigma, units.y, is_difference=True),
        names,
        units if {*units.x, units.y} != {None} else None,
        zone,
        coded.levels,
        coded.blocks,
        coded.clock,
        outputs,
    )


def _refuse_times(titles: list[Phrase], parts: list[Any]) -> None:
    for title, part in zip(titles, parts, strict=True):
        if getattr(getattr(part, "dtype", None), "kind", "") in ("M", "m"):
            raise BadTypeError(
                title + " holds times, which only a lone variable may",
                "count them from a start, as in (t - t.min()) / np.timedelta64(1, 'D')",
            )


def _is_scalar(domain: Any) -> bool:
    return not isinstance(domain, Mapping) and not (isinstance(domain, list | tuple) and len(domain) == 1)


def name_of(column: Any) -> str | None:
    """That of a series, or of a frame's only column."""
    if type(column) is np.ndarray:
        return None
    names = frames.column_names(column) or [getattr(column, "name", None)]
    is_key = cluster.is_dask(column) and not hasattr(column, "to_dask_array")  # an array's name is a task's
    return names[0] if len(names) == 1 and isinstance(names[0], str) and names[0] and not is_key else None


def _declared(domain: Any, count: int) -> list[Any]:
    """The domain's part for each column, as far as it has one."""
    parts = list(domain.values()) if isinstance(domain, Mapping) else domain
    parts = parts if isinstance(parts, list | tuple) else [parts]
    return list(parts) if len(parts) == count else [None] * count


def open_places(domain: Any, count: int) -> list[int]:
    """Those of the variables that the domain leaves to the rows."""
    if isinstance(domain, Mapping):
        return [j for j, part in enumerate(domain.values()) if part is None]
    return list(range(count)) if domain is None else []


def _filled(domain: Any, corners: Floats, inputs: Inputs) -> Any:
    """With the levels or the range of the rows, where a dict has None."""
    if not isinstance(domain, Mapping) or len(domain) != corners.shape[1]:
        return domain
    filled, names = dict(domain), list(domain)
    for j in open_places(domain, len(names)):
        ends = Interval.around(*corners[:, j].tolist())
        filled[names[j]] = inputs.levels.get(j, (ends.low, ends.high))
    return filled


def _unnamed_columns(x: Any, domain: Any, has_blocks: bool) -> list[Any]:
    """An array stays whole, unless its columns must be treated one by one."""
    x = with_numpy_mask(x)
    parts = (
        domain.values() if isinstance(domain, Mapping) else domain if isinstance(domain, list | tuple) else []
    )
    if not (has_blocks or holds_text(x) or any(isinstance(it, Levels) and it.are_categories for it in parts)):
        return [x]
    cells: Any = np.asarray(x, object) if holds_text(x) or not hasattr(x, "shape") else x
    cells = cells.to_numpy() if hasattr(cells, "iloc") and cells.ndim == 2 else cells
    return [cells[:, j] for j in range(cells.shape[1])] if len(cells.shape) == 2 else [x]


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
    if any(map(np.ma.isMaskedArray, arrays)):
        return np.ma.column_stack(arrays)
    return _as_table([array.reshape(-1) for array in arrays])


def _as_table(columns: list[Floats]) -> Floats:
    """Columns that lie at even steps in one array, as those of a data frame often do, are not copied."""
    first, steps = columns[0], set(np.diff([column.ctypes.data for column in columns]).tolist())
    kinds = {(id(_owner(column)), column.dtype, column.strides) for column in columns}
    if len(kinds) == len(steps) == 1:
        return as_strided(first, (len(first), len(columns)), (*first.strides, *steps), writeable=False)
    if any(map(scratch.is_mapped, columns)):  # columns that are on the disk stay there
        return scratch.side_by_side(columns)
    return np.stack(columns).T  # whole columns are the quickest to copy


def _owner(view: Any) -> Any:
    """The array whose memory it is."""
    return _owner(view.base) if isinstance(view.base, np.ndarray) else view


def without_blocks(extent: Extent, inputs: Inputs) -> Extent:
    """That of the variables alone."""
    if inputs.blocks is None or len(inputs.blocks) == 1:
        return extent._replace(clock=extent.clock or inputs.clock)
    low, high = (end[:-1] if len(end) > 2 else float(end[0]) for end in (extent.x.low, extent.x.high))
    return Extent(inputs.clock, Span(low, high), extent.y)


def fitted_space(domain: Any, mixture: Any, extent: Extent, inputs: Inputs, rows: Rows) -> Space:
    """The space of a fit, against whose levels and mixture every row is checked."""
    space = _space_of(domain, extent, inputs)
    if any(variable.levels and not variable.is_category for variable in space.variables):
        rows.sweep(lambda chunk: space.require_levels(chunk.x.reshape(chunk.size, -1)[:, : len(space)]))
    return space if mixture is None else _with_mixture(space, mixture, rows)


def _space_of(domain: Any, extent: Extent, inputs: Inputs) -> Space:
    """The space that `domain` describes, or else that of the data's ranges, with the columns' labels."""
    if extent.clock is not None and inputs.zone is not None:
        extent = extent._replace(clock=replace(extent.clock, zone=inputs.zone))
    space = _named_space(domain, extent, inputs)
    if (units := inputs.units) is None:
        return space
    # The columns of one array share its unit.
    return replace(space, units=units._replace(x=units.x * (len(space) // len(units.x))))


def _with_mixture(space: Space, mixture: Any, rows: Rows) -> Space:
    """The space in which these variables add up to 1, as they must in every row."""
    places = mixture_places(mixture, space.labels)
    rows.sweep(lambda chunk: require_mixed(chunk.x, places, space.labels))
    variables = list(space.variables)
    for j in places:  # the interval around a constant column reaches too far, and rounding may
        if variables[j].is_interval and variables[j].support[1] <= 1.5:
            variables[j] = Variable.uniform(Interval(*np.clip(variables[j].support, 0, 1)), variables[j].name)
    return replace(space, variables=tuple(variables)).restricted(None, places)


def _named_space(domain: Any, extent: Extent, inputs: Inputs) -> Space:
    corners, names = np.array([extent.x.low, extent.x.high]).reshape(2, -1), inputs.names
    if domain is None:
        variables = [
            discrete_variable(inputs.levels[j], None)
            if j in inputs.levels
            else Variable.uniform(Interval.around(*ends), clock=extent.clock)
            for j, ends in enumerate(corners.T.tolist())
        ]
        space = Space(tuple(variables), len(variables) == 1)
    else:
        domain = _filled(domain, corners, inputs)
        space = Space.checked(domain) if extent.clock is None else _space_of_times(domain, extent.clock)
        _require_holding(space, corners, domain)
    if not names or space.names:
        return space
    if space.is_scalar:
        return replace(space, column=names[0])
    named = tuple(replace(v, name=name) for v, name in zip(space.variables, names, strict=True))
    return replace(space, variables=named)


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
