"""A record as the state of a pickle.

The state is the versioned document, with what a file does not hold: the rows that were kept, and
distributions that have no name. It mentions no class of this package, so moving code cannot break it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from polyquery.files.documents import require_known_version
from polyquery.inputs.stored import nameless_distributions
from polyquery.kernels.passes import Chunk
from polyquery.models.record import FitRecord, Observations
from polyquery.output import storage


def state_of(record: FitRecord) -> dict[str, Any]:
    return {
        "document": storage.document_of(record),
        "distributions": nameless_distributions(record.model.space),
        "observations": observations_of(record),
    }


def observations_of(record: FitRecord) -> dict[str, Any] | None:
    kept = record.observations
    return None if kept is None else vars(kept) | {"rows": tuple(kept.rows[:3])}


def record_from_state(state: dict[str, Any]) -> FitRecord:
    require_known_version("the pickled fit", state["document"], {storage.FORMAT: storage.VERSION})
    return restored(storage.record_from(state["document"]), state["distributions"], state["observations"])


def restored(record: FitRecord, own: dict[int, Any], kept: Any) -> FitRecord:
    """The record of a document, with its `own` distributions and the rows that were `kept`."""
    if kept and "sigma_kind" not in kept and "in units of sigma" in record.message:
        kept = kept | {"sigma_kind": "relative"}  # as earlier releases had it
    model = record.model
    if own:
        variables = tuple(replace(v, given=own.get(j, v.given)) for j, v in enumerate(model.space.variables))
        model = replace(model, space=replace(model.space, variables=variables))
    return replace(
        record,
        model=model,
        observations=kept and Observations(**kept | {"rows": Chunk(*kept["rows"]), "p": record.norm.p}),
    )
