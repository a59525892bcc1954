"""`Choice`: what each way of choosing the terms gives to the driver."""

from __future__ import annotations

from typing import NamedTuple

from polyquery.fitting.selection.shrinkage import Shrunk
from polyquery.fitting.specification import Specification
from polyquery.models.record import Validation


class Choice(NamedTuple):
    spec: Specification  # with its terms fixed
    message: str
    validation: Validation | None  # None where there was nothing to choose from
    shrunk: Shrunk | None = None  # a model that predicts better than those terms do
    is_searched: bool = False  # whether the terms were picked from so many that error bars must allow for it
