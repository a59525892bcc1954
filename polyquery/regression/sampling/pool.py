"""Coresets of rows that need not fit in memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from polyquery.kernels.passes import Chunk, Rows, join
from polyquery.regression.norm import Norm
from polyquery.regression.polynomial import DENSE_ROWS
from polyquery.regression.problem import Block, Explicit, Problem
from polyquery.regression.sampling.coresets import Sampler, rows_of
from polyquery.regression.sampling.lifts import Polynomials, Span
from polyquery.regression.sampling.sketching import Effort
from polyquery.regression.solvers.start import draw_rows

# A pool this many times the coreset adds about that fraction to its error.
_POOL_FACTOR = 10


@dataclass(frozen=True)
class RowSampler:
    """Thins many rows to a weighted pool in one pass, and draws the coreset from the pool."""

    rows: Rows
    problem: Problem  # of these rows, in their order
    span: Callable[[Chunk], Span]
    norm: Norm
    effort: Effort
    rng: np.random.Generator | None

    def draw(self, count: int) -> Chunk:
        rng, size = np.random.default_rng(self.rng), _POOL_FACTOR * count
        if self.rows.size <= max(2 * size, DENSE_ROWS) or isinstance(self.problem.basis, Explicit):
            pool, features = self.rows.collect(), self.problem.rows.collect()
        else:
            pool = features = self._pool(size, int(rng.integers(2**63)))
        span = self.span(pool)
        if isinstance(span, Polynomials):
            span = replace(span, is_compiled=self.problem.basis.is_compiled)
        block = Block(self.problem.basis, features)
        sampler = Sampler(self.effort.method, span, block, self.norm, rng, self.effort.eps, is_quiet=True)
        return rows_of(sampler.draw(count), features, self.norm.p)

    def _pool(self, size: int, seed: int) -> Chunk:
        p, rate = self.norm.p, size / self.rows.size
        if self.effort.method == "uniform":
            return join(self.rows.sweep(lambda chunk: chunk.drawn(rate, p, seed)))
        return draw_rows(self.problem, p, size, seed, reads_b=self.effort.method != "lewis")
