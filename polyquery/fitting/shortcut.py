"""The plainest call of `fit_data`, in one stretch: least squares of a given degree on a few plain rows.

The general way spends four fifths of such a fit's time on options that were not given. This one gives the
same record to the bit. It leaves anything that calls for an error or a warning to the general way.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from polyquery._types import Floats
from polyquery.fitting.cautions import is_tame
from polyquery.fitting.reading.arrays import ALL_KEPT
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.inputs.variable import Variable
from polyquery.kernels.blas import quiet_blas
from polyquery.kernels.passes import Chunk
from polyquery.models.problems import plain_least_squares
from polyquery.models.record import FitRecord, Observations
from polyquery.regression.norm import Norm

_NORM = Norm(2.0)
_HIGHEST_DEGREE = 50
_LARGEST = 2.0**52  # of x and y. Integers are exact up to it, and nothing overflows.


def plain_fit(x: Any, y: Any, degree: Any) -> FitRecord | None:
    """None if the call is not as plain as that."""
    if type(degree) is not int or not 0 < degree <= _HIGHEST_DEGREE:
        return None
    if (x := _copied(x)) is None or (y := _copied(y)) is None or not degree < (rows := len(x)) == len(y):
        return None
    low, high, least, most = x.item(x.argmin()), x.item(x.argmax()), y.item(y.argmin()), y.item(y.argmax())
    if not (-_LARGEST < low < high < _LARGEST and -_LARGEST < least <= most < _LARGEST):  # as any NaN is not
        return None
    interval = Interval(low, high)
    with quiet_blas(rows, degree + 1):
        solved = plain_least_squares(Space((Variable.uniform(interval),), True), x, y, degree)
    if solved is None:
        return None
    model, best, whitening = solved
    if not is_tame(model, interval, least, most):
        return None
    kept = Observations(Chunk(x, y), None, rows, best.loss, whitening, 1)
    error = best.loss * (1 / rows**0.5)
    return FitRecord(model, _NORM, "exact", error, True, rows, best.gap, observations=kept, may_hint=True)


def _copied(column: Any) -> Floats | None:
    """A plain array or list of numbers, as floats of our own."""
    if type(column) is np.ndarray:
        is_plain = column.ndim == 1 and column.dtype.kind in "fiu" and column.itemsize <= 8
        return column.astype(np.float64) if is_plain and len(column) <= ALL_KEPT else None
    if type(column) is list and len(column) <= ALL_KEPT and set(map(type, column)) <= {int, float}:
        return _copied(np.array(column))
    return None
