"""The error over the domain, estimated from the residuals at samples with quadrature weights."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from polyquery._types import Floats
from polyquery.models.record import FitRecord
from polyquery.regression.linalg import row_norms_squared

_INTERPOLATED = 1 - 1e-9  # a leverage from which a residual tells nothing


def restored_error(
    record: FitRecord, by: Literal["mean", "row", "leaving out"], y: Floats | None = None
) -> float:
    """The fit has shrunk each residual by its sample's leverage, and this undoes that.

    "mean" restores the residuals to the size of the noise by their mean leverage, and "row" each by its own.
    "leaving out" gives the error at a sample that was not fitted, which suits samples that were drawn at
    random. `y` replaces the values that were fitted. The result is NaN if no residual is left to judge by.
    """
    model, kept = record.model, record.observations
    assert kept is not None and kept.whitening is not None and kept.rows.scale is not None
    points, scale = model.space.as_rows(kept.rows.x), kept.rows.scale
    leverage = row_norms_squared((model.matrix(points) * scale[:, None]) @ kept.whitening)
    residuals, squares = (kept.rows.y if y is None else y) - model(points), (scale / scale.max()) ** 2
    if by == "mean":
        left = 1 - np.average(leverage, weights=squares)
        return record.norm(residuals * scale) / math.sqrt(left) if left > 1 - _INTERPOLATED else math.nan
    # Replicates stand or fall together: the fit shrinks their common residual, and not their scatter.
    index = np.unique(points, axis=0, return_inverse=True)[1].ravel()
    # What a shape or a bound adds to a residual has not been shrunk.
    bias = (
        0
        if record.relaxed is None
        else model.matrix(points) @ (record.relaxed.coefficients - model.coefficients)
    )
    leverage, common = np.bincount(index, leverage), np.bincount(index, residuals - bias) / np.bincount(index)
    if leverage.max() > _INTERPOLATED:
        return math.nan
    restored = common / (1 - leverage) ** (1 if by == "leaving out" else 0.5)
    return record.norm((residuals + (restored - common)[index]) * scale)
