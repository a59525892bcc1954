"""A list of quantiles: their norms, their names, and whether their curves cross."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.errors import BadValueError, argument, warn
from polyquery.fitting.reading.outputs import require_few_enough
from polyquery.models.record import FitRecord
from polyquery.output.wording import settings
from polyquery.regression.norm import Norm

_BETWEEN = 512  # points of the domain, beside those of the rows
_ROUNDING = 1e-7  # of the values' range. Curves often meet exactly, in a row that both pass through.


def is_list(quantile: Any) -> bool:
    return bool(np.iterable(quantile)) and not isinstance(quantile, str)


def norms_of(p: Any, quantile: Any) -> list[Norm]:
    if not is_list(quantile):
        return [Norm.checked(p, quantile)]
    require_few_enough(len(levels := list(quantile)), "quantile")
    norms = [Norm.checked(p, "None" if level is None else level) for level in levels]
    if len(set(norms)) < len(norms):
        raise BadValueError(argument("quantile") + f" has a value twice, in {levels!r:.80}", "drop one")
    return norms


def name_with(response: str | None, norm: Norm) -> str:
    """Such as "q0.9", or "load q0.9"."""
    return " ".join(filter(None, [response, f"q{norm.quantile!r}"]))


def compared_points(record: FitRecord) -> Floats:
    """Its rows, and points between them."""
    assert record.observations is not None
    space = record.model.space
    return np.vstack([space.as_rows(record.observations.rows.x), space.sample(_BETWEEN)])


def warn_if_crossing(records: Sequence[FitRecord]) -> None:
    """In several variables, the quantiles of one output may still cross away from its rows."""
    if records[0].observations is None:
        return
    space, points = records[0].model.space, compared_points(records[0])
    ordered = sorted(records, key=lambda record: record.norm.quantile or 0)
    for low, high in itertools.pairwise(ordered):
        values = low.surface(points)
        excess = values - high.surface(points)
        if excess.max() > _ROUNDING * np.ptp(values) + low.surface.tolerance(0):
            warn(
                f"the quantiles {low.norm.quantile:g} and {high.norm.quantile:g} cross inside the "
                f"domain: the lower one is {excess.max():.3g} higher at "
                f"{settings(space, points[excess.argmax()], 4)}. Lower the degree, or add rows there",
                "crossing-quantiles",
            )
