"""What is asked of several outputs, and the calls as each single output sees them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from polyquery._types import Floats, Indices, Mask
from polyquery.active.strategies.protocol import Conclusion, Evidence, Strategy
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.specification import Specification
from polyquery.models.constraints import NO_CONSTRAINTS
from polyquery.regression.norm import Norm

ROUNDING = 1e-14  # of an output's size: it counts as constant if it varies by less


@dataclass(frozen=True, eq=False)
class Goal:
    """The `spec` holds for every output, except that each has its own entry in `tols`."""

    spec: Specification
    tols: Floats | None
    method: str
    strategy_for: Callable[[Specification], Strategy]

    def spec_of(self, output: int) -> Specification:
        return self.spec if self.tols is None else replace(self.spec, tol=float(self.tols[output]))


def seen_by(evidence: Evidence, values: Floats) -> Evidence:
    """The evidence of one output. Where that is missing, the call has failed."""
    if (has_value := ~np.isnan(values)).all():
        return replace(evidence, y=values)
    failed = np.vstack([evidence.failed, evidence.x[~has_value]])
    return replace(evidence, x=evidence.x[has_value], y=values[has_value], failed=failed)


def patterns(y: Floats) -> list[tuple[Mask, Indices]]:
    """The outputs that have values in the same rows, with those rows. The fullest come first."""
    groups: dict[bytes, list[int]] = {}
    for output, has_value in enumerate(~np.isnan(y.T)):
        groups.setdefault(has_value.tobytes(), []).append(output)
    found = [(~np.isnan(y[:, outputs[0]]), np.array(outputs)) for outputs in groups.values()]
    return sorted(found, key=lambda group: -np.count_nonzero(group[0]))


@dataclass(frozen=True, eq=False)
class Standard:
    """Shifts and scales each output into [-1, 1], so that no units decide. A constant one becomes 0."""

    centres: Floats
    spreads: Floats
    sizes: Floats

    @staticmethod
    def of(y: Floats) -> Standard:
        low, high = (np.nan_to_num(end.reduce(y, axis=0, initial=np.nan)) for end in (np.fmin, np.fmax))
        return Standard(high / 2 + low / 2, high / 2 - low / 2, np.maximum(high, -low))

    @property
    def varies(self) -> Mask:
        return self.spreads > ROUNDING * self.sizes

    @property
    def units(self) -> Floats:
        return np.where(self.varies, self.spreads, np.where(self.sizes > 0, self.sizes, 1.0))

    def __call__(self, y: Floats) -> Floats:
        return (y - self.centres) / self.units


def norms(residuals: Floats, shares: Floats, p: float) -> Floats:
    """The ℓp mean of each column, in which the rows have these shares."""
    largest = np.abs(residuals).max(axis=0)
    if p == math.inf:
        return largest
    return largest * (shares @ (np.abs(residuals) / np.where(largest > 0, largest, 1)) ** p) ** (1 / p)


def without_a_fit(spec: Specification, values: Floats, reason: str = "") -> Conclusion:
    """A constant with an infinite error, so that a mostly missing output costs the others nothing."""
    known, x = values[~np.isnan(values)], spec.space.rule[0][:1]
    plain = replace(spec, norm=Norm(2.0), weight=None, constraints=NO_CONSTRAINTS, pieces=None)
    level = np.array([np.median(known) if len(known) else 0.0])
    constant = plain.with_terms(np.zeros((1, len(spec.space)), np.intp))
    model = fit_rows(constant, Dataset.of_quadrature(x, level, np.ones(1), 2)).model
    cause = reason or f"it has a value in only {len(known)} of {len(values)} calls, too few to fit"
    return Conclusion(model, math.inf, False, cause, f"{cause}, so the constant {level[0]:g} stands for it")
