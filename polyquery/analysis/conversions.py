"""A fit in the bases that users know, with a warning where such a basis loses accuracy."""

from __future__ import annotations

from numpy.polynomial import Chebyshev

from polyquery._types import Floats
from polyquery.errors import warn
from polyquery.models.precision import rounding_of
from polyquery.models.record import FitRecord


def power_coefficients(record: FitRecord) -> Floats:
    powers, sizes = record.model.powers()
    warn_of_powers(record, sizes)
    return powers


def warn_of_powers(record: FitRecord, sizes: Floats) -> None:
    """Where powers of x, whose terms get this large, are not what they seem."""
    warn_if_transformed(record)
    _warn_if_inexact(record, "powers of x", rounding_of(sizes))


def chebyshev_series(record: FitRecord) -> Chebyshev:
    if record.yscale.is_log or (converted := record.model.chebyshev()) is None:
        raise AttributeError(
            "only a fit of one variable on linear scales has a `polynomial`; see `formula()`"
        )
    series, difference = converted
    _warn_if_inexact(record, "a Chebyshev series", difference)
    return series


def warn_if_transformed(record: FitRecord) -> None:
    if definitions := record.model.space.transforms:
        warn(f"a heavy-tailed variable enters through a transform, so these powers are of {definitions}")


def _warn_if_inexact(record: FitRecord, form: str, difference: float) -> None:
    if not difference <= record.model.tolerance(record.error):
        warn(
            f"written as {form}, this fit loses accuracy: rounding alone moves its values by about "
            f"{difference:.1g}. Evaluate the fit itself instead"
        )
