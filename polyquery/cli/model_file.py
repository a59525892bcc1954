"""The MODEL argument: a saved fit."""

from typing import Annotated

import typer

import polyquery as pq
from polyquery.errors import BadValueError

ModelFile = Annotated[str, typer.Argument(metavar="MODEL", help="A model that --out or Fit.save wrote.")]


def read_model(path: str) -> pq.Fit:
    try:
        model = pq.load(path)
    except OSError as error:
        raise BadValueError(f"{path}: {error.strerror or error}") from None
    if not isinstance(model, pq.Fit):
        raise BadValueError(
            f"{path} is a plan, not a model",
            "fill in its table, and run: polyquery fit TABLE --out model.json",
        )
    return model
