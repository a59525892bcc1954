"""Options that several commands share."""

import math
import re
from datetime import datetime
from typing import Annotated, Any

import typer

from polyquery.cli.variables import parse_variables
from polyquery.errors import BadValueError
from polyquery.files.formula import evaluate_constant

Degree = Annotated[
    str | None,
    typer.Option(
        "--degree",
        metavar="N",
        help="The polynomial's degree. With several variables, the total, or one each as in 3,2 or a=3,b=2.",
    ),
]
Powers = Annotated[
    str | None,
    typer.Option(
        "--powers",
        metavar="LIST",
        help="Use only these powers of x: 1,3,5, or odd, or even. Or terms by name: 1,a,b,a*b,a^2.",
    ),
]
Pieces = Annotated[
    str | None,
    typer.Option(
        "--pieces",
        metavar="N",
        help="A polynomial on each of several pieces: their count, auto, or the inner breaks, as in 2.5,7. "
        "A lone break needs a point or a comma: 3.0.",
    ),
]
Continuity = Annotated[
    str | None,
    typer.Option(
        "--continuity",
        metavar="N",
        help="How many derivatives agree at the breaks, or at each as in 2,0: 0 for the values only, and -1 "
        "for nothing.",
    ),
]
Interactions = Annotated[
    int | None,
    typer.Option(
        "--interactions", metavar="N", help="The most variables in one term. 1 is an additive model."
    ),
]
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
    tuple[str, str] | None,
    typer.Option("--domain", metavar="LO HI", help="The interval. Its ends may be formulas, such as -pi/2."),
]
Variables = Annotated[
    list[str] | None,
    typer.Option(
        "--var",
        metavar="NAME=RANGE",
        help="A variable, instead of --domain; repeat it for each. RANGE is LO:HI, normal:MEAN:SD, "
        "lognormal:MEAN:SD (of the logarithm), "
        "another scipy.stats family with its arguments, its only values as in 10,20,50 or Pt,Pd,Ni, "
        "category:1,2,3 for labels that look like numbers, samples:FILE[:COLUMN], or a constant.",
    ),
]
XScale = Annotated[
    list[str] | None,
    typer.Option(
        "--xscale",
        metavar="SCALE",
        help="linear, log or auto: whether the polynomial is in log x. NAME=SCALE is for one variable.",
    ),
]
YScale = Annotated[
    str | None,
    typer.Option(
        "--yscale", metavar="SCALE", help="linear, log or auto. On a log scale, errors are relative."
    ),
]
Mixture = Annotated[
    str | None, typer.Option("--mixture", metavar="A,B,C", help="The variables that add up to 1.")
]
Progress = Annotated[
    bool | None,
    typer.Option("--progress/--no-progress", help="Show a bar. By default, long runs on a terminal do."),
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
TableNumber = Annotated[
    int | None, typer.Option("--table", metavar="N", help="Which of a file's several tables to read, from 1.")
]
Missing = Annotated[
    list[str] | None,
    typer.Option(
        "--missing",
        metavar="CODE",
        help="A number or word that marks a missing value; repeat it for each. "
        "With none, codes such as -999 are not guessed.",
    ),
]


def parse_norm(text: str | None, default: float = 2.0) -> float:
    if text is None:
        return default
    if text.strip().lower() in ("inf", "infinity", "∞"):
        return math.inf
    try:
        return evaluate_constant(text)
    except BadValueError:
        raise BadValueError(f"--norm must be a number from 1 up, or inf, not {text.strip()!r}") from None


def parse_degree(text: str | None) -> int | list[int] | dict[str, int] | None:
    if text is None:
        return None
    parts = [part.strip().rpartition("=") for part in text.split(",")]
    names = [name.strip() for name, _, _ in parts]
    try:
        degrees = [int(number) for _, _, number in parts]
    except ValueError:
        degrees = []
    if not degrees or (any(names) and len(set(names) - {""}) < len(names)):
        raise BadValueError(
            f"--degree must be a whole number, or one a variable as in 3,2 or a=3,b=2, not {text.strip()!r}"
        )
    return (
        dict(zip(names, degrees, strict=True)) if any(names) else degrees if len(degrees) > 1 else degrees[0]
    )


def parse_powers(text: str | None) -> list[int] | list[str] | str | None:
    if text is None or text.strip() in ("odd", "even"):
        return text and text.strip()
    try:
        return [int(part) for part in re.split(r"\s*,\s*|\s+", text.strip())]
    except ValueError:
        names = [part.strip() for part in text.split(",")]
    if not all(names) or not any(character.isalpha() for character in text):
        raise BadValueError(
            f"--powers must be a list such as 1,3,5 or 1,a,a*b, odd or even, not {text.strip()!r}"
        )
    return names


def parse_pieces(pieces: str | None, continuity: str | None) -> dict[str, Any]:
    """The arguments `pieces` and `continuity`, as far as they were given."""
    given: dict[str, Any] = {}
    if pieces is not None:
        text = pieces.strip()
        is_count = re.fullmatch(r"[0-9]{1,9}", text)
        given["pieces"] = text if text == "auto" else int(text) if is_count else _parse_breaks(text)
    if continuity is not None:
        try:
            orders = [int(part) for part in continuity.split(",")]
        except ValueError:
            raise BadValueError(
                f"--continuity must be a whole number from -1, or one a break as in 2,0, not {continuity!r}"
            ) from None
        given["continuity"] = orders if len(orders) > 1 else orders[0]
    return given


def _parse_breaks(text: str) -> Any:
    parts = [part.strip() for part in text.removesuffix(",").split(",")]
    try:
        if not any(re.match(r"\d{4}-\d\d-\d\d", part) for part in parts):
            return [evaluate_constant(part) for part in parts]
        times = [datetime.fromisoformat(part) for part in parts]
    except ValueError:
        raise BadValueError(
            f"--pieces must be a count, auto, or breaks such as 2.5,7 or 2024-03-01, not {text!r}"
        ) from None
    return times


def parse_scales(xscale: list[str] | None, yscale: str | None = None) -> dict[str, Any]:
    """The arguments `xscale` and `yscale`, as far as they were given."""
    given: dict[str, Any] = {} if yscale is None else {"yscale": yscale.strip()}
    pairs = [
        (name.strip(), scale.strip()) for name, _, scale in (text.rpartition("=") for text in xscale or ())
    ]
    named = dict(pairs)
    if len(named) < len(pairs) or ("" in named and len(named) > 1):
        raise BadValueError("give --xscale once for all variables, or once for each by name, as in conc=log")
    return given | ({"xscale": named.get("", named)} if named else {})


def parse_mixture(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",")]


def parse_domain(
    ends: tuple[str, str] | None, variables: list[str] | None = None
) -> tuple[float, float] | dict[str, Any] | None:
    """The `domain` argument for --domain or --var, or None if neither was given."""
    if ends and variables:
        raise BadValueError("give --domain for one variable or --var for each, not both")
    if variables:
        return parse_variables(variables)
    if ends and any(re.match(r"\s*\d{4}-\d\d-\d\d", end) for end in ends):
        raise BadValueError("--domain takes numbers, not dates", "leave it out to use the range of the table")
    try:
        return (evaluate_constant(ends[0]), evaluate_constant(ends[1])) if ends else None
    except BadValueError as error:
        raise BadValueError(f"--domain takes two numbers, as in --domain -1 pi/2: {error}") from None
