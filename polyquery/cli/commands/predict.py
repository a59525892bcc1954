"""`polyquery predict`: a saved model's values."""

import itertools
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from numpy.typing import NDArray

import polyquery as pq
from polyquery.cli import options
from polyquery.cli.model_file import ModelFile, read_model
from polyquery.cli.tables.points import table_points, typed_points
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.tables import ReadOptions


def predict(
    model: ModelFile,
    values: Annotated[
        list[str],
        typer.Argument(
            metavar="VALUE...|TABLE",
            help="Numbers, dates or durations; 1,2 or a=1,b=2 for several variables. "
            "Or one table, or - for standard input.",
        ),
    ],
    x: Annotated[
        list[str] | None,
        typer.Option(
            "--x",
            metavar="COLUMN",
            help="The table's column, by name or number; repeat it for each variable. "
            "By default, those with the variables' names.",
        ),
    ] = None,
    band: Annotated[
        float | None,
        typer.Option(
            "--band",
            metavar="LEVEL",
            help="Add the lower and upper confidence limits of the curve at this level, such as 0.95.",
        ),
    ] = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    header: options.HasHeader = None,
    skip: options.Skip = 0,
    sheet: options.Sheet = None,
    table: options.TableNumber = None,
    missing: options.Missing = None,
) -> None:
    """Print a model's values, one a line and in full precision.

    A row of a table with a missing cell gives nan, so that the lines stay aligned with the rows.

    \b
    Examples:
      polyquery predict model.json 1.5 -2.5
      polyquery predict model.json speed=30,angle=5
      polyquery predict model.json loads.csv --x load --band 0.95
    """
    if band is not None and not 0 < band < 1:
        raise BadValueError(f"--band must lie strictly between 0 and 1, such as 0.95, got {band:g}")
    dialect = ReadOptions(
        encoding=encoding,
        delimiter=delimiter and _as_typed(delimiter),
        decimal=decimal,
        date_order=date_order,
        header=header,
        skip=skip,
        sheet=sheet,
        table=table,
        missing=tuple(map(_as_typed, missing or ())),
    )
    fit = read_model(_as_typed(model))
    points = _points(list(map(_as_typed, values)), x or [], fit, dialect)
    if isinstance(fit.origin, np.timedelta64) and points.dtype.kind != "m":
        points = _as_durations(points, fit.unit == "D")
    inputs = points if isinstance(fit.domain, list | dict) else points[:, 0]
    with np.errstate(all="ignore"):  # far outside the domain, inf or nan is the answer
        columns = [fit(inputs), *(() if band is None else fit.band(inputs, band))]
    _warn_if_outside(points, fit)
    sys.stdout.writelines("\t".join(map(repr, row)) + "\n" for row in np.column_stack(columns).tolist())
    sys.stdout.flush()


def _as_typed(word: str) -> str:
    """Without the space that kept a leading minus from being taken for an option."""
    return word[1:] if word.startswith(" -") else word


def _points(words: list[str], keys: list[str], fit: pq.Fit, dialect: ReadOptions) -> NDArray[Any]:
    """One word is a table only if it is no value, so that a file called 1 changes nothing."""
    if words == ["-"] or (keys and len(words) == 1):
        return table_points(words[0], keys, fit, dialect)
    if keys:
        raise BadValueError("--x chooses the columns of a table", "give one table, or leave --x out")
    try:
        return typed_points(words, fit, dialect.date_order)
    except BadValueError:
        is_file = [_looks_like_a_file(word) for word in words]
        if not any(is_file):
            raise
    if len(words) > 1:
        raise BadValueError(f"give either values or one table, not {words[is_file.index(True)]} and more")
    return table_points(words[0], keys, fit, dialect)


def _looks_like_a_file(word: str) -> bool:
    return os.path.exists(word) or Path(word).suffix[1:].isalpha()  # noqa: PTH110, which never raises


def _as_durations(counts: NDArray[Any], are_days: bool) -> NDArray[Any]:
    """In the finest unit that holds them."""
    tell("note", f"this model takes durations, so x counts {'days' if are_days else 'seconds'}")
    seconds = counts * (86400.0 if are_days else 1.0)
    for unit, ticks in [("ns", 1e9), ("us", 1e6), ("ms", 1e3), ("s", 1.0)]:
        if not (np.abs(seconds) * ticks > 2.0**62).any():
            return np.round(seconds * ticks).astype(f"m8[{unit}]")
    raise BadValueError(f"{np.nanmax(np.abs(counts)):g} is too long for a duration")


def _warn_if_outside(points: NDArray[Any], fit: pq.Fit) -> None:
    ends = list(fit.ranges.values())
    outside = np.column_stack([(x < low) | (x > high) for x, (low, high) in zip(points.T, ends, strict=True)])
    if not outside.any():
        return
    row = int(outside.any(axis=1).argmax())
    missed = []
    for label, pair in itertools.compress(fit.ranges.items(), outside[row]):
        low, high = (f"{end:.15g}" if isinstance(end, float) else end for end in pair)
        missed.append(("" if isinstance(fit.domain, tuple) else f"for {label} ") + f"on [{low}, {high}]")
    tell(
        "warning",
        f"{outside.any(axis=1).sum():,} of {len(points):,} points outside the domain, the first being "
        f"number {row + 1}: the model was fitted {' and '.join(missed)}, "
        "and may be far off beyond that",
    )
