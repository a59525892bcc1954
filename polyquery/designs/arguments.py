"""The arguments that describe runs: their domain, their responses, their results and their blocks."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices
from polyquery.designs.record import DesignRecord
from polyquery.errors import BadTypeError, BadValueError, argument
from polyquery.fitting.reading.categories import holds_text
from polyquery.fitting.reading.outputs import require_few_enough, split_columns
from polyquery.inputs import frames
from polyquery.inputs.levels import level_text
from polyquery.inputs.space import Space

_COUNTED = re.compile(r"[1-9][0-9]{0,8}")


def revised_space(record: DesignRecord, domain: Any, where: Any = None) -> Space:
    """The plan's space with another domain, which may name only some variables, or another test."""
    old = record.spec.space
    if domain is None and where is None:
        return old
    if isinstance(domain, Mapping) and old.names and set(domain) <= set(old.names):
        domain = old.given | dict(domain)
    box = Space.checked(old.given if domain is None else domain)
    if len(box) != len(old):
        raise BadValueError(argument("domain") + f" must have the plan's variables, {', '.join(old.labels)}")
    if where is None and old.region is not None and old.region.listed is not None:
        if box.law == old.law:
            return old
        raise BadValueError(
            "the plan's test of allowed points was a function, which a stored plan knows only within its own "
            + argument("domain"),
            "extend it with " + argument("where") + " as well",
        )
    return box.restricted(record.where if where is None else where, old.mixture or None)


def require_possible(space: Space, points: Floats, name: str) -> None:
    """A run may miss an interval, but not the levels or a mixture's sum."""
    points = points[np.isfinite(points).all(axis=1)]
    space.require_levels(points, name)
    space.require_mixed(points)


def checked_responses(responses: Any, space: Space) -> tuple[str, ...]:
    if responses is None:
        return ()
    names = list(responses) if np.iterable(responses) and not isinstance(responses, str) else [responses]
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise BadTypeError(
            argument("responses") + f" must be names, such as ['yield'], got {responses!r:.80}"
        )
    for place, name in enumerate(names):
        if name in (*names[:place], *space.labels):
            raise BadValueError(
                argument("responses") + f" has {name!r}, which names another response or a variable",
                "give each a name of its own",
            )
    return tuple(map(str, names))


def named_results(y: Any, record: DesignRecord) -> tuple[list[Any], tuple[str, ...] | None]:
    """The results of each response, and their names if those are known."""
    responses = record.responses
    if (columns := frames.column_names(y)) is not None:
        found = columns if len(columns) == 1 else _result_columns(y, columns, record)
        require_few_enough(len(found), "y")
        return frames.columns(y, found, "y"), tuple(map(str, found))
    if (split := split_columns(y, "y")) is None:
        own = getattr(y, "name", None)
        is_named = isinstance(own, str) and own in responses
        return [y], (str(own),) if is_named else responses if len(responses) == 1 else None
    if len(responses) not in (0, count := len(split[1])):
        raise BadValueError(
            argument("y") + f" has {count:,} columns, but the plan's responses are {', '.join(responses)}",
            "give a row for each run and a column for each response, or a dict by their names",
        )
    return split[1], responses or None


def _result_columns(table: Any, columns: list[Any], record: DesignRecord) -> list[Any]:
    """The columns that hold results: a whole sheet's planned responses, or else all but columns of notes."""
    planned = [name for name in record.responses if name in columns]
    if settings := [name for name in columns if name in record.spec.space.labels]:
        if not planned:
            raise BadValueError(
                argument("y") + f" has the variable {settings[0]!r}, and no planned response",
                "pass only the columns of the results",
            )
        return planned
    pairs = zip(columns, frames.columns(table, columns, "y"), strict=True)
    notes = [name for name, part in pairs if isinstance(part, str) or holds_text(part)] if planned else []
    return [name for name in columns if name in planned or name not in notes]


def runs_and_results(record: DesignRecord, space: Space, x: Any, y: list[Any]) -> tuple[Floats, Floats]:
    """The runs as they were made, which are those planned unless there is an `x`, and their results.

    Those have a row for each response.
    """
    titles = ["y"] if len(y) == 1 else [f"column {place} of y" for place in range(len(y))]
    if x is None:
        for column in y:
            frames.require_fixed_order("y", column)
        points = rows_in(space, record.spec.space, record.rows)
    else:
        x, y = frames.points_with_columns(x, dict(zip(titles, y, strict=True)), space.names)
        points = space.listed(x)
    results = [_checks.floats("y", column) for column in y]
    for column in results:
        if column.shape not in ((len(points),), (len(points), 1)):
            raise BadValueError(
                "a column of " * (len(y) > 1)
                + argument("y")
                + f" has shape {column.shape}, but there are {len(points)} runs",
                "give a result for each, with None for a failed one, or give their points as x",
            )
    return points, np.array([column.ravel() for column in results])


def rows_in(space: Space, old: Space, rows: Floats) -> Floats:
    """Points of the `old` space as rows of another, whose categories may have other places."""
    if space is old or not (old.categories or space.categories):
        return rows
    return space.numbers(space.plain(space.as_rows(old.shown(rows))), "points")


def blocks_of_runs(record: DesignRecord, space: Space, points: Floats, blocks: Any) -> list[str] | None:
    """A label for each of the runs that were made: those given, or else those planned."""
    if blocks is not None:
        return checked_labels(blocks, len(points))
    if record.blocks is None:
        return None
    if not np.array_equal(points, rows_in(space, record.spec.space, record.rows)):
        raise BadValueError(
            "the plan has blocks, so " + argument("blocks") + " must say which one each run of x was in",
            "pass the design's own `blocks` if the runs are in the planned order",
        )
    return list(map(str, record.blocks))


def checked_labels(blocks: Any, count: int) -> list[str]:
    if (given := np.asarray(blocks, object)).shape != (count,):
        raise BadValueError(argument("blocks") + f" must have a label for each of the {count} runs")
    labels = [level_text(label) or "" for label in given]
    if not all(labels):
        raise BadValueError(
            argument("blocks") + f" has no label in row {labels.index('')}", "give every run its block"
        )
    return labels


def block_numbers(labels: list[str]) -> Indices:
    """Labels that are whole numbers from 1 stay as they are. Others get the free numbers, in order."""
    numbers = {label: int(label) for label in labels if _COUNTED.fullmatch(label)}
    taken = set(numbers.values())
    free = (number for number in itertools.count(1) if number not in taken)
    numbers |= {label: next(free) for label in dict.fromkeys(labels) if label not in numbers}
    return np.array([numbers[label] for label in labels], np.intp)
