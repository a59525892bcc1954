"""Pieces that were fitted in another variable, or on a wider interval, as a model on the user's own space."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.specification import Specification
from polyquery.inputs.interval import Interval
from polyquery.models.protocol import Model
from polyquery.regression.norm import Norm

_POINTS_A_TERM = 4


def restated(model: Model, spec: Specification, breaks: Floats, own: Callable[[Floats], Floats]) -> Model:
    """Least squares finds the same pieces again, to rounding.

    `breaks` are the model's in the user's x, and `own` takes that x to the model's.
    """
    variable, degree = spec.space.variables[0], int(model.terms.max())
    low, high = variable.support
    is_inside = (low < breaks) & (breaks < high)
    ends = variable.argument(np.array([low, *breaks[is_inside], high]))
    shares = Interval(0, 1).chebyshev_points(_POINTS_A_TERM * (degree + 1))
    x = variable.from_argument((ends[:-1, None] + np.outer(np.diff(ends), shares)).ravel())[:, None]
    plain = replace(spec, norm=Norm(2.0), weight=None)
    plain = plain.with_breaks(breaks[is_inside], degree, model.continuity[is_inside])
    return fit_rows(plain, Dataset.of_quadrature(x, model(own(x)), np.ones(len(x)), 2)).model
