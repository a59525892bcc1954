"""Passes over Dask collections, on the active scheduler. Dask is imported only if the user brought one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyquery.kernels.passes import Rows, Summary, total

_FAN_IN = 16  # summaries added in one task, so that only their sum reaches the client


def is_dask(values: Any) -> bool:
    return hasattr(values, "__dask_graph__") and type(values).__module__.startswith("dask")


def as_dask_array(values: Any) -> Any:
    """A Dask array or dataframe column as an array with known chunk sizes. Finding those takes a pass."""
    if hasattr(values, "to_dask_array"):
        if getattr(getattr(values, "dtype", None), "tz", None) is not None:
            values = values.dt.tz_convert(None)
        elif values.ndim == 1 and not isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
            values = values.astype(np.float64)  # a nullable column
        return values.to_dask_array(lengths=True)
    return values.copy().compute_chunk_sizes() if np.isnan(values.shape).any() else values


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
