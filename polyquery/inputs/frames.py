"""The containers of other libraries: which columns they have, and whether their rows belong together.

pandas, polars, pyarrow, xarray, Dask, astropy's tables, record arrays and dicts are all known by what they
can do, so none of these libraries is imported.
"""

from __future__ import annotations

import itertools
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from polyquery._units import library_of
from polyquery.errors import BadValueError, argument, warn
from polyquery.kernels import cluster


def column_names(table: Any) -> list[Any] | None:
    """The keys of a dict, or the names of a table's columns. None if the columns have only places."""
    if type(table) is np.ndarray:
        return None if table.dtype.names is None else list(table.dtype.names)
    if isinstance(table, Mapping):
        return list(table)
    names = list(_labels_of_columns(table))
    return names if names and all(isinstance(name, str) for name in names) else None


def _labels_of_columns(table: Any) -> Any:
    if hasattr(type(table), "collect_schema"):  # polars
        return table.collect_schema().names()
    if hasattr(type(table), "column_names"):  # pyarrow
        return table.column_names
    if hasattr(type(table), "colnames"):  # astropy
        return table.colnames
    if isinstance(table, np.ndarray | np.void):
        return table.dtype.names or ()
    if getattr(table, "ndim", 2) != 2:  # a Dask series has `columns` too
        return ()
    if library_of(table) == "xarray":
        return table.indexes.get(table.dims[1], ())
    return getattr(table, "columns", ())


def columns(table: Any, names: Sequence[str], name: str) -> list[Any]:
    """These columns of a table, each in its own library's form. Messages call the table `name`."""
    counts = Counter(column_names(table) or [])
    if repeated := [label for label in names if counts[label] > 1]:
        raise BadValueError(
            argument(name) + f" has several columns named {repeated[0]!r}", "give them distinct names"
        )
    if library_of(table) == "polars":
        table = table.lazy().select(names).collect()  # in one query, so that the rows stay together
    if library_of(table) == "xarray" and not isinstance(table, Mapping):
        return [table.sel({table.dims[1]: label}) for label in names]
    parts = [table[label] for label in names]
    if all(library_of(part) == "xarray" for part in parts) and len({part.dims for part in parts}) > 1:
        return list(sys.modules["xarray"].broadcast(*parts))  # axes are matched by name, not by place
    return parts


def holds(table: Any, label: str) -> bool:
    """Whether a table has this column. The coordinates of an xarray Dataset count."""
    return label in (table if isinstance(table, Mapping) else column_names(table) or ())


def point_by_name(x: Any, names: Sequence[str]) -> dict[Any, Any] | None:
    """One row of a pandas frame or an xarray array as a dict. None if x is no such row of these variables."""
    if getattr(x, "ndim", None) != 1 or cluster.is_dask(x) or not _is_labelled(x):
        return None
    if (index := _index(x)) is None:
        return None
    is_row = names[0] in index or (len(names) > 1 and any(isinstance(key, str) for key in index))
    return {key: x.loc[key] for key in index} if is_row else None


def paired(given: Mapping[str, Any]) -> list[Any]:
    """Columns whose rows are about to be paired by position, by what messages call them.

    It warns if their labels say that the rows do not belong together. Dask collections come back as Dask
    arrays that keep their rows together, and everything else as it was.
    """
    parts = list(given.values())
    if all(part is None or type(part) is np.ndarray for part in parts):
        return parts
    _warn_if_labels_differ(given)
    if not any(map(cluster.is_dask, parts)):
        return parts
    shuffles = {name: cluster.shuffles(part) for name, part in given.items() if has_rows(part)}
    first = next(iter(shuffles), "")
    if other := next((name for name in shuffles if shuffles[name] != shuffles[first]), None):
        warn(
            f"{first} and {other} do not come from the same shuffle of a Dask frame, so their rows may be "
            "paired wrongly; put both in one frame, and pass its columns as they are",
            "row-order",
        )
    return [cluster.as_dask_array(part) if cluster.is_dask(part) else part for part in parts]


def paired_in_memory(given: Mapping[str, Any]) -> list[Any]:
    """As `paired`, with the Dask collections computed together."""
    return cluster.computed(paired(given))


def points_with_values(x: Any, y: Any, names: Sequence[str] | None) -> tuple[Any, Any]:
    """Points and the values at them, in memory and with their rows kept together."""
    x, (y,) = points_with_columns(x, {"y": y}, names)
    return x, y


def points_with_columns(
    x: Any, values: Mapping[str, Any], names: Sequence[str] | None
) -> tuple[Any, list[Any]]:
    """Likewise, for several columns of values, by what messages call them."""
    if not names or not all(holds(x, label) for label in names):
        x, *others = paired_in_memory({"x": x, **values})
        return x, others
    given = {
        f"column {label!r} of x": part for label, part in zip(names, columns(x, names, "x"), strict=True)
    }
    parts = paired_in_memory({**given, **values})
    return dict(zip(names, parts, strict=False)), parts[len(names) :]


def require_fixed_order(name: str, values: Any) -> None:
    """Refuse values that must match other rows by position, but whose own order is left to chance."""
    if cluster.shuffles(values):
        raise BadValueError(
            argument(name) + " comes from a shuffled Dask frame, whose rows have no fixed order",
            "call compute() on the frame once, and pass columns of the result",
        )


def has_rows(values: Any) -> bool:
    return bool(getattr(values, "ndim", hasattr(values, "__len__")))


def _warn_if_labels_differ(given: Mapping[str, Any]) -> None:
    labelled = [(name, part) for name, part in given.items() if _is_labelled(part)]
    for (earlier, other), (name, part) in itertools.pairwise(labelled):
        if _labels_differ(other, part):
            warn(
                f"the indexes of {earlier} and {name} differ, and their rows are paired by position; "
                "align them first, or pass the `values` of each if position is what you mean",
                "row-order",
            )
            return


def _is_labelled(values: Any) -> bool:
    if library_of(values) == "xarray":
        return has_rows(values) and not isinstance(values, Mapping)
    if cluster.is_dask(values):  # a shuffled column is judged by its shuffle
        return (
            hasattr(values, "to_dask_array") and not _is_dask_index(values) and not cluster.shuffles(values)
        )
    return library_of(getattr(values, "index", None)) == "pandas"


def _is_dask_index(values: Any) -> bool:
    return isinstance(values, sys.modules["dask.dataframe"].Index)


def _labels_differ(left: Any, right: Any) -> bool:
    """Columns of unequal length do not count, since they are refused or broadcast."""
    if cluster.is_dask(left) or cluster.is_dask(right):
        return "xarray" not in map(library_of, (left, right)) and cluster.indexes_differ(left, right)
    if len(left) != len(right):
        return False
    if library_of(left) == library_of(right) == "xarray" and left.dims[0] != right.dims[0]:
        return True
    first, second = _index(left), _index(right)
    return first is not None and second is not None and not first.equals(second)


def _index(values: Any) -> Any:
    return values.indexes.get(values.dims[0]) if library_of(values) == "xarray" else values.index
