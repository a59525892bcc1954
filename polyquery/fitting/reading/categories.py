"""Columns of `fit_data` that hold categories: which ones do, and what their levels are."""

from __future__ import annotations

import re
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Mask
from polyquery._units import library_of, unit_of
from polyquery.errors import BadTypeError, BadValueError, Text, argument, warn
from polyquery.inputs.dates import Clock, as_times
from polyquery.inputs.discrete import Labels, listing, places_of
from polyquery.inputs.levels import MAX_CATEGORIES, Levels, level_text
from polyquery.kernels import cluster

# What a number or a date looks like when it was read as text, perhaps with a sign of its unit or its limit.
_NUMERIC = re.compile(r"\s*[<>~$€£(]?\s*[-+−]?[\d.,][\d.,:/ T_+-]*([eE][-+]?\d+)?\s*[%)Z]?\s*")


class Coded(NamedTuple):
    columns: list[Any]  # with the places of levels for categories, and a last one for several blocks
    levels: dict[int, Levels]
    blocks: list[str] | None
    clock: Clock | None


def code_columns(
    columns: list[Any], titles: Sequence[Text], declared: list[Any], blocks: Any, y: Any, weights: Any
) -> Coded:
    """`declared` has the domain's part for each column, or None."""
    levels = {j: it for j, it in enumerate(declared) if isinstance(it, Levels) and it.are_categories}
    found = {j: it for j, column in enumerate(columns) if declared[j] is None and (it := _categories(column))}
    for j, column in enumerate(columns):
        if declared[j] is None and j not in found and holds_text(column):
            _refuse_texts(column, titles[j])
    if not (levels or found or blocks is not None):
        return Coded(columns, {}, None, None)
    clock = None
    if blocks is not None and len(columns) == 1 and not (levels or found):
        columns[0], clock = _counted(columns[0])
    for j in levels:
        columns[j] = places_of(levels[j].values, columns[j], titles[j])
    numbers = {titles[j]: column for j, column in enumerate(columns) if j not in found}
    labelled = {titles[j]: found[j] for j in found}
    if blocks is not None:
        labelled[argument("blocks")] = of_blocks = Labels.of(blocks)
    is_used = _used_rows(numbers, labelled, y, weights)
    for j in found:
        if len(texts := _levels_of(columns[j], found[j], is_used, titles[j])) < 2:
            raise BadValueError(titles[j] + f" has only the level {listing(texts)} to fit", "leave it out")
        levels[j], columns[j] = Levels(texts), _places(columns[j], found[j], texts)
    if blocks is None:
        return Coded(columns, levels, None, None)
    labels = _levels_of(blocks, of_blocks, is_used, "blocks")
    return Coded(columns + [_places(blocks, of_blocks, labels)] * (len(labels) > 1), levels, labels, clock)


def has_lazy_labels(columns: list[Any], declared: list[Any]) -> bool:
    """Whether a Dask column may hold categories, whose levels are known only once it is in memory."""
    return any(map(cluster.is_dask, columns)) and (
        any(isinstance(it, Levels) and it.are_categories for it in declared)
        or any(_is_categorical(it) or holds_text(it) or _is_lazy_text(it) for it in columns)
    )


def _is_lazy_text(column: Any) -> bool:
    return cluster.is_dask(column) and column.ndim == 1 and column.dtype.kind in "OUST"


def as_categorical_as(lazy: Any, values: Any) -> Any:
    """The computed values of a Dask column, with the categorical type that they lost on the way."""
    if not (cluster.is_dask(lazy) and _is_categorical(lazy)):
        return values
    return sys.modules["pandas"].Categorical(values, lazy.cat.categories if lazy.cat.known else None)


def _refuse_texts(column: Any, title: Text) -> None:
    """They look like numbers or never repeat, so they were not taken for categories. Yet they may be."""
    try:
        _checks.floats(title, column)
    except BadTypeError as error:
        raise BadTypeError(
            error.problem,
            f"{error.remedy}. If they are labels, give them as Levels in " + argument("domain"),
            parameter=error.parameter,
        ) from None


def _counted(column: Any) -> tuple[Any, Clock | None]:
    if unit_of(column) is not None or (times := as_times(column)) is None or np.isnat(times).all():
        return column, None
    clock = Clock.of(times[~np.isnat(times)])
    return clock.numbers(times), clock


def _used_rows(numbers: dict[Text, Any], labelled: dict[Text, Labels], y: Any, weights: Any) -> Mask:
    """A level whose rows are all left out must not get a term."""
    is_used = np.isfinite(_checks.floats("y", y)).ravel()
    known = {name: np.isfinite(_checks.floats(name, column)).ravel() for name, column in numbers.items()}
    known |= {name: labels.are_known().ravel() for name, labels in labelled.items()}
    if np.ndim(weights):
        known["sample_weight"] = _checks.floats("sample_weight", weights).ravel() > 0
    for name, is_known in known.items():
        if len(is_known) != len(is_used):
            raise BadValueError(
                argument(name) + f" has {len(is_known)} rows but y has {len(is_used)}", "give one for each y"
            )
        is_used &= is_known
    return is_used


def _places(column: Any, labels: Labels, levels: list[str]) -> Floats:
    """A level that is not listed occurs only in rows that are left out or refused, so any place will do."""
    places: dict[str | None, float] = {None: np.nan} | {level: place for place, level in enumerate(levels)}
    codes = np.array([places.get(text, 0) for text in labels.texts], float)[labels.codes.ravel()]
    return np.ma.array(codes, mask=column.mask) if np.ma.isMaskedArray(column) else codes


def _is_categorical(column: Any) -> bool:
    """Whether the column's type says so, in pandas, polars or pyarrow."""
    kind = getattr(column, "type" if library_of(column) == "pyarrow" else "dtype", "")
    return not isinstance(kind, np.dtype) and str(kind).startswith(
        ("category", "Categorical", "Enum", "dictionary")
    )


def holds_text(column: Any) -> bool:
    """Whether a column, or a list of rows, has any text."""
    if cluster.is_dask(column) or getattr(getattr(column, "dtype", None), "kind", "O") in "biufcMm":
        return False
    if isinstance(column, list | tuple):
        known = (item for item in column if getattr(item, "ndim", 0) or level_text(item) is not None)
        if getattr(first := next(known, None), "ndim", 0):  # a row that is an array
            return holds_text(first)
        return isinstance(first, str) or (
            isinstance(first, list | tuple) and any(isinstance(item, str) for item in first)
        )
    cells = np.asarray(column)
    return (
        cells.ndim > 0
        and cells.dtype.kind in "OUST"
        and any(isinstance(it, str | bytes) for it in cells.flat)
    )


def _categories(column: Any) -> Labels | None:
    """Numbers that were read as text must be refused, not fitted as categories. So must names of rows."""
    if _is_categorical(column):
        return Labels.of(column)
    if not holds_text(column):
        return None
    labels = Labels.of(column)
    distinct = {text for text in labels.texts if text is not None}
    numeric = sum(bool(_NUMERIC.fullmatch(text)) for text in distinct)
    return labels if 2 * numeric < len(distinct) < labels.are_known().sum() else None


def _levels_of(column: Any, labels: Labels, is_used: Mask, name: Text) -> list[str]:
    """Those in the rows that will be fitted: in the column's own order if it has one, or else sorted."""
    places = np.flatnonzero(np.bincount(labels.codes.ravel()[is_used])).tolist()
    present = {text for place in places if (text := labels.texts[place]) is not None}
    if len(present) > MAX_CATEGORIES:
        raise BadValueError(
            argument(name) + f" has {len(present):,} different labels, above the limit of {MAX_CATEGORIES}",
            "group them",
        )
    own = getattr(column.dtype, "categories", None) if library_of(column) == "pandas" else None
    levels = (
        sorted(present, key=_natural)
        if own is None
        else [it for it in map(level_text, own.tolist()) if it in present]
    )
    _warn_of_variants(levels, name)
    return levels


def _natural(text: str) -> list[Any]:
    """Sorts B2 before B10."""
    return [
        *((int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d{1,30})", text)),
        (0, text),
    ]


def _warn_of_variants(levels: Sequence[Any], name: Text) -> None:
    spellings: dict[str, list[str]] = {}
    for level in levels:
        spellings.setdefault("".join(level.casefold().split()), []).append(level)
    for alike in spellings.values():
        if len(alike) > 1:
            warn(
                f"{name} has the levels {listing(alike)}, which are fitted as different ones; if they are "
                "the same, spell them alike",
                "level-spelling",
            )
