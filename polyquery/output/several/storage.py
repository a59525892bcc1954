"""Several records as one versioned document, and as a pickle. docs/formats.md describes the fields.

Each output is the document of a model, in which a part that recurs is replaced by its place in `shared`.
A large stack is stored as its arrays instead.
"""

from __future__ import annotations

import pickle
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polyquery._types import EPS, Floats
from polyquery.analysis.error_bars.uncertainty import covariance_if_any
from polyquery.errors import BadValueError, InputError, warn
from polyquery.files.documents import MAX_BYTES, require_known_version
from polyquery.files.fields import Field, as_json, checksum
from polyquery.inputs.stored import nameless_distributions
from polyquery.models.kinds import stored_model
from polyquery.models.protocol import Model
from polyquery.models.record import MAX_OUTPUTS, Covariance, FitRecord
from polyquery.models.shared import FEW, Numbering, families
from polyquery.output import pickling, storage
from polyquery.output.several import stored_stack
from polyquery.output.several.gathering import with_few_hints
from polyquery.output.several.records import Records
from polyquery.output.several.stack import Stack

FORMAT, VERSION = "polyquery-models", 1
_PROPORTIONAL = 8 * EPS  # how closely a covariance's root must match a multiple of another
_MOST_DOCUMENTS = 10_000  # that a file can hold, one for each output
_ROOM_FOR_ROWS = MAX_BYTES * 2 // 3  # as text they take a third more
_SHORT = 40  # bytes, up to which a part is no longer than a reference to it


def document_of(records: Records) -> dict[str, Any]:
    """The document for a file, which must keep within the limit on its size."""
    stacks = [stack for stack in records.stacks if stack.is_large]
    if sum(map(stored_stack.bytes_of_rows, stacks)) <= _ROOM_FOR_ROWS:
        return _document(*_split(records, stacks))
    if len(records) <= _MOST_DOCUMENTS:
        return _document(*_split(records, []))
    warn(
        "the rows of these outputs are too many for one file, so the saved fits have no error bars and no "
        "prediction_error; save them in parts, such as fits[:100_000], or pickle them",
        "rows-not-saved",
    )
    singles, stacks = _split(records, stacks)
    return _document(singles, [replace(stack, y=None, factors=None) for stack in stacks])


def _split(records: Records, stacks: list[Stack]) -> tuple[list[FitRecord], list[Stack]]:
    """The records that are not in these stacks, and the stacks."""
    return with_few_hints(records, _places_outside(stacks, len(records))), stacks


def _places_outside(stacks: Sequence[Stack], count: int) -> list[int]:
    is_single = np.ones(count, bool)
    for stack in stacks:
        is_single[stack.places] = False
    return np.flatnonzero(is_single).tolist()


def _document(singles: Sequence[FitRecord], stacks: Sequence[Stack]) -> dict[str, Any]:
    shared, outputs = _pooled(list(map(storage.document_of, singles, _known_fields(singles))))
    document = {"format": FORMAT, "version": VERSION, "shared": shared, "outputs": outputs}
    if stacks:
        document["stacks"] = list(map(stored_stack.document_of, stacks))
    return document | {"checksum": _checksum(document)}


def _known_fields(records: Sequence[FitRecord]) -> list[dict[str, Any]]:
    """For each record, the fields that follow from those of another."""
    known: list[dict[str, Any]] = [{} for _ in records]
    models, numbering = [record.model for record in records], Numbering()
    regions: dict[int, Any] = {}
    for family in families(models):
        polynomial, space = stored_model(family.models[0]), numbering(family.models[0].space)
        if space not in regions:
            regions[space] = storage.stored_region_of(
                [it for it in models if numbering(it.space) == space][:FEW]
            )
        covariances = _stored_covariances([covariance_if_any(records[j]) for j in family.places])
        for j, covariance in zip(family.places, covariances, strict=True):
            own = polynomial | {"coefficients": models[j].coefficients.tolist()}
            known[j] |= {"polynomial": own, "region": regions[space], "covariance": covariance}
    return known


def _stored_covariances(covariances: Sequence[Covariance | None]) -> Iterator[dict[str, Any] | None]:
    """The covariances of least squares on the same rows differ by a factor, so only that is stored."""
    base, listed = np.zeros((0, 0)), []
    for covariance in covariances:
        if covariance is None or not np.isfinite(covariance.root).all():
            yield None
            continue
        factor = _ratio(covariance.root, base) if len(covariances) > FEW else None
        if factor is None:
            base, listed, factor = covariance.root, covariance.root.tolist(), 1.0
        yield {"degrees_of_freedom": as_json(covariance.freedom), "root": listed, "factor": factor}


def _ratio(root: Floats, base: Floats) -> float | None:
    if root.shape != base.shape or not base.any():
        return None
    with np.errstate(all="ignore"):
        factor = float(root.flat[peak := np.abs(base).argmax()] / base.flat[peak])
        return factor if (np.abs(root - factor * base) <= _PROPORTIONAL * np.abs(root)).all() else None


def _with_parts(document: Mapping[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    """The document with each field changed, or in a field that is an object, each of its own."""
    return {
        key: {name: change(part) for name, part in value.items()}
        if isinstance(value, dict)
        else change(value)
        for key, value in document.items()
    }


def _pooled(documents: list[dict[str, Any]]) -> tuple[list[Any], list[dict[str, Any]]]:
    """The parts that recur, and the documents with references to those."""
    contents: dict[bytes, bytes] = {}
    by_id: dict[int, bytes] = {}
    counts, places, shared = Counter[bytes](), dict[bytes, int](), list[Any]()

    def count(part: Any) -> None:
        if id(part) not in by_id:
            content = pickle.dumps(part) if isinstance(part, list | dict | str) else b""
            by_id[id(part)] = contents.setdefault(content, content)
        counts[by_id[id(part)]] += 1

    def refer(part: Any) -> Any:
        if len(content := by_id[id(part)]) <= _SHORT or counts[content] == 1:
            return part
        if content not in places:
            places[content] = len(shared)
            shared.append({"value": part})
        return {"shared": places[content]}

    for document in documents:
        _with_parts(document, count)
    return shared, [_with_parts(document, refer) for document in documents]


def _checksum(document: Mapping[str, Any]) -> int:
    """A checksum of all that values and bands depend on, and of the outputs' names."""
    own = [
        [output.get(key) for key in ("polynomial", "covariance", "log_sign", "response")]
        for output in document["outputs"]
    ]
    try:
        return checksum([document["shared"], own, document.get("stacks")])
    except (OverflowError, RecursionError):  # from a field that was added, so no checksum is right
        return -1


def records_from(document: Mapping[str, Any]) -> Records:
    """A refusal names the first field that is amiss."""
    stored = Field(dict(document))
    outputs, reader = stored["outputs"].items(), _Reader([it["value"] for it in stored["shared"].items()])
    stacks = list(map(stored_stack.stack_from, stored["stacks"].items())) if "stacks" in document else []
    count = len(outputs) + sum(map(len, stacks))
    stored["outputs"].require(1 <= count <= MAX_OUTPUTS, f"have 1 to {MAX_OUTPUTS:,} entries")
    if any(stack.places[-1] >= count for stack in stacks) or len(
        places := _places_outside(stacks, count)
    ) != len(outputs):
        raise BadValueError(f"the places of its stacks must be distinct, and below {count:,}")
    records = []
    for output in outputs:
        try:
            records.append(reader.record(output))
        except InputError as error:
            raise error.concerning(output.place) from None
    if stored["checksum"].optional(Field.whole) not in (None, _checksum(document)):
        raise BadValueError(
            "its numbers or names do not match its checksum",
            "if you changed them on purpose, set that to null",
        )
    return Records(stacks, dict(zip(places, records, strict=True)))


class _Reader:
    """Reads the outputs in turn, and what they share only once."""

    def __init__(self, shared: list[Field]) -> None:
        self._shared = shared
        self._models: dict[str, Model] = {}
        self._roots: dict[int, Floats] = {}

    def record(self, output: Field) -> FitRecord:
        fields = {key: self._resolved(field.value) for key, field in output.entries().items()}
        document = _with_parts(fields, self._resolved)
        require_known_version("it", document, {storage.FORMAT: storage.VERSION})
        basis = {key: it.value for key, it in output["polynomial"].entries().items() if key != "coefficients"}
        key = repr([basis, *(output[name].value for name in ("column", "units", "region"))])
        if (model := self._models.get(key)) is not None:
            values = Field(document)["polynomial"]["coefficients"].array(len(model.coefficients))
            model = replace(model, coefficients=values)
        else:
            model = self._models[key] = storage.model_from(Field(document))
        covariance = Field(document)["covariance"].optional(lambda field: self._covariance(field, model))
        return storage.record_from(document, model, covariance)

    def _resolved(self, part: Any) -> Any:
        if not isinstance(part, dict) or list(part) != ["shared"]:
            return part
        return self._shared[Field(part)["shared"].whole(len(self._shared) - 1)].value

    def _covariance(self, field: Field, model: Model) -> Covariance:
        freedom, listed, size = field["degrees_of_freedom"], field["root"], len(model.coefficients)
        freedom.require(freedom.extended() > 0, "be above 0")
        if len(self._roots.get(id(listed.value), ())) != size:
            self._roots[id(listed.value)] = listed.array(size, None)
        return Covariance(self._roots[id(listed.value)] * field["factor"].number(), freedom.extended())


def state_of(records: Records) -> dict[str, Any]:
    """The state for a pickle. Like that of one record, it mentions no class of this package."""
    singles, stacks = _split(records, [stack for stack in records.stacks if stack.is_large])
    samples = [*singles, *(stack.template for stack in stacks)]
    return {
        "document": _document(singles, stacks),
        "distributions": [nameless_distributions(record.model.space) for record in samples],
        "observations": list(map(pickling.observations_of, samples)),
    }


def records_from_state(state: dict[str, Any]) -> Records:
    require_known_version("the pickled fits", state["document"], {FORMAT: VERSION})
    stored = records_from(state["document"])
    samples = [*stored.singles.values(), *(stack.template for stack in stored.stacks)]
    samples = list(map(pickling.restored, samples, state["distributions"], state["observations"]))
    templates = zip(stored.stacks, samples[len(stored.singles) :], strict=True)
    return Records(
        [replace(stack, template=it) for stack, it in templates],
        dict(zip(stored.singles, samples, strict=False)),
    )
