"""The result for every output: its polynomial, its error and why the work ended."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from polyquery._types import Floats, Indices, Mask
from polyquery.active.strategies.protocol import Conclusion, Evidence, Strategy
from polyquery.active.strategies.several.curves import Curves
from polyquery.active.strategies.several.goal import Goal, Standard, norms, patterns, seen_by, without_a_fit
from polyquery.active.strategies.several.nested import columns, domain_shares
from polyquery.active.strategies.several.on_interval import OnInterval
from polyquery.active.strategies.several.projection import Projection, residual_factors
from polyquery.active.strategies.several.scales import Scaling
from polyquery.active.strategies.several.stand_ins import PEAKED, Pool, StandIns
from polyquery.errors import InputError
from polyquery.fitting.options.weighting import is_relative
from polyquery.models.problems import model_of

_LEAST_SETTINGS = 2  # from which terms can be chosen
_MARGIN = 1.25  # by which an estimated error must stay below a tol
# A fit has converged if its stand-in's error is within the first part of its own. f is not resolved if
# that is above the second part, and above the third of f's amplitude.
_SURE, _UNSURE, _NOTICEABLE = 0.1, 0.5, 0.003
_PROBES = 512  # points at which a weight is averaged in several variables


def conclude_each(goal: Goal, strategies: list[Strategy], evidence: Evidence) -> list[Conclusion]:
    results = []
    for strategy, values in zip(strategies, evidence.y.T, strict=True):
        seen = seen_by(evidence, values)
        if len(np.unique(seen.x, axis=0)) < goal.spec.least_calls:
            results.append(without_a_fit(goal.spec, values))
            continue
        try:
            results.append(strategy.conclude(seen))
        except InputError as error:
            results.append(without_a_fit(goal.spec, values, str(error.problem)))
    return results


def conclude_together(goal: Goal, evidence: Evidence, is_spent: bool) -> list[Conclusion]:
    scaling = Scaling.of(goal, evidence)
    goal, seen = scaling.goal, replace(evidence, y=scaling.fitted(evidence.y))
    standard, results = Standard.of(seen.y), dict[int, Conclusion]()
    pool = Pool(goal, seen, standard)
    for rows, outputs in patterns(seen.y):
        group = _Group(goal, seen, standard, rows, outputs, is_spent)
        results |= dict(zip(outputs.tolist(), group.conclusions(pool), strict=True))
    return [scaling.labelled(results[j], j, values) for j, values in enumerate(evidence.y.T)]


@dataclass(frozen=True, eq=False)
class _Group:
    """Outputs that have values in the same rows. The work is done in units of each one's size."""

    goal: Goal
    evidence: Evidence
    standard: Standard
    rows: Mask
    outputs: Indices
    is_spent: bool

    def conclusions(self, pool: Pool) -> list[Conclusion]:
        spec, reason = self.goal.spec, ""
        if len(np.unique(self._seen.x, axis=0)) >= max(spec.least_terms, _LEAST_SETTINGS):
            try:
                if spec.is_fixed and (spec.space.interval is None or self.goal.method != "adaptive"):
                    return list(self._from_calls())
                curves = Curves(spec, pool, self._seen, self.standard, self.rows, self.outputs, self._values)
                if spec.space.interval is None:
                    return list(self._in_space(self._in_sizes(curves.in_space())))
                return list(self._on_interval(self._in_sizes(curves.on_interval(spec.space.interval))))
            except InputError as error:
                reason = str(error.problem)
        return [without_a_fit(spec, self.evidence.y[:, output], reason) for output in self.outputs]

    @property
    def _seen(self) -> Evidence:
        return seen_by(self.evidence, np.where(self.rows, 0, np.nan))

    @property
    def _values(self) -> Floats:
        return self.evidence.y[self.rows][:, self.outputs]

    @property
    def _sizes(self) -> Floats:
        return np.where((sizes := self.standard.sizes[self.outputs]) > 0, sizes, 1.0)

    @property
    def _error_units(self) -> Floats:
        return np.ones(len(self.outputs)) if is_relative(self.goal.spec.weight) else self._sizes

    def _in_sizes(self, stand_ins: StandIns) -> StandIns:
        gains = self.standard.units[self.outputs] / self._sizes
        coefficients = stand_ins.coefficients * gains
        coefficients[0] += self.standard.centres[self.outputs] / self._sizes
        spreads = np.where(self.standard.varies[self.outputs], stand_ins.spreads * gains, np.nan)
        return replace(stand_ins, coefficients=coefficients, errors=stand_ins.errors * gains, spreads=spreads)

    def _from_calls(self) -> Iterator[Conclusion]:
        """With given terms, each output is fitted to the calls themselves."""
        spec, seen, method = self.goal.spec, self._seen, self.goal.method
        values = self._values / self._sizes
        shares = domain_shares(spec.space, seen, spec.terms)
        if method == "uniform":
            shares = np.full(len(shares), 1 / len(shares))
        projection, factors = Projection.of(spec, seen.x, shares), residual_factors(spec, seen.x, values)
        coefficients = projection.solved(values, factors, spec.norm)
        # Picked points are each indispensable, so leaving one out would double the error.
        is_picked = method in ("adaptive", "lewis") and np.ptp(shares) > 0 and spec.norm.p < PEAKED
        residuals = (values - projection.matrix @ coefficients) * factors
        errors = projection.errors(residuals, spec.norm.p, 0.5 if is_picked else 1.0)
        spreads = norms((values - shares @ values) * factors, shares, spec.norm.p)
        is_telling = self.standard.varies[self.outputs] & (len(spec.terms) > 1) & (spreads > 0)
        unexplained = projection.errors(residuals, spec.norm.p, 0.5) / np.where(is_telling, spreads, np.nan)
        is_done = self.is_spent or (spec.budget is None and len(values) >= 2 * len(spec.terms))
        models = projection.models(coefficients, self._sizes)
        for model, error, part in zip(models, errors * self._error_units, unexplained, strict=True):
            yield Conclusion(model, float(error), is_done, unexplained=float(part))

    def _in_space(self, stand_ins: StandIns) -> Iterator[Conclusion]:
        spec, errors = self.goal.spec, stand_ins.errors * self._error_units
        if spec.weight is not None:
            x = spec.space.sample(_PROBES)
            values = columns(spec.space, x, stand_ins.terms) @ stand_ins.coefficients
            errors *= norms(residual_factors(spec, x, values), np.full(len(x), 1 / len(x)), spec.norm.p)
        template, places = model_of(spec.space, stand_ins.terms, stand_ins.coefficients[:, 0])
        table = np.zeros((len(self.outputs), len(template.terms)))
        table[:, places] = (stand_ins.coefficients * self._sizes).T
        unexplained = stand_ins.errors / np.where(stand_ins.spreads > 0, stand_ins.spreads, np.nan)
        for j, error in enumerate(errors.tolist()):
            result = Conclusion(
                replace(template, coefficients=table[j]), error, bool(stand_ins.is_settled[j])
            )
            yield self._judged(replace(result, unexplained=float(unexplained[j])), j, _MARGIN * error)

    def _on_interval(self, stand_ins: StandIns) -> Iterator[Conclusion]:
        spec, units = self.goal.spec, self._error_units
        curves = OnInterval(spec, self._seen, stand_ins.terms, stand_ins.coefficients, stand_ins.errors)
        tols = None if self.goal.tols is None else self.goal.tols[self.outputs] / units
        (models, distances), uncertainties = curves.fits(tols, self._sizes), curves.weighted_uncertainties
        errors = distances + uncertainties if spec.norm.p > 2 else np.hypot(distances, uncertainties)
        is_known = stand_ins.is_settled | (spec.is_fixed & (uncertainties <= _SURE * errors))
        is_lost = (uncertainties > _UNSURE * errors) & (stand_ins.errors > _NOTICEABLE * stand_ins.spreads)
        gaps = " and ".join(f"[{low:.6g}, {high:.6g}]" for low, high in curves.left_out)
        for j, model in enumerate(models):
            result = Conclusion(model, float(errors[j] * units[j]), bool(is_known[j]))
            result = self._judged(result, j, (errors[j] + (_MARGIN - 1) * uncertainties[j]) * units[j])
            if is_lost[j] and not result.converged and not result.warning:
                result = replace(result, warning=f"f is not resolved: {result.message}; raise the budget")
            note = gaps and f"the fit leaves out {gaps}, where no call gave a value"
            yield replace(result, message="; ".join(filter(None, [result.message, note])))

    def _judged(self, result: Conclusion, j: int, bound: float) -> Conclusion:
        """`bound` is how large the error may well be."""
        tol = math.nan if self.goal.tols is None else float(self.goal.tols[self.outputs[j]])
        if result.converged if math.isnan(tol) else bound <= tol:
            return replace(result, converged=True)
        cause = "the budget ran out" if self.is_spent else "more calls are needed"
        if math.isnan(tol):
            return replace(result, message=cause)
        cause += ", or the limit is noise" + " or the degree" * (self.goal.spec.degree is not None)
        return replace(result, converged=False, message=cause, warning=f"tol={tol:g} is not met; {cause}")
