"""The `scatter` and the `blocks` of a stored model. docs/formats.md describes the fields."""

from __future__ import annotations

from typing import Any

from polyquery.files.fields import Field, as_json
from polyquery.models.record import Blocks, Doubt, LackOfFit, Scatter

_MEASURES = ("residual_sd", "r_squared", "adjusted_r_squared")


def stored_scatter(scatter: Scatter) -> dict[str, Any]:
    measures = {name: getattr(scatter, name) for name in _MEASURES}
    lack = scatter.lack_of_fit
    return {
        "degrees_of_freedom": float(scatter.freedom),
        "sigma": scatter.sigma_kind,
        **{name: None if value is None else as_json(value) for name, value in measures.items()},
        "lack_of_fit": lack and {name: as_json(value) for name, value in lack._asdict().items()},
        "notes": list(scatter.notes),
        "sigmas": None if scatter.sigmas is None else scatter.sigmas.tolist(),
        "residuals": None if scatter.residuals is None else scatter.residuals.tolist(),
        "doubts": [doubt._asdict() for doubt in scatter.doubts],
        "fractional_weights": scatter.has_fractional_weights,
    }


def read_scatter(field: Field, variables: int) -> Scatter:
    deviation, r_squared, adjusted = (field[name].optional(Field.extended) for name in _MEASURES)
    field["residual_sd"].require(not (deviation or 0) < 0, "not be negative")
    kind: Any = field["sigma"].optional(lambda it: it.choice(("relative", "absolute")))
    sigmas = field["sigmas"].optional(lambda it: it.array(None, variables + 1))
    field["sigmas"].require(sigmas is None or (sigmas[:, -1] > 0).all(), "end in numbers above 0")
    return Scatter(
        field["degrees_of_freedom"].number(),
        kind,
        deviation,
        r_squared,
        adjusted,
        field["lack_of_fit"].optional(
            lambda it: LackOfFit(*(it[name].extended() for name in LackOfFit._fields))
        ),
        tuple(item.text() for item in field["notes"].items()),
        sigmas,
        field["residuals"].optional(lambda it: it.array(None)),
        tuple(Doubt(item["kind"].text(), item["text"].text()) for item in field["doubts"].items()),
        field["fractional_weights"].flag(),
    )


def stored_blocks(blocks: Blocks) -> dict[str, Any]:
    root = None if blocks.root is None else blocks.root.tolist()
    return {"labels": list(blocks.labels), "differences": blocks.differences.tolist(), "root": root}


def read_blocks(field: Field, width: int | None) -> Blocks:
    """`width` is that of the root of the model's covariance."""
    differences = field["differences"].array(None)
    labels = tuple(item.text() for item in field["labels"].items(len(differences) + 1))
    return Blocks(
        labels, differences, field["root"].optional(lambda root: root.array(len(differences), width))
    )
