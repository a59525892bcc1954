"""`Outcome`: what came of a call, from whatever a function returns or a user tells."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from polyquery import _checks
from polyquery._types import Floats
from polyquery._units import in_unit, library_of, with_numpy_mask
from polyquery.errors import BadValueError, argument
from polyquery.inputs import frames

# Each output has a polynomial of up to some thousands of terms, and this many of them fill a gigabyte.
MAX_OUTPUTS = 10_000
_NAMES_SHOWN = 6


class Layout(NamedTuple):
    """How many values a call gives, and their names."""

    size: int = 1
    names: tuple[str, ...] | None = None

    @property
    def is_single(self) -> bool:
        return self.size == 1 and self.names is None

    @property
    def key(self) -> tuple[int, frozenset[str]]:
        """A key that is equal for layouts that differ only in the order of their names."""
        return self.size, frozenset(self.names or ())

    def __str__(self) -> str:
        if self.names is None:
            return "one number" if self.is_single else f"{self.size:,} numbers"
        shown = ", ".join(map(repr, self.names[:_NAMES_SHOWN]))
        return f"the outputs {shown}" + f", ... ({self.size:,} in all)" * (self.size > _NAMES_SHOWN)


def misfit(odd: Layout, usual: Layout) -> str:
    """Why a call with an odd layout counts as failed."""
    if odd.names is None or usual.names is None:
        return f"the outputs changed their shape: it returned {odd}, and other calls {usual}"
    changes = [
        f"{verb} {Layout(len(names), names)}"
        for verb, own, other in [
            ("lacks", usual.names, set(odd.names)),
            ("adds", odd.names, set(usual.names)),
        ]
        if (names := tuple(name for name in own if name not in other))
    ]
    return f"the outputs changed their names: beside other calls, it {' and '.join(changes)}"


class Outcome(NamedTuple):
    """A finite value, an array with NaN for missing outputs, or NaN with the reason and any exception."""

    value: Any
    reason: str | None = None
    exception: BaseException | None = None
    names: tuple[str, ...] | None = None

    @staticmethod
    def of(result: Any) -> Outcome:
        """Judge what a function returned, or the exception that it raised."""
        try:
            return _judged(result)
        except (TypeError, ValueError) as error:
            is_several = isinstance(result, Mapping | list | tuple) or getattr(result, "ndim", 0) > 0
            why = f"not a row of real numbers: {getattr(error, 'problem', error)}"
            return Outcome(
                math.nan, f"returned {result!r:.60}, which is {why if is_several else 'not one real number'}"
            )

    @property
    def layout(self) -> Layout:
        return Layout() if type(self.value) is float else Layout(len(self.value), self.names)

    def ordered(self, layout: Layout) -> Any:
        """The values in the order of a layout that has the same key."""
        if self.names == layout.names:
            return self.value
        by_name = dict(zip(self.names or (), self.value.tolist(), strict=True))
        return np.array([by_name[name] for name in layout.names or ()])

    @property
    def plain(self) -> Any:
        """The value as JSON."""
        if type(self.value) is float:
            return self.value
        values = [None if math.isnan(value) else value for value in self.value.tolist()]
        return values if self.names is None else dict(zip(self.names, values, strict=True))


def _judged(result: Any) -> Outcome:
    if isinstance(result, Outcome):
        return result
    if isinstance(result, BaseException):
        return Outcome(math.nan, f"{type(result).__name__}: {result}".removesuffix(": "), result)
    if type(result) is not float and result is not None:
        if (named := _by_name(result)) is not None:
            return _of_named(named)
        if (values := _flat("the result", result)).size != 1:
            return _of_several(values, None)
        result = values.item()
    if result is None or not math.isfinite(result):
        return Outcome(math.nan, f"returned {result}")
    return Outcome(result)


def _by_name(result: Any) -> Mapping[Any, Any] | None:
    """The outputs of a dict or a like container. Any other container of one number gives that number."""
    if isinstance(result, Mapping):
        return result
    if isinstance(result, tuple) and hasattr(result, "_fields") and len(result) > 1:
        return dict(zip(result._fields, result, strict=True))
    names = frames.column_names(result)
    if names is None and library_of(result) == "pandas" and result.ndim == 1:
        names = list(result.index) if all(isinstance(label, str) for label in result.index) else None
    if names is None or len(names) < 2:
        return None
    if len(set(names)) < len(names):
        raise BadValueError("two outputs have the same name")
    return {name: result[name] for name in names}


def _flat(name: str, values: Any) -> Floats:
    array = _checks.floats(name, values)
    if sum(length > 1 for length in array.shape) > 1:
        raise BadValueError(f"{name} has shape {array.shape}, and must be flattened")
    return array.ravel()


def _of_named(named: Mapping[Any, Any]) -> Outcome:
    """An entry that is an array gives the outputs name[0], name[1] and so on."""
    names, values = list[str](), list[float]()
    for key, entry in named.items():
        part = [entry] if type(entry) is float else _flat(f"output {key!r}", entry).tolist()
        names += [str(key)] if len(part) == 1 else [f"{key}[{place}]" for place in range(len(part))]
        values += part
    if len(set(names)) < len(names):
        raise BadValueError("two outputs have the same name")
    return _of_several(np.array(values), tuple(names))


def _of_several(values: Floats, names: tuple[str, ...] | None) -> Outcome:
    if not np.isfinite(values).any() and len(values) <= MAX_OUTPUTS:
        return Outcome(math.nan, f"returned no finite number among its {len(values):,} outputs")
    return Outcome(np.where(np.isfinite(values), values, np.nan), names=names)


def require_few_enough(outcome: Outcome) -> None:
    if (size := outcome.layout.size) > MAX_OUTPUTS:
        raise BadValueError(
            argument("f") + f" gives {size:,} outputs, above the limit of {MAX_OUTPUTS:,}",
            "return fewer, such as every tenth point of a curve",
        )


def rows_of_columns(name: str, columns: Mapping[Any, Any], count: int) -> list[dict[Any, Any]]:
    """A dict for each of `count` points, from a column for each output. A lone number holds for all."""
    arrays = {key: _checks.floats(f"{key!r} in {name}", column) for key, column in columns.items()}
    for key, array in arrays.items():
        if array.ndim and len(array) != count:
            raise BadValueError(
                f"{key!r} in {name} has length {len(array)}, but there are {count} points",
                "give one for each x",
            )
    return [
        {key: array[row] if array.ndim else array for key, array in arrays.items()} for row in range(count)
    ]


def columns_of(table: Any) -> Mapping[Any, Any] | None:
    """The columns of a dict, or of a frame that has several."""
    names = frames.column_names(table)
    if names is None or isinstance(table, Mapping):
        return None if names is None else table
    return dict(zip(names, frames.columns(table, names, "y"), strict=True)) if len(names) > 1 else None


def told_outcomes(y: Any, count: int, may_be_bare: bool) -> list[Outcome]:
    """What a user told as the values at `count` points. Text is refused: it is a slip, not a failed call.

    If it `may_be_bare`, the outputs of a single point need no list around them.
    """
    frames.require_fixed_order("y", y)
    items = _one_for_each(with_numpy_mask(in_unit("y", y, None)), count, may_be_bare and count == 1)
    if len(items) != count:
        raise BadValueError(
            argument("x") + f" has {count} points but y has length {len(items)}", "give one for each x"
        )
    for item in items:
        if not isinstance(item, float | Outcome | BaseException) and _by_name(item) is None:
            _checks.floats("y", item)
    return list(map(_judged, items))


def _one_for_each(y: Any, count: int, may_be_bare: bool) -> list[Any]:
    if isinstance(y, Outcome | BaseException) or (may_be_bare and _by_name(y) is not None):
        return [y]
    if (columns := columns_of(y)) is not None:
        return rows_of_columns("y", columns, count)
    if not isinstance(y, list | tuple):
        array = y if np.ma.isMaskedArray(y) else np.asarray(y)
        y = np.ma.ravel(array).tolist() if array.size == count or array.ndim < 2 else list(array)
    return [y] if may_be_bare and len(y) > 1 else list(y)
