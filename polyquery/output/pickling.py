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
    kept = record.observations
    return {
        "document": storage.document_of(record),
        "distributions": nameless_distributions(record.model.space),
        "observations": kept and vars(kept) | {"rows": tuple(kept.rows[:3])},
    }


def record_from_state(state: dict[str, Any]) -> FitRecord:
    require_known_version("the pickled fit", state["document"], {storage.FORMAT: storage.VERSION})
    record, kept = storage.record_from(state["document"]), state["observations"]
    if (
        kept and "sigma_kind" not in kept and "in units of sigma" in record.message
    ):  # as earlier releases had it
        kept = kept | {"sigma_kind": "relative"}
    model, own = record.model, state["distributions"]
    variables = tuple(replace(v, given=own.get(j, v.given)) for j, v in enumerate(model.space.variables))
    return replace(
        record,
        model=replace(model, space=replace(model.space, variables=variables)),
        observations=kept and Observations(**kept | {"rows": Chunk(*kept["rows"]), "p": record.norm.p}),
    )
