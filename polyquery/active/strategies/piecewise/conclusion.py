"""From the final reconstruction to pieces, their error, and the reason that sampling ended."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polyquery.active.strategies.adaptive import flaws
from polyquery.active.strategies.adaptive.approximation import Approximant
from polyquery.active.strategies.adaptive.checks import local_checks
from polyquery.active.strategies.adaptive.conclusion import (
    NEAR_FULL,
    OF_THE_TOL,
    UNCHECKED,
    interpolated_noise,
)
from polyquery.active.strategies.adaptive.goal import CONVERGED_FRACTION, FULL_PRECISION
from polyquery.active.strategies.adaptive.verdict import Verdict, with_flaws, with_uncertainty
from polyquery.active.strategies.piecewise.flicker import has_flipped
from polyquery.active.strategies.piecewise.local_errors import LocalErrors
from polyquery.active.strategies.piecewise.search import Search
from polyquery.active.strategies.piecewise.splines import Spline, Splines
from polyquery.active.strategies.piecewise.target import Target
from polyquery.active.strategies.protocol import Conclusion, Evidence
from polyquery.fitting.specification import Specification
from polyquery.models.constraints import NO_CONSTRAINTS

# The stand-in's error estimates err upwards, so the closest pieces follow it to this part of them.
_OF_THE_UNCERTAINTY = 0.02
_MEASURED = 0.998  # the part of the tol that is used, since the error is measured on a finite rule
_NEARLY_NARROWEST = 8
_JUMPS_SHOWN = 3
_FLICKER = 0.25  # of the usual jump: the deviation of values that flip by it one time in fifteen
_FLIPS = 3  # isolated values among jumps, which are more than a mishap
_OF_THE_JUMP = 0.1  # a miss that is no rounding


@dataclass(frozen=True, eq=False)
class Judge:
    """The first `first_round` calls were chosen before any answer. Errors are in the target's units."""

    target: Target
    spec: Specification
    is_spent: bool
    first_round: int

    def conclusion(self, evidence: Evidence) -> Conclusion:
        reconstruction, spline = self.target.reconstruction, self._spline()
        if spline.error == math.inf:
            spline = Search(self.target, self.spec).obeying()
        error = max(spline.error + self._room, self._noise, self._uncertainty)
        verdict = Verdict(
            reconstruction, Approximant(spline.model.times(1 / reconstruction.unit), error), error
        )
        result = with_flaws(
            replace(self._judged(verdict, spline), model=spline.model), reconstruction, evidence
        )
        message = "; ".join(filter(None, [result.message, self._on_jumps()]))
        for x in self._missed_places(spline)[:1]:
            place = self.spec.users_x(x)
            missed = f"at x = {place:.10g} itself, f differs from the fit by more than the error says"
            message = f"{message}; {missed}"
            if x in self.target.interval and self.spec.norm.p == math.inf and not result.warning:
                result = replace(result, warning=f"{missed}; move that end of the domain, or treat it apart")
        if self._may_flicker or has_flipped(self.target.interval.to_unit(evidence.x), evidence.y):
            doubt = "f has noise as large as its jumps, so those may be chance, and the error far too low"
            advice = f"{doubt}; average several calls in f, or fit one polynomial"
            warning = ". Also, ".join(filter(None, [advice, result.warning]))
            return replace(result, converged=False, message=f"{message}; {doubt}", warning=warning)
        return replace(result, message=message)

    @property
    def _may_flicker(self) -> bool:
        """Coarsely rounded noise flips between levels. Each flip passes for a jump, or for an outlier."""
        heights = [jump.height for jump in self.target.jumps]
        noise = self.target.reconstruction.noise.levels.max()
        return len(heights) > 1 and bool(noise > _FLICKER * np.median(heights) or self._outliers >= _FLIPS)

    @property
    def _tol(self) -> float | None:
        return self.spec.tol and self.spec.tol / self.target.reconstruction.error_unit

    @property
    def _noise(self) -> float:
        return interpolated_noise(self.target.reconstruction)

    @cached_property
    def _uncertainty(self) -> float:
        uncertainty, tol = self.target.gaps.uncertainty, self._tol
        if tol and uncertainty <= OF_THE_TOL * tol:
            unchecked = local_checks(self.target.reconstruction, CONVERGED_FRACTION * tol, self.first_round)
            return uncertainty * (UNCHECKED if len(unchecked) else 1)
        return uncertainty

    @property
    def _room(self) -> float:
        """A tol is to hold for f, and not just for its stand-in."""
        return min(self._uncertainty, OF_THE_TOL * self._tol) if self._tol else 0.0

    def _spline(self) -> Spline:
        spec, target = self.spec, self.target
        closest = max(_OF_THE_UNCERTAINTY * target.uncertainty_elsewhere, FULL_PRECISION / 10)
        aim = closest if self._tol is None else _MEASURED * self._tol - self._room
        aim = max(aim, target.uncertainty_elsewhere / 10 * bool(self._tol), FULL_PRECISION / 10)
        is_noisy = self._noise > aim
        search, aim = Search(target, spec, is_noisy and spec.norm.p > 2), max(aim, self._noise)
        if spec.is_fixed:
            return search.fitted(search.highest_degree)
        if search.pieces.count is not None:
            return search.lowest_degree(aim)
        if is_noisy and search.can_average(aim):
            return search.supported(aim)
        return search.closest(aim) if self._tol is None else search.fewest(search.leanest_degree(aim), aim)

    def _judged(self, verdict: Verdict, spline: Spline) -> Conclusion:
        spec, reconstruction, gaps = self.spec, self.target.reconstruction, self.target.gaps
        uncertainty, noise = self._uncertainty, self._noise
        wanted = spline.error if spec.is_fixed else self._tol or 0.0
        wanted = max(wanted, NEAR_FULL * FULL_PRECISION * (not self._tol))
        if flaws.may_be_detail(reconstruction):
            return verdict.unresolved(flaws.noise_in_words(reconstruction))
        allowed = (CONVERGED_FRACTION if spec.is_fixed else OF_THE_TOL) * max(wanted, spline.error)
        if uncertainty > max(allowed, gaps.due_to_noise):
            cause = flaws.too_few_calls(spec, self.is_spent, uncertainty * reconstruction.error_unit)
            is_unknown = flaws.could_matter(uncertainty, spline.error)
            error = with_uncertainty(max(spline.error, noise), uncertainty, spec.norm.p, is_unknown)
            verdict = replace(verdict, error=error)
            is_grave = flaws.is_unresolved(reconstruction, uncertainty, spline.error)
            is_grave |= self.is_spent and not spec.budget
            return verdict.unresolved(cause) if is_grave else verdict.stopped(cause, flaws.MORE_CALLS)
        if spec.is_fixed or max(verdict.error, noise / OF_THE_TOL) <= wanted:
            if noise > CONVERGED_FRACTION * verdict.error:
                return verdict.with_noise()
            return verdict.converged(self._on_outliers())
        if self._is_rounding(spline):
            return verdict.stopped("stopped at the noise floor of float64 rounding", "raise tol")
        if spline.error <= max(noise / OF_THE_TOL, gaps.due_to_noise):
            return verdict.at_the_noise_floor()
        return verdict.stopped(*self._limit(spline))

    def _is_rounding(self, spline: Spline) -> bool:
        """Whether the floats of y or of x are too coarse for a smaller error."""
        target, worst = self.target, int(spline.errors.argmax())
        is_narrowest = np.diff(spline.ends)[worst] < _NEARLY_NARROWEST * target.narrowest
        return bool(is_narrowest) or spline.error <= NEAR_FULL * max(
            FULL_PRECISION, target.interval.resolution
        )

    @property
    def _outliers(self) -> int:
        x = self.target.interval.from_unit(self.target.reconstruction.outliers)
        return sum(not any(jump.low <= it <= jump.high for jump in self.target.jumps) for it in x)

    def _on_outliers(self) -> str:
        return f"isolated values left out as outliers: {self._outliers}" if self._outliers else ""

    def _limit(self, spline: Spline) -> tuple[str, str]:
        """Why the pieces miss their aim though f is known well enough, and the remedy."""
        assert self.spec.pieces is not None
        pieces, aim = self.spec.pieces, "tol" if self._tol else "full precision"
        if self.spec.constraints and self._is_held_back(spline):
            return f"the constraints keep the pieces from reaching {aim}", "check them against f"
        if bridged := self._bridged(spline):
            remedy = "put a break there" if pieces.continuity is None else "leave continuity at its default"
            return f"the pieces are continuous across x = {self.spec.users_x(bridged[0]):.10g}", remedy
        if pieces.count is not None:
            cause = f"on these {pieces.count} pieces, no degree that is allowed reaches {aim}"
            return cause, "raise tol, or allow more pieces"
        cause = (
            f"{spline.count} pieces of degree {spline.degree} miss {aim}, and more are slow or gain little"
        )
        return cause, "raise tol, or allow a higher degree"

    def _is_held_back(self, spline: Spline) -> bool:
        free = replace(self.spec, constraints=NO_CONSTRAINTS)
        local = LocalErrors(self.target, spline.degree, self.spec.norm.p)
        return Splines(local, free).on(spline.ends).error < spline.error / 2

    def _bridged(self, spline: Spline) -> list[float]:
        free = spline.ends[1:-1][spline.model.continuity < 0]
        return np.setdiff1d(self.target.jump_places, free).tolist()

    def _missed_places(self, spline: Spline) -> list[float]:
        """At an end of the domain, or halfway up a jump, f may have a value that no piece can take."""
        target, unit = self.target, self.target.reconstruction.unit
        misses = np.abs(spline.model(target.samples[:, None]) / unit - target.reconstruction.y)
        return [
            jump.place
            for jump in target.jumps
            if (jump.place in target.interval or jump.last - jump.first > 1)
            and misses[target.samples == jump.place].sum() > _OF_THE_JUMP * jump.height > spline.error
        ]

    def _on_jumps(self) -> str:
        if not (jumps := self.target.jumps):
            return ""
        users_x = self.spec.users_x
        places = ", ".join(f"{users_x(jump.place):.10g}" for jump in jumps[:_JUMPS_SHOWN])
        more = f" and {len(jumps) - _JUMPS_SHOWN} more" * (len(jumps) > _JUMPS_SHOWN)
        width = max(users_x(jump.high) - users_x(jump.low) for jump in jumps)
        return f"f jumps at x = {places}{more}, to within {width:.1g}"
