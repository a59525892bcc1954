"""A record as a versioned document, and back. docs/formats.md describes the fields."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polyquery.analysis.error_bars.uncertainty import covariance_if_any, why_no_covariance
from polyquery.analysis.inference.scatter import scatter_of
from polyquery.analysis.searches.optimum import best_point
from polyquery.analysis.validation.prediction import validation_of
from polyquery.analysis.validation.scales import message_of
from polyquery.analysis.variance.moments import dependent_inputs
from polyquery.errors import BadValueError
from polyquery.files.fields import Field, as_json, checksum
from polyquery.inputs.scales import YScale
from polyquery.inputs.space import Space
from polyquery.inputs.stored import read_units, stored_units
from polyquery.inputs.stored_ties import stored_region, with_stored_region
from polyquery.models.constraints import NO_CONSTRAINTS
from polyquery.models.kinds import read_model, stored_model
from polyquery.models.protocol import Model
from polyquery.models.record import Calls, Covariance, Failure, FitRecord, Validation
from polyquery.output.stored_constraints import read_constraints, stored_constraints
from polyquery.output.stored_scatter import read_blocks, read_scatter, stored_blocks, stored_scatter
from polyquery.regression.norm import Norm

FORMAT, VERSION = "polyquery-model", 3


def document_of(record: FitRecord, known: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """`known` has the polynomial, the region and the covariance, if they are at hand. It gets no checksum."""
    large = known or {
        "polynomial": stored_model(record.model),
        "region": stored_region_of([record.model]),
        "covariance": _stored_covariance(covariance_if_any(record)),
    }
    document = {
        "format": FORMAT,
        "version": VERSION,
        "p": as_json(record.norm.p),
        "quantile": record.norm.quantile,
        "method": record.method,
        "error": as_json(record.error),
        "validation": _stored_validation(validation_of(record)),
        "dependent": list(dependent_inputs(record)),
        "uneven": list(record.uneven),
        "gap": None if record.gap is None else as_json(record.gap),
        "converged": bool(record.converged),
        "message": message_of(record),
        "log_sign": record.yscale.sign,
        "weighting": record.weighting,
        "n_rows": int(record.n_rows),
        "column": record.model.space.column,
        "units": record.model.space.units and stored_units(record.model.space.units),
        "response": record.response,
        "warnings": list(record.warnings),
        "polynomial": large["polynomial"],
        "region": large["region"],
        "blocks": record.blocks and stored_blocks(record.blocks),
        "scatter": (scatter := scatter_of(record)) and stored_scatter(scatter),
        "constraints": stored_constraints(record.constraints),
        "chosen": record.is_chosen,
        "why_no_covariance": why_no_covariance(record),
        "covariance": large["covariance"],
        "calls": record.calls and _stored_calls(record.calls, record.model.space),
    }
    return document | {"checksum": None if known else _checksum(document)}


def model_from(stored: Field) -> Model:
    """The model in a document of the present version."""
    model = read_model(stored["polynomial"])
    column = stored["column"].optional(Field.text)
    units = stored["units"].optional(lambda field: read_units(field, len(model.space)))
    space = with_stored_region(replace(model.space, column=column, units=units), stored["region"])
    return replace(model, space=space)


def record_from(
    document: Mapping[str, Any], model: Model | None = None, covariance: Covariance | None = None
) -> FitRecord:
    """The record in a document of any version. A refusal names the first field that is amiss.

    The `model` and the `covariance` may have been read already.
    """
    stored = Field(_upgraded(document))
    model = model or model_from(stored)
    covariance = covariance or stored["covariance"].optional(lambda field: _read_covariance(field, model))
    width = None if covariance is None else covariance.root.shape[1]
    record = FitRecord(
        model,
        Norm.checked(stored["p"].extended(), stored["quantile"].optional(Field.number)),
        stored["method"].text(),
        _read_size(stored["error"]),
        stored["converged"].flag(),
        stored["n_rows"].whole(),
        gap=stored["gap"].optional(_read_size),
        message=stored["message"].text(),
        calls=stored["calls"].optional(lambda field: _read_calls(field, model.space)),
        validation=stored["validation"].optional(_read_validation),
        dependent=stored["dependent"].optional(lambda field: _read_places(field, model.space)),
        uneven=_read_places(stored["uneven"], model.space),
        covariance=covariance,
        blocks=stored["blocks"].optional(lambda field: read_blocks(field, width)),
        scatter=stored["scatter"].optional(lambda field: read_scatter(field, len(model.space))),
        why_no_covariance=stored["why_no_covariance"].text(),
        yscale=_read_yscale(stored["log_sign"]),
        weighting=stored["weighting"].choice(("", "relative", "weighted")),
        constraints=stored["constraints"].optional(lambda it: read_constraints(it, model.space))
        or NO_CONSTRAINTS,
        is_chosen=stored["chosen"].flag(),
        response=stored["response"].optional(Field.text),
        warnings=tuple(item.text() for item in stored["warnings"].items()),
    )
    if (expected := stored["checksum"].optional(Field.whole)) is not None and expected != _checksum(document):
        raise BadValueError(
            "its numbers or names do not match its checksum",
            "if you changed them on purpose, set that to null",
        )
    return record


def _upgraded(document: Mapping[str, Any]) -> dict[str, Any]:
    """The document as the present version has it."""
    upgraded = {"column": None, "units": None, "constraints": None, "uneven": [], **document}
    if (version := Field(upgraded)["version"].whole(VERSION)) < 3:
        upgraded |= {
            "response": None,
            "warnings": [],
            "chosen": False,
            "log_sign": 0,
            "weighting": "",
            "why_no_covariance": "",
        } | dict.fromkeys(["region", "blocks", "scatter"])
    if version == 1:
        upgraded |= {"validation": None, "dependent": None}
        polynomial = Field(upgraded)["polynomial"]
        if polynomial["basis"].value == "newton":  # its variable was always a bare interval
            bare = {"name": None, "scalar": True, "distribution": None, "degree": None}
            upgraded["polynomial"] = bare | polynomial.value
    return upgraded


def stored_region_of(models: Sequence[Model]) -> dict[str, Any] | None:
    """Where the models' region must be stored as points, their maxima and minima are among them."""
    space = models[0].space
    if space.region is None or space.region.test is None or space.region.formula is not None:
        return stored_region(space, has_moments=True)
    extremes = np.array([best_point(model, sign) for model in models for sign in (1, -1)])
    return stored_region(space, extremes, has_moments=True)


def _checksum(document: Mapping[str, Any]) -> int:
    """A checksum of all that values and bands depend on."""
    try:
        return checksum([document["polynomial"], document["covariance"], document.get("log_sign") or None])
    except (OverflowError, RecursionError):  # from a field that was added, so no checksum is right
        return -1


def _read_yscale(field: Field) -> YScale:
    field.require(field.number() in (-1, 0, 1), "be -1, 0 or 1")
    return YScale(int(field.value))


def _read_places(field: Field, space: Space) -> tuple[int, ...]:
    return tuple(it.whole(len(space) - 1) for it in field.items())


def _read_size(field: Field) -> float:
    field.require(not field.extended() < 0, "not be negative")
    return field.extended()


def _stored_validation(validation: Validation) -> dict[str, Any]:
    errors = {"error": as_json(validation.error), "unexplained": as_json(validation.unexplained)}
    return errors | {"caveat": validation.caveat}


def _read_validation(field: Field) -> Validation:
    return Validation(_read_size(field["error"]), _read_size(field["unexplained"]), field["caveat"].text())


def _stored_covariance(covariance: Covariance | None) -> dict[str, Any] | None:
    if covariance is None or not np.isfinite(covariance.root).all():
        return None
    return {"degrees_of_freedom": as_json(covariance.freedom), "root": covariance.root.tolist()}


def _read_covariance(field: Field, model: Model) -> Covariance:
    freedom = field["degrees_of_freedom"]
    freedom.require(freedom.extended() > 0, "be above 0")
    return Covariance(field["root"].array(len(model.coefficients), None), freedom.extended())


def _stored_calls(calls: Calls, space: Space) -> dict[str, Any]:
    failures = [{"x": _stored_point(x, space), "reason": reason} for x, reason in calls.failures]
    return {
        "count": int(calls.count),
        "x": space.plain(calls.x).tolist(),
        "y": calls.y.tolist(),
        "failures": failures,
        "runs": calls.are_runs,
    }


def _stored_point(x: Any, space: Space) -> Any:
    x = space.plain(space.numbers(x)) if space.categories else x
    return as_json(x) if space.is_scalar else list(map(as_json, x))


def _read_calls(field: Field, space: Space) -> Calls:
    count, failures = len(field["y"].items()), []  # one of several outputs may have no value at all
    y = field["y"].array(count)
    x = field["x"].array(count) if space.is_scalar or count == 0 else field["x"].array(count, len(space))
    for item in field["failures"].items():
        point = [item["x"]] if space.is_scalar else item["x"].items(len(space))
        failures.append(
            Failure(space.shown_point([part.extended() for part in point]), item["reason"].text())
        )
    are_runs = "runs" in field.entries() and field["runs"].flag()
    return Calls(field["count"].whole(), space.as_rows(x), y, tuple(failures), are_runs)
