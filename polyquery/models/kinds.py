"""The kinds of model, by the names under which they are stored."""

from __future__ import annotations

from typing import Any

from polyquery.files.fields import Field
from polyquery.models.monomial import MonomialModel
from polyquery.models.newton import NewtonModel
from polyquery.models.orthonormal import OrthonormalModel
from polyquery.models.piecewise import PiecewiseModel
from polyquery.models.protocol import Model

KINDS: dict[str, type[Model]] = {
    kind.kind: kind for kind in (NewtonModel, OrthonormalModel, MonomialModel, PiecewiseModel)
}


def stored_model(model: Model) -> dict[str, Any]:
    return {"basis": model.kind, **model.stored()}


def read_model(field: Field) -> Model:
    return KINDS[field["basis"].choice(KINDS)].from_stored(field)
