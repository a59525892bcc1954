"""`polyquery plan`: write the sheet for an experiment, or add runs to one."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import polyquery as pq
from polyquery.cli import options
from polyquery.cli.destinations import Destinations, Force, Plot, as_saved, require_apart, require_writable
from polyquery.cli.tables.columns import Wanted
from polyquery.cli.tables.extension import Sheet
from polyquery.cli.tables.planned import ModelFlags, as_points, read_plan, require_replaceable, runs_of
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.formula import evaluate_constant
from polyquery.files.replacing import write_together
from polyquery.files.sheet import delimiter_for, encoded, header, new_sheet, plan_beside
from polyquery.files.tables import ReadOptions


@dataclass(frozen=True)
class _Choices:
    model: ModelFlags
    criterion: str | None
    steps: list[str] | None
    rng: np.random.Generator

    def arguments(self, labels: list[str]) -> dict[str, Any]:
        """Those of `plan` and `Design.extend` that the flags give."""
        given: dict[str, Any] = {
            "criterion": self.criterion,
            "step": _parse_steps(self.steps, labels),
            "rng": self.rng,
        }
        given |= vars(self.model) | {"bench": True}
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class _Planned:
    design: pq.Design
    files: dict[Path, bytes]  # what is to be written
    report: str  # what to say once it is, and what to do next
    rows: str = ""  # those that were not written, and so are printed


def plan(
    file: Annotated[str | None, typer.Argument(metavar="[SHEET]", help="With --extend, the sheet.")] = None,
    degree: options.Degree = None,
    budget: Annotated[
        int | None,
        typer.Option("--budget", metavar="N", help="The number of runs. Left out, one is recommended."),
    ] = None,
    domain: options.Domain = None,
    variables: options.Variables = None,
    interactions: options.Interactions = None,
    norm: options.Norm = None,
    criterion: Annotated[
        str | None,
        typer.Option(
            "--criterion",
            metavar="NAME",
            help="lewis (the default) guards against a wrong model. For pure noise, D gives the most "
            "precise coefficients and I the most precise predictions.",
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
        typer.Option("--x", metavar="COLUMN", help="With --extend, a column of settings that was renamed."),
    ] = None,
    y: Annotated[
        str | None, typer.Option("--y", metavar="COLUMN", help="Likewise, that of the results.")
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

    \b
    Examples:
      polyquery plan --degree 4 --budget 15 --domain 20 80 --out runs.csv
      polyquery plan --degree 2 --var temp=20:80 --var time=5:30 --step 5 --criterion D --out runs.csv
      polyquery plan runs.csv --extend 5
    """
    picture = Destinations.checked(None, plot, force)
    require_apart([file, out], plot=plot)
    p = None if norm is None else options.parse_norm(norm)
    model = ModelFlags(options.parse_degree(degree), p, options.parse_domain(domain, variables), interactions)
    criterion = criterion and (criterion.upper() if len(criterion) == 1 else criterion.lower())
    choices = _Choices(model, criterion, steps, np.random.default_rng(seed))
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
        if x or y or dialect != ReadOptions():
            raise BadValueError("--x, --y and the options for a table's dialect go with --extend")
        planned = _new(choices, budget, None if out in (None, " -") else Path(out or ""), force)
    else:
        if (source := file or out) is None or budget is not None or model.domain is not None:
            raise BadValueError(
                "--extend takes a sheet, as in `plan runs.csv --extend 5`, and no budget or domain"
            )
        planned = _extended(
            choices, extend, Path(source), Path(out or source), force, dialect, Wanted(x or (), y)
        )
    write_together(planned.files | picture.contents(planned.design))
    _print(planned, as_json)


def _new(choices: _Choices, budget: int | None, out: Path | None, force: bool) -> _Planned:
    if out is not None:
        require_replaceable(out, force)
    model = choices.model
    labels = list(model.domain) if isinstance(model.domain, dict) else ["x"]
    header(labels)  # refuses a name before the search, not after it
    given = choices.arguments(labels)
    design = pq.plan(given.pop("degree", None), budget, **given)
    delimiter = "," if out is None else delimiter_for(out)
    text = new_sheet(labels, runs_of(design).tolist(), delimiter)
    if out is None:
        return _Planned(
            design, {}, "--out also writes the plan, which `polyquery fit` takes its weights from", text
        )
    files = {out: encoded(text)} | _plan_file(design, out)
    return _Planned(
        design,
        files,
        f"wrote {out} and {plan_beside(out)}; fill in y, then give the sheet to `polyquery fit`",
    )


def _extended(
    choices: _Choices, count: int, source: Path, out: Path, force: bool, dialect: ReadOptions, wanted: Wanted
) -> _Planned:
    if not source.is_file():
        raise BadValueError(
            f"{source} is not a file", "--extend adds to a sheet that `polyquery plan --out` wrote"
        )
    if not plan_beside(source).exists():
        raise BadValueError(f"{source} has no plan beside it", f"copy its plan file to {plan_beside(source)}")
    design = read_plan(plan_beside(source))
    if is_copy := not (out.exists() and out.samefile(source)):
        require_replaceable(out, force)
    given, sheet = choices.arguments(list(design.ranges)), Sheet.read(source, dialect, wanted, design)
    if is_copy and sheet.table.delimiter is None:
        raise BadValueError(f"{source} is not text, so it cannot be copied", "drop --out, or save it as CSV")
    require_writable("--extend", plan_beside(out))
    if sheet.table.delimiter is not None:
        require_writable("--extend", out)
    known, failed = sheet.known()
    first = max(sheet.last_run(), len(design.points)) + 1
    design = design.extend(count, x=as_points(list(known.T), design.domain), **given)
    points = runs_of(design)[-count:]
    runs = f"run {first}" if count == 1 else f"runs {first} to {first + count - 1}"
    runs += f", allowing for {failed} that failed" * bool(failed)
    if sheet.table.delimiter is None:
        return _Planned(
            design,
            _plan_file(design, out),
            f"{source} is not text, so it is unchanged: paste in {runs}",
            sheet.rows_to_paste(first, points),
        )
    files = {out: sheet.extended(first, points)} | _plan_file(design, out)
    return _Planned(design, files, f"{out} now has {runs}")


def _plan_file(design: pq.Design, sheet: Path) -> dict[Path, bytes]:
    return {plan_beside(sheet): as_saved(design, plan_beside(sheet))}


def _parse_steps(texts: list[str] | None, labels: list[str]) -> list[float | None] | None:
    if not texts:
        return None
    steps: dict[str, float] = {}
    for text in texts:
        name, _, size = (part.strip() for part in text.rpartition("="))
        if name in steps or name not in ("", *labels):
            raise BadValueError(
                f"--step {text.strip()}: give one step at most for each of {', '.join(labels)}"
            )
        try:
            steps[name] = evaluate_constant(size)
        except BadValueError:
            steps[name] = 0
        if not steps[name] > 0:
            raise BadValueError(f"--step must be a number above 0, as in 5 or temp=0.5, not {text.strip()!r}")
    return [steps.get(label, steps.get("")) for label in labels]


def _print(planned: _Planned, as_json: bool) -> None:
    design = planned.design
    if as_json:
        print(json.dumps(design.to_dict(), allow_nan=False))
    elif planned.rows:
        print(planned.rows, end="", flush=True)
        for line in (*design.summary().splitlines(), planned.report):
            tell("note", line.strip())
    else:
        print(design.summary(), planned.report, sep="\n")
