"""A process's error: at rows that were held out, and from those at new points.

The two can differ by orders of magnitude. New points may lie beyond all rows, as at the ends of a ridge,
while a chosen call leaves a wide gap when it is held out. The process's variances tell by how much.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats, Indices, Rule
from polyquery.fitting.selection.kernel.covariance import coordinates
from polyquery.fitting.selection.kernel.learning import relearn
from polyquery.fitting.selection.kernel.process import Process

_CAUTION = 1.2  # on the error that is expected at new points, since one that is too low does more harm
# From this ratio on, new points lie beyond the rows. Errors there outgrow the variances by this power.
_BEYOND, _OVERCONFIDENCE = 1.7, 1.5
_WITH_GROWTH = 0.8  # the power of its size with which the error of a function grows in a tail
_NEW_ROWS = 8192  # that stand for a table's future ones
_LEAST_IN_A_TABLE = 0.7  # of the held-out error; on a grid, rows like the table's are the table's own


@dataclass(frozen=True, eq=False)
class HeldOut:
    """For each row, what a process with a kernel that was learnt without its fold says. NaN if not judged."""

    process: Process
    means: Floats
    variances: Floats  # of b, with the noise

    @staticmethod
    def of(process: Process, folds: Indices, judged: Indices) -> HeldOut:
        rows, (means, variances) = process.rows, np.full((2, len(folds)), np.nan)
        for fold in judged:
            out = folds == fold
            other = relearn(process.kernel, rows.part(~out))
            means[out] = other.at(rows.u[out])
            variances[out] = other.variances(rows.u[out]) + (other.noise / rows.unit) ** 2 * rows.noises[out]
        return HeldOut(process, means, variances)

    def exposure(self, shares: Floats, rule: Rule | None) -> float:
        """The error over the `rule`, or else at a table's new rows, over that of rows with these `shares`."""
        process, rows, is_judged = self.process, self.process.rows, ~np.isnan(self.means)
        u, weights = (_like(rows.u), None) if rule is None else (coordinates(rows.space, rule[0]), rule[1])
        noise = (process.noise / rows.unit) ** 2 * np.average(rows.noises, weights=shares)
        new = _CAUTION**2 * np.average(process.variances(u), weights=weights) + noise
        ratio = np.sqrt(new / np.average(self.variances[is_judged], weights=shares[is_judged]))
        if ratio > _BEYOND:
            return float(ratio / _BEYOND) ** _OVERCONFIDENCE
        return float(np.clip(ratio, _LEAST_IN_A_TABLE if rule is None else 0.0, 1.0))


def error_in_tails(process: Process, rule: Rule) -> float:
    """What the process expects of its own error, for unbounded inputs.

    Its kernel is the same everywhere, while a function that grows in a tail is less certain there.
    """
    u, weights = coordinates(process.rows.space, rule[0]), rule[1]
    values = process.standard(u)
    squares = (values - np.average(values, weights=weights)) ** 2
    growth = np.maximum(squares / (np.average(squares, weights=weights) or 1.0), 1) ** _WITH_GROWTH
    return process.rows.unit * float(np.sqrt(np.average(process.variances(u) * growth, weights=weights)))


def _like(u: Floats) -> Floats:
    """New rows with the same ranges and correlations: the decorrelated columns are drawn apart."""
    centre = u.mean(axis=0)
    left, sizes, axes = np.linalg.svd(u - centre, full_matrices=False)
    picks = np.random.default_rng(0).integers(len(u), size=(_NEW_ROWS, u.shape[1]))
    drawn = np.take_along_axis(left @ axes, picks, axis=0) @ (axes.T * sizes @ axes)
    return np.clip(centre + drawn, u.min(axis=0), u.max(axis=0))
