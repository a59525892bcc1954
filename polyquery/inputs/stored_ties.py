"""The stored form of what ties variables together: a region, a copula or joint samples."""

from __future__ import annotations

import base64
from dataclasses import replace
from typing import Any

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.files.fields import Field
from polyquery.inputs import rules
from polyquery.inputs.joint_rows import JointRows
from polyquery.inputs.region import Region
from polyquery.inputs.space import Space


def stored_region(
    space: Space, extra_points: Floats | None = None, has_moments: bool = False
) -> dict[str, Any] | None:
    """A function cannot be stored, so it is replaced by a sample and those extra points that it allows.

    For moments, its verdict on each point of the fine rule is added.
    """
    if space.is_independent:
        return None
    region = space.region or Region()
    fields: dict[str, Any] = {
        "mixture": list(region.mixture),
        "where": region.formula,
        "allowed": None,
        "drawn": 0,
    }
    if space.copula is not None:
        fields["correlation"] = space.copula.matrix.tolist()
    if space.samples is not None:
        fields["samples"] = space.samples.rows.tolist()
    if region.formula is not None or (region.test is None and region.listed is None):
        return fields
    if has_moments and space.finely_allowed is not None:
        fields["verdicts"] = base64.b64encode(np.packbits(space.finely_allowed).tobytes()).decode()
    if region.listed is not None:
        return fields | {"allowed": region.listed.tolist(), "drawn": region.drawn}
    points = (space.rule if space.samples else space.even_rule)[0]
    extra = (
        points[:0] if extra_points is None else np.unique(extra_points[space.allows(extra_points)], axis=0)
    )
    return fields | {"allowed": np.vstack([points, extra]).tolist(), "drawn": len(points)}


def with_stored_region(space: Space, field: Field) -> Space:
    if field.value is None:
        return space
    if "samples" in field.entries():
        rows = field["samples"].array(None, len(space))
        space.require_inside(rows, field["samples"].place)
        space = replace(space, samples=JointRows(rows))
    if "correlation" in field.entries():
        space = space.correlated(field["correlation"].array(len(space), len(space)))
    mixture = [item.whole(len(space) - 1) for item in field["mixture"].items()]
    if field["allowed"].value is None:
        return space.restricted(field["where"].optional(Field.text), mixture or None)
    listed = field["allowed"].array(None, len(space))
    field["drawn"].require(field["drawn"].whole(len(listed)) > 0, "be above 0")
    space.require_inside(listed, field["allowed"].place)
    verdicts = _read_verdicts(field["verdicts"], space) if "verdicts" in field.entries() else None
    region = Region(tuple(mixture), listed=listed, drawn=field["drawn"].whole(), finely_allowed=verdicts)
    return replace(space, region=region)


def _read_verdicts(field: Field, space: Space) -> Mask:
    count = len(rules.fine_rule(space.variables, space.copula, has_region=True)[1])
    try:
        bits = np.unpackbits(np.frombuffer(base64.b64decode(field.text(), validate=True), np.uint8))
    except ValueError:
        bits = np.zeros(0, np.uint8)
    is_whole = count <= len(bits) < count + 8 and bits[:count].any()
    field.require(is_whole, f"be {count:,} bits in base 64, not all of them 0")
    return bits[:count].astype(bool)
