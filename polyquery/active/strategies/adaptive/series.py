"""Local interpolation of adaptive order, with an estimate of its error.

Each piece is a Newton series whose stencil grows from two neighbouring samples, one sample at a time, towards
the smoother side (as in the ENO schemes of Harten et al.). So it has high order where the function is smooth
and stays clear of a nearby kink. The series is cut where its terms are smallest, and their size is the
error estimate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from polyquery._types import Floats, Indices

MAX_ORDER = 24
# The error at an order is estimated from this many further terms, since any one may vanish by symmetry.
_WINDOW = 2
# An error estimate is trusted once it has fallen to this fraction of the first terms beyond the chord.
_TRUSTED_DECAY = 2e-3


@dataclass(frozen=True, eq=False)
class Series:
    """Polynomials in Newton form, one a column: coefficients[k] multiplies the product over nodes[:k]."""

    nodes: Floats
    coefficients: Floats

    def __call__(self, t: Floats, piece: Indices | slice = slice(None)) -> Floats:
        values = np.zeros(len(t))
        for k in reversed(np.arange(np.flatnonzero(self.coefficients.any(axis=1)).max(initial=0) + 1)):
            values = values * (t - self.nodes[k, piece]) + self.coefficients[k, piece]
        return values

    def take(self, pieces: Indices) -> Series:
        return Series(self.nodes[:, pieces], self.coefficients[:, pieces])

    def cut(self, probes: Floats) -> tuple[Series, Floats]:
        """Cut each series at the order with the least estimated error at its probe, and give that error."""
        with np.errstate(all="ignore"):
            terms = np.abs(self.coefficients[1:] * np.cumprod(probes - self.nodes[:-1], axis=0))
            # On samples that are graded towards a singularity, far ones add little and the series settles on
            # a wrong value. Weighing each term by the grading undoes that, and costs a smooth function one
            # order.
            distances = np.abs(probes - self.nodes)
            even = (distances[0] + distances[1]) * np.arange(1, len(distances))[:, None]
            terms *= np.maximum(np.maximum.accumulate(distances)[1:] / even, 1)
        terms[np.isnan(terms)] = np.inf
        windows = sliding_window_view(terms[1:], _WINDOW, axis=0).sum(axis=-1)
        # Near a singularity the terms fall only like a power of the order, and their tail is that much
        # longer.
        by_order = windows * (1 + np.arange(len(terms) - _WINDOW)[:, None] / 2)
        last = by_order.argmin(axis=0)
        errors = by_order[last, np.arange(len(probes))]
        # A few samples around a cusp can pass for a smooth dip, so the estimate is raised unless the terms
        # have fallen far.
        with np.errstate(all="ignore"):
            errors = np.fmax(errors, np.minimum(errors**2 / (_TRUSTED_DECAY * windows[0]), windows[0]))
        order = np.where(np.isfinite(errors), last + 1 + _WINDOW, 1)
        kept = np.where(np.arange(len(self.nodes))[:, None] <= order, self.coefficients, 0)
        return Series(self.nodes, kept), np.where(np.isfinite(errors), errors, 1.0)


def concatenate(parts: list[Series]) -> Series:
    return Series(np.hstack([part.nodes for part in parts]), np.hstack([part.coefficients for part in parts]))


class Differences:
    """The divided differences of samples at ascending, distinct points."""

    def __init__(self, t: Floats, y: Floats) -> None:
        # Entry [k, i + 1] is of order k and starts at sample i. Stencils that leave the samples are infinite.
        self._table = np.full((max(min(len(t), MAX_ORDER + 1), _WINDOW + 2), len(t) + 2), np.inf)
        self._t = np.concatenate([t[:1], t, t[-1:]])
        with np.errstate(all="ignore"):
            for k in range(min(len(t), MAX_ORDER + 1)):
                y = y if k == 0 else np.diff(y) / (t[k:] - t[:-k])
                self._table[k, 1 : len(y) + 1] = np.where(np.isnan(y), np.inf, y)

    def grown(self, first: Indices, probes: Floats, side: Indices) -> Series:
        """Series from sample `first` and the next, that grow left (-1), right (1) or freely (0)."""
        table, t, low, end = self._table, self._t, first + 1, len(self._t) - 1
        nodes, coefficients = np.empty((2, len(table), len(first)))
        nodes[0], nodes[1], coefficients[:2] = t[low], t[low + 1], table[:2, low]
        with np.errstate(all="ignore"):
            for k in range(2, len(table)):
                below = np.maximum(low - 1, 0)
                left, right = t[below], t[np.minimum(low + k, end)]
                # The distance favours a centred stencil, which is the more stable where both sides are
                # smooth.
                cost = np.abs(table[k, below]) * (probes - left) ** 2
                goes_left = np.where(side, side < 0, ~(cost > np.abs(table[k, low]) * (right - probes) ** 2))
                goes_left &= (side != 0) | (below > 0)
                low = np.where(goes_left, below, low)
                nodes[k], coefficients[k] = np.where(goes_left, left, right), table[k, low]
        return Series(nodes, coefficients)
