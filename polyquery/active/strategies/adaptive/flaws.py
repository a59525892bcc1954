"""The reasons for which a fit may not be trusted, each worded with its cause and a remedy."""

from __future__ import annotations

import math

import numpy as np

from polyquery.active.strategies.adaptive.failed_ends import FailedEnd
from polyquery.active.strategies.adaptive.noise_profile import UNEVEN
from polyquery.active.strategies.adaptive.reconstruction import Reconstruction
from polyquery.active.strategies.protocol import Evidence
from polyquery.fitting.options.weighting import RELATIVE_FLOOR, is_relative
from polyquery.fitting.specification import Specification

MORE_CALLS = "allow more calls, or narrow the domain"
TOO_FEW = "there are too few samples to judge the fit"

# f is unresolved if the uncertainty is above the first fraction of the fit's error, and so could matter, and
# above the second of f's own variation. Below that the stand-in converges, and its estimate errs upwards.
_OF_THE_ERROR, _OF_THE_VARIATION = 0.5, 3e-3
# Scatter that no close pair has tested may be f itself, if it is above this fraction of f's variation.
_MAY_BE_ALL = 0.25


def is_unresolved(reconstruction: Reconstruction, uncertainty: float, error: float) -> bool:
    if has_outliers(reconstruction):
        return False
    return could_matter(uncertainty, error) and uncertainty > _OF_THE_VARIATION * _variation(reconstruction)


def could_matter(uncertainty: float, error: float) -> bool:
    return uncertainty > _OF_THE_ERROR * error


def has_outliers(reconstruction: Reconstruction) -> bool:
    """Below p = 2, those that were not recognised inflate the uncertainty, but hardly move the fit."""
    return reconstruction.spec.norm.p < 2 and len(reconstruction.outliers) > 0


def may_be_detail(reconstruction: Reconstruction) -> bool:
    """Whether what looks like noise is so large, and so untested, that it may be all there is to f."""
    noise = reconstruction.noise.common
    return not noise.is_confirmed and noise.level > _MAY_BE_ALL * float(np.std(reconstruction.y))


def is_lost(reconstruction: Reconstruction) -> bool:
    """Whether the samples say little more about f than the range of its values."""
    if len(reconstruction.t) < 2:
        return False
    is_rough = np.median(reconstruction.stand_in.errors) > _MAY_BE_ALL * np.std(reconstruction.y)
    return may_be_detail(reconstruction) or bool(is_rough and not reconstruction.noise.common.is_confirmed)


def _variation(reconstruction: Reconstruction) -> float:
    return 1.0 if is_relative(reconstruction.spec.weight) else float(np.ptp(reconstruction.y)) / 2


def too_few_calls(spec: Specification, is_spent: bool, uncertainty: float) -> str:
    cause = f"the {'' if spec.budget else 'default '}budget ran out" if is_spent else "more calls are needed"
    return f"{cause}: the function is known only to about {uncertainty:.1g}"


def noise_in_words(reconstruction: Reconstruction) -> str:
    levels, noise = reconstruction.noise.levels * reconstruction.unit, reconstruction.noise.common
    step, most = reconstruction.step * reconstruction.unit, levels.max()
    if reconstruction.noise.is_rounded and most <= step:
        return f"the values are rounded to steps of {step:.2g}"
    if noise.level and not noise.is_confirmed and not reconstruction.noise.local.is_confirmed.any():
        return f"the values have noise, or detail too fine for these calls, of about {most:.1g}"
    if levels.min() > most / UNEVEN:
        return f"the values have noise of about {np.median(levels):.1g}"
    spec = reconstruction.spec
    place = spec.users_x(float(spec.interval.from_unit(reconstruction.t[levels.argmax()])))
    return f"the values have uneven noise, of up to about {most:.1g} near x = {place:.3g}"


def unsettled_end(reconstruction: Reconstruction, end: FailedEnd, evidence: Evidence) -> str:
    spec, sample = reconstruction.spec, reconstruction.arrival[end.nearest]
    place, p = spec.users_x(spec.interval.low if end.end < 0 else spec.interval.high), spec.norm.p
    found = (
        f"f is {evidence.y[sample]:.3g} at a distance of {abs(spec.users_x(evidence.x[sample]) - place):.1g}"
    )
    trend = "seems to grow without bound" if end.is_unbounded else "has not settled"
    remedy = "move that end inwards" + (", or use a finite p" if p == math.inf else "")
    return f"towards x = {place:g}, where it failed, {found} and {trend}; {remedy}"


def not_relative(reconstruction: Reconstruction, terms: int) -> str:
    """Why a relative error does not hold everywhere."""
    if not is_relative(reconstruction.spec.weight):
        return ""
    remedy = "split the domain, or give a weight of your own"
    if reconstruction.zeros.orders.sum() >= terms:
        return f"f has more zeros than this degree can follow, so the relative error is 1 or more; {remedy}"
    if np.abs(reconstruction.y).min() < RELATIVE_FLOOR:
        return (
            f"where f is 0, or below {RELATIVE_FLOOR:g} of its maximum, the error is not relative; {remedy}"
        )
    if reconstruction.y.min() < 0 < reconstruction.y.max():
        return f"f changes sign where the calls could not locate it, so the error is not relative; {remedy}"
    return ""


def left_out(reconstruction: Reconstruction) -> str:
    spec = reconstruction.spec
    stretches = [map(spec.users_x, ends) for ends in spec.interval.from_unit(reconstruction.failed_stretches)]
    listed = " and ".join(f"[{low:.6g}, {high:.6g}]" for low, high in stretches)
    return listed and f"the fit leaves out {listed}, where every call failed"
