"""`polyquery fit`: fit the rows of a table."""

from typing import Annotated, Any

import typer

import polyquery as pq
from polyquery.cli import options
from polyquery.cli.columns import choose_columns, select_rows
from polyquery.cli.results import print_fit
from polyquery.cli.terminal import in_flag_names, tell
from polyquery.files.tables import ReadOptions, describe_lines, read_table


def _column(flag: str, meaning: str) -> Any:
    return typer.Option(flag, metavar="COLUMN", help=meaning)


def fit(
    file: Annotated[
        str,
        typer.Argument(metavar="FILE", help="A text table, a workbook, Parquet, or - for standard input."),
    ],
    x: Annotated[
        str | None, _column("--x", "Numbers or dates. A column is a name, or a number from 1.")
    ] = None,
    y: Annotated[str | None, _column("--y", "The values to fit.")] = None,
    degree: options.Degree = None,
    norm: options.Norm = None,
    quantile: Annotated[
        float | None,
        typer.Option("--quantile", metavar="Q", help="Fit this quantile, between 0 and 1. Implies --norm 1."),
    ] = None,
    weight: Annotated[str | None, _column("--weight", "Weights: 2 counts a row twice.")] = None,
    sigma: Annotated[
        str | None, _column("--sigma", "Uncertainties of y, which divide the residuals.")
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            "--method", metavar="NAME", help="exact, or on a sample: sketch, grouped, lewis or uniform."
        ),
    ] = "exact",
    rows: Annotated[int | None, typer.Option("--rows", metavar="N", help="The size of that sample.")] = None,
    eps: Annotated[
        float | None,
        typer.Option(
            "--eps",
            metavar="GAP",
            help="Grow the sample until the loss is proven within 1 + GAP of the best.",
        ),
    ] = None,
    seed: options.Seed = None,
    as_json: options.AsJson = False,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    header: options.HasHeader = None,
    skip: options.Skip = 0,
    sheet: options.Sheet = None,
) -> None:
    """Fit a polynomial to two columns of a table.

    The file's dialect is worked out. Where that is impossible, the error names the option that settles it.

    \b
    Examples:
      polyquery fit data.csv --x load --y signal --degree 2 --norm 1
      polyquery fit - --x 2 --y 1 --degree 3 --quantile 0.9 --json < data.txt
    """
    p = options.parse_norm(norm, default=2.0 if quantile is None else 1.0)
    dialect = ReadOptions(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        date_order=date_order,
        header=header,
        skip=skip,
        sheet=sheet,
    )
    table = read_table(file, dialect)
    for note in table.notes:
        tell("note", note)

    chosen = choose_columns(table, {"x": x, "y": y, "weight": weight, "sigma": sigma})
    if x is None or y is None:
        tell("note", f"x is column {table.label(chosen['x'])} and y is column {table.label(chosen['y'])}")
    selection = select_rows(table, chosen)
    if count := len(selection.incomplete_lines):
        lines = describe_lines(selection.incomplete_lines)
        tell("warning", f"left out {count} of {len(table)} rows for missing or failed cells ({lines})")

    with in_flag_names():
        result = pq.fit_data(
            selection.values["x"],
            selection.values["y"],
            degree,
            p=p,
            quantile=quantile,
            sample_weight=selection.values.get("weight"),
            sigma=selection.values.get("sigma"),
            method=method,
            rows=rows,
            eps=eps,
            rng=seed,
        )
    print_fit(result, as_json, incomplete_lines=selection.incomplete_lines)
