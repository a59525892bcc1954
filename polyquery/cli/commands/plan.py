"""`polyquery plan`: write the sheet for an experiment, or add runs to one."""

import json
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import polyquery as pq
from polyquery.cli import options
from polyquery.cli.destinations import Destinations, Force, Plot, require_apart
from polyquery.cli.tables.choices import Choices, Planned, plan_file
from polyquery.cli.tables.extension import Source, extended
from polyquery.cli.tables.planned import (
    ModelFlags,
    blank_sheet,
    require_replaceable,
)
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.replacing import write_together
from polyquery.files.sheet import delimiter_for, encoded, header, plan_beside
from polyquery.files.tables import ReadOptions


def plan(
    file: Annotated[
        str | None, typer.Argument(metavar="[SHEET]", help="With --extend, a sheet or any table of runs.")
    ] = None,
    degree: options.Degree = None,
    budget: Annotated[
        int | None,
        typer.Option("--budget", metavar="N", help="The number of runs. Left out, one is recommended."),
    ] = None,
    domain: options.Domain = None,
    variables: options.Variables = None,
    interactions: options.Interactions = None,
    powers: options.Powers = None,
    mixture: options.Mixture = None,
    where: Annotated[
        str | None,
        typer.Option("--where", metavar="TEST", help="Use only points that pass this, as in 'a + b <= 1'."),
    ] = None,
    blocks: Annotated[
        str | None,
        typer.Option(
            "--blocks",
            metavar="N",
            help="Share the runs among N days or batches. With --extend, the column of the blocks.",
        ),
    ] = None,
    xscale: options.XScale = None,
    norm: options.Norm = None,
    criterion: Annotated[
        str | None,
        typer.Option(
            "--criterion",
            metavar="NAME",
            help="lewis (the default) guards against a wrong model. For pure noise, D gives the most "
            "precise coefficients and I the most precise predictions. Without a degree it is adaptive.",
        ),
    ] = None,
    steps: Annotated[
        list[str] | None,
        typer.Option(
            "--step",
            metavar="SIZE",
            help="Use only settings this far apart, from the lower end. NAME=SIZE is for one variable.",
        ),
    ] = None,
    extend: Annotated[
        int | None,
        typer.Option(
            "--extend", metavar="K", min=1, help="Add K runs to a sheet, and keep all that is in it."
        ),
    ] = None,
    out: Annotated[
        str | None,
        typer.Option("--out", metavar="FILE", help="Write the sheet here, and NAME.plan.json beside it."),
    ] = None,
    plot: Plot = None,
    force: Force = False,
    seed: options.Seed = None,
    as_json: options.AsJson = False,
    x: Annotated[
        list[str] | None,
        typer.Option(
            "--x",
            metavar="COLUMN",
            help="With --extend, a column of settings, if the table has no plan or the column was renamed.",
        ),
    ] = None,
    y: Annotated[
        list[str] | None,
        typer.Option(
            "--y",
            metavar="NAME",
            help="A response, which gets a column; repeat it for each. With --extend, the column of results.",
        ),
    ] = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    has_header: options.HasHeader = None,
    skip: options.Skip = 0,
    sheet: options.Sheet = None,
    table: options.TableNumber = None,
    missing: options.Missing = None,
) -> None:
    """Plan an experiment, and write a sheet of its runs in a random order.

    Fill in the sheet's y column, then give it to `polyquery fit`. Without --out, the sheet is printed.
    Without --degree, it is a first round, and --extend puts further runs where the results call for them.

    \b
    Examples:
      polyquery plan --degree 4 --budget 15 --domain 20 80 --out runs.csv
      polyquery plan --degree 2 --var temp=20:80 --var time=5:30 --step 5 --criterion D --out runs.csv
      polyquery plan --degree 2 --var temp=20:80 --var catalyst=Pt,Pd,Ni --blocks 2 --y yield --out runs.csv
      polyquery plan runs.csv --extend 5
      polyquery plan old.csv --extend 6 --x temp --y yield --var temp=20:100
    """
    picture = Destinations.checked(None, plot, force)
    require_apart([file, out], plot=plot)
    p = None if norm is None else options.parse_norm(norm)
    model = ModelFlags(options.parse_degree(degree), p, options.parse_domain(domain, variables), interactions)
    criterion = criterion and (criterion.upper() if len(criterion) == 1 else criterion.lower())
    choices = Choices(
        model,
        criterion,
        options.parse_powers(powers),
        options.parse_mixture(mixture),
        where,
        steps,
        np.random.default_rng(seed),
        options.parse_scales(xscale),
    )
    dialect = ReadOptions(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=has_header,
        skip=skip,
        sheet=sheet,
        table=table,
        missing=tuple(missing or ()),
    )
    if extend is None:
        if file is not None:
            raise BadValueError(
                f"to plan anew, write --out {file.strip()}", "to add runs to it, pass --extend K"
            )
        if x or dialect != ReadOptions():
            raise BadValueError("--x and the options for a table's dialect go with --extend")
        path = None if out in (None, " -") else Path(out or "")
        planned = _new(choices, budget, _block_count(blocks), [name.strip() for name in y or ()], path, force)
    else:
        if (name := file or out) is None or budget is not None:
            raise BadValueError("--extend takes a table, as in `plan runs.csv --extend 5`, and no --budget")
        source = Source(Path(name), dialect, x or (), y or (), _block_column(blocks))
        planned = extended(source, choices, extend, Path(out or name), force)
    write_together(planned.files | picture.contents(planned.design))
    _print(planned, as_json)


def _block_count(text: str | None) -> int | None:
    if text is not None and not text.strip().isdecimal():
        raise BadValueError(f"--blocks takes the number of blocks to plan, not {text.strip()!r}")
    return None if text is None else int(text)


def _block_column(text: str | None) -> str | None:
    if text is not None and text.strip().isdecimal():
        raise BadValueError(
            "with --extend the new runs make one more block, and --blocks names the column of the blocks",
            f"extend once for each new block, or write '#{text.strip()}' for that column",
        )
    return text


def _new(
    choices: Choices,
    budget: int | None,
    blocks: int | None,
    responses: list[str],
    out: Path | None,
    force: bool,
) -> Planned:
    if out is not None:
        require_replaceable(out, force)
    labels, domain = choices.names or ["x"], choices.model.domain
    header(labels, responses, blocks is not None)  # refuses a name before the search, not after it
    design = pq.plan(
        budget=budget,
        mixture=choices.mixture,
        **choices.scales,
        blocks=blocks,
        responses=responses or None,
        bench=True,
        rng=choices.rng,
        **choices.aims(labels) | ({} if domain is None else {"domain": domain}),
    )
    text = blank_sheet(design, "," if out is None else delimiter_for(out))
    if out is None:
        return Planned(
            design, {}, "--out also writes the plan, which tells `polyquery fit` what to fit", text
        )
    then = "add runs with --extend K, or " * (design.degree is None) + "give the sheet to `polyquery fit`"
    report = f"wrote {out} and {plan_beside(out)}; fill in {', '.join(responses or ['y'])}, then {then}"
    return Planned(design, {out: encoded(text)} | plan_file(design, out), report)


def _print(planned: Planned, as_json: bool) -> None:
    design = planned.design
    if as_json:
        print(json.dumps(design.to_dict(), allow_nan=False))
    elif planned.rows:
        print(planned.rows, end="", flush=True)
        for line in (*design.summary().splitlines(), planned.report):
            tell("note", line.strip())
    else:
        print(design.summary(), planned.report, sep="\n")
