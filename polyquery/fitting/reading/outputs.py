"""The y of `fit_data` where it has several outputs: their columns, their names and their sigmas."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from polyquery import _checks
from polyquery._types import Indices
from polyquery._units import in_unit, library_of, unit_of
from polyquery.errors import BadValueError, Phrase, argument
from polyquery.fitting.reading.arrays import real_column
from polyquery.inputs import frames
from polyquery.kernels import cluster
from polyquery.models.record import MAX_OUTPUTS

_TRIED = 16  # columns, in search of a complete one, which saves a copy
_AT_ONCE = 1 << 20  # entries of an array that is searched for gaps


class Outputs(NamedTuple):
    """A column for each output. There is a sigma for each too, or one that all share.

    The columns of a plain array are not split: they are the rows of its transpose.
    """

    names: tuple[str, ...] | None
    columns: Any
    sigmas: Any
    units: list[str | None]
    indexed: Any = None  # where a frame has become such an array, a column that still has its index

    @staticmethod
    def of(y: Any, sigma: Any) -> Outputs | None:
        """None if y is a single output, which a frame or an array of one column is too."""
        if (table := _plain_table(y)) is not None:
            require_few_enough(count := table.shape[1], "y")
            names = None if (keys := frames.column_names(y)) is None else _distinct_names(keys, "y")
            first = None if isinstance(y, np.ndarray) else y.iloc[:, 0] if hasattr(y, "iloc") else y[:, 0]
            return Outputs(names, table.T, _sigmas(sigma, names, count), [None] * count, first)
        if getattr(y, "ndim", 0) > 2:
            raise BadValueError(
                argument("y") + f" must be one column of values for each output, got shape {y.shape}",
                "for a stack of images with time on its first axis, pass y.reshape(len(y), -1)",
            )
        if (found := split_columns(y, "y")) is None:
            return None
        names, columns = found
        return Outputs(names, columns, _sigmas(sigma, names, len(columns)), list(map(unit_of, columns)))

    def title(self, place: int, of: str = "y") -> Phrase:
        return f"column {place if self.names is None else self.names[place]!r} of " + argument(of)

    def titled(self) -> dict[str, Any]:
        """All columns, by what messages call them. The first of an array stands for the others."""
        sigmas = {str(self.title(j, "sigma")): column for j, column in enumerate(_standing_for(self.sigmas))}
        columns = _standing_for(self.columns) if self.indexed is None else [self.indexed]
        return {str(self.title(j)): column for j, column in enumerate(columns)} | sigmas

    def with_bare(self, parts: Sequence[Any], rows: int | None) -> Outputs:
        """With `parts` for those of `titled`, as arrays of so many rows and without their units."""
        count = len(_standing_for(self.columns))
        columns = [self._bare(j, part, rows) for j, part in enumerate(parts[:count])]
        bare = self if isinstance(self.columns, np.ndarray) else self._replace(columns=columns)
        if isinstance(self.sigmas, np.ndarray):
            return bare
        sigmas, is_shared = list(parts[count:]), len(self.sigmas) == 1
        if is_shared and unit_of(sigmas[0]) is not None and len(set(self.units)) > 1:
            sigmas *= len(self.columns)
        pairs = zip(sigmas, self.units, strict=False)
        return bare._replace(sigmas=[in_unit("sigma", *it, is_difference=True) for it in pairs])

    def _bare(self, place: int, part: Any, rows: int | None) -> Any:
        column = real_column(self.title(place), in_unit("y", part, self.units[place]))
        column = column[:, 0] if column.shape[1:] == (1,) else column
        if column.ndim != 1:
            raise BadValueError(self.title(place) + f" must have one value a row, got shape {column.shape}")
        if rows not in (None, len(column)):
            raise BadValueError(
                self.title(place) + f" has {len(column):,} rows but x has {rows:,}",
                "give a row for each x, and a column for each output",
            )
        return column

    def sigma(self, place: int) -> Any:
        return self.sigmas[place if len(self.sigmas) > 1 else 0]

    def presence(self) -> Any:
        """A column that is finite in just those rows where any output is."""
        for column in self.columns[:_TRIED]:
            if not cluster.is_dask(column) and not np.ma.is_masked(column) and np.isfinite(column).all():
                return column
        if isinstance(self.columns, np.ndarray):
            known = (np.ma.filled(np.isfinite(part), False).any(axis=0) for part in self._parts())
        else:
            known = (
                np.isfinite(it) if cluster.is_dask(it) else np.ma.filled(np.isfinite(it), False)
                for it in self.columns
            )
        return np.where(functools.reduce(np.logical_or, known), 0.0, np.nan)

    def missing(self) -> Indices:
        """How many NaN each column has."""
        if not isinstance(self.columns, np.ndarray):
            return np.array(cluster.computed([np.isnan(it).sum() for it in self.columns]), int)
        if self.columns.dtype.kind != "f":
            return np.zeros(len(self.columns), int)
        return np.concatenate([np.ma.filled(np.isnan(part), False).sum(axis=1) for part in self._parts()])

    def _parts(self) -> Iterator[Any]:
        step = _AT_ONCE // (self.columns.shape[1] or 1) + 1
        return (self.columns[start : start + step] for start in range(0, len(self.columns), step))

    @property
    def dtype(self) -> Any:
        """One that holds the values of all columns, and NaN if any are masked."""
        columns = _standing_for(self.columns)
        types = {column.dtype for column in columns}
        dtype = np.result_type(*types, *[np.float32] * any(map(np.ma.isMaskedArray, columns)))
        return dtype if dtype.itemsize <= 8 else np.dtype(np.float64)


def gathered_columns(columns: Any, places: Indices, rows: int | None = None) -> Any:
    """The columns at these ascending places, as the rows of one array. A number is repeated `rows` times."""
    if isinstance(columns, np.ndarray):
        is_run = places[-1] - places[0] == len(places) - 1
        return columns[places[0] : places[-1] + 1] if is_run else columns[places]
    parts = [columns[j] for j in places.tolist()]
    if rows is not None:
        parts = [np.broadcast_to(_checks.floats("sigma", part).ravel(), rows) for part in parts]
    return np.ma.stack(parts) if any(map(np.ma.isMaskedArray, parts)) else np.array(parts)


def _plain_table(values: Any) -> Any:
    """The array of several columns of bare numbers that is in an array or a frame, or None."""
    if library_of(values) == "pandas" and values.ndim == 2:
        types = set(values.dtypes)
        values = values.to_numpy() if len(types) == 1 and isinstance(types.pop(), np.dtype) else None
    elif library_of(values) == "xarray" and not isinstance(values, Mapping) and unit_of(values) is None:
        values = values.data
    if type(values) not in (np.ndarray, np.memmap, np.ma.MaskedArray) or unit_of(values) is not None:
        return None
    if values.ndim != 2 or values.shape[1] == 1 or values.dtype.kind not in "biuf":
        return None
    return values if np.ma.isMaskedArray(values) else np.asarray(values)


def _distinct_names(keys: Sequence[Any], name: str) -> tuple[str, ...]:
    if len(names := tuple(map(str, keys))) > len(set(names)) or not all(names):
        raise BadValueError(f"the columns of {name} must have distinct names, got {list(names)!r:.200}")
    return names


def _standing_for(columns: Any) -> list[Any]:
    return [columns[0]] if isinstance(columns, np.ndarray) else columns


def split_columns(table: Any, name: str) -> tuple[tuple[str, ...] | None, list[Any]] | None:
    """The names and the columns of a dict, or of a frame or an array that has several."""
    is_record = isinstance(table, Mapping) or (type(table) is np.ndarray and table.dtype.names is not None)
    if (keys := frames.column_names(table)) is not None:
        if len(keys) == 1 and not is_record:
            return None
        require_few_enough(len(keys), name)
        return _distinct_names(keys, name), frames.columns(table, keys, name)
    if isinstance(table, list | tuple) and table and np.iterable(table[0]) and not isinstance(table[0], str):
        table = table if unit_of(table) else real_column(name, table)
    if getattr(table, "ndim", 0) != 2 or table.shape[1] == 1:
        return None
    require_few_enough(count := table.shape[1], name)
    if hasattr(table, "iloc"):
        return None, [table.iloc[:, j] for j in range(count)]
    if library_of(table) == "scipy" or isinstance(table, np.matrix):
        table = real_column(name, table)
    return None, [table[:, j] for j in range(count)]


def require_few_enough(count: int, name: str) -> None:
    if not 1 <= count <= MAX_OUTPUTS:
        raise BadValueError(
            argument(name) + f" has {count:,} outputs, and there must be 1 to {MAX_OUTPUTS:,}",
            "give a row for each x and a column for each output, or fit them in parts",
        )


def _sigmas(sigma: Any, names: tuple[str, ...] | None, count: int) -> Any:
    if (
        isinstance(sigma, np.ndarray)
        and (table := _plain_table(sigma)) is not None
        and table.shape[1] == count
    ):
        return table.T
    if sigma is None or (found := split_columns(sigma, "sigma")) is None:
        return [sigma]
    own, columns = found
    if own and names and set(own) == set(names):
        by_name = dict(zip(own, columns, strict=True))
        return [by_name[name] for name in names]
    if own and names and (isinstance(sigma, Mapping) or not set(own).isdisjoint(names)):
        raise BadValueError(
            argument("sigma") + f" names {list(own)!r:.200}, but the outputs are {list(names)!r:.200}",
            "give one for each",
        )
    if len(columns) != count:
        raise BadValueError(
            argument("sigma") + f" has {len(columns):,} columns but y has {count:,}",
            "give one for each output, or one for all",
        )
    return columns
