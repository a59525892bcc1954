"""The paper's Algorithms 2, 3 and 4 and their relatives, as one sampler over any structure."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.errors import warn
from polyquery.kernels.passes import Chunk
from polyquery.kernels.summaries import raised
from polyquery.regression.norm import Norm
from polyquery.regression.problem import Block
from polyquery.regression.sampling.draws import inclusion_chances, spread
from polyquery.regression.sampling.lewis import lift_power
from polyquery.regression.sampling.lifts import Span
from polyquery.regression.sampling.round_trunc import group_rows, round_trunc
from polyquery.regression.solvers import solve_dense
from polyquery.regression.solvers.start import LARGEST_SAMPLED_POWER

METHODS = ("sketch", "grouped", "lewis", "uniform")

# A first fit is good with probability 0.79, so the best of three is with 0.99.
_FIRST_FITS = 3
# Each refit of the sketch adds the rows that the fit before it missed most.
_REFITS = 2
# The loss makes up a quarter of the scores at least, so a row capped at 5 / count of it is sure to be drawn.
_CAP = 5
# The step of RoundTrunc. The final solve sees the true b, so this shapes only the groups.
_ROUNDING = 0.25
_MOST_GROUPS = 12
# For p = ∞: the accuracy that sets p = log n / eps where none is given, and the widest lift worth its time.
_DEFAULT_EPS = 0.25
_WIDEST_FOR_INFINITY = 256
# Lewis weights for a larger p take long, and pick much the same rows.
_LARGEST_UNLIFTED = 16.0


@dataclass(frozen=True, eq=False)
class Coreset:
    """Rows that stand for all: the sum of weights · |r[indices]|^p is near the sum of |r|^p.

    For p = inf, the largest |r[indices]| stands for the largest |r|.
    """

    indices: Indices
    weights: Floats

    def __post_init__(self) -> None:
        self.indices.setflags(write=False)
        self.weights.setflags(write=False)


def rows_of(coreset: Coreset, rows: Chunk, p: float) -> Chunk:
    return rows.take(coreset.indices, coreset.weights ** (1 / p))


@dataclass(frozen=True)
class Sampler:
    """Draws coresets of one problem in memory. What does not depend on their size is computed once."""

    method: str
    span: Span
    block: Block
    norm: Norm
    rng: np.random.Generator
    eps: float | None = None
    is_general: bool = False
    is_quiet: bool = False  # about a lift that is too large, where the user has given no matrix

    def draw(self, count: int) -> Coreset:
        """At most `count` rows."""
        rows = self.span.rows
        if count >= rows:
            return Coreset(np.arange(rows), np.ones(rows))
        if self.method == "uniform":
            return Coreset(np.sort(self.rng.choice(rows, count, replace=False)), np.full(count, rows / count))
        return {"lewis": self._lewis, "sketch": self._sketch, "grouped": self._grouped}[self.method](count)

    def _lewis(self, count: int) -> Coreset:
        """By the Lewis weights of the lift of A. b is not read."""
        return self._sample(self._lewis_shares, count)

    def _sketch(self, count: int) -> Coreset:
        """By those weights, plus each row's share of the loss of the fits so far."""
        coreset, losses = self._lewis(count), np.zeros(self.span.rows)
        for refit in range(1, _REFITS + 1):
            losses += self._loss_shares(self._residual(coreset), count)
            coreset = self._sample(self._lewis_shares + losses / refit, count)
        return coreset

    def _grouped(self, count: int) -> Coreset:
        """Fit once, round the residual, group the rows by it, and sample each group by its own lift."""
        residual = min((self._residual(self._lewis(count)) for _ in range(_FIRST_FITS)), key=self.norm)
        shares = (self._lewis_shares + self._loss_shares(residual, count)) / 2
        scale = self.span.scale  # a group shares its residual before any weight
        rounded = round_trunc(residual if scale is None else residual / scale, _ROUNDING, self.norm.p)
        groups = group_rows(rounded, shares, max(1 / _MOST_GROUPS, self.block.basis.columns / count))
        scores = shares + self._lewis_shares / 2  # a group cannot see which of its rows are rare in A
        for group in groups:
            scores[group] += (
                shares[group].sum() / 2 * self._shares(self.span.take(group).shifted(), quiet=True)
            )
        return Coreset(*spread(scores, count, self.rng, np.concatenate(groups)))

    def _sample(self, scores: Floats, count: int) -> Coreset:
        return Coreset(*spread(scores, count, self.rng, self._order))

    def _residual(self, coreset: Coreset) -> Floats:
        sample = Block(self.block.basis, rows_of(coreset, self.block.rows, self.norm.p))
        return self.block.residual(solve_dense(sample.matrix(), sample.b, self.norm).coefficients)

    def _loss_shares(self, residual: Floats, count: int) -> Floats:
        """Each row's part of the loss, capped so that one wild residual leaves something for the others."""
        sizes = self.norm.magnitudes(residual)
        losses = raised(sizes / (sizes.max() or 1.0), min(self._p, LARGEST_SAMPLED_POWER))
        return _normalised(inclusion_chances(losses, math.ceil(count / _CAP)))

    @cached_property
    def _order(self) -> Indices:
        return self.span.order(self.rng)

    @cached_property
    def _p(self) -> float:
        """The p to sample for. ‖r‖_p is within 1 + eps of ‖r‖_∞ from p = log n / log(1 + eps) on."""
        if self.norm.p < math.inf:
            return self.norm.p
        return max(math.log(self.span.rows) / math.log1p(self.eps or _DEFAULT_EPS), 2.0)

    def _lift_power(self, p: float) -> int:
        if self.is_general:  # Algorithm 4: q in [2, 4)
            return int(2 ** max(math.floor(math.log2(p)) - 1, 0))
        return int(2 ** math.floor(math.log2(p))) if self.method == "grouped" else lift_power(p)

    @cached_property
    def _lewis_shares(self) -> Floats:
        return self._shares(self.span, quiet=self.is_quiet)

    def _shares(self, span: Span, quiet: bool) -> Floats:
        """The Lewis weights of the span's lift, or of the span itself where the lift is of no use."""
        p = min(self._p, 1e4)  # beyond this, only a single column can be lifted
        while self.norm.p == math.inf and p > 2 and span.count(self._lift_power(p)) > _WIDEST_FOR_INFINITY:
            p = max(p / 2, 2)
        power = self._lift_power(p)
        if power > 1 and not span.can_lift(power):
            if not quiet:
                warn(
                    f"the lift of A for p={self.norm.p:g} would have {span.count(power):,} columns of "
                    f"{span.rows:,} rows, too many to hold. Sampling by the Lewis weights of A itself instead"
                )
        elif power == 1 or span.count(power) <= span.rows / 2:  # a square lift weighs all rows alike
            return _normalised(span.lewis_weights(power, p / power))
        return _normalised(span.lewis_weights(1, min(p, _LARGEST_UNLIFTED)))


def _normalised(scores: Floats) -> Floats:
    total = scores.sum()
    return scores / total if total else np.full(len(scores), 1 / len(scores))
