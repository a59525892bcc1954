"""A `Fit` as a JSON document, and back. docs/formats.md describes the fields."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from polyquery.analysis.uncertainty import Spread
from polyquery.errors import BadValueError
from polyquery.files.documents import write_document
from polyquery.files.fields import Field, as_json, checksum
from polyquery.models.orthonormal import Surface
from polyquery.models.problems import Model
from polyquery.models.stored import polynomial_record, read_polynomial
from polyquery.regression.norm import Norm
from polyquery.result import Failure, Fit

FORMAT, VERSION = "polyquery-model", 1


def save_fit(fit: Fit, path: str | os.PathLike[str]) -> None:
    body = {
        "p": as_json(fit.p),
        "quantile": fit.quantile,
        "method": fit.method,
        "error": as_json(fit.error),
        "gap": None if fit.gap is None else as_json(fit.gap),
        "converged": bool(fit.converged),
        "message": fit.message,
        "n_rows": int(fit.n_rows),
        "column": fit._column,
        "polynomial": polynomial_record(fit._model),
        "covariance": _covariance_record(fit),
        "calls": _calls_record(fit),
    }
    write_document(path, FORMAT, VERSION, body | {"checksum": _checksum(body)})


def fit_from_document(document: Mapping[str, Any]) -> Fit:
    """The fit that was saved. A ValueError names the first field that is not as it should be."""
    stored = Field(document)
    model = read_polynomial(stored["polynomial"])
    norm = Norm.checked(stored["p"].extended(), stored["quantile"].optional(Field.number))
    fit = Fit(
        model,
        norm.p,
        stored["method"].text(),
        _read_size(stored["error"]),
        stored["converged"].flag(),
        n_rows=stored["n_rows"].whole(),
        quantile=norm.quantile,
        gap=stored["gap"].optional(_read_size),
        message=stored["message"].text(),
        _column=stored["column"].optional(Field.text) if "column" in document else None,
        _known_spread=stored["covariance"].optional(lambda field: _read_covariance(field, model)),
        **stored["calls"].optional(lambda field: _read_calls(field, model)) or {},
    )
    if (expected := stored["checksum"].optional(Field.whole)) is not None and expected != _checksum(document):
        raise BadValueError(
            "its numbers or names do not match its checksum",
            "if you changed them on purpose, set that to null",
        )
    return fit


def _checksum(document: Mapping[str, Any]) -> int:
    """Of all that values and bands depend on."""
    try:
        return checksum([document["polynomial"], document["covariance"]])
    except (OverflowError, RecursionError):  # from a field that was added, so no checksum is right
        return -1


def _read_size(field: Field) -> float:
    field.require(not field.extended() < 0, "not be negative")
    return field.extended()


def _covariance_record(fit: Fit) -> dict[str, Any] | None:
    try:
        spread = fit._spread
    except BadValueError:  # this fit has no standard errors
        return None
    if not np.isfinite(spread.root).all():
        return None
    return {"degrees_of_freedom": float(spread.freedom), "root": spread.root.tolist()}


def _read_covariance(field: Field, model: Model) -> Spread:
    freedom = field["degrees_of_freedom"]
    freedom.require(freedom.number() > 0, "be above 0")
    return Spread(field["root"].array(len(model.coefficients), None), freedom.number())


def _calls_record(fit: Fit) -> dict[str, Any] | None:
    if fit.n_queries is None or fit.x is None or fit.y is None:
        return None
    return {
        "count": int(fit.n_queries),
        "x": fit.x.tolist(),
        "y": fit.y.tolist(),
        "failures": [{"x": np.asarray(x, float).tolist(), "reason": reason} for x, reason in fit.failures],
    }


def _read_calls(field: Field, model: Model) -> dict[str, Any]:
    """The arguments of `Fit` that only a function's fit has."""
    shape = (len(model.space),) if isinstance(model, Surface) and not model.space.is_scalar else ()
    y = field["y"].array(None)
    failures = tuple(
        Failure(
            tuple(item["x"].array(*shape).tolist()) if shape else item["x"].number(), item["reason"].text()
        )
        for item in field["failures"].items()
    )
    x = field["x"].array(len(y), *shape)
    return {"n_queries": field["count"].whole(), "x": x, "y": y, "failures": failures}
