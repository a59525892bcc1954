"""Whether the variables of some rows are independent, as moments and Sobol indices assume."""

from __future__ import annotations

import numpy as np
from scipy.linalg import orth

from polyquery._types import Floats
from polyquery.analysis.ranks import ranks_of

# A variable depends on the others if they explain this share of its ranks, significantly at this p-value.
_EXPLAINED, _HIGHLY_SIGNIFICANT = 0.1, 1e-3
_TIED = 0.02  # of its deviation, to within which a variable is a linear function of the others


def dependent_variables(points: Floats) -> list[int]:
    """The variables whose ranks follow from the others' ranks, or from their squares."""
    from scipy.special import fdtrc

    distinct = np.unique(points, axis=0)
    count, variables = distinct.shape
    if variables < 2:
        return []
    ranks = np.apply_along_axis(ranks_of, 0, distinct) - (count + 1) / 2
    ranks /= count
    squares = ranks**2 - np.mean(ranks**2, axis=0)
    found = []
    for j in np.flatnonzero(ranks.any(axis=0)).tolist():
        others = [np.delete(part, j, axis=1) for part in (ranks, squares)]
        basis = orth(np.hstack(others if count >= 6 * variables else others[:1]), 1e-9)
        used, spare = basis.shape[1], count - 1 - basis.shape[1]
        if used == 0 or spare < 1:
            continue
        left = max(1 - np.sum((ranks[:, j] @ basis) ** 2) / np.sum(ranks[:, j] ** 2), 1e-15)
        chance = fdtrc(used, spare, max(1 - left, 0) / used / (left / spare))
        is_clear = 1 - left * (count - 1) / spare > _EXPLAINED and chance * variables < _HIGHLY_SIGNIFICANT
        if is_clear or _is_tied(distinct, j):
            found.append(j)
    return found


def _is_tied(points: Floats, j: int) -> bool:
    """Whether the others fix this variable, as in a mixture. Few rows are enough to show that."""
    centred = points - points.mean(axis=0)
    centred /= np.where(centred.any(axis=0), np.abs(centred).max(axis=0), 1)
    basis, own = orth(np.delete(centred, j, axis=1), 1e-9), centred[:, j]
    left = own - basis @ (own @ basis)
    return len(points) - basis.shape[1] > 3 and bool(np.abs(left).max() < _TIED * np.median(np.abs(own)))
