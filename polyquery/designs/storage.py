"""The plan file."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any

from polyquery import _checks
from polyquery.active.goal import MAX_BUDGET
from polyquery.designs.aim import Aim
from polyquery.designs.design import CRITERIA, Design
from polyquery.designs.settings import Settings
from polyquery.errors import BadTypeError, BadValueError
from polyquery.files.documents import write_document
from polyquery.inputs.space import domain_from_law

FORMAT, VERSION = "polyquery-plan", 1


def save_design(design: Design, path: str | os.PathLike[str]) -> None:
    write_document(path, FORMAT, VERSION, document_of(design))


def document_of(design: Design) -> dict[str, Any]:
    aim, listed = design._aim, design._settings.listed
    for label, variable in zip(aim.space.labels, aim.space.variables, strict=True):
        if variable.law.get("distribution", "") is None:
            raise BadValueError(
                f"the distribution of {label} is not a frozen scipy.stats family, so a plan file cannot "
                "name it",
                "pickle the design instead",
            )
    return {
        "degree": aim.degree,
        "interactions": aim.interactions,
        "p": "inf" if math.isinf(design.p) else design.p,
        "domain": aim.interval or aim.space.law,
        "criterion": design.criterion,
        "message": design.message,
        "points": design.points.tolist(),
        "steps": design._settings.steps,
        "candidates": None if listed is None else aim.shown(listed).tolist(),
    }


def design_from_document(document: Mapping[str, Any]) -> Design:
    """The design in a plan file. Damage raises KeyError, IndexError, TypeError or ValueError."""
    try:
        domain = domain_from_law(document["domain"])
        aim = Aim.checked(document["degree"], domain, document["p"], document["interactions"])
        settings = Settings.checked(aim, document["candidates"], document["steps"])
    except (AttributeError, OverflowError) as error:
        raise BadValueError(str(error)) from None
    rows = _checks.finite_array("points", aim.rows("points", document["points"]), 2)
    aim.space.require_inside(rows)
    if not len(aim.terms) <= len(rows) <= MAX_BUDGET:
        raise BadValueError(f"it has {len(rows):,} points for {len(aim.terms):,} terms")
    if not isinstance(message := document["message"], str):
        raise BadTypeError(f"its message is {message!r}")
    return Design(aim, settings, _checks.choice("criterion", document["criterion"], CRITERIA), rows, message)
