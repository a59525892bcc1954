"""The linear programs on a matrix that is mostly 0, as that of a spline is.

Making its columns orthonormal would fill it. B-splines are well enough conditioned as they are.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from polyquery._types import Floats
from polyquery.regression.problem import Basis

_LEAST_COLUMNS, _MOST_FILLED = 48, 0.1  # with fewer columns or more entries, dense arithmetic is as quick
_SOUND = 1e-11  # the reciprocal condition number at which a Gram matrix still has the digits for a proof


@dataclass(frozen=True, eq=False)
class Sparse(Basis):
    """The features are the numbers of the rows, which all come in one block."""

    entries: Any  # SciPy's sparse array

    @staticmethod
    def of(matrix: Floats) -> Sparse | None:
        """None unless the matrix is large, mostly 0, and far from singular."""
        if matrix.shape[1] < _LEAST_COLUMNS or np.count_nonzero(matrix) > _MOST_FILLED * matrix.size:
            return None
        from scipy.sparse import csr_array

        sparse = Sparse(csr_array(matrix))
        gram = (sparse.entries.T @ sparse.entries).toarray()
        factor, failed = lapack.dpotrf(gram)
        return (
            None
            if failed or not lapack.dpocon(factor, np.abs(gram).sum(axis=0).max())[0] > _SOUND
            else sparse
        )

    @property
    def columns(self) -> int:
        return int(self.entries.shape[1])

    def matrix(self, x: Floats) -> Floats:
        return self.entries.toarray()

    def apply(self, x: Floats, coefficients: Floats) -> Floats:
        return self.entries @ coefficients

    def adjoint(self, x: Floats, vector: Floats) -> Floats:
        return vector @ self.entries

    def moments(self, x: Floats, weights: Floats) -> Floats:
        return weighted_products(self.entries, weights)


def weighted_products(entries: Any, weights: Floats) -> Floats:
    return (entries.T @ (entries * weights[:, None]).tocsr()).toarray()
