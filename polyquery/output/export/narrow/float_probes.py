"""The float32 arguments at which code is compared with a piece of the fit."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from polyquery._types import Floats
from polyquery.inputs.interval import Interval
from polyquery.models.protocol import Model
from polyquery.output.export.narrow.float_arithmetic import nearest, not_below
from polyquery.output.export.narrow.target import Piece, Target

_GRID = 257
_OCTAVES = 40  # by which probes close in on a zero of the fit, or on an end


@dataclass(frozen=True)
class Probes:
    points: Floats
    values: Floats  # those of the fit, in the user's units
    weights: Floats  # of a difference; 0 where a relative one has no meaning

    @staticmethod
    def at(target: Target, piece: Piece, points: Floats) -> Probes:
        """At the nearest arguments that the piece takes."""
        points = nearest(points)
        points[:, 0] = points[:, 0].clip(*arguments_of(target, piece))
        with np.errstate(all="ignore"):
            values = target.record.yscale.natural(piece.model(points))
            weights = 1 / np.abs(values) if target.is_relative else np.ones(len(values))
        return Probes(points, values, np.where(np.isfinite(weights), weights, 0))

    @staticmethod
    def spread(target: Target, piece: Piece, count: int, seed: int) -> Probes:
        """All over the piece, with more towards its ends, and towards its zeros if errors are relative."""
        space, rng = piece.model.space, np.random.default_rng(seed)
        if len(space) > 1 or space.categories:
            return Probes.at(target, piece, _scattered(piece.model, count))
        variable, (low, high) = space.variables[0], piece.interval
        ends = Interval(*variable.argument(np.array([low, high])))
        unit = np.append(rng.uniform(-1, 1, count // 2), np.cos(rng.uniform(0, np.pi, count // 4)))
        anchors = [low, high, *(zeros_of(piece) if target.is_relative else [])]
        offsets = rng.choice([-1, 1], count // 4) * (high - low) * 2 ** -rng.uniform(1, _OCTAVES, count // 4)
        near = rng.choice(anchors, count // 4) + offsets
        x = np.concatenate([anchors, variable.from_argument(ends.from_unit(unit)), near])
        return Probes.at(target, piece, x[:, None])

    def weighted_as(self, model: Model) -> Probes:
        """With the weights that a fit in one variable gave to its errors, from a `weight` or a `sigma`."""
        points, weights = model.check_points()
        order = np.argsort(points[:, 0])
        return replace(self, weights=1 / np.interp(self.points[:, 0], points[order, 0], 1 / weights[order]))

    def misses(self, results: Floats) -> Floats:
        """The weighted differences, in the shape of `results`."""
        with np.errstate(all="ignore"):
            misses = np.abs(results - self.values) * self.weights
        return np.where(np.isnan(misses), np.inf, misses)


def _scattered(model: Model, count: int) -> Floats:
    """Points all over the domain. For dependent variables, only known points, as others are slow to find."""
    space, edges = model.space, model.check_points()[0]
    if space.is_independent:
        return np.vstack([edges, space.sample(count)])
    return np.vstack([edges if space.region is None else edges[space.allows(edges)], space.rule[0]])


def arguments_of(target: Target, piece: Piece) -> tuple[float, float]:
    """The least and the largest float32 that the piece takes. The domain's own ends go to the nearest."""
    low, high = piece.interval
    first = nearest(low) if piece is target.pieces[0] else not_below(low)
    below = np.nextafter(np.float32(not_below(high)), np.float32(-np.inf))
    return float(first), float(nearest(high) if piece is target.pieces[-1] else below)


def zeros_of(piece: Piece) -> list[float]:
    """Where a polynomial in one variable changes its sign. And 0, at which it may only touch."""
    from scipy.optimize import brentq

    def value(x: float) -> float:
        return float(piece.model(np.array([[x]]))[0])

    x = piece.grid(_GRID)
    signs = np.sign(piece.model(x[:, None]))
    cells = itertools.compress(itertools.pairwise(x), signs[:-1] != signs[1:])
    zeros = [brentq(value, low, high, xtol=1e-15 * (high - low), disp=False) for low, high in cells]
    return zeros + [0.0] * (piece.interval.low < 0 < piece.interval.high)
