"""A fit with what is known about it, and its translation into the user's units and words."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from polyquery.active.strategies.adaptive import flaws
from polyquery.active.strategies.adaptive.approximation import Approximant
from polyquery.active.strategies.adaptive.gaps import Gaps
from polyquery.active.strategies.adaptive.goal import CONVERGED_FRACTION
from polyquery.active.strategies.adaptive.reconstruction import Reconstruction
from polyquery.active.strategies.protocol import Conclusion, Evidence

# A fit's range is measured on this many points for each sample.
_POINTS_PER_SAMPLE = 4


@dataclass(frozen=True, eq=False)
class Verdict:
    """Each method gives the conclusion for one way in which a run can end."""

    reconstruction: Reconstruction
    fit: Approximant
    error: float  # as it is to be reported, in the reconstruction's unit

    def converged(self, message: str = "") -> Conclusion:
        model, unit = self.fit.times(self.reconstruction.unit).model, self.reconstruction.error_unit
        return Conclusion(model, self.error * unit, True, message)

    def stopped(self, cause: str, remedy: str) -> Conclusion:
        """The aim is missed, but the error is truly stated. That needs a warning only if the aim is a tol."""
        tol = self.reconstruction.spec.tol
        warning = "" if tol is None else f"tol={tol:g} is not met; {cause}; {remedy}"
        return replace(self.converged(cause), converged=False, warning=warning)

    def unresolved(self, cause: str) -> Conclusion:
        result = self.stopped(cause, flaws.MORE_CALLS)
        return replace(result, warning=result.warning or f"f is not resolved: {cause}; {flaws.MORE_CALLS}")

    def with_noise(self) -> Conclusion:
        return self.converged(f"{flaws.noise_in_words(self.reconstruction)}, which the error includes")

    def at_the_noise_floor(self) -> Conclusion:
        if self.reconstruction.spec.tol is None:
            return self.with_noise()
        cause = f"stopped at the noise floor: {flaws.noise_in_words(self.reconstruction)}"
        return self.stopped(cause, "raise tol, or make f more exact")


def with_uncertainty(error: float, uncertainty: float, p: float, is_unresolved: bool) -> float:
    """The error to report. What the calls have missed adds to a maximum, but is unrelated to a mean."""
    if not is_unresolved:
        return max(error, uncertainty)
    return error + uncertainty if p > 2 else math.hypot(error, uncertainty)


def with_flaws(result: Conclusion, reconstruction: Reconstruction, evidence: Evidence) -> Conclusion:
    """Add what holds however the fit was made. What no call can mend replaces a plea for more calls."""
    spec, found = reconstruction.spec, [flaws.not_relative(reconstruction, len(result.model.terms))]
    if result.warning and spec.norm.p == math.inf and spec.weight is None and flaws.is_lost(reconstruction):
        result = replace(result, error=max(result.error, _distance_from_any_value(result, evidence)))
    for end in reconstruction.failed_ends:
        gaps = Gaps.of(reconstruction, spec.norm.p, None)
        matters = gaps.beside(end).uncertainty * reconstruction.error_unit > CONVERGED_FRACTION * result.error
        if end.is_unbounded or (gaps.is_exhausted(end) and matters):
            found.append(flaws.unsettled_end(reconstruction, end, evidence))
            error = math.inf if end.is_unbounded else result.error
            result = replace(result, error=error, message="", warning="")
    if flaw := _joined(*found):
        heading = result.warning or (f"tol={spec.tol:g} is not met" if spec.tol else "")
        message, warning = _joined(result.message, flaw), _joined(heading, flaw)
        result = replace(result, converged=False, message=message, warning=warning)
    return replace(result, message=_joined(result.message, flaws.left_out(reconstruction)))


def _distance_from_any_value(result: Conclusion, evidence: Evidence) -> float:
    """The largest error if, between the samples, f may take any of its values anywhere."""
    points = result.model.space.variables[0].window.chebyshev_points(_POINTS_PER_SAMPLE * len(evidence.x))
    values, y = result.model(points[:, None]), evidence.y
    return max(float(values.max()) - float(y.min()), float(y.max()) - float(values.min()))


def _joined(*clauses: str) -> str:
    return "; ".join(filter(None, clauses))
