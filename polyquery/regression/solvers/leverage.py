"""The leverage of many rows, computed a block at a time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polyquery._types import Floats
from polyquery.regression.problem import Block, Problem

# If no row would have this much leverage in a uniform sample, leverage is not worth computing.
_EVEN = 0.2


@dataclass(frozen=True)
class Leverage:
    """Each row's leverage as a multiple of the mean, but at least 1."""

    form: Callable[[Floats], Floats] | None = None  # None where it is too even to be worth computing

    @staticmethod
    def of(problem: Problem, size: int) -> Leverage:
        rows, columns = problem.shape
        form = problem.basis.quadratic(problem.gram.root * math.sqrt(rows / columns))
        highest = (
            math.inf
            if problem.witnesses is None
            else Block(problem.basis, problem.witnesses).quadratic(form).max()
        )
        return Leverage(None if highest * columns / size < _EVEN else form)

    def __call__(self, block: Block) -> Floats | float:
        return 1.0 if self.form is None else np.maximum(block.quadratic(self.form), 1)
