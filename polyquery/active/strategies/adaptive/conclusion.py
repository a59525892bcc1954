"""From the final reconstruction to a polynomial, its error, and the reason that sampling ended."""

from __future__ import annotations

import bisect
import math
from dataclasses import replace
from functools import partial

import numpy as np

from polyquery.active.placement.on_interval import CHEBYSHEV
from polyquery.active.placement.quadrature import cell_weights, weighted_samples
from polyquery.active.strategies.adaptive.approximation import Approximant, Approximator
from polyquery.active.strategies.adaptive.gaps import Gaps
from polyquery.active.strategies.adaptive.interpolant import FEW_SAMPLES, ROUNDING
from polyquery.active.strategies.adaptive.reconstruction import Reconstruction
from polyquery.active.strategies.protocol import Conclusion, Evidence
from polyquery.analysis.residuals import restored_error
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.selection.degree import cross_validated_degree
from polyquery.fitting.specification import Specification
from polyquery.fitting.weighting import RELATIVE_FLOOR
from polyquery.models.protocol import Model
from polyquery.models.record import FitRecord
from polyquery.regression.norm import Norm

# The highest degree that is chosen when none is given. Searching beyond it would take minutes.
HIGHEST_CHOSEN = 500
# Without a tol, a function that no degree resolves gets at most this one.
_HIGHEST_UNRESOLVED = 100
# A fit needs some extra degrees to make its residual vanish where a weight is huge.
_SPARE_DEGREES = 4
# Without a tol or a degree, aim at this fraction of the function's size.
_FULL_PRECISION = 1e-14
# Sampling stops once the uncertainty is this fraction of the error. Below p = ∞ the loss is flat at its
# minimum, so the fit exceeds the best error by only about the square of the fraction.
_STOP_FRACTION, _STOP_FRACTION_AT_INFINITY = 1e-4, 1e-6
# A fit counts as converged if the uncertainty is within this fraction of its error.
_CONVERGED_FRACTION = 0.1
# Noise above this fraction of the error is averaged out by fitting the samples, not interpolated.
_NOISY, _NOISY_UP_TO_TWO = 0.05, 0.2


def highest_degree(spec: Specification) -> int:
    return HIGHEST_CHOSEN if spec.highest_degree is None else spec.highest_degree


def target_uncertainty(spec: Specification, error: float, unit: float) -> float:
    """The uncertainty, in the reconstruction's unit, below which more calls would be wasted."""
    if spec.is_fixed:
        return error * (_STOP_FRACTION_AT_INFINITY if spec.norm.p == math.inf else _STOP_FRACTION)
    return max(_FULL_PRECISION if spec.tol is None else spec.tol / unit, error / 4) * _CONVERGED_FRACTION


def conclude(evidence: Evidence, spec: Specification, is_spent: bool) -> Conclusion:
    reconstruction = Reconstruction.of(evidence, spec)
    count = len(reconstruction.t)
    noise = reconstruction.noise.level if count >= 4 else 0.0
    fraction = _NOISY_UP_TO_TWO if spec.norm.p <= 2 else _NOISY
    if count < 4:
        degree = highest_degree(spec) if spec.is_fixed else min(count - 1, highest_degree(spec))
        result = Conclusion(
            *_fit_directly(evidence, spec, degree), False, "there are too few samples to judge the fit"
        )
    elif noise and noise > fraction * _target_error(evidence, spec) / reconstruction.error_unit:
        result = _conclude_noisy(evidence, spec, reconstruction)
    else:
        result = _conclude_clean(spec, reconstruction, is_spent)
    stretches = " and ".join(
        f"[{low:.6g}, {high:.6g}]" for low, high in spec.interval.from_unit(reconstruction.failed_stretches)
    )
    notes = [result.message, stretches and f"the fit leaves out {stretches}, where every call failed"]
    warnings = [result.warning, _relative_warning(evidence, spec)]
    if warnings[1]:
        result, notes = replace(result, converged=False), [*notes, warnings[1]]
    if spec.tol is not None and not result.converged:
        warnings[0] = f"tol={spec.tol:g} is not met; {result.message}".removesuffix("; ")
    return replace(result, message="; ".join(filter(None, notes)), warning="; ".join(filter(None, warnings)))


def judge(evidence: Evidence, spec: Specification, record: FitRecord) -> tuple[float, bool]:
    """Estimate the error of another method's fit over the whole domain, and say whether that is reliable."""
    reconstruction = Reconstruction.of(evidence, spec)
    model, on_samples = record.model, restored_error(record, "mean")
    if len(reconstruction.t) < 4:
        return on_samples, False
    fit = Approximant(model, 0.0).times(1 / reconstruction.unit)
    error = Approximator(reconstruction).error(fit, highest_degree(spec))
    if reconstruction.noise.level > _NOISY * error:
        return on_samples, True
    uncertainty = Gaps.of(reconstruction, spec.norm.p, fit).uncertainty
    return max(error, uncertainty) * reconstruction.error_unit, uncertainty <= error


def _target_error(evidence: Evidence, spec: Specification) -> float:
    """The error that the user asks for, or the least that the degree allows if that is larger.

    Below p = 2 the latter is a median, so that outliers do not inflate it.
    """
    if spec.highest_degree is None:
        return spec.tol or 0.0
    degree = (
        spec.highest_degree if spec.is_fixed else min(spec.highest_degree, len(np.unique(evidence.x)) - 1)
    )
    model, error = _fit_directly(evidence, spec, degree)
    if spec.norm.p < 2 and spec.weight is None:
        error = float(np.median(np.abs(evidence.y - model(evidence.x[:, None]))))
    return max(error, spec.tol or 0.0)


def _conclude_clean(spec: Specification, reconstruction: Reconstruction, is_spent: bool) -> Conclusion:
    approximator, unit = Approximator(reconstruction), reconstruction.error_unit
    if spec.is_fixed:
        best = approximator.best(highest_degree(spec))
        uncertainty, wanted = Gaps.of(reconstruction, spec.norm.p, best).uncertainty, best.error
    else:
        uncertainty = Gaps.of(reconstruction, spec.norm.p, None).uncertainty
        best, wanted = (
            _lowest_degree(spec, approximator, uncertainty, unit),
            spec.tol / unit if spec.tol else 100 * _FULL_PRECISION,
        )
    ended = partial(Conclusion, best.times(reconstruction.unit).model, max(best.error, uncertainty) * unit)
    if uncertainty > (_CONVERGED_FRACTION if spec.is_fixed else 0.5) * max(wanted, best.error):
        cause = (
            f"the {'' if spec.budget else 'default '}budget ran out" if is_spent else "more calls are needed"
        )
        message = f"{cause}: the function is known only to about {uncertainty * unit:.1g}"
        return ended(False, message, message if is_spent and not spec.budget else "")
    if best.error <= wanted:
        count = len(reconstruction.outliers)
        return ended(True, f"isolated values left out as outliers: {count}" if count else "")
    if best.error <= 100 * _FULL_PRECISION:
        return ended(False, "stopped at the noise floor of float64 rounding")
    aim = "tol" if spec.tol else "full precision"
    return ended(False, f"the degree is the limit: none up to {highest_degree(spec)} reaches {aim}")


def _lowest_degree(
    spec: Specification, approximator: Approximator, uncertainty: float, unit: float
) -> Approximant:
    """The lowest degree that meets the tol, or else that does about as well as any."""
    most = highest_degree(spec)
    if (count := len(approximator.reconstruction.t)) < FEW_SAMPLES:
        # The uncertainty is then too crude a bound to lower the degree by.
        most, uncertainty = min(most, count - 1), 0.0
    bound = approximator.truncation_errors(most)
    tolerance = _FULL_PRECISION if spec.tol is None else spec.tol / unit
    tolerance = max(tolerance - uncertainty, uncertainty, ROUNDING)
    # The best error is seldom below a quarter of the truncation's.
    if bound(most) > (tolerance if spec.tol is None else 4 * tolerance):
        most = most if spec.tol or bound(most) < 1e-10 else _HIGHEST_UNRESOLVED
        degree = bisect.bisect(range(most), False, key=lambda d: bound(d) <= 1.05 * bound(most))
        return approximator.best(degree)
    if spec.weight is not None:  # a tolerance may be out of reach, and past rounding no degree gains anything
        most = min(
            most, bisect.bisect(range(most), False, key=lambda d: bound(d) <= ROUNDING) + _SPARE_DEGREES
        )
    return approximator.lowest(
        tolerance, bisect.bisect(range(most), False, key=lambda d: bound(d) <= tolerance), most
    )


def _conclude_noisy(evidence: Evidence, spec: Specification, reconstruction: Reconstruction) -> Conclusion:
    """Fit the samples themselves.

    Above p = 2 that would fit the noise, so smooth them by least squares first.
    """
    degree, smoothing, tol = highest_degree(spec), None, spec.tol
    if not spec.is_fixed or spec.norm.p > 2:
        gentle = replace(spec, norm=Norm(min(spec.norm.p, 2)))
        supported = cross_validated_degree(_samples(evidence, gentle).sample, gentle.norm, HIGHEST_CHOSEN)
        degree = degree if spec.is_fixed else min(supported, degree)
        smoothing = supported if spec.norm.p > 2 else None
    model, error = _fit_directly(evidence, spec, degree, smoothing)
    cause = "noise" if reconstruction.noise.is_confirmed else "noise, or detail too fine for these calls,"
    message = f"the values have {cause} of about {reconstruction.noise.level * reconstruction.unit:.1g}"
    if tol is not None and not error <= tol:
        return Conclusion(model, error, False, f"stopped at the noise floor: {message}")
    if tol is not None:
        fits = (_fit_directly(evidence, spec, lower, smoothing) for lower in range(degree + 1))
        model, error = next(fit for fit in fits if fit[1] <= tol)
    return Conclusion(model, error, True, f"{message}, which the error includes")


def _samples(evidence: Evidence, spec: Specification) -> Dataset:
    weights = cell_weights(
        CHEBYSHEV, spec.interval.to_unit(evidence.x), spec.interval.to_unit(evidence.failed)
    )
    return weighted_samples(evidence.x, evidence.y, weights, spec)


def _fit_directly(
    evidence: Evidence, spec: Specification, degree: int, smoothing: int | None = None
) -> tuple[Model, float]:
    fitted = evidence
    if smoothing is not None:
        squares = replace(spec.with_degree(max(smoothing, degree)), norm=Norm(2.0))
        fitted = replace(
            evidence, y=fit_rows(squares, _samples(evidence, squares)).model(evidence.x[:, None])
        )
    record = fit_rows(spec.fixed_at(degree), _samples(fitted, spec))
    return record.model, restored_error(record, "mean", evidence.y)


def _relative_warning(evidence: Evidence, spec: Specification) -> str:
    """A warning if many values are too small for their error to be relative, or else an empty string."""
    sizes = np.abs(evidence.y)
    if (
        spec.weight is None
        or spec.weight.function is not None
        or np.mean(sizes < RELATIVE_FLOOR * sizes.max()) < 0.1
    ):
        return ""
    return f"where f is below {RELATIVE_FLOOR:g} of its maximum, the error is not relative; split the domain"
