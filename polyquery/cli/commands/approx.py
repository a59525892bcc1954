"""`polyquery approx`: fit a function by calling it."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import polyquery as pq
from polyquery.cli import constraints, destinations, options
from polyquery.cli.callables.named import NamedFunction, Names
from polyquery.cli.callables.outputs import checked_names
from polyquery.cli.callables.program import Program
from polyquery.cli.callables.template import Template
from polyquery.cli.dependence import parse_correlation, samples_of_table
from polyquery.cli.terminal import print_result, stdout_to_stderr, stopping_as_ctrl_c, tell
from polyquery.errors import BadValueError
from polyquery.files.formula import Function, parse_formula


def approx(
    context: typer.Context,
    function: Annotated[
        str | None,
        typer.Argument(
            metavar="FUNCTION", help="A formula in x or in the names of --var, or FILE.py:FUNCTION."
        ),
    ] = None,
    command: Annotated[
        str | None,
        typer.Option(
            "--command",
            metavar="TEXT",
            help="Run this program instead, with the point for {x} or for each {NAME} of --var, "
            "and read the last number that it prints.",
        ),
    ] = None,
    output: Annotated[
        list[str] | None,
        typer.Option(
            "--output",
            metavar="NAME",
            help="Read this result, from a JSON object or from 'NAME = 1.5'. Repeat it for several, "
            "or give '*' for all numbers in the JSON.",
        ),
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option("--timeout", metavar="SECONDS", help="End a longer run of --command, as a failed call."),
    ] = None,
    degree: options.Degree = None,
    tol: Annotated[
        float | None,
        typer.Option(
            "--tol",
            metavar="ERROR",
            help="Find the lowest degree, up to any --degree, with at most this absolute error.",
        ),
    ] = None,
    norm: options.Norm = None,
    domain: options.Domain = None,
    variables: options.Variables = None,
    samples: Annotated[
        str | None,
        typer.Option(
            "--samples",
            metavar="FILE[:A,B]",
            help="A table whose rows are the joint distribution, instead of --var.",
        ),
    ] = None,
    correlation: Annotated[
        list[str] | None,
        typer.Option(
            "--correlation",
            metavar="A,B=R",
            help="That of two variables; repeat it. Or a file with the matrix.",
        ),
    ] = None,
    where: Annotated[
        str | None,
        typer.Option("--where", metavar="TEST", help="Call only where this holds, as in 'a + b <= 1'."),
    ] = None,
    interactions: options.Interactions = None,
    powers: options.Powers = None,
    pieces: options.Pieces = None,
    continuity: options.Continuity = None,
    xscale: options.XScale = None,
    yscale: options.YScale = None,
    through: constraints.Through = None,
    shape: constraints.Shape = None,
    bounds: constraints.Bounds = None,
    weight: Annotated[
        str | None,
        typer.Option(
            "--weight", metavar="FORMULA", help="Multiplies the error: a formula in x, or 'relative'."
        ),
    ] = None,
    budget: Annotated[
        int | None,
        typer.Option("--budget", metavar="N", help="The most calls to make, failed ones included."),
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            "--method", metavar="NAME", help="How to choose points: adaptive, lewis, lewis-iid or uniform."
        ),
    ] = "adaptive",
    log: Annotated[
        str | None,
        typer.Option(
            "--log", metavar="FILE", help="Record each call here, and reuse those already recorded."
        ),
    ] = None,
    workers: Annotated[int, typer.Option("--workers", metavar="N", min=1, help="Calls to run at once.")] = 1,
    progress: options.Progress = None,
    out: destinations.Out = None,
    plot: destinations.Plot = None,
    report: destinations.Report = None,
    force: destinations.Force = False,
    seed: options.Seed = None,
    as_json: options.AsJson = False,
) -> None:
    """Fit a polynomial to a formula, a Python function or a program.

    The domain is from -1 to 1 unless it is given, and the degree is chosen if it is left out.

    \b
    Examples:
      polyquery approx 'abs(x - 0.25)' --degree 8 --norm inf --budget 60
      polyquery approx 'sin(x)^2' --tol 1e-6 --domain -pi pi
      polyquery approx 'log(x)' --domain 1 100 --degree 3 --tol 1e-4 --norm inf --pieces auto
      polyquery approx sim.py:drag --tol 1e-4 --log runs.jsonl --workers 2
      polyquery approx --command './sim --speed {x}' --degree 6 --timeout 60 --json
      polyquery approx 'a * exp(b)' --var a=0:2 --var b=normal:1:0.2 --budget 60 --out model.json
    """
    extent, names = _inputs(domain, variables, samples)
    goal: dict[str, Any] = {
        "degree": options.parse_degree(degree),
        "p": options.parse_norm(norm),
        "where": where,
        "correlation": parse_correlation(correlation),
        "powers": options.parse_powers(powers),
        "weight": _parse_weight(weight, names),
        **options.parse_scales(xscale, yscale),
        **constraints.parse_constraints(through, shape, bounds),
        **options.parse_pieces(pieces, continuity),
    }
    files = destinations.Destinations.checked(out, plot, force, report, context.obj)
    log_path = None if log is None else Path(log).absolute()  # the user's file may change directory
    if log_path and any(destinations.are_one_file(log_path, path) for path in files.paths):
        raise BadValueError(f"--log {log} would be overwritten by the result", "give each a file of its own")
    with (
        _advice_on_resuming(log_path),
        stdout_to_stderr(),
        _source(function, command, names, checked_names(output or ()), timeout, workers) as (f, executor),
    ):
        result = pq.fit(
            f,
            **goal,
            domain=extent,
            interactions=interactions,
            budget=budget,
            tol=tol,
            method=method,
            workers=workers,
            executor=executor,
            log=log_path,
            progress=progress,
            rng=seed,
        )
    try:
        print_result(result, as_json)
    finally:  # the calls are paid for, so neither output may be lost with the other
        files.write(result)


def _inputs(
    ends: tuple[str, str] | None, variables: list[str] | None, samples: str | None
) -> tuple[Any, Names]:
    """The domain, and the names of its variables."""
    if samples is None:
        extent = options.parse_domain(ends, variables) or (-1.0, 1.0)
        return extent, tuple(extent) if isinstance(extent, dict) else None
    if ends or variables:
        raise BadValueError(
            "--samples is the whole domain, so it takes no --var or --domain",
            "for a variable by itself, write --var NAME=samples:FILE",
        )
    table = samples_of_table(samples)
    return table, table.names


def _parse_weight(text: str | None, names: Names) -> Function | str | None:
    if text is None or text.strip() == "relative":
        return text and text.strip()
    try:
        formula = parse_formula(text, names or ["x"])
    except BadValueError as error:
        raise BadValueError(f"--weight must be a formula, or 'relative': {error}") from None
    return lambda *values, **named: formula(*values, *(named[name] for name in names or () if named))


@contextmanager
def _source(
    function: str | None,
    command: str | None,
    names: Names,
    outputs: tuple[str, ...],
    timeout: float | None,
    workers: int,
) -> Iterator[tuple[Function, Executor | None]]:
    """What to call, and the executor to call it on if the library's own will not do."""
    if function is not None and command is not None:
        raise BadValueError(
            f"give {function.strip()!r} or --command, not both", "put the whole command in quotes"
        )
    if command is not None:
        program = Program(Template(command, names or ["x"]), timeout, outputs)
        with stopping_as_ctrl_c(), program.threads(workers) as executor:
            yield program, executor
        if program.unread:
            tell(
                "note",
                f"only the last number was fitted; --output picks from {', '.join(program.unread):.200}",
            )
    elif function is None:
        raise BadValueError("give a formula such as 'exp(x)', FILE.py:FUNCTION, or --command './sim {x}'")
    elif timeout is not None:
        raise BadValueError("--timeout limits the runs of --command, and cannot stop a formula or a function")
    else:
        yield NamedFunction(function, names, outputs), None


@contextmanager
def _advice_on_resuming(log: Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if log is not None and log.exists():
            tell("note", f"the finished calls are in {log}; run the same command again to resume")
        raise
