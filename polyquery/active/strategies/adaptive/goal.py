"""What a run aims at: how well f must be known, and which degree to give it if the user gave none."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable

import numpy as np

from polyquery._types import EPS
from polyquery.active.strategies.adaptive.approximation import Approximant, Approximator
from polyquery.active.strategies.adaptive.interpolant import FEW_SAMPLES, ROUNDING
from polyquery.active.strategies.adaptive.restricted import lowest_restricted
from polyquery.fitting.options.weighting import is_relative
from polyquery.fitting.specification import Specification

# The highest degree that is chosen when none is given. Searching beyond it would take minutes.
HIGHEST_CHOSEN = 500
# Without a tol or a degree, aim at this fraction of the function's size.
FULL_PRECISION = 1e-14
# A fit counts as converged if the uncertainty is within this fraction of its error.
CONVERGED_FRACTION = 0.1
# Without a tol, a function on which the highest degree gains less than the factor gets at most this degree.
# A kink gains 25 at most, and a function that is smooth but steep gains far more.
_HIGHEST_IF_ROUGH, _WORTH_THE_HIGHEST = 100, 40.0
# A truncation error below this is near full precision, so that a low gain shows no roughness.
_NEARLY_FULL_PRECISION = 1e-10
# A fit needs some extra degrees to make its residual vanish where a weight is huge.
_SPARE_DEGREES = 4
# Sampling stops once the uncertainty is this fraction of the error. Below p = ∞ the loss is flat at its
# minimum, so the fit exceeds the best error by only about the square of the fraction.
_STOP_FRACTION, _STOP_FRACTION_AT_INFINITY = 1e-4, 1e-6
# The best error is seldom below the truncation's over this.
_TRUNCATION_LOSS = 4.0
# The degree leaves room for this many times the uncertainty, which is itself an estimate.
_ROOM = 2.0
# And at least for this part of the tol where a rival is used, whose form may be right only at the samples.
_ROOM_FOR_A_RIVAL = 0.15
# A degree does about as well as a higher one if its error is within this factor.
_AS_GOOD = 1.05


def highest_degree(spec: Specification) -> int:
    return HIGHEST_CHOSEN if spec.highest_degree is None else spec.highest_degree


def target_uncertainty(spec: Specification, error: float, unit: float) -> float:
    """The uncertainty, in the reconstruction's unit, below which more calls would be wasted."""
    if spec.is_fixed:
        return error * (_STOP_FRACTION_AT_INFINITY if spec.norm.p == math.inf else _STOP_FRACTION)
    wanted = FULL_PRECISION if spec.tol is None else spec.tol / unit
    return max(wanted, error / _TRUNCATION_LOSS) * CONVERGED_FRACTION


def lowest_degree(approximator: Approximator, uncertainty: float) -> Approximant:
    """The fit of the lowest degree that meets the tol, or else that does about as well as any."""
    reconstruction = approximator.reconstruction
    spec, most = reconstruction.spec, highest_degree(reconstruction.spec)
    if (count := len(reconstruction.t)) < FEW_SAMPLES:
        # The uncertainty is then too crude a bound to lower the degree by.
        most, uncertainty = min(most, count - 1), 0.0
    bound = approximator.truncation_errors(most)
    if spec.tol is None and _is_rough(bound, most):  # whatever the budget, so that more calls never do worse
        most = _HIGHEST_IF_ROUGH
    tolerance = FULL_PRECISION if spec.tol is None else spec.tol / reconstruction.error_unit
    is_in_reach = uncertainty < tolerance / 2
    has_rival = spec.tol is not None and reconstruction.stand_in.rival is not None
    room = max(_ROOM * uncertainty, _ROOM_FOR_A_RIVAL * tolerance * has_rival)
    tolerance = max(tolerance - room, uncertainty, ROUNDING)
    if spec.is_restricted:
        guess = _first_within(bound, max(tolerance, _AS_GOOD * bound(most)), most)
        return lowest_restricted(approximator, tolerance, bound, guess, most)
    if bound(most) > (tolerance if spec.tol is None else _TRUNCATION_LOSS * tolerance):
        return approximator.best(_first_within(bound, _AS_GOOD * bound(most), most))
    if spec.weight is not None:  # a tolerance may be out of reach, and past rounding no degree gains anything
        sizes = np.abs(reconstruction.y[reconstruction.y != 0])
        # Relative to its smallest values, f has more digits than the series shows.
        digits = 1 + is_relative(spec.weight) * 2 * math.log(sizes.min(initial=1)) / math.log(EPS)
        most = min(most, int(digits * _first_within(bound, ROUNDING, most)) + _SPARE_DEGREES)
    guess = _first_within(bound, tolerance, most)
    if (
        not is_in_reach and spec.weight is None
    ):  # a slow search is wasted on a tolerance that is only an estimate
        if guess > _HIGHEST_IF_ROUGH:
            return approximator.best(guess)
        most = min(most, _HIGHEST_IF_ROUGH)
    return approximator.lowest(tolerance, guess, most)


def _is_rough(bound: Callable[[int], float], most: int) -> bool:
    least = max(bound(_HIGHEST_IF_ROUGH) / _WORTH_THE_HIGHEST, _NEARLY_FULL_PRECISION)
    return most > _HIGHEST_IF_ROUGH and bound(most) > least


def _first_within(bound: Callable[[int], float], error: float, most: int) -> int:
    return bisect.bisect(range(most), False, key=lambda degree: bound(degree) <= error)
