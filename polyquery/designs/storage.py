"""A design as a versioned document, and back. docs/formats.md describes the fields."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices
from polyquery.designs.arguments import checked_responses, require_possible
from polyquery.designs.record import (
    DesignRecord,
    PlannedTerms,
    checked_criterion,
    checked_settings,
    require_terms_for_blocks,
)
from polyquery.errors import BadValueError
from polyquery.files.documents import require_known_version
from polyquery.files.fields import Field, as_json
from polyquery.fitting.specification import MAX_BUDGET, Specification
from polyquery.inputs.space import Space
from polyquery.inputs.stored import nameless_distributions, read_domain, stored_domain
from polyquery.inputs.stored_ties import stored_region, with_stored_region

FORMAT, VERSION = "polyquery-plan", 2
# What version 2 has added, with the values that say that a plan makes no use of it.
_SINCE_2: dict[str, Any] = {
    "powers": None,
    "region": None,
    "blocks": None,
    "responses": [],
    "made": 0,
    "xscale": "linear",
}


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
        "powers": copy.deepcopy(record.terms.powers),
        "xscale": copy.copy(record.terms.xscale),
        "region": stored_region(spec.space, _points_to_keep(record)),
        "blocks": None if record.blocks is None else record.blocks.tolist(),
        "responses": list(record.responses),
        "made": record.made,
    }


def _points_to_keep(record: DesignRecord) -> Floats | None:
    """Where a region must be stored as points: the runs, and a grid that reaches the region's corners."""
    region = record.spec.space.region
    if region is None or region.test is None or region.formula is not None:
        return None
    if record.settings.listed is None and not record.spec.is_fixed:
        return record.rows
    return np.vstack([record.rows, record.settings.pool(record.spec, 1, np.random.default_rng(0))])


def document_of(record: DesignRecord) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": VERSION,
        **fields_of(record),
        "domain": stored_domain(record.spec.space),
    }


def record_from(document: Mapping[str, Any], distributions: Mapping[int, Any] | None = None) -> DesignRecord:
    """The design in a document. `distributions` has those that the document cannot name, by their places."""
    # The first plans of version 2 have no scale.
    stored = Field({"xscale": "linear", **document} | (_SINCE_2 if document["version"] == 1 else {}))
    box = Space.checked(read_domain(stored["domain"], distributions or {}))
    space = with_stored_region(box, stored["region"])
    terms = PlannedTerms.of(
        stored["degree"].value, stored["interactions"].value, stored["powers"].value, stored["xscale"].value
    )
    spec, criterion = terms.specification(space, stored["p"].value), stored["criterion"].text()
    stored["degree"].require(
        checked_criterion(criterion, spec) == criterion, f"be given for criterion {criterion}"
    )
    rows = _checks.finite_array("points", space.listed(stored["points"].value, "points"), 2)
    made = stored["made"].whole(len(rows))
    space.require_inside(rows[made:], "points")
    require_possible(space, rows, "points")
    if len(rows) > MAX_BUDGET or (not made and len(rows) < spec.least_terms):
        raise BadValueError(f"it has {len(rows):,} points for {spec.least_terms:,} terms")
    candidates = stored["candidates"].value
    return DesignRecord(
        terms,
        spec,
        # An old plan may have steps beside its candidates, on which they had no effect.
        checked_settings(spec, candidates, stored["steps"].value if candidates is None else None),
        criterion,
        rows,
        stored["message"].text(),
        stored["blocks"].optional(lambda field: _read_blocks(field, spec, len(rows))),
        checked_responses([name.text() for name in stored["responses"].items()], space),
        space.region and space.region.formula,
        made,
    )


def _read_blocks(field: Field, spec: Specification, count: int) -> Indices:
    require_terms_for_blocks(spec)
    labels = np.array([label.whole() for label in field.items(count)], np.intp)
    field.require(labels.min() > 0, "count from 1")
    return labels


def state_of(record: DesignRecord) -> dict[str, Any]:
    """For a pickle. As that of a fit, it mentions no class of this package."""
    return {"document": document_of(record), "distributions": nameless_distributions(record.spec.space)}


def record_from_state(state: dict[str, Any]) -> DesignRecord:
    require_known_version("the pickled design", state["document"], {FORMAT: VERSION})
    return record_from(state["document"], state["distributions"])
