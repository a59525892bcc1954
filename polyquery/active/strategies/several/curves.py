"""Stand-ins for outputs that may form a curve, where a model of the whole curve competes with the pilots."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import roots_legendre

from polyquery._types import Floats, Indices, Mask
from polyquery.active.strategies.protocol import Evidence
from polyquery.active.strategies.several.goal import Standard, norms
from polyquery.active.strategies.several.nested import Nested, cheapest_terms, columns, domain_shares
from polyquery.active.strategies.several.stand_ins import PEAK_MARGIN, PEAKED, Pool, StandIns
from polyquery.active.strategies.several.stretches import Stretches
from polyquery.active.strategies.survey import covered
from polyquery.fitting.selection.kernel import rival
from polyquery.fitting.selection.kernel.covariance import coordinates
from polyquery.fitting.several.alignment import align, are_curves
from polyquery.fitting.several.processes import CurveProcess
from polyquery.fitting.several.projection import Projected, project_all
from polyquery.fitting.several.smoothers import TINY, Settings
from polyquery.fitting.specification import Specification
from polyquery.inputs.interval import Interval

_LEAST_PART = 0.25  # of all outputs, for those that have the same gaps to be worth a model of their own
_CLEARLY_BETTER = 0.6  # an error beside the process's, whose estimate owes less to luck
_MOST_VALUES = 2_000_000  # calls times outputs, of which a process holds some dozens of copies
_NEGLIGIBLE = 0.1  # of the error: the size of the highest degrees that are dropped
_CAUTION = 1.5  # on the error of aligned curves on an interval, since each point has chosen its degree by it
_LEAST_CALLS, _TERMS_PER_CALL, _NODES = 10, 0.8, 256  # for aligned curves on an interval


@dataclass(frozen=True, eq=False)
class Curves:
    """For `outputs` that have these `values` in the same `rows`. `seen` has those calls."""

    spec: Specification
    pool: Pool
    seen: Evidence
    standard: Standard
    rows: Mask
    outputs: Indices
    values: Floats

    def in_space(self) -> StandIns:
        """A full fit of the hardest output tells whether more pilots could beat the curve's process."""
        spec, x = self.spec, np.unique(self.seen.x, axis=0)
        if not (spec.norm.p == 2 and self._is_curve and rival.suits(spec, x)):
            return self.pool.stand_ins(self.rows, self.outputs)
        terms, coefficients, errors = self._of_process()
        hardest = int(np.argmax(np.nan_to_num(errors, posinf=0) * self._units))
        may_win = self.pool.pilot(int(self.outputs[hardest])).error < _CLEARLY_BETTER * errors[hardest]
        found = self.pool.stand_ins(self.rows, self.outputs, may_win)
        return found.or_better(terms, coefficients, errors, _CLEARLY_BETTER)

    def on_interval(self, interval: Interval) -> StandIns:
        found = Stretches(self.spec, self.pool, self.seen, self.rows).stand_ins(self.outputs)
        if not self._is_curve or len(np.unique(self.seen.x)) < _LEAST_CALLS or len(self.seen.failed):
            return found
        return found if (aligned := self._aligned(interval)) is None else found.or_better(*aligned)

    @property
    def _is_curve(self) -> bool:
        is_large_part = len(self.outputs) >= _LEAST_PART * len(self.standard.sizes)
        return is_large_part and self.values.size <= _MOST_VALUES and are_curves(self.values)

    @cached_property
    def _unit(self) -> float:
        return float(np.abs(self.values).max())

    @property
    def _units(self) -> Floats:
        """Each output's, in that of the whole curve."""
        return self.standard.units[self.outputs] / self._unit

    def _shares(self, count: int) -> Floats:
        terms = cheapest_terms(self.pool.limits, np.ones(len(self.spec.space)), count)
        return domain_shares(self.spec.space, self.seen, terms)

    def _of_process(self) -> Projected:
        space, curves = self.spec.space, self.values / self._unit
        x, index, counts = np.unique(self.seen.x, axis=0, return_inverse=True, return_counts=True)
        index, means, shares = index.ravel(), np.zeros((len(x), len(self.outputs))), self._shares(len(x) // 3)
        np.add.at(means, index, curves / counts[index, None])
        points, weights = covered(space, self.seen)
        at = Settings(
            space, self.spec.limits, x, np.bincount(index, shares), (points, weights / weights.sum())
        )
        process = CurveProcess.of(at, means)
        errors = np.hypot(process.errors, norms(curves - means[index], shares, 2))
        return self._standardised(
            project_all(process, at, errors, self.pool.enough[self.outputs] * self._units)
        )

    def _aligned(self, interval: Interval) -> Projected | None:
        """On an interval: a least-squares polynomial for each point of the aligned curves."""
        space, x, curves = self.spec.space, self.seen.x, self.values / self._unit
        if (alignment := align(u := coordinates(space, x), curves)) is None:
            return None
        count = min(int(_TERMS_PER_CALL * len(np.unique(x))), _NODES // 2)
        nested = Nested.of(space, x, shares := self._shares(count), np.arange(count)[:, None])
        coefficients, held_out = nested.fit(aligned := alignment.aligned(u, curves))
        errors = norms(curves - alignment.restored(u, aligned - held_out), shares, self.spec.norm.p)
        margin = _CAUTION * (PEAK_MARGIN if self.spec.norm.p >= PEAKED else 1)
        t, weights = roots_legendre(2 * _NODES)
        nodes, terms = interval.from_unit(t)[:, None], np.arange(_NODES)[:, None]
        values = alignment.restored(
            coordinates(space, nodes), columns(space, nodes, nested.terms) @ coefficients
        )
        coefficients = (matrix := columns(space, nodes, terms)).T * (weights / 2) @ values
        errors = margin * alignment.pooled(u, errors)
        tails = np.hypot.accumulate(np.abs(coefficients[:0:-1]))[::-1]
        coefficients[1:] *= tails > _NEGLIGIBLE * errors
        losses = norms(values - matrix @ coefficients, weights / 2, self.spec.norm.p)
        return self._standardised(Projected(terms, coefficients, np.hypot(errors, losses)))

    def _standardised(self, found: Projected) -> Projected:
        """From the unit of the whole curve to each output's own. One that is lost in it gets no fit."""
        coefficients = found.coefficients.copy()
        coefficients[0] -= self.standard.centres[self.outputs] / self._unit
        is_told = self.standard.varies[self.outputs] & (np.maximum(found.errors, TINY) < self._units)
        units = np.where(is_told, self._units, 1)
        return Projected(
            found.terms, coefficients * is_told / units, np.where(is_told, found.errors / units, np.inf)
        )
