"""The corners of a region, and the middles of its edges and faces, where good runs tend to lie."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.designs.reachable.walls import Walls
from polyquery.inputs.space import Space

# The points that are pushed outwards: a few to find the flat walls cheaply, and then more.
_SCOUTS, _PUSHED = 16, 128
_PUSHES, _PUSH = 3, 4.0  # twice the width of the domain, a few times, mostly ends in a corner
_MOST_MIDDLES = 600
_SAME_PLACES = 7  # points that agree to this many decimals of the radii are one


class Outline(NamedTuple):
    corners: Floats
    points: Floats  # with the middles
    flat: Floats | None  # as in `Walls`, for all continuous variables
    is_curved: bool


def continuous(space: Space) -> list[int]:
    return [j for j, variable in enumerate(space.variables) if variable.codes is None]


def walls_of(space: Space, moving: list[int]) -> Walls:
    """Fresh walls for these variables, which start from what the outline has found."""
    return Walls(space, moving, outline_of(space).flat if moving == continuous(space) else None)


@lru_cache(maxsize=4)  # a plan, its rounding and its efficiencies all ask
def outline_of(space: Space) -> Outline:
    sample, rng = space.rule[0], np.random.default_rng(0)
    if not (moving := continuous(space)):
        return Outline(sample[:0], sample[:0], None, False)
    walls = Walls(space, moving)
    pushed = [_pushed(walls, rng.choice(sample, count), rng) for count in (_SCOUTS, _PUSHED)]
    corners = distinct(space, np.vstack(pushed))
    middles = [_middles(corners, moving, together, rng) for together in (2, 3)]
    points = np.vstack([corners, *middles])
    return Outline(corners, distinct(space, points[space.allows(points)]), walls.flat, walls.curved_steps > 0)


def distinct(space: Space, points: Floats) -> Floats:
    """The points without those that differ from an earlier one by rounding."""
    centres, radii = np.transpose([(v.window.centre, v.window.radius) for v in space.variables])
    firsts = np.unique(((points - centres) / radii).round(_SAME_PLACES), axis=0, return_index=True)[1]
    return points[np.sort(firsts)]


def is_corner_or_middle(space: Space, points: Floats) -> Mask:
    """For each point, whether it is a corner of a region, or midway between two."""
    from scipy.spatial import KDTree

    if space.region is None or not (moving := continuous(space)):
        return np.zeros(len(points), bool)
    walls = Walls(space, moving)
    corners = walls.unit(outline_of(space).corners)
    opposites = 2 * walls.unit(points)[:, None] - corners
    return (KDTree(corners).query(opposites)[0] < 10.0**-_SAME_PLACES).any(axis=1)


def _pushed(walls: Walls, points: Floats, rng: np.random.Generator) -> Floats:
    steps = rng.normal(size=(len(points), len(walls.radii)))
    steps *= _PUSH / np.linalg.norm(steps, axis=1, keepdims=True)
    for _ in range(_PUSHES):
        points = walls.reached(points, steps)
        walls.forget()
        if walls.curved_steps:  # there may be no corner to end in
            break
    return points


def _middles(corners: Floats, moving: list[int], together: int, rng: np.random.Generator) -> Floats:
    """The means of random groups of corners, each at the levels of its first."""
    groups = rng.choice(corners, (_MOST_MIDDLES // (together - 1), together))
    middles = groups[:, 0].copy()
    middles[:, moving] = groups[:, :, moving].mean(axis=1)
    return middles
