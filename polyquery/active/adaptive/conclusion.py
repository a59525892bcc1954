"""From the final picture to a polynomial, its error, and the reason that the work ended."""

from __future__ import annotations

import bisect
import math
from dataclasses import replace

import numpy as np

from polyquery._types import Floats
from polyquery.active.adaptive.best import Approximant, Target
from polyquery.active.adaptive.cells import Cells
from polyquery.active.adaptive.picture import Picture
from polyquery.active.adaptive.standin import ROUNDING
from polyquery.active.density import CHEBYSHEV
from polyquery.active.samples import cell_weights, fit_samples, sample_error
from polyquery.active.strategy import Conclusion, Evidence, Goal
from polyquery.fitting.curve import Curve
from polyquery.fitting.selection import cross_validated_degree
from polyquery.kernels.passes import Chunk
from polyquery.regression.newton_basis import leja_basis
from polyquery.regression.norm import Norm

# The highest degree that is chosen unasked. Searching beyond it would take minutes.
HIGHEST_CHOSEN = 500
# Without a tol, a function that no degree resolves gets at most this one.
_HIGHEST_UNRESOLVED = 100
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
    if goal.degree is not None and goal.tol is None:
        return error * (_SURE_AT_INFINITY if goal.norm.p == math.inf else _SURE)
    return max(_FULL_PRECISION if goal.tol is None else goal.tol / unit, error / 4) * _CONVERGED


def target_of(picture: Picture, goal: Goal) -> Target:
    model = picture.stand_in
    breaks = np.union1d(picture.edges, model.kinks[~np.isnan(model.kinks)])
    if model.is_spectral.all() and len(picture.failed) == 0:  # one polynomial, and far fewer cells will do
        breaks = np.sin(np.linspace(-math.pi / 2, math.pi / 2, model.spectral[0].columns + 1))
    return Target(model, breaks, picture.is_alive, goal.norm)


def conclude(evidence: Evidence, goal: Goal, is_spent: bool) -> Conclusion:
    picture = Picture.of(evidence, goal)
    if len(picture.t) < 4:
        curve, error = _fit_directly(
            evidence,
            goal,
            min(len(np.unique(evidence.x)), 4, highest_degree(goal) + 1) - 1
            if goal.degree is None or goal.tol
            else goal.degree,
        )
        return _verdict(goal, curve, error, False, "there are too few samples to judge the fit")
    target = target_of(picture, goal)
    part = _NOISY_UP_TO_TWO if goal.norm.p <= 2 else _NOISY
    if picture.noise.level and picture.noise.level > part * _aim(evidence, goal) / picture.unit:
        result = _conclude_noisy(evidence, goal, picture)
    else:
        result = _conclude_clean(goal, picture, target, is_spent)
    dead = " and ".join(f"[{low:.6g}, {high:.6g}]" for low, high in goal.domain.from_unit(picture.dead))
    notes = [result.message, dead and f"the fit leaves out {dead}, where every call failed"]
    return replace(result, message="; ".join(filter(None, notes)))


def judge(evidence: Evidence, goal: Goal, curve: Curve) -> tuple[float, bool]:
    """The error over the whole domain of a fit made in another way, and whether the samples vouch for it."""
    picture = Picture.of(evidence, goal)
    on_samples = sample_error(
        evidence.y - curve(evidence.x), _weights(evidence, goal), curve.degree + 1, goal.norm
    )
    if len(picture.t) < 4:
        return on_samples, False

    def fit(t: Floats) -> Floats:
        return curve(goal.domain.from_unit(t)) / picture.unit

    error = target_of(picture, goal).error(fit, curve.degree)
    if picture.noise.level > _NOISY * error:
        return on_samples, True
    doubt = Cells.of(picture, goal.norm.p, fit).uncertainty
    return max(error, doubt) * picture.unit, doubt <= error


def _aim(evidence: Evidence, goal: Goal) -> float:
    """The error that the user asks for or must accept. Below p = 2 it is a median, for the outliers' sake."""
    if goal.degree is None:
        return goal.tol or 0.0
    curve, error = _fit_directly(evidence, goal, min(goal.degree, len(np.unique(evidence.x)) - 1))
    typical = float(np.median(np.abs(evidence.y - curve(evidence.x))))
    return max(typical if goal.norm.p < 2 else error, goal.tol or 0.0)


def _conclude_clean(goal: Goal, picture: Picture, target: Target, is_spent: bool) -> Conclusion:
    is_fixed = goal.degree is not None and goal.tol is None
    if is_fixed:
        best = target.best(highest_degree(goal))
        doubt = Cells.of(picture, goal.norm.p, best).uncertainty
    else:
        doubt = Cells.of(picture, goal.norm.p, None).uncertainty
        best = _lowest_degree(goal, target, doubt, picture.unit)
    error = max(best.error, doubt) * picture.unit
    curve = _as_curve(best, picture, goal)
    wanted = best.error if is_fixed else _FULL_PRECISION if goal.tol is None else goal.tol / picture.unit
    if doubt > (_CONVERGED if is_fixed else 0.5) * max(wanted, best.error):
        cause = "the budget ran out" if is_spent else "more calls are needed"
        return _verdict(
            goal,
            curve,
            error,
            False,
            f"{cause}: the function is known only to about {doubt * picture.unit:.1g}",
        )
    if is_fixed or best.error <= (wanted if goal.tol else 100 * wanted):
        return _verdict(goal, curve, error, True, _outlier_report(picture))
    if best.error <= 100 * _FULL_PRECISION:
        return _verdict(goal, curve, error, False, "stopped at the noise floor of float64 rounding")
    return _verdict(
        goal,
        curve,
        error,
        False,
        f"the degree is the limit: none up to {highest_degree(goal)} reaches "
        + ("tol" if goal.tol else "full precision"),
    )


def _lowest_degree(goal: Goal, target: Target, doubt: float, unit: float) -> Approximant:
    """The lowest degree that meets the tol, or else that does about as well as any."""
    most = highest_degree(goal)
    bound = target.truncation_errors(most)
    tolerance = _FULL_PRECISION if goal.tol is None else goal.tol / unit
    tolerance = max(tolerance - doubt, doubt, ROUNDING)
    # The best error is seldom below a quarter of the truncation's.
    if bound(most) > (tolerance if goal.tol is None else 4 * tolerance):
        most = most if goal.tol or bound(most) < 1e-10 else _HIGHEST_UNRESOLVED
        return target.best(bisect.bisect(range(most), False, key=lambda d: bound(d) <= 1.05 * bound(most)))
    return target.lowest(
        tolerance, bisect.bisect(range(most), False, key=lambda d: bound(d) <= tolerance), most
    )


def _conclude_noisy(evidence: Evidence, goal: Goal, picture: Picture) -> Conclusion:
    """Fit the samples themselves.

    Above p = 2 that would fit the noise, so smooth them by least squares first.
    """
    p, degree, tol = goal.norm.p, goal.degree, goal.tol
    weights = _weights(evidence, goal)
    if degree is None or tol is not None or p > 2:
        gentle = Norm(min(p, 2))
        samples = Chunk(evidence.x, evidence.y, weights ** (1 / gentle.p))
        supported = cross_validated_degree(samples, gentle, HIGHEST_CHOSEN)
        degree = min(supported, highest_degree(goal)) if degree is None or tol is not None else degree
    curve, error = _fit_directly(evidence, goal, degree, supported if p > 2 else None)
    if tol is not None and error <= tol:
        fits = (
            _fit_directly(evidence, goal, lower, supported if p > 2 else None) for lower in range(degree + 1)
        )
        curve, error = next(fit for fit in fits if fit[1] <= tol)
    cause = "noise" if picture.noise.is_confirmed else "noise, or detail too fine for these calls,"
    noise = picture.noise.level * picture.unit
    if tol is None or error <= tol:
        return _verdict(
            goal,
            curve,
            error,
            True,
            f"the values have {cause} of about {noise:.1g}, which the error includes",
        )
    return _verdict(
        goal, curve, error, False, f"stopped at the noise floor: the values have {cause} of about {noise:.1g}"
    )


def _weights(evidence: Evidence, goal: Goal) -> Floats:
    return cell_weights(CHEBYSHEV, goal.domain.to_unit(evidence.x), goal.domain.to_unit(evidence.failed))


def _fit_directly(
    evidence: Evidence, goal: Goal, degree: int, smoothing: int | None = None
) -> tuple[Curve, float]:
    x, y, weights = evidence.x, evidence.y, _weights(evidence, goal)
    if smoothing is not None:
        y = fit_samples(x, y, weights, max(smoothing, degree), goal.domain, Norm(2.0))[0](x)
    curve = fit_samples(x, y, weights, degree, goal.domain, goal.norm)[0]
    return curve, sample_error(evidence.y - curve(x), weights, degree + 1, goal.norm)


def _as_curve(best: Approximant, picture: Picture, goal: Goal) -> Curve:
    """The same polynomial in the user's x and y."""
    from scipy.linalg import solve_triangular

    basis = leja_basis(goal.domain.from_unit(best.basis.nodes), best.basis.columns)
    values = best(goal.domain.to_unit(basis.nodes)) * picture.unit
    return Curve(basis, solve_triangular(basis.matrix(basis.nodes), values, lower=True), goal.domain)


def _outlier_report(picture: Picture) -> str:
    count = len(picture.outliers)
    return f"isolated values left out as outliers: {count}" if count else ""


def _verdict(goal: Goal, curve: Curve, error: float, converged: bool, message: str) -> Conclusion:
    if (
        goal.budget is None and goal.tol is None and message.startswith("the budget")
    ):  # not by the user's choice
        return Conclusion(
            curve, error, converged, message, message.replace("the budget", "the default budget")
        )
    missed = goal.tol is not None and not converged
    return Conclusion(
        curve, error, converged, message, f"tol={goal.tol:g} is not met; {message}" if missed else ""
    )
