"""The stored form of a distribution that is known by a table. docs/formats.md describes it."""

from __future__ import annotations

from typing import Any

import numpy as np

from polyquery.files.fields import Field, as_json
from polyquery.inputs.distributions import SCORE_MASSES
from polyquery.inputs.levels import Levels
from polyquery.inputs.tabulated import StoredDistribution, Table, table_of
from polyquery.inputs.variable import TRANSFORMS, Variable


def needs_table(variable: Variable) -> bool:
    """Whether its law is too little to build it again. A variable from an older file has no table to give."""
    is_nameless = variable.law.get("distribution", "") is None and variable.rule is not None
    return is_nameless or variable.atoms is not None or variable.is_sampled


def stored_table(variable: Variable) -> dict[str, Any]:
    x, masses, levels, (transform, centre, scale) = table_of(variable)
    return {
        "support": list(map(as_json, variable.support)),
        "x": x.tolist(),
        "masses": None if np.array_equal(masses, SCORE_MASSES) else masses.tolist(),
        "levels": levels and list(levels),
        "transform": transform,
        "centre": float(centre),
        "scale": float(scale),
    }


def read_distribution(field: Field, law: dict[str, Any]) -> StoredDistribution:
    masses = field["masses"].optional(lambda it: it.array(None))
    masses = SCORE_MASSES if masses is None else masses
    field["masses"].require((masses > 0).all() and np.isclose(masses.sum(), 1), "be above 0 and add up to 1")
    x, (low, high) = field["x"].array(len(masses)), (end.extended() for end in field["support"].items(2))
    is_ascending = (np.diff(x) >= 0).all() and low <= x[0] < x[-1] <= high
    field["x"].require(is_ascending, "ascend within the support")
    levels = field["levels"].optional(lambda it: Levels(item.value for item in it.items(len(x))).values)
    texts = list(levels) if levels and isinstance(levels[0], str) else None
    field["levels"].require(texts == law.get("levels"), "be those of the distribution")
    transform, centre, scale = field["transform"].choice(TRANSFORMS), field["centre"], field["scale"]
    scale.require(scale.number() > 0, "be above 0")
    centre.require(transform != "log" or centre.number() < x[0], "lie below every x")
    frame = transform, centre.number(), scale.number()
    return StoredDistribution((low, high), law, Table(x, masses, levels, frame))
