"""From the final picture to a polynomial, its error, and the reason that the work ended."""

from __future__ import annotations

import bisect
import math
from dataclasses import replace
from functools import partial

import numpy as np

from polyquery.active.placement.on_interval import CHEBYSHEV
from polyquery.active.placement.quadrature import cell_weights, fit_samples, sample_error, weighted_samples
from polyquery.active.strategies.adaptive.best import Approximant, Target
from polyquery.active.strategies.adaptive.cells import Cells
from polyquery.active.strategies.adaptive.picture import Picture
from polyquery.active.strategies.adaptive.standin import FEW, ROUNDING
from polyquery.active.strategies.protocol import Conclusion, Evidence, Goal
from polyquery.fitting.selection.degree import cross_validated_degree
from polyquery.fitting.weighting import RELATIVE_FLOOR
from polyquery.kernels.passes import Chunk
from polyquery.models.newton import Curve
from polyquery.regression.norm import Norm

# The highest degree that is chosen unasked. Searching beyond it would take minutes.
HIGHEST_CHOSEN = 500
# Without a tol, a function that no degree resolves gets at most this one.
_HIGHEST_UNRESOLVED = 100
# Vanishing where a weight is huge costs a fit some degrees.
_SPARE_DEGREES = 4
# Without a tol or a degree, aim at this part of the function's size.
_FULL_PRECISION = 1e-14
# The doubt, as a part of the error, at which calls stop, and within which a fit counts as converged.
# Below p = ∞ the loss is flat at its minimum, so the excess is about the square of the first.
_SURE, _SURE_AT_INFINITY, _CONVERGED = 1e-4, 1e-6, 0.1
# Noise above this part of the error is averaged out by fitting the samples, not interpolated.
_NOISY, _NOISY_UP_TO_TWO = 0.05, 0.2


def highest_degree(goal: Goal) -> int:
    return HIGHEST_CHOSEN if goal.degree is None else goal.degree


def wanted_certainty(goal: Goal, error: float, unit: float) -> float:
    """The doubt about the function, in the picture's unit, below which more calls would be wasted."""
    if goal.is_fixed:
        return error * (_SURE_AT_INFINITY if goal.norm.p == math.inf else _SURE)
    return max(_FULL_PRECISION if goal.tol is None else goal.tol / unit, error / 4) * _CONVERGED


def conclude(evidence: Evidence, goal: Goal, is_spent: bool) -> Conclusion:
    picture = Picture.of(evidence, goal)
    part = _NOISY_UP_TO_TWO if goal.norm.p <= 2 else _NOISY
    if len(picture.t) < 4:
        degree = highest_degree(goal) if goal.is_fixed else min(len(picture.t) - 1, highest_degree(goal))
        result = Conclusion(
            *_fit_directly(evidence, goal, degree), False, "there are too few samples to judge the fit"
        )
    elif picture.noise.level and picture.noise.level > part * _aim(evidence, goal) / picture.error_unit:
        result = _conclude_noisy(evidence, goal, picture)
    else:
        result = _conclude_clean(goal, picture, is_spent)
    dead = " and ".join(f"[{low:.6g}, {high:.6g}]" for low, high in goal.domain.from_unit(picture.dead))
    notes = [result.message, dead and f"the fit leaves out {dead}, where every call failed"]
    doubts = [result.doubt, _relative_doubt(evidence, goal)]
    if doubts[1]:
        result, notes = replace(result, converged=False), [*notes, doubts[1]]
    if goal.tol is not None and not result.converged:
        doubts[0] = f"tol={goal.tol:g} is not met; {result.message}".removesuffix("; ")
    return replace(result, message="; ".join(filter(None, notes)), doubt="; ".join(filter(None, doubts)))


def judge(evidence: Evidence, goal: Goal, curve: Curve) -> tuple[float, bool]:
    """The error over the whole domain of a fit made in another way, and whether the samples vouch for it."""
    picture, on_samples = Picture.of(evidence, goal), sample_error(curve, _samples(evidence, goal), goal.norm)
    if len(picture.t) < 4:
        return on_samples, False
    fit = Approximant(curve, 0.0).times(1 / picture.unit)
    error = Target(picture).error(fit, curve.degree)
    if picture.noise.level > _NOISY * error:
        return on_samples, True
    doubt = Cells.of(picture, goal.norm.p, fit).uncertainty
    return max(error, doubt) * picture.error_unit, doubt <= error


def _aim(evidence: Evidence, goal: Goal) -> float:
    """The error that the user asks for or must accept. Below p = 2 it is a median, for the outliers' sake."""
    if goal.degree is None:
        return goal.tol or 0.0
    degree = goal.degree if goal.is_fixed else min(goal.degree, len(np.unique(evidence.x)) - 1)
    curve, error = _fit_directly(evidence, goal, degree)
    if goal.norm.p < 2 and goal.weight is None:
        error = float(np.median(np.abs(evidence.y - curve(evidence.x))))
    return max(error, goal.tol or 0.0)


def _conclude_clean(goal: Goal, picture: Picture, is_spent: bool) -> Conclusion:
    target, unit = Target(picture), picture.error_unit
    if goal.is_fixed:
        best = target.best(highest_degree(goal))
        doubt, wanted = Cells.of(picture, goal.norm.p, best).uncertainty, best.error
    else:
        doubt = Cells.of(picture, goal.norm.p, None).uncertainty
        best, wanted = (
            _lowest_degree(goal, target, doubt, unit),
            goal.tol / unit if goal.tol else 100 * _FULL_PRECISION,
        )
    ended = partial(Conclusion, best.times(picture.unit).curve, max(best.error, doubt) * unit)
    if doubt > (_CONVERGED if goal.is_fixed else 0.5) * max(wanted, best.error):
        cause = (
            f"the {'' if goal.budget else 'default '}budget ran out" if is_spent else "more calls are needed"
        )
        message = f"{cause}: the function is known only to about {doubt * unit:.1g}"
        return ended(False, message, message if is_spent and not goal.budget else "")
    if best.error <= wanted:
        count = len(picture.outliers)
        return ended(True, f"isolated values left out as outliers: {count}" if count else "")
    if best.error <= 100 * _FULL_PRECISION:
        return ended(False, "stopped at the noise floor of float64 rounding")
    aim = "tol" if goal.tol else "full precision"
    return ended(False, f"the degree is the limit: none up to {highest_degree(goal)} reaches {aim}")


def _lowest_degree(goal: Goal, target: Target, doubt: float, unit: float) -> Approximant:
    """The lowest degree that meets the tol, or else that does about as well as any."""
    most = highest_degree(goal)
    if (count := len(target.picture.t)) < FEW:  # the doubt is then too crude a bound to lower the degree by
        most, doubt = min(most, count - 1), 0.0
    bound = target.truncation_errors(most)
    tolerance = _FULL_PRECISION if goal.tol is None else goal.tol / unit
    tolerance = max(tolerance - doubt, doubt, ROUNDING)
    # The best error is seldom below a quarter of the truncation's.
    if bound(most) > (tolerance if goal.tol is None else 4 * tolerance):
        most = most if goal.tol or bound(most) < 1e-10 else _HIGHEST_UNRESOLVED
        return target.best(bisect.bisect(range(most), False, key=lambda d: bound(d) <= 1.05 * bound(most)))
    if goal.weight is not None:  # a tolerance may be out of reach, and past rounding no degree gains anything
        most = min(
            most, bisect.bisect(range(most), False, key=lambda d: bound(d) <= ROUNDING) + _SPARE_DEGREES
        )
    return target.lowest(
        tolerance, bisect.bisect(range(most), False, key=lambda d: bound(d) <= tolerance), most
    )


def _conclude_noisy(evidence: Evidence, goal: Goal, picture: Picture) -> Conclusion:
    """Fit the samples themselves.

    Above p = 2 that would fit the noise, so smooth them by least squares first.
    """
    degree, smoothing, tol = highest_degree(goal), None, goal.tol
    if not goal.is_fixed or goal.norm.p > 2:
        gentle = replace(goal, norm=Norm(min(goal.norm.p, 2)))
        supported = cross_validated_degree(_samples(evidence, gentle), gentle.norm, HIGHEST_CHOSEN)
        degree = degree if goal.is_fixed else min(supported, degree)
        smoothing = supported if goal.norm.p > 2 else None
    curve, error = _fit_directly(evidence, goal, degree, smoothing)
    cause = "noise" if picture.noise.is_confirmed else "noise, or detail too fine for these calls,"
    message = f"the values have {cause} of about {picture.noise.level * picture.unit:.1g}"
    if tol is not None and not error <= tol:
        return Conclusion(curve, error, False, f"stopped at the noise floor: {message}")
    if tol is not None:
        fits = (_fit_directly(evidence, goal, lower, smoothing) for lower in range(degree + 1))
        curve, error = next(fit for fit in fits if fit[1] <= tol)
    return Conclusion(curve, error, True, f"{message}, which the error includes")


def _samples(evidence: Evidence, goal: Goal) -> Chunk:
    weights = cell_weights(CHEBYSHEV, goal.domain.to_unit(evidence.x), goal.domain.to_unit(evidence.failed))
    return weighted_samples(evidence.x, evidence.y, weights, goal)


def _fit_directly(
    evidence: Evidence, goal: Goal, degree: int, smoothing: int | None = None
) -> tuple[Curve, float]:
    samples = smoothed = _samples(evidence, goal)
    if smoothing is not None:
        squares = replace(goal, norm=Norm(2.0))
        smooth = fit_samples(_samples(evidence, squares), max(smoothing, degree), goal.domain, squares.norm)[
            0
        ]
        smoothed = samples._replace(y=smooth(samples.x))
    curve = fit_samples(smoothed, degree, goal.domain, goal.norm, goal.powers)[0]
    return curve, sample_error(curve, samples, goal.norm)


def _relative_doubt(evidence: Evidence, goal: Goal) -> str:
    sizes = np.abs(evidence.y)
    if (
        goal.weight is None
        or goal.weight.function is not None
        or np.mean(sizes < RELATIVE_FLOOR * sizes.max()) < 0.1
    ):
        return ""
    return f"where f is below {RELATIVE_FLOOR:g} of its maximum, the error is not relative; split the domain"
