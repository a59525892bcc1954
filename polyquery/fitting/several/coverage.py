"""Outputs share their domain, so one with gaps may have values in only a part of it."""

from __future__ import annotations

import numpy as np

from polyquery.errors import warn
from polyquery.kernels.summaries import Span
from polyquery.models.record import FitRecord

COVERED = 0.75  # of a variable's range. A gap in an outermost row or two leaves more.


def warn_if_partial(record: FitRecord, own: Span, whole: Span) -> None:
    """`own` is the range of x in this output's rows, and `whole` that in the rows of any output."""
    space, kept = record.model.space, record.observations
    ends = np.reshape([own.low, own.high, whole.low, whole.high], (4, -1)).T
    for j, (label, variable) in enumerate(zip(space.labels, space.variables, strict=True)):
        low, high, first, last = ends[j].tolist()
        if not variable.is_category and high - low < COVERED * (last - first):
            _warn(
                f"y has values in only {(high - low) / (last - first):.0%} of the range of {label}",
                "elsewhere",
            )
        elif variable.is_category and kept is not None and kept.rows.size == record.n_rows:
            seen = set(space.as_rows(kept.rows.x)[:, j].tolist())
            if lacking := [level for place, level in enumerate(variable.levels or ()) if place not in seen]:
                _warn(f"y has no value where {label} is {' or '.join(map(repr, lacking)):.200}", "there")


def _warn(finding: str, where: str) -> None:
    warn(
        f"{finding}, so the fit may be far off {where}; add rows, or fit this output alone", "partly-covered"
    )
