"""RoundTrunc, the paper's Algorithm 1, and the groups of rows that it leads to."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.regression.norm import Norm


def round_trunc(values: Floats, eps: float, p: float) -> Floats:
    """Round each size down to a power of 1 + eps, and set the small ones to zero.

    The result is within 2·eps·‖values‖_p of `values`. The paper cuts off at n⁻⁵ of the largest size, which
    allows a thousand groups; eps times the mean size keeps the bound with about 2·log(n^(1/p) / eps) / eps.
    """
    sizes = np.abs(values)
    kept = sizes > eps * Norm(p)(values) / len(values) ** (1 / p)
    rounded = np.zeros(len(values))
    rounded[kept] = np.exp(np.floor(np.log(sizes[kept]) / np.log1p(eps)) * np.log1p(eps))
    return rounded * np.sign(values)


def group_rows(rounded: Floats, shares: Floats, least: float) -> list[Indices]:
    """The rows of each distinct value, merged with neighbouring values until they hold a share of `least`."""
    order = np.argsort(rounded, kind="stable")
    running = np.cumsum(shares[order])
    cuts: list[int] = []
    for cut in (np.flatnonzero(np.diff(rounded[order])) + 1).tolist():
        before = running[cut - 1] - (running[cuts[-1] - 1] if cuts else 0)
        if min(before, running[-1] - running[cut - 1]) >= least:
            cuts.append(cut)
    return np.split(order, cuts)
