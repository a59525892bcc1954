"""`polyquery approx`: fit a function by calling it."""

from typing import Annotated, Any

import typer

import polyquery as pq
from polyquery.cli import options
from polyquery.cli.functions import load_function
from polyquery.cli.results import print_fit
from polyquery.cli.terminal import in_flag_names, stdout_to_stderr


def approx(
    function: Annotated[str, typer.Argument(metavar="FUNCTION", help="A formula in x, or FILE.py:FUNCTION.")],
    degree: options.Degree = None,
    norm: options.Norm = None,
    domain: options.Domain = ("-1", "1"),
    budget: Annotated[
        int | None,
        typer.Option("--budget", metavar="N", help="The most calls to make, failed ones included."),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option("--method", metavar="NAME", help="How to choose points: lewis, lewis-iid or uniform."),
    ] = None,
    seed: options.Seed = None,
    as_json: options.AsJson = False,
) -> None:
    """Fit a polynomial to a formula or a Python function.

    \b
    Examples:
      polyquery approx 'abs(x - 0.25)' --degree 8 --norm inf --budget 60
      polyquery approx 'sin(x)^2' --degree 6 --domain -pi pi
      polyquery approx sim.py:drag --degree 4 --domain 0 30 --json
    """
    p, interval = options.parse_norm(norm), options.parse_domain(domain)
    chosen: dict[str, Any] = {} if method is None else {"method": method}
    with stdout_to_stderr():
        f = load_function(function)
        with in_flag_names():
            result = pq.fit(f, degree, domain=interval, p=p, budget=budget, rng=seed, **chosen)
    print_fit(result, as_json)
