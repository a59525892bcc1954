"""From the final reconstruction to a polynomial, its error, and the reason that sampling ended."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from polyquery.active.strategies.adaptive import flaws
from polyquery.active.strategies.adaptive.approximation import Approximant, Approximator
from polyquery.active.strategies.adaptive.checks import local_checks
from polyquery.active.strategies.adaptive.gaps import Gaps
from polyquery.active.strategies.adaptive.goal import (
    CONVERGED_FRACTION,
    FULL_PRECISION,
    HIGHEST_CHOSEN,
    highest_degree,
    lowest_degree,
)
from polyquery.active.strategies.adaptive.reconstruction import Reconstruction
from polyquery.active.strategies.adaptive.smoothing import Smoother, beyond_the_largest
from polyquery.active.strategies.adaptive.verdict import Verdict, with_flaws, with_uncertainty
from polyquery.active.strategies.protocol import Conclusion, Evidence
from polyquery.analysis.validation.residuals import restored_error
from polyquery.fitting.options.weighting import is_relative
from polyquery.fitting.specification import Specification
from polyquery.models.record import FitRecord

_LEAST_SAMPLES = 4
# Noise above this fraction of the error is averaged out by fitting the samples, not interpolated.
_NOISY, _NOISY_UP_TO_TWO = 0.05, 0.2
# A chosen degree has smoothed the samples only if its error is within this many deviations of their noise.
# Otherwise f needs more terms than the samples can fix, and the stand-in does better.
_DOWN_TO_THE_NOISE, _DOWN_TO_THE_NOISE_AT_INFINITY = 4.0, 12.0
# The stand-in, which passes through the noise, is this many deviations from f: in the mean, and at most.
_INTERPOLATED_NOISE, _INTERPOLATED_NOISE_AT_INFINITY = 1.5, 4.0
# An error that is judged on n noisy samples may be too low by the first over √n, which is two standard
# errors, and by the second over n, since the degree was chosen on the same samples.
_SAMPLING_ERROR, _CHOICE_ERROR = 1.5, 10.0
# A chosen degree that leaves few samples to spare has won by luck. With so many, the error is twice as large.
_FEW_SPARE = 7.0
# If the calls ended before the checks did, a tol must leave room for this many times the uncertainty.
UNCHECKED = 4.0
# Estimates under noise scatter, so one counts as above another only by this factor.
_BEYOND_NOISE = 2.0
# With a tol, the uncertainty may use up this fraction of it.
OF_THE_TOL = 0.5
# An error within this many times full precision is float64's own.
NEAR_FULL = 100


def conclude(
    reconstruction: Reconstruction, evidence: Evidence, is_spent: bool, first_round: int
) -> Conclusion:
    """The first `first_round` calls were chosen before any answer, and so checked nothing."""
    spec = reconstruction.spec
    smoother, count = Smoother(evidence, reconstruction), len(reconstruction.t)
    if count < _LEAST_SAMPLES:
        fit = smoother.plain(highest_degree(spec) if spec.is_fixed else min(count - 1, highest_degree(spec)))
        result = Verdict(reconstruction, fit, fit.error).unresolved(flaws.TOO_FEW)
    else:
        result = _conclude_noisy(smoother) or _conclude_clean(reconstruction, is_spent, first_round)
    return with_flaws(result, reconstruction, evidence)


def judge(evidence: Evidence, spec: Specification, record: FitRecord, unit: float) -> Conclusion:
    """Estimate the error of another method's fit over the whole domain, and say whether that is reliable.

    The record is that of the values divided by `unit`.
    """
    reconstruction, p = Reconstruction.of(evidence, spec, is_final=True), spec.norm.p
    fit = Approximant(record.model, 0.0).times(unit / reconstruction.unit)
    on_samples = restored_error(record, "mean") * (
        (1 if is_relative(spec.weight) else unit) / reconstruction.error_unit
    )
    if len(reconstruction.t) < _LEAST_SAMPLES:
        return Verdict(reconstruction, fit, on_samples).unresolved(flaws.TOO_FEW)
    error = Approximator(reconstruction).error(fit, highest_degree(spec))
    if reconstruction.noise_floor > _NOISY * error:
        t, uncertainty, is_unresolved = reconstruction.t, 0.0, flaws.may_be_detail(reconstruction)
        residuals = np.abs(reconstruction(t) - fit(t)) * reconstruction.weight(t)
        error = on_samples + (p == math.inf) * beyond_the_largest(residuals)
    else:
        uncertainty = Gaps.of(reconstruction, p, fit).uncertainty
        is_unresolved = flaws.is_unresolved(reconstruction, uncertainty, error)
    verdict = Verdict(reconstruction, fit, with_uncertainty(error, uncertainty, p, is_unresolved))
    doubt = "the samples leave the function in doubt, so the error is a rough guess"
    result = verdict.unresolved(doubt) if is_unresolved else verdict.converged(doubt * (uncertainty > error))
    result = replace(result, model=record.model.times(unit), converged=result.converged and record.converged)
    return with_flaws(result, reconstruction, evidence)


def interpolated_noise(reconstruction: Reconstruction) -> float:
    """How far noise puts the stand-in from f."""
    is_peaked = reconstruction.spec.norm.p > 2
    deviations = _INTERPOLATED_NOISE_AT_INFINITY if is_peaked else _INTERPOLATED_NOISE
    return deviations * reconstruction.noise_floor


def _conclude_clean(reconstruction: Reconstruction, is_spent: bool, first_round: int) -> Conclusion:
    """Fit the stand-in."""
    spec, approximator, unit = reconstruction.spec, Approximator(reconstruction), reconstruction.error_unit
    p, best = spec.norm.p, approximator.best(highest_degree(spec)) if spec.is_fixed else None
    gaps = Gaps.of(reconstruction, p, best)
    noise = interpolated_noise(reconstruction)
    wanted = best.error if best else spec.tol / unit if spec.tol else NEAR_FULL * FULL_PRECISION
    uncertainty = gaps.uncertainty
    is_claim_near = spec.tol is not None and uncertainty <= OF_THE_TOL * wanted
    if is_claim_near and len(local_checks(reconstruction, CONVERGED_FRACTION * wanted, first_round)):
        uncertainty *= UNCHECKED
    best = best or lowest_degree(approximator, max(uncertainty, noise))

    error = max(best.error, noise, uncertainty)
    verdict = Verdict(reconstruction, best, error)
    if flaws.may_be_detail(reconstruction):
        return verdict.unresolved(flaws.noise_in_words(reconstruction))
    allowed = (CONVERGED_FRACTION if spec.is_fixed else OF_THE_TOL) * max(wanted, best.error)
    if uncertainty > max(allowed, gaps.due_to_noise):
        cause = flaws.too_few_calls(spec, is_spent, uncertainty * unit)
        is_unknown = flaws.could_matter(uncertainty, best.error)
        verdict = replace(verdict, error=with_uncertainty(max(best.error, noise), uncertainty, p, is_unknown))
        is_grave = flaws.is_unresolved(reconstruction, uncertainty, best.error) or (
            is_spent and not spec.budget
        )
        return verdict.unresolved(cause) if is_grave else verdict.stopped(cause, flaws.MORE_CALLS)
    if spec.is_fixed or max(error, noise / OF_THE_TOL) <= wanted:
        count = len(reconstruction.outliers)
        return verdict.converged(f"isolated values left out as outliers: {count}" if count else "")
    if best.error <= NEAR_FULL * FULL_PRECISION:
        return verdict.stopped("stopped at the noise floor of float64 rounding", "raise tol")
    if best.error <= max(noise / OF_THE_TOL, gaps.due_to_noise):
        return verdict.at_the_noise_floor()
    aim = "tol" if spec.tol else "full precision"
    if spec.is_restricted and best.model.degree < highest_degree(spec) - 1:
        names = " and ".join([*spec.constraints.names, *["powers"] * (spec.parity is not None)])
        cause = f"with {names} as given, higher degrees gain too slowly to reach {aim}"
        return verdict.stopped(cause, "raise tol, ease that, use pieces, or give the degree")
    cause = f"the degree is the limit: none up to {highest_degree(spec)} reaches {aim}"
    return verdict.stopped(cause, "raise tol, allow a higher degree, or split the domain")


def _conclude_noisy(smoother: Smoother) -> Conclusion | None:
    """Fit the samples themselves. The result is None where the stand-in does better."""
    reconstruction, spec = smoother.reconstruction, smoother.reconstruction.spec
    p, noise, unit = spec.norm.p, reconstruction.noise_floor, reconstruction.error_unit
    if not noise or noise <= (_NOISY_UP_TO_TWO if p <= 2 else _NOISY) * _target_error(smoother):
        return None
    supported = smoother.supported_degree(HIGHEST_CHOSEN) if not spec.is_fixed or p > 2 else 0
    degree = highest_degree(spec) if spec.is_fixed else min(supported, highest_degree(spec))
    fit, tol = smoother.smoothed(degree, supported), math.inf if spec.tol is None else spec.tol / unit
    verdict = Verdict(reconstruction, fit, fit.error)
    if flaws.may_be_detail(reconstruction):
        return verdict.unresolved(flaws.noise_in_words(reconstruction))
    if not flaws.has_outliers(reconstruction):
        gaps = Gaps.of(reconstruction, p, fit)
        if not spec.is_fixed and _misses_the_shape(fit, degree, gaps):
            return None
        matters = gaps.uncertainty > tol or flaws.is_unresolved(reconstruction, gaps.uncertainty, fit.error)
        if matters and gaps.uncertainty > _BEYOND_NOISE * gaps.due_to_noise:
            verdict = replace(verdict, error=with_uncertainty(fit.error, gaps.uncertainty, p, True))
            known = gaps.uncertainty * unit
            return verdict.unresolved(f"beside its noise, the function is known only to about {known:.1g}")
    count = len(reconstruction.t)  # a largest error has its own allowance for the choice of the degree
    tol /= 1 + _SAMPLING_ERROR / math.sqrt(count) + (p < math.inf) * _CHOICE_ERROR / count
    if spec.tol is None or not fit.error <= tol:
        if p < math.inf and not spec.is_fixed:
            verdict = replace(verdict, error=fit.error * (1 + (_FEW_SPARE / max(count - degree - 1, 2)) ** 2))
        return verdict.at_the_noise_floor()
    fits = (smoother.smoothed(lower, supported) for lower in range(degree + 1))
    fit = next(fit for fit in fits if fit.error <= tol)
    return Verdict(reconstruction, fit, fit.error).with_noise()


def _misses_the_shape(fit: Approximant, degree: int, gaps: Gaps) -> bool:
    """Whether a fit to noisy samples is farther from f, at them or between them, than the stand-in is."""
    reconstruction = gaps.reconstruction
    deviations = _DOWN_TO_THE_NOISE_AT_INFINITY if gaps.p > 2 else _DOWN_TO_THE_NOISE
    error = max(fit.error, Approximator(reconstruction).error(fit, degree))
    return error > max(deviations * reconstruction.noise_floor, _BEYOND_NOISE * gaps.uncertainty)


def _target_error(smoother: Smoother) -> float:
    """The error that the user asks for, or the least that the degree allows if that is larger.

    Below p = 2 the latter is a median, so that outliers do not inflate it.
    """
    spec = smoother.reconstruction.spec
    tol = (spec.tol or 0.0) / smoother.reconstruction.error_unit
    if spec.highest_degree is None:
        return tol
    distinct = len(np.unique(smoother.evidence.x))
    fit = smoother.plain(spec.highest_degree if spec.is_fixed else min(spec.highest_degree, distinct - 1))
    return max(smoother.median_error(fit) if spec.norm.p < 2 and spec.weight is None else fit.error, tol)
