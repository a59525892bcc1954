"""The MODEL argument: a saved fit, or some of its outputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import typer

import polyquery as pq
from polyquery.cli.terminal import labelled
from polyquery.errors import BadValueError

ModelFile = Annotated[str, typer.Argument(metavar="MODEL", help="A model that --out or Fit.save wrote.")]
Outputs = Annotated[
    list[str] | None,
    typer.Option(
        "--y",
        metavar="OUTPUT",
        help="Of a model with several outputs, use only this one: a name, or a number from 1. It repeats.",
    ),
]

_MOST_LISTED = 8


def read_model(path: str, outputs: Sequence[str] = ()) -> pq.Fit | pq.Fits:
    """The model, or those of its outputs that --y names. One of them is a model of its own."""
    try:
        model = pq.load(path)
    except OSError as error:
        raise BadValueError(f"{path}: {error.strerror or error}") from None
    if isinstance(model, pq.Design):
        raise BadValueError(
            f"{path} is a plan, not a model",
            "fill in its table, and run: polyquery fit TABLE --out model.json",
        )
    if not outputs:
        return model
    each = [(model.response or "y", model)] if isinstance(model, pq.Fit) else labelled(model)
    places = [_place_of(key.strip(), [label for label, _ in each], path) for key in outputs]
    if len(set(places)) < len(places):
        raise BadValueError("--y names an output twice")
    if len(places) == 1:
        return each[places[0]][1]
    return pq.Fits(_named(*each[place]) for place in places)


def _named(label: str, fit: pq.Fit) -> pq.Fit:
    """So that y[7] stays y[7] among fewer outputs."""
    known: dict[str, Any] = {"response": label}
    return replace(fit, **known)


def _place_of(key: str, labels: list[str], path: str) -> int:
    """As with a table's columns, `#2` is the second even where another is named 2."""
    if key in labels:
        return labels.index(key)
    if (digits := key.removeprefix("#")).isdecimal() and len(digits) < 10 and 1 <= int(digits) <= len(labels):
        return int(digits) - 1
    raise BadValueError(
        f"{path} has no output {key!r}", f"choose --y from {listing(labels)}, or from 1 to {len(labels):,}"
    )


def listing(labels: Sequence[str]) -> str:
    more = f" and {len(labels) - _MOST_LISTED:,} more" * (len(labels) > _MOST_LISTED)
    return ", ".join(map(repr, labels[:_MOST_LISTED])) + more
