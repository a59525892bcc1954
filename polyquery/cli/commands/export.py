"""`polyquery export`: a saved model as source code or a formula."""

from typing import Annotated

import typer

from polyquery.cli.destinations import Destinations, require_apart
from polyquery.cli.model_file import ModelFile, Outputs, read_model
from polyquery.cli.terminal import tell
from polyquery.files.replacing import write_atomically


def export(
    model: ModelFile,
    to: Annotated[str, typer.Option("--to", metavar="LANGUAGE", help="c, python, excel or latex.")],
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="The function's name.")] = "f",
    cells: Annotated[
        list[str] | None,
        typer.Option(
            "--cells",
            "--cell",
            metavar="CELLS",
            help="For Excel, where each variable is, as in B2 or B2,C2. The default is A1, B1 and so on.",
        ),
    ] = None,
    precision: Annotated[
        str,
        typer.Option(
            "--precision",
            metavar="TYPE",
            help="For C: float64, float32, or fixed point, such as q15 or q0:8 (fractional bits in and out).",
        ),
    ] = "float64",
    y: Outputs = None,
    out: Annotated[
        str | None, typer.Option("--out", metavar="FILE", help="Write here instead of standard output.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite that file if it exists.")] = False,
) -> None:
    """Write a model as a C or Python function, an Excel formula or LaTeX.

    What is written has been checked against the model, and does not need polyquery.

    \b
    Examples:
      polyquery export model.json --to c --name drag --out drag.c
      polyquery export model.json --to c --precision q0:8
      polyquery export model.json --to excel --cells B2
    """
    require_apart([model], out=out)
    target, fit = Destinations.checked(out, None, force).out, read_model(model, y or ())
    code = fit.to_code(to, name=name, cells=",".join(cells) if cells else None, precision=precision)
    text = code.removesuffix("\n") + "\n"
    if to.lower() == "excel" and not cells and fit.names:
        tell("note", f"row 1, from column A on, holds {', '.join(fit.names)}; --cells moves them")
    if target is None:
        print(text, end="", flush=True)
    else:
        write_atomically(target, text.encode())
