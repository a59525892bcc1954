"""Options that several commands share."""

import math
from typing import Annotated

import typer

from polyquery.cli.formula import evaluate_constant

Degree = Annotated[int | None, typer.Option("--degree", metavar="N", help="The polynomial's degree.")]
Norm = Annotated[
    str | None,
    typer.Option(
        "--norm",
        metavar="P",
        help="From 1 to inf. 1 resists outliers, 2 (the default) is least squares, "
        "and inf makes the largest error smallest.",
    ),
]
Domain = Annotated[
    tuple[str, str],
    typer.Option("--domain", metavar="LO HI", help="The interval. Its ends may be formulas, such as -pi/2."),
]
Seed = Annotated[
    int | None, typer.Option("--seed", metavar="N", min=0, help="Make random choices repeatable.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the summary.")]

# The fields of `ReadOptions`.
Encoding = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="The file's encoding, such as cp1251.")
]
Delimiter = Annotated[
    str | None,
    typer.Option("--delimiter", metavar="MARK", help="What separates cells: tab, space or a character."),
]
Decimal = Annotated[
    str | None, typer.Option("--decimal", metavar="MARK", help="The decimal mark: point or comma.")
]
DateOrder = Annotated[
    str | None, typer.Option("--date-order", metavar="ORDER", help="How to read 03/04/05: dmy, mdy or ymd.")
]
HasHeader = Annotated[
    bool | None, typer.Option("--header/--no-header", help="Whether a row names the columns.")
]
Skip = Annotated[
    int, typer.Option("--skip", metavar="N", show_default=False, help="Ignore the first N lines.")
]
Sheet = Annotated[
    str | None, typer.Option("--sheet", metavar="SHEET", help="A workbook's sheet, by name or number.")
]


def parse_norm(text: str | None, default: float = 2.0) -> float:
    if text is None:
        return default
    if text.strip().lower() in ("inf", "infinity", "∞"):
        return math.inf
    try:
        return evaluate_constant(text)
    except ValueError:
        raise ValueError(f"--norm must be a number from 1 up, or inf, not {text.strip()!r}") from None


def parse_domain(ends: tuple[str, str]) -> tuple[float, float]:
    try:
        return evaluate_constant(ends[0]), evaluate_constant(ends[1])
    except ValueError as error:
        raise ValueError(f"--domain takes two numbers, as in --domain -1 pi/2: {error}") from None
