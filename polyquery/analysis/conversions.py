"""A fit in the bases that users know, with a warning where such a basis loses accuracy."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from polyquery._types import Floats
from polyquery.errors import BadValueError, warn
from polyquery.models.precision import rounding_of
from polyquery.models.protocol import Model
from polyquery.models.record import FitRecord


def power_coefficients(record: FitRecord) -> Floats:
    """A row for each term. Pieces have a column each."""
    powers, sizes = record.model.powers()
    warn_if_transformed(record)
    if record.model.coefficients.any():  # or the powers would seem to have underflowed
        _warn_if_inexact(record, "powers of x", rounding_of(sizes))
    return powers.T


def chebyshev_series(record: FitRecord) -> Chebyshev:
    if record.model.has_pieces:
        raise AttributeError("a fit in pieces is no single `polynomial`; see `to_scipy()`")
    if record.yscale.is_log or (converted := record.model.chebyshev()) is None:
        raise AttributeError(
            "only a fit of one variable on linear scales has a `polynomial`; see `formula()`"
        )
    series, difference = converted
    _warn_if_inexact(record, "a Chebyshev series", difference)
    return series


def breaks_of(record: FitRecord) -> Floats:
    """The ends of the pieces, as times where x holds those."""
    space = record.model.space
    if len(space) > 1 or space.categories:
        raise AttributeError("only a fit of one number has `breaks`")
    return record.model.breaks if space.clock is None else space.clock.times(record.model.breaks)


def piecewise_polynomial(record: FitRecord) -> Any:
    """SciPy's `PPoly`, which holds each piece in powers of the distance from its left end."""
    from scipy.interpolate import PPoly

    model, space = record.model, record.model.space
    if len(space) > 1 or space.categories:
        raise BadValueError(
            f"to_scipy needs a fit of one number, and this one is of {', '.join(space.labels)}",
            "call the fit itself, or use to_code or to_sympy",
        )
    if record.yscale.is_log or space.variables[0].transform != "linear":
        raise BadValueError(
            "to_scipy needs polynomials in x itself, and this fit is on a logarithmic scale",
            "call the fit itself, or fit the logarithms as data of their own",
        )
    table = _from_left_ends(model)
    pieces, (points, weights) = PPoly(table.T[::-1], model.breaks), model.check_points()
    with np.errstate(all="ignore"):
        difference = float(np.abs((pieces(points[:, 0]) - model(points)) * weights).max())
    _warn_if_inexact(record, "SciPy's PPoly", difference)
    return pieces


def _from_left_ends(model: Model) -> Floats:
    starts, degree = model.breaks[:-1].tolist(), int(model.terms.max())
    if len(model.power_terms) > degree:
        return np.atleast_2d(model.monomials([(start, 1.0) for start in starts]))
    converted = model.chebyshev()  # powers with gaps between them cannot be shifted
    assert converted is not None
    return np.array([[converted[0].deriv(k)(starts[0]) / math.factorial(k) for k in range(degree + 1)]])


def warn_if_transformed(record: FitRecord) -> None:
    if definitions := record.model.space.transforms:
        warn(f"a heavy-tailed variable enters through a transform, so these powers are of {definitions}")


def _warn_if_inexact(record: FitRecord, form: str, difference: float) -> None:
    if not difference <= record.model.tolerance(record.error):
        warn(on_inexact(form, difference))


def on_inexact(form: str, difference: float) -> str:
    return (
        f"written as {form}, this fit loses accuracy: rounding alone moves its values by about "
        f"{difference:.1g}. Evaluate the fit itself instead"
    )
