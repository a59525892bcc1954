"""The shortest vector that meets some inequalities, by the dual method of Goldfarb and Idnani (1983).

It takes in one violated inequality after another, so more can be added without starting again. Cuts that
close in on a point of contact are nearly parallel. That does no harm here, where the new one pushes the old
one out, but it made SciPy's `nnls` return wrong answers.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack, qr_delete, qr_insert

from polyquery._types import EPS, Floats
from polyquery.regression.constrained.conditions import InfeasibleError
from polyquery.regression.linalg import row_norms_squared

_MET = 4 * EPS  # of the vector's length, by which an inequality may be missed
# A row of length 1 with less than the first outside the active ones depends on them. If it then cannot be
# met, it may be missed by the second part of the vector's length.
_DEPENDENT, _FORGIVEN = 64 * EPS, 1e-11
_STEPS_A_COLUMN = 50


class LeastDistance:
    """`vector` is the sum of the active rows under their multipliers, which are positive."""

    def __init__(self, columns: int) -> None:
        self.vector = np.zeros(columns)
        self._multipliers, self._floors = np.zeros(columns + 1), list[float]()  # those of the active rows
        self._q, self._r = np.eye(columns), np.empty((columns, 0))  # of the active rows, as columns

    @property
    def work(self) -> float:
        """The sum of the active floors under their multipliers."""
        return float(self._multipliers[: len(self._floors)] @ self._floors)

    def meet(self, rows: Floats, floors: Floats) -> bool:
        """Make rows @ vector ≥ floors, which must include those still active. Return whether it moved."""
        lengths = np.sqrt(row_norms_squared(rows))
        rows, floors, before = rows / lengths[:, None], floors / lengths, self.vector
        for _ in range(_STEPS_A_COLUMN * (len(self.vector) + 1) if len(floors) else 0):
            misses = floors - rows @ self.vector
            worst = int(misses.argmax())
            if misses[worst] <= _MET * np.abs(self.vector).sum():
                break
            if not self._take_in(rows[worst], float(floors[worst])):
                floors[worst] = -math.inf
        return self.vector is not before

    def _take_in(self, row: Floats, floor: float) -> bool:
        """Move until this row is met, and drop each active one whose multiplier reaches 0 on the way."""
        floors, multipliers = self._floors, self._multipliers
        multipliers[len(floors)] = 0  # the new row's own
        while True:
            count, parts, miss = len(floors), row @ self._q, floor - float(row @ self.vector)
            outside = float(parts[count:] @ parts[count:])
            shares = lapack.dtrtrs(self._r[:count], parts[:count])[0] if count else parts[:0]
            pairs = zip(multipliers.tolist(), shares.tolist(), strict=False)
            limits = [max(held, 0.0) / share if share > _DEPENDENT else math.inf for held, share in pairs]
            limits.append(max(miss, 0.0) / outside if outside > _DEPENDENT**2 else math.inf)
            if (length := min(limits)) == math.inf:
                if miss > _FORGIVEN * np.abs(self.vector).sum():
                    raise InfeasibleError
                return False
            self.vector = self.vector + length * (self._q[:, count:] @ parts[count:])
            multipliers[:count] -= length * shares
            multipliers[count] += length
            if (first := limits.index(length)) == count:
                self._q, self._r = qr_insert(self._q, self._r, row, count, "col", check_finite=False)
                floors.append(floor)
                return True
            self._q, self._r = qr_delete(self._q, self._r, first, 1, "col", check_finite=False)
            multipliers[first:-1] = multipliers[first + 1 :]
            del floors[first]
