"""Passes over Dask collections, on the active scheduler. Dask is imported only if the user brought one."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery.kernels.passes import Rows, Summary, total

_FAN_IN = 16  # summaries added in one task, so that only their sum reaches the client
# The names of the tasks whose results are the partitions of a frame after a merge, a sort or a shuffle.
_SHUFFLE = re.compile(r"(disk|task|simple|p2p)shuffle-|hashjoinp2p-")


def is_dask(values: Any) -> bool:
    return hasattr(values, "__dask_graph__") and type(values).__module__.startswith("dask")


def shuffles(values: Any) -> frozenset[str]:
    """The names of the shuffles that the values come from. Each run of one may order its rows differently."""
    if not is_dask(values):
        return frozenset()
    graph = values.__dask_graph__()
    layers = (
        [it for it in graph.layers.values() if it.is_materialized()] if hasattr(graph, "layers") else [graph]
    )
    names = {key[0] for layer in layers for key in layer if isinstance(key, tuple)}
    return frozenset(name for name in names if isinstance(name, str) and _SHUFFLE.match(name))


def as_dask_array(values: Any) -> Any:
    """A Dask array, frame or column as an array with known chunk sizes. Finding those takes a pass."""
    if not hasattr(values, "to_dask_array"):
        return values.copy().compute_chunk_sizes() if np.isnan(values.shape).any() else values
    values = _with_numpy_types(values)
    return _sharing_its_shuffle(values) if shuffles(values) else values.to_dask_array(lengths=True)


def _with_numpy_types(values: Any) -> Any:
    """A frame or column with times in UTC, and with floats for nullable numbers and mixed types."""
    if values.ndim == 2:
        kinds = set(values.dtypes)
        is_plain = len(kinds) == 1 and all(isinstance(kind, np.dtype) for kind in kinds)
        is_numeric = all(kind.kind in "biuf" for kind in kinds)
        return values.astype(np.float64) if is_numeric and not is_plain else values
    if getattr(values.dtype, "tz", None) is not None:
        return values.dt.tz_convert(None)
    is_nullable = not isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf"
    return values.astype(np.float64) if is_nullable else values


def _sharing_its_shuffle(values: Any) -> Any:
    """The array of a shuffled column, from its graph as it was written.

    Dask's optimiser would give each column a shuffle of its own, with its own order of rows. Without it, the
    columns of one frame name the same tasks, which a pass runs once for them all.
    """
    import dask.array as da
    from dask.base import compute
    from dask.delayed import delayed

    parts = values.to_delayed(optimize_graph=False)
    kinds = list(values.dtypes) if values.ndim == 2 else [values.dtype]
    dtype = np.result_type(*(kind if isinstance(kind, np.dtype) else object for kind in kinds))
    width = (len(kinds),) if values.ndim == 2 else ()
    sizes = compute(*map(delayed(len), parts))
    chunks = (delayed(np.asarray)(part, dtype) for part in parts)
    return da.concatenate(
        [da.from_delayed(chunk, (size, *width), dtype) for chunk, size in zip(chunks, sizes, strict=True)]
    )


def indexes_differ(left: Any, right: Any) -> bool:
    """Whether two frames or columns, of Dask or pandas, are equally long but differ in their labels.

    Unless Dask can tell from their graphs, this takes a pass over the labels.
    """
    if is_dask(left) and is_dask(right):
        first, second = (column.index.optimize().__dask_keys__() for column in (left, right))
        if first == second:
            return False
    (size, checksum), (other_size, other_checksum) = map(_index_checksum, (left, right))
    return size == other_size and checksum != other_checksum


def _index_checksum(column: Any) -> tuple[int, int]:
    """The number of labels, and the sum of each one's hash times its place, however they are partitioned."""
    from dask.base import compute
    from dask.delayed import delayed

    parts = column.index.to_delayed() if is_dask(column) else [column.index]
    size = checksum = 0
    for count, plain, weighted in compute(*map(delayed(_hash_sums), parts)):
        size, checksum = size + count, checksum + weighted + size * plain
    return size, checksum % 2**64


def _hash_sums(index: Any) -> tuple[int, int, int]:
    hashes = sys.modules["pandas"].util.hash_pandas_object(index, index=False).to_numpy()
    return len(hashes), int(hashes.sum()), int(hashes @ np.arange(1, len(hashes) + 1, dtype=np.uint64))


def computed(columns: Sequence[Any]) -> list[Any]:
    """The columns with their Dask arrays in memory, from one run of the tasks that they share."""
    if not any(map(is_dask, columns)):
        return list(columns)
    from dask.base import compute

    results = iter(compute(*filter(is_dask, columns), optimize_graph=False))
    return [next(results) if is_dask(column) else column for column in columns]


def side_by_side(columns: Sequence[Any]) -> Any:
    """Columns of equal length, of which at least one is a Dask array, as one array."""
    import dask.array as da

    return da.stack(aligned(columns), axis=1)


def aligned(columns: Sequence[Any]) -> tuple[Any, ...]:
    """Columns of equal length, all cut into the chunks of the first Dask array among them."""
    import dask.array as da

    rows = next(column.chunks[0] for column in columns if is_dask(column))

    def cut(column: Any) -> Any:
        chunks = (rows, *((size,) for size in column.shape[1:]))
        return column.rechunk(chunks) if is_dask(column) else da.from_array(column, chunks=chunks, name=False)

    return tuple(None if column is None else cut(column) for column in columns)


@dataclass(frozen=True)
class DaskRows(Rows):
    """Rows whose columns come from `aligned`. A task runs the ordinary pass over one chunk."""

    is_local = False

    def sweep(self, kernel: Callable[[Any], Summary]) -> Summary:
        from dask.delayed import delayed

        work: Any = delayed(_Work(self.prepare, kernel, self.block_rows), traverse=False, pure=False)
        sizes = self.columns[0].chunks[0]
        parts = [
            [None] * len(sizes) if c is None else c.to_delayed(optimize_graph=False).ravel()
            for c in self.columns
        ]
        starts = np.cumsum([0, *sizes[:-1]]).tolist()
        tasks = [delayed(_Work.run)(work, *chunk) for chunk in zip(starts, *parts, strict=True)]
        while len(tasks) > 1:
            tasks = [delayed(total)(tasks[i : i + _FAN_IN]) for i in range(0, len(tasks), _FAN_IN)]
        if self.observer is not None:
            self.observer(0.0)
        return tasks[0].compute()


class _Work:
    def __init__(self, prepare: Callable[..., Any], kernel: Callable[[Any], Any], block_rows: int) -> None:
        self._prepare, self._kernel, self._block_rows = prepare, kernel, block_rows

    def run(self, offset: int, *columns: Any) -> Any:
        def prepare(start: int, *parts: Any) -> Any:
            return self._prepare(offset + start, *parts)

        return Rows(columns, len(columns[0]), prepare, 1, self._block_rows).sweep(self._kernel)
