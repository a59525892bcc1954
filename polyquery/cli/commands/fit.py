"""`polyquery fit`: fit the rows of a table."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import polyquery as pq
from polyquery.cli import constraints, options
from polyquery.cli.destinations import Destinations, Force, Out, Plot, Report, require_apart
from polyquery.cli.tables.columns import Wanted
from polyquery.cli.tables.fitting import Outcome, Request, fit_arrays, fit_table
from polyquery.cli.tables.planned import ModelFlags
from polyquery.cli.tables.reading import read_and_tell
from polyquery.cli.tables.sheets import fit_sheet
from polyquery.cli.terminal import print_result, tell, warn_of_repeats
from polyquery.errors import BadValueError, collected_warnings
from polyquery.files.sheet import plan_beside
from polyquery.files.tables import ReadOptions
from polyquery.files.tables.arrays import Arrays, is_array_file


def _column(flag: str, meaning: str) -> Any:
    return typer.Option(flag, metavar="COLUMN", help=meaning)


def fit(
    context: typer.Context,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="A text table, a workbook, Parquet, or - for standard input; any may be compressed. Several "
            "are one table, with columns matched by name. Or .npy files, side by side.",
        ),
    ],
    x: Annotated[
        list[str] | None,
        _column(
            "--x",
            "Numbers, times or categories; repeat it for several variables. A column is a name, or a number "
            "from 1.",
        ),
    ] = None,
    y: Annotated[
        list[str] | None, _column("--y", "The values to fit; repeat it for several outputs.")
    ] = None,
    degree: options.Degree = None,
    powers: options.Powers = None,
    interactions: options.Interactions = None,
    pieces: options.Pieces = None,
    continuity: options.Continuity = None,
    domain: options.Domain = None,
    variables: options.Variables = None,
    norm: options.Norm = None,
    quantile: Annotated[
        list[float] | None,
        typer.Option(
            "--quantile",
            metavar="Q",
            help="Fit this quantile, between 0 and 1; repeat it for several. Implies --norm 1.",
        ),
    ] = None,
    weight: Annotated[str | None, _column("--weight", "Weights: 2 counts a row twice.")] = None,
    sigma: Annotated[
        list[str] | None,
        _column("--sigma", "Uncertainties of y, which divide the residuals: one for all --y, or one each."),
    ] = None,
    absolute_sigma: Annotated[
        bool,
        typer.Option(
            "--absolute-sigma", help="Take --sigma as the size of the noise, not only its proportions."
        ),
    ] = False,
    blocks: Annotated[
        str | None, _column("--blocks", "Labels of groups of rows, such as days, that only shift y.")
    ] = None,
    mixture: options.Mixture = None,
    xscale: options.XScale = None,
    yscale: options.YScale = None,
    through: constraints.Through = None,
    shape: constraints.Shape = None,
    bounds: constraints.Bounds = None,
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
    plan: Annotated[
        str | None,
        typer.Option(
            "--plan", metavar="FILE", help="The sheet's plan. By default, NAME.plan.json beside it."
        ),
    ] = None,
    no_plan: Annotated[bool, typer.Option("--no-plan", help="Ignore the plan beside the table.")] = False,
    out: Out = None,
    plot: Plot = None,
    report: Report = None,
    force: Force = False,
    progress: options.Progress = None,
    seed: options.Seed = None,
    as_json: options.AsJson = False,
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
    """Fit a polynomial to columns of a table.

    A sheet from `polyquery plan` needs no options. For other tables, a degree that is left out is chosen by
    cross-validation. The file's dialect is worked out. Where that is impossible, the error names the option
    that settles it.

    \b
    Examples:
      polyquery fit data.csv --x load --y signal --degree 2 --norm 1 --out model.json --plot fit.png
      polyquery fit runs.csv
      polyquery fit data.csv --degree 3 --pieces auto
      polyquery fit data.csv --x speed --x angle --y drag
      polyquery fit data.csv --x speed --y drag --y lift
      polyquery fit runs.csv --x Time --x Temp --y Yield --degree 2 --blocks Day --report fit.html
      polyquery fit - --x 2 --y 1 --degree 3 --quantile 0.9 --json < data.txt
      polyquery fit may.csv.gz june.csv.gz --x time --y level
      polyquery fit x.npy y.npy --degree 12
    """
    plan_path = _plan_for(files, plan, no_plan)
    require_apart([*files, plan_path], out=out, plot=plot, report=report)
    outputs = Destinations.checked(out, plot, force, report, context.obj)
    p = None if norm is None and not quantile else options.parse_norm(norm, default=1.0)
    model = ModelFlags(options.parse_degree(degree), p, options.parse_domain(domain, variables), interactions)
    levels = quantile[0] if quantile and len(quantile) == 1 else quantile or None
    given = {"quantile": levels, "powers": options.parse_powers(powers), "rows": rows, "eps": eps}
    given |= {"method": None if method == "exact" else method, "progress": progress, "rng": seed}
    given |= {"mixture": options.parse_mixture(mixture), "absolute_sigma": absolute_sigma or None}
    given |= options.parse_scales(xscale, yscale) | options.parse_pieces(pieces, continuity)
    given |= constraints.parse_constraints(through, shape, bounds)
    request = Request(
        Wanted(x or (), y or (), _sigmas(sigma or [], y or [], plan_path), weight, blocks),
        model,
        {key: it for key, it in given.items() if it is not None},
    )
    dialect = ReadOptions(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        date_order=date_order,
        header=header,
        skip=skip,
        sheet=sheet,
        table=table,
        missing=tuple(missing or ()),
    )
    with collected_warnings() as warnings:
        outcome = _fitted(files, dialect, plan_path, request)
    result = _with_warnings(outcome.fit, warnings)
    try:
        print_result(result, as_json, outcome.each, **outcome.details)
    finally:  # a closed pipe must not cost the files
        outputs.write(result)


def _sigmas(given: list[str], y: list[str], plan: Path | None) -> list[str]:
    """For a single y, --sigma is an option like any other that does not repeat."""
    if len(given) > 1 and (len(y) == 1 or not (y or plan)):
        warn_of_repeats("--sigma", len(given))
        return given[-1:]
    return given


def _with_warnings(result: pq.Fit | pq.Fits, warnings: list[str]) -> pq.Fit | pq.Fits:
    """Those that concern only some outputs say which."""
    known: dict[str, Any] = {"warnings": tuple(warnings)}
    if isinstance(result, pq.Fit):
        return replace(result, **known)
    return pq.Fits(replace(own, **known) for own in result)


def _plan_for(files: list[str], plan: str | None, no_plan: bool) -> Path | None:
    if plan is not None:
        if no_plan:
            raise BadValueError("give --plan or --no-plan, not both")
        return Path(plan)
    beside = plan_beside(Path(files[0]))
    is_sheet = not no_plan and files[0] != "-" and not is_array_file(files[0])
    if is_sheet and beside.is_file() and len(files) > 1:
        tell("note", f"several files are fitted without the plan {beside}, unless --plan names it")
        return None
    return beside if is_sheet and beside.is_file() else None


def _fitted(files: list[str], dialect: ReadOptions, plan: Path | None, request: Request) -> Outcome:
    if any(map(is_array_file, files)):
        arrays = Arrays(files)
        if plan is not None or dialect != ReadOptions():
            raise BadValueError("--plan and the options for a table's dialect do not apply to .npy files")
        return fit_arrays(arrays, request)
    table = read_and_tell(files, dialect)
    return fit_table(table, request) if plan is None else fit_sheet(table, plan, request)
