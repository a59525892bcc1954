"""A design as a versioned document, and back. docs/formats.md describes the fields."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from polyquery import _checks
from polyquery.designs.record import DesignRecord, planned_specification
from polyquery.designs.settings import Settings
from polyquery.errors import BadValueError
from polyquery.files.documents import require_known_version
from polyquery.files.fields import Field, as_json
from polyquery.fitting.specification import MAX_BUDGET
from polyquery.inputs.space import Space
from polyquery.inputs.stored import nameless_distributions, read_domain

FORMAT, VERSION = "polyquery-plan", 1


def fields_of(record: DesignRecord) -> dict[str, Any]:
    spec, listed = record.spec, record.settings.listed
    return {
        "degree": list(spec.degree) if isinstance(spec.degree, tuple) else spec.degree,
        "interactions": spec.interactions,
        "p": as_json(spec.norm.p),
        "domain": spec.space.law,
        "criterion": record.criterion,
        "message": record.message,
        "points": spec.space.shown(record.rows).tolist(),
        "steps": list(record.settings.steps),
        "candidates": None if listed is None else spec.space.shown(listed).tolist(),
    }


def document_of(record: DesignRecord) -> dict[str, Any]:
    return {"format": FORMAT, "version": VERSION, **fields_of(record)}


def require_nameable(space: Space) -> None:
    for j in nameless_distributions(space):
        raise BadValueError(
            f"the distribution of {space.labels[j]} is not a frozen scipy.stats family, so a plan file "
            "cannot name it",
            "pickle the design instead",
        )


def record_from(document: Mapping[str, Any], distributions: Mapping[int, Any] | None = None) -> DesignRecord:
    """The design in a document. `distributions` has those that the document cannot name, by their places."""
    stored = Field(dict(document))
    space = Space.checked(read_domain(stored["domain"], distributions or {}))
    spec = planned_specification(
        stored["degree"].value, space, stored["p"].value, stored["interactions"].value
    )
    settings = Settings.checked(spec, stored["candidates"].value, stored["steps"].value)
    rows = _checks.finite_array("points", space.listed(stored["points"].value, "points"), 2)
    space.require_inside(rows, "points")
    if not len(spec.terms) <= len(rows) <= MAX_BUDGET:
        raise BadValueError(f"it has {len(rows):,} points for {len(spec.terms):,} terms")
    return DesignRecord(spec, settings, stored["criterion"].text(), rows, stored["message"].text())


def state_of(record: DesignRecord) -> dict[str, Any]:
    """For a pickle. As that of a fit, it mentions no class of this package."""
    return {"document": document_of(record), "distributions": nameless_distributions(record.spec.space)}


def record_from_state(state: dict[str, Any]) -> DesignRecord:
    require_known_version("the pickled design", state["document"], {FORMAT: VERSION})
    return record_from(state["document"], state["distributions"])
