"""`polyquery approx`: fit a function by calling it."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import polyquery as pq
from polyquery.cli import options
from polyquery.cli.formula import Function
from polyquery.cli.functions import NamedFunction
from polyquery.cli.program import Program
from polyquery.cli.results import print_fit
from polyquery.cli.template import Template
from polyquery.cli.terminal import in_flag_names, stdout_to_stderr, stopping_as_ctrl_c, tell


def approx(
    function: Annotated[
        str | None, typer.Argument(metavar="[FUNCTION]", help="A formula in x, or FILE.py:FUNCTION.")
    ] = None,
    command: Annotated[
        str | None,
        typer.Option(
            "--command",
            metavar="TEXT",
            help="Run this program instead, with the point for {x}, and read the last number that it prints.",
        ),
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option("--timeout", metavar="SECONDS", help="End a longer run of --command, as a failed call."),
    ] = None,
    degree: Annotated[
        int | None,
        typer.Option(
            "--degree", metavar="N", help="Chosen if left out. With --tol, the highest to consider."
        ),
    ] = None,
    tol: Annotated[
        float | None,
        typer.Option(
            "--tol", metavar="ERROR", help="Find the lowest degree with at most this absolute error."
        ),
    ] = None,
    norm: options.Norm = None,
    domain: options.Domain = ("-1", "1"),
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
    progress: Annotated[
        bool | None,
        typer.Option("--progress/--no-progress", help="Show a bar. By default, long runs on a terminal do."),
    ] = None,
    seed: options.Seed = None,
    as_json: options.AsJson = False,
) -> None:
    """Fit a polynomial to a formula, a Python function or a program.

    \b
    Examples:
      polyquery approx 'abs(x - 0.25)' --degree 8 --norm inf --budget 60
      polyquery approx 'sin(x)^2' --tol 1e-6 --domain -pi pi
      polyquery approx sim.py:drag --tol 1e-4 --log runs.jsonl --workers 2
      polyquery approx --command './sim --speed {x}' --degree 6 --timeout 60 --json
    """
    p, interval = options.parse_norm(norm), options.parse_domain(domain)
    log_path = None if log is None else Path(log).absolute()  # the user's file may change directory
    with (
        _advice_on_resuming(log_path),
        stdout_to_stderr(),
        _source(function, command, timeout, workers) as (f, executor),
        in_flag_names(),
    ):
        result = pq.fit(
            f,
            degree,
            domain=interval,
            p=p,
            budget=budget,
            tol=tol,
            method=method,
            workers=workers,
            executor=executor,
            log=log_path,
            progress=progress,
            rng=seed,
        )
    print_fit(result, as_json)


@contextmanager
def _source(
    function: str | None, command: str | None, timeout: float | None, workers: int
) -> Iterator[tuple[Function, Executor | None]]:
    """What to call, and the executor to call it on if the library's own will not do."""
    if function is not None and command is not None:
        raise ValueError(f"give {function.strip()!r} or --command, not both; put the whole command in quotes")
    if command is not None:
        program = Program(Template(command, names=["x"]), timeout)
        with stopping_as_ctrl_c(), program.threads(workers) as executor:
            yield program, executor
    elif function is None:
        raise ValueError("give a formula such as 'exp(x)', FILE.py:FUNCTION, or --command './sim {x}'")
    elif timeout is not None:
        raise ValueError("--timeout limits the runs of --command, and cannot stop a formula or a function")
    else:
        yield NamedFunction(function), None


@contextmanager
def _advice_on_resuming(log: Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        if log is not None and log.exists():
            tell("note", f"the finished calls are in {log}; run the same command again to resume")
        raise
