"""The refusal of runs that cannot determine every term."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.designs.criteria.criterion import block_contrasts
from polyquery.errors import UnderdeterminedError, argument
from polyquery.fitting.specification import Specification
from polyquery.regression.linalg import triangle_of

# A column of which less than this part is new follows from the others, but for rounding.
_NEW = 1e-10
_MOST_NAMED = 6


def require_determined(spec: Specification, points: Floats, blocks: Indices) -> None:
    """Refuse runs that cannot tell a term from earlier ones and the blocks, whose numbers have no gaps."""
    terms, shifts = len(spec.terms), int(blocks.max())
    runs = np.unique(np.column_stack([points, blocks]), axis=0)
    if len(spec.space) == 1 and spec.powers is None and not shifts:
        lost = list(range(len(runs), terms))  # any distinct points will do, however high the degree
    else:
        matrix = np.hstack([block_contrasts(shifts + 1)[runs[:, -1].astype(int)], spec.matrix(runs[:, :-1])])
        lost = [column - shifts for column in _dependent_columns(matrix)]
    if not lost:
        return
    names = list(spec.space.term_names(spec.terms[lost]))
    listed = ", ".join(names[:_MOST_NAMED]) + f" and {len(lost) - _MOST_NAMED:,} more" * (
        len(lost) > _MOST_NAMED
    )
    problem = f"the design would be singular: its {len(points):,} runs"
    problem += f" in {shifts + 1} blocks" * (shifts > 0) + f" cannot determine {listed}"
    if (lacking := terms + shifts - len(points)) > 0:
        remedy = f"add at least {lacking:,} {'run' if lacking == 1 else 'runs'}"
    else:
        remedy = "add runs, allow more settings"
    raise UnderdeterminedError(
        problem, remedy + (", use fewer " + argument("blocks") if shifts else "") + ", or drop terms"
    )


def _dependent_columns(matrix: Floats) -> list[int]:
    """The columns that are linear combinations of those before them."""
    matrix = matrix / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), np.finfo(float).tiny)
    triangle, least = triangle_of(matrix), _NEW * np.linalg.norm(matrix, axis=0).max()
    if len(triangle) == matrix.shape[1] and np.abs(triangle.diagonal()).min() > least:
        return []
    basis, dependent = np.empty((len(triangle), 0)), []
    for place, column in enumerate(triangle.T):
        for _ in range(2):
            column = column - basis @ (basis.T @ column)
        if (length := np.linalg.norm(column)) > least:
            basis = np.column_stack([basis, column / length])
        else:
            dependent.append(place)
    return dependent
