"""Moving points within a region, of which only a test is known.

A point that would leave the region shows where a wall is: bisection along a few nearby rays gives the wall's
tangent plane. The point is then projected on the planes that are known, as in Kelley's cutting planes. Flat
walls, and the corners between them, are so found to nearly all digits.

Lengths are in units of the variables' radii.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from polyquery._types import Floats, Indices, Mask
from polyquery.inputs.space import Space
from polyquery.regression.linalg import row_norms_squared

_HALVINGS = 52  # the bits of a float
# Walls are moved in by this much, so that rounding leaves a point on them allowed.
_MARGIN = 1e-11
# A point that is less far outside than this says nothing of the wall's direction.
_GRAZING = 1e-8
# Rays start around the mean of this many allowed points nearby, and this part of the way towards them.
_NEIGHBOURS, _FAN = 64, 0.03
# Crossings that stray from their plane by these parts of their spread are on a curve, or on two walls.
_CURVED, _BENT = 1e-9, 0.02
_WIDE = 1e-4  # crossings with this spread fix a plane well enough for the whole region


class Walls:
    """What is known of the boundary, for points whose `moving` variables change and whose others stay.

    A wall is a row (normal, offset), and allows the t with normal · t ≤ offset. Those in `flat` hold for all
    points. Others are kept for the point that met them, by its row.
    """

    def __init__(self, space: Space, moving: Sequence[int], flat: Floats | None = None) -> None:
        self._space, self._moving = space, list(moving)
        self._sample = space.rule[0]
        self._all_radii = np.array([variable.window.radius for variable in space.variables])
        self._scaled = (self._sample - self._sample[0]) / self._all_radii
        self._windows = [space.variables[j].window for j in moving]
        self.radii = np.array([window.radius for window in self._windows])
        self._centres = np.array([window.centre for window in self._windows])
        # Orthonormal columns for the directions in which a mixture's sum stays the same.
        self.directions = null_space((self.radii * np.isin(moving, space.mixture))[None])
        box = np.vstack([np.eye(len(moving)), -np.eye(len(moving))])
        self.flat = np.column_stack([box, np.ones(len(box))]) if flat is None else flat
        self.curved_steps = 0  # the calls of `reached` that met a curved wall
        self._on_curves: set[int] = set()
        self._own: dict[int, deque[Floats]] = defaultdict(lambda: deque(maxlen=len(moving) + 1))

    def unit(self, points: Floats) -> Floats:
        return (points[..., self._moving] - self._centres) / self.radii

    def _placed(self, points: Floats, t: Floats) -> Floats:
        result, t = points.copy(), np.where(np.abs(t) > 1 - _MARGIN / 10, np.sign(t), t)
        for j, window, column in zip(self._moving, self._windows, t.T, strict=True):
            result[:, j] = window.from_unit(column)
        return result

    def forget(self) -> bool:
        """Drop the points' own walls, which may hide part of a region that is not convex. Were there any?"""
        were_any = any(self._own.values())
        self._own.clear()
        return were_any

    def reached(self, points: Floats, steps: Floats) -> Floats:
        """The allowed points nearest to those that the steps lead to from allowed `points`."""
        wanted = self.unit(points) + steps @ self.directions @ self.directions.T
        result, rows = points.copy(), np.arange(len(points))
        self._on_curves.clear()
        for _ in range(self.directions.shape[1] + 2):
            projected = [self._projected(wanted[row], row) for row in rows.tolist()]
            trials = self._placed(points[rows], np.array(projected))
            is_allowed = self._space.allows(trials)
            result[rows[is_allowed]] = trials[is_allowed]
            rows, trials = rows[~is_allowed], trials[~is_allowed]
            # On a curve, more planes would only bring ever smaller corrections.
            is_last = np.isin(rows, list(self._on_curves))
            self._stopped(result, rows[is_last], trials[is_last], 1)
            rows, trials = rows[~is_last], trials[~is_last]
            found = zip(*self._stopped(result, rows, trials, self.directions.shape[1] + 2), strict=True)
            rows = np.array(
                [row for row, crossings, outside in found if self._learn(row, crossings, outside)]
            )
            if not len(rows):
                break
        self.curved_steps += bool(self._on_curves)
        return result

    def _projected(self, t: Floats, row: int) -> Floats:
        """Lawson and Hanson's least distance programming."""
        from scipy.optimize import nnls

        walls = np.vstack([self.flat, *self._own[row]]) if self._own[row] else self.flat
        excess = walls[:, :-1] @ t - walls[:, -1]
        if (size := excess.max()) <= _MARGIN / 100:
            return t
        system = np.vstack([-(walls[:, :-1] @ self.directions).T, excess / size])
        target = np.append(np.zeros(len(system) - 1), 1.0)
        residual = system @ nnls(system, target, maxiter=50 * len(walls))[0] - target
        return t - size * self.directions @ residual[:-1] / residual[-1] if residual[-1] < -1e-12 else t

    def _stopped(
        self, result: Floats, rows: Indices, outside: Floats, rays: int
    ) -> tuple[list[int], Floats, Floats]:
        """Put these rows of `result` on the boundary, on the way to the points `outside`.

        Return the rows for which that worked, where their rays cross the boundary, and where they end.
        """
        starts = np.empty((len(rows), rays, len(self._space)))
        for place, point in enumerate(outside):
            starts[place] = self._ray_starts(point, rays)
        is_usable = self._allows(starts).all(axis=1)
        rows, starts, outside = rows[is_usable], starts[is_usable], outside[is_usable]
        crossings = self._bisected(starts, np.broadcast_to(outside[:, None], starts.shape))
        result[rows] = crossings[:, 0]
        return rows.tolist(), self.unit(crossings), self.unit(outside)

    def _allows(self, points: Floats) -> Mask:
        return self._space.allows(points.reshape(-1, len(self._space))).reshape(points.shape[:-1])

    def _ray_starts(self, outside: Floats, rays: int) -> Floats:
        """Points close together and well inside, which differ from `outside` only as it may move."""
        squares = row_norms_squared(self._scaled - (outside - self._sample[0]) / self._all_radii)
        nearest = np.argpartition(squares, _NEIGHBOURS - 1)[:_NEIGHBOURS]
        near = self._sample[nearest[np.argsort(squares[nearest])]]
        along = (self.unit(near) - self.unit(outside)) @ self.directions @ self.directions.T
        near = self._placed(np.tile(outside, (len(near), 1)), self.unit(outside) + along)
        if len(self._moving) < len(self._space) and (is_allowed := self._space.allows(near)).any():
            near = near[is_allowed]
        centre = near[0] + (near - near[0]).mean(axis=0)
        if not self._space.allows(centre[None])[0]:
            centre = near[0]
        return centre + _FAN * (np.resize(near[::-1], (rays, len(centre))) - centre)

    def _bisected(self, inside: Floats, outside: Floats) -> Floats:
        for _ in range(_HALVINGS if inside.size else 0):
            middle = inside + (outside - inside) / 2
            is_allowed = self._allows(middle)[..., None]
            inside, outside = np.where(is_allowed, middle, inside), np.where(is_allowed, outside, middle)
        return inside

    def _learn(self, row: int, crossings: Floats, outside: Floats) -> bool:
        """Keep the plane through the crossings, and say whether there is one."""
        centre = crossings.mean(axis=0)
        if np.linalg.norm(outside - centre) < _GRAZING:
            return False
        if (crossings @ self.flat[:, :-1].T > self.flat[:, -1]).all(axis=0).any():
            return True  # another point has just found this wall
        _, sizes, axes = np.linalg.svd((crossings - centre) @ self.directions)
        spread = sizes[-2] if len(sizes) > 1 else 1.0
        if sizes[-1] > _BENT * spread:
            return False
        normal = self.directions @ axes[-1]
        normal *= np.sign(normal @ (outside - centre))
        wall = np.append(normal, normal @ centre - _MARGIN)
        if is_curved := sizes[-1] > _CURVED * spread + _MARGIN / 1000:
            self._on_curves.add(row)
        if (
            not is_curved
            and spread > _WIDE
            and (self.unit(self._sample) @ normal).max() <= wall[-1] + _GRAZING
        ):
            self.flat = np.vstack([self.flat, wall])
        else:
            self._own[row].append(wall)
        return True
