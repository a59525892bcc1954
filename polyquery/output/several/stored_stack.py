"""A `Stack` as a part of a document, with its large arrays in Base64. docs/formats.md has the fields."""

from __future__ import annotations

import base64
import math
from dataclasses import replace
from typing import Any

import numpy as np

from polyquery.errors import BadValueError, InputError
from polyquery.files.documents import require_known_version
from polyquery.files.fields import Field
from polyquery.kernels.passes import Chunk
from polyquery.models.record import FitRecord, Observations, Validation
from polyquery.output import storage
from polyquery.output.several.stack import Stack, objects

_FLOAT, _WHOLE = ("<f8",), ("<i4",)
_REAL = ("|b1", "|i1", "|u1", *(f"<{kind}{size}" for kind in "iuf" for size in (2, 4, 8)))


def bytes_of_rows(stack: Stack) -> int:
    """The size of the outputs' values, together with their other arrays."""
    arrays = stack.y, stack.factors, stack.coefficients, stack.error, stack.gap, stack.n_rows, stack.places
    return sum(it.nbytes for it in arrays if it is not None)


def document_of(stack: Stack) -> dict[str, Any]:
    kept = stack.template.observations
    assert kept is not None and kept.whitening is not None
    numbers: dict[tuple[str, ...], int] = {}
    warned = [numbers.setdefault(texts, len(numbers)) for texts in stack.warnings]
    return {
        "template": storage.document_of(replace(stack.template, may_hint=False)),
        "may_hint": stack.template.may_hint,
        "open_variables": list(stack.open_variables),
        "rows": {
            "x": _packed(kept.rows.x),
            "scale": _packed(kept.rows.scale),
            "repeats": _packed(kept.repeats),
            "count": float(kept.count),
            "unit": float(kept.unit),
            "whitening": _packed(kept.whitening),
            "sigma_kind": kept.sigma_kind,
        },
        "places": _packed(stack.places.astype(np.int32)),
        "n_rows": _packed(stack.n_rows.astype(np.int32)),
        **{name: _packed(getattr(stack, name)) for name in ("coefficients", "error", "gap", "y", "factors")},
        "responses": stack.response.tolist() if any(stack.response) else None,
        "warnings": list(map(list, numbers)),
        "warned": _packed(np.array(warned, np.int32)),
        "validation": None if stack.validation is None else _stored_validations(stack.validation),
    }


def _stored_validations(validations: Any) -> dict[str, Any]:
    errors = _packed(np.array([(it.error, it.unexplained) for it in validations]))
    return {"errors": errors, "caveats": [it.caveat for it in validations]}


def _read_validations(field: Field, count: int) -> Any:
    errors, caveats = _unpacked(field["errors"], _FLOAT, count, 2).tolist(), field["caveats"].items(count)
    return np.array(
        [Validation(it[0], it[1], caveat.text()) for it, caveat in zip(errors, caveats, strict=True)]
    )


def stack_from(field: Field) -> Stack:
    template, places = _template(field), _unpacked(field["places"], _WHOLE, None).astype(np.intp)
    field["places"].require(
        len(places) and places[0] >= 0 and (np.diff(places) > 0).all(), "ascend from 0 or more"
    )
    count, rows, space = len(places), template.n_rows, template.model.space
    n_rows, warned = (_unpacked(field[name], _WHOLE, count) for name in ("n_rows", "warned"))
    field["n_rows"].require(((n_rows > 0) & (n_rows <= rows)).all(), f"be from 1 to {rows:,}")
    warnings = objects(len(lists := field["warnings"].items()), ())
    for number, texts in enumerate(lists):
        warnings[number] = tuple(text.text() for text in texts.items())
    field["warned"].require(((warned >= 0) & (warned < len(lists))).all(), "be places in the warnings")
    responses = field["responses"].optional(lambda it: [name.text() for name in it.items(count)])
    return Stack(
        template,
        tuple(it.whole(len(space) - 1) for it in field["open_variables"].items()),
        places,
        _finite(field["coefficients"], count, len(template.model.coefficients)),
        _finite(field["error"], count),
        _finite(field["gap"], count),
        n_rows.astype(np.intp),
        field["y"].optional(lambda it: _unpacked(it, _REAL, count, rows)),
        field["factors"].optional(lambda it: _finite(it, count, rows)),
        objects(count, None) if responses is None else np.array(responses, object),
        warnings[warned],
        field["validation"].optional(lambda it: _read_validations(it, count)),
    )


def _template(field: Field) -> FitRecord:
    """Read the template and its rows, and drop what was worked out for its blank y."""
    try:
        require_known_version("it", field["template"].value, {storage.FORMAT: storage.VERSION})
        record = storage.record_from(field["template"].value)
    except InputError as error:
        raise error.concerning(field["template"].place) from None
    rows, n, variables = field["rows"], record.n_rows, len(record.model.space)
    scale, repeats = (rows[name].optional(lambda it: _finite(it, n)) for name in ("scale", "repeats"))
    kind: Any = rows["sigma_kind"].optional(lambda it: it.choice(("relative", "absolute")))
    rows.require(min(rows["count"].number(), rows["unit"].number()) > 0, "have a count and a unit above 0")
    x = _finite(rows["x"], n) if variables == 1 else _finite(rows["x"], n, variables)
    kept = Observations(
        Chunk(x, np.zeros(n), scale),
        repeats,
        rows["count"].number(),
        0.0,
        _finite(rows["whitening"], len(record.model.coefficients), None),
        rows["unit"].number(),
        kind,
        record.norm.p,
    )
    return replace(
        record,
        observations=kept,
        validation=None,
        covariance=None,
        scatter=None,
        dependent=record.dependent if field["y"].value is None else None,
        may_hint=field["may_hint"].flag(),
    )


def _packed(array: Any) -> dict[str, Any] | None:
    if array is None:
        return None
    array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
    return {"type": array.dtype.str, "shape": list(array.shape), "base64": base64.b64encode(array).decode()}


def _unpacked(field: Field, types: tuple[str, ...], *shape: int | None) -> Any:
    """None stands for any length."""
    dtype, own = (
        np.dtype(field["type"].choice(types)),
        [it.whole() for it in field["shape"].items(len(shape))],
    )
    field["shape"].require(
        all(wanted in (None, it) for wanted, it in zip(shape, own, strict=True)), f"be {shape}"
    )
    text = field["base64"].text()
    try:
        content = base64.b64decode(text, validate=True)
    except ValueError:
        raise BadValueError(f"{field['base64'].place} must be Base64") from None
    field["base64"].require(
        len(content) == math.prod(own) * dtype.itemsize, "hold as many numbers as its shape"
    )
    return np.frombuffer(content, dtype).reshape(own)


def _finite(field: Field, *shape: int | None) -> Any:
    values = _unpacked(field, _FLOAT, *shape)
    field.require(np.isfinite(values).all(), "hold only finite numbers")
    return values
