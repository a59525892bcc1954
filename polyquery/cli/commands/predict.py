"""`polyquery predict`: a saved model's values."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from numpy.typing import NDArray

from polyquery.cli import options
from polyquery.cli.answers import (
    Limits,
    as_text,
    first_of,
    optimum_rows,
    reading_rows,
    sole_output,
    tell_order,
    value_rows,
)
from polyquery.cli.model_file import ModelFile, Outputs, read_model
from polyquery.cli.risks import Risks
from polyquery.cli.tables.points import Expected, table_points, typed_points
from polyquery.errors import BadValueError
from polyquery.files.tables import ReadOptions


def predict(
    model: ModelFile,
    values: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="VALUE...|TABLE",
            help="Numbers, dates or durations; 1,2 or a=1,b=2 for several variables. "
            "Or one table, or - for standard input.",
        ),
    ] = None,
    x: Annotated[
        list[str] | None,
        typer.Option(
            "--x",
            metavar="COLUMN",
            help="The table's column, by name or number; repeat it for each variable. "
            "By default, those with the variables' names.",
        ),
    ] = None,
    y: Outputs = None,
    band: Annotated[
        float | None,
        typer.Option(
            "--band",
            metavar="LEVEL",
            help="Add the lower and upper confidence limits of the curve at this level, such as 0.95.",
        ),
    ] = None,
    new: Annotated[
        bool, typer.Option("--new", help="Give the limits for a new observation, by default at 0.95.")
    ] = False,
    invert: Annotated[
        bool,
        typer.Option(
            "--invert",
            help="Take the values as readings. Print the x that gave each, its lower and upper limits "
            "and its standard error.",
        ),
    ] = False,
    sigma: Annotated[
        float | None,
        typer.Option(
            "--sigma",
            metavar="SIZE",
            help="With --new or --invert, a reading's standard deviation. By default, that of the rows.",
        ),
    ] = None,
    maximum: Annotated[
        bool, typer.Option("--maximum", help="Print the highest point, and its value.")
    ] = False,
    minimum: Annotated[bool, typer.Option("--minimum", help="Likewise, the lowest.")] = False,
    quantile: Annotated[
        list[float] | None,
        typer.Option(
            "--quantile",
            metavar="SHARE",
            help="Print this quantile of the output under the inputs' distribution, such as 0.95.",
        ),
    ] = None,
    above: Annotated[
        list[float] | None,
        typer.Option("--above", metavar="LIMIT", help="Likewise, the chance that the output exceeds this."),
    ] = None,
    below: Annotated[
        list[float] | None,
        typer.Option("--below", metavar="LIMIT", help="Likewise, the chance that it does not."),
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
    Several outputs get a column each.

    \b
    Examples:
      polyquery predict model.json 1.5 -2.5
      polyquery predict model.json speed=30,angle=5
      polyquery predict model.json loads.csv --x load --band 0.95
      polyquery predict model.json --invert 3.0 --band 0.9
      polyquery predict model.json --maximum
      polyquery predict model.json --quantile 0.95 --above 120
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
    if sigma is not None and not (new or invert):
        raise BadValueError("--sigma is that of a reading", "add --new or --invert")
    fit, limits = read_model(_as_typed(model), y or ()), Limits(band, new, sigma)
    if invert or sigma is not None:
        fit = sole_output(fit, "--invert" if invert else "--sigma")
    words, signs = list(map(_as_typed, values or ())), [1] * maximum + [-1] * minimum
    if signs and (words or x or invert or dialect != ReadOptions()):
        raise BadValueError("--maximum and --minimum take no values, table or --invert")
    rows: NDArray[Any] | list[list[Any]]
    if any(risks := Risks(quantile or [], above or [], below or [])):
        if words or x or invert or signs or limits != Limits(None, False, None) or dialect != ReadOptions():
            raise BadValueError("--quantile, --above and --below take no values, table or other options")
        rows = risks.rows(fit)
        tell_order(fit, "columns")
    elif signs:
        rows = optimum_rows(fit, signs, limits)
    elif not words:
        raise BadValueError(
            "give values or a table after the model", "or ask for --maximum, --minimum or a --quantile"
        )
    elif invert:
        fit = first_of(fit)
        rows = reading_rows(fit, _points(words, x or [], Expected.readings_of(fit), dialect)[:, 0], limits)
    else:
        rows = value_rows(fit, _points(words, x or [], Expected.variables_of(first_of(fit)), dialect), limits)
    sys.stdout.writelines(as_text(rows))
    sys.stdout.flush()


def _as_typed(word: str) -> str:
    """Without the space that kept a leading minus from being taken for an option."""
    return word[1:] if word.startswith(" -") else word


def _points(words: list[str], keys: list[str], expected: Expected, dialect: ReadOptions) -> NDArray[Any]:
    """One word is a table only if it is no value, so that a file called 1 changes nothing."""
    if words == ["-"] or (keys and len(words) == 1):
        return table_points(words[0], keys, expected, dialect)
    if keys:
        raise BadValueError("--x chooses the columns of a table", "give one table, or leave --x out")
    try:
        return typed_points(words, expected, dialect.date_order)
    except BadValueError:
        is_file = [_looks_like_a_file(word) for word in words]
        if not any(is_file):
            raise
    if len(words) > 1:
        raise BadValueError(f"give either values or one table, not {words[is_file.index(True)]} and more")
    return table_points(words[0], keys, expected, dialect)


def _looks_like_a_file(word: str) -> bool:
    return os.path.exists(word) or Path(word).suffix[1:].isalpha()  # noqa: PTH110, which never raises
