"""Runs spread by Lewis weights, and the weights that make their loss stand for the whole domain."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats
from polyquery.active.placement.in_space import LewisDensity, draw
from polyquery.active.placement.on_interval import lewis_density, spread_levels, unmatched
from polyquery.active.placement.quadrature import cell_weights
from polyquery.designs.reachable.settings import POOL, Settings
from polyquery.fitting.specification import Specification

# Up to this many runs a term are picked for what they add, and kept apart. Later ones follow the density.
_PICKED_PER_TERM = 2


def lewis_weights(spec: Specification, points: Floats) -> Floats:
    """Factors on |r|^p for runs at any points, with a mean of 1."""
    if spec.space.interval is None:
        weights = 1 / _density(spec, np.random.default_rng(0))(points)
    else:
        density = lewis_density(spec.limits.total, spec.norm.p)
        weights = cell_weights(density, spec.interval.to_unit(points[:, 0]), np.empty(0))
    return weights / weights.mean()


def _density(spec: Specification, rng: np.random.Generator) -> LewisDensity:
    is_plain = spec.space.is_independent and not spec.are_monomials
    return LewisDensity(spec.space, spec.terms, spec.norm.p, rng, None if is_plain else spec.matrix)


def lewis_points(
    spec: Specification, settings: Settings, known: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """`count` runs that go with the `known` ones."""
    if spec.space.interval is None:
        return _in_space(spec, settings, known, count, rng)
    wanted = _on_interval(spec, known[:, 0], count, rng)
    if settings.is_free:
        return wanted[:, None]
    reachable = np.unique(np.append(settings.pool(spec, 16, rng), _stepped(spec, settings, wanted)))
    return _placed(wanted, reachable, known[:, 0], _PICKED_PER_TERM * len(spec.terms))[:, None]


def _on_interval(spec: Specification, known: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Spread all runs evenly in the density's levels, and let each known one replace its nearest."""
    interval, density = spec.interval, lewis_density(spec.limits.total, spec.norm.p)
    levels = spread_levels(len(known) + count, rng)
    is_new = unmatched(levels, density.level(interval.to_unit(known)))
    return interval.from_unit(density.quantile(levels[is_new][:count]))


def _stepped(spec: Specification, settings: Settings, x: Floats) -> Floats:
    return settings.snapped(spec, x[:, None]) if settings.listed is None else np.empty(0)


def _placed(wanted: Floats, reachable: Floats, known: Floats, least: int) -> Floats:
    """Each run at the nearest setting. Then repeats move to unused ones, until `least` are in use."""
    middles = reachable[:-1] / 2 + reachable[1:] / 2
    places, taken = np.searchsorted(middles, wanted), np.searchsorted(middles, known)
    uses = np.bincount(np.append(places, taken), minlength=len(reachable))
    while np.count_nonzero(uses) < min(least, len(reachable)) and (uses[places] > 1).any():
        unused, repeats = np.flatnonzero(uses == 0), np.flatnonzero(uses[places] > 1)
        nearest = unused[
            np.searchsorted((reachable[unused[:-1]] + reachable[unused[1:]]) / 2, wanted[repeats])
        ]
        best = np.abs(reachable[nearest] - wanted[repeats]).argmin()
        uses[[places[repeats[best]], nearest[best]]] += (-1, 1)
        places[repeats[best]] = nearest[best]
    return reachable[places]


def _in_space(
    spec: Specification, settings: Settings, known: Floats, count: int, rng: np.random.Generator
) -> Floats:
    density, pool = _density(spec, rng), settings.only(spec)
    if settings.is_free and pool is None:
        return density.picked(count, known, known[:0])
    if pool is None:
        drawn = draw(spec.space, spec.terms, max(POOL, 3 * len(spec.terms)), rng)
        pool = np.unique(np.vstack([settings.snapped(spec, drawn), settings.pool(spec, 1, rng)]), axis=0)
    points, picks = known[:0], min(count, _PICKED_PER_TERM * len(spec.terms) - len(known))
    while len(points) < picks:  # a round takes each point of the pool once at most
        more = density.picked(picks - len(points), np.vstack([known, points]), known[:0], pool)
        points = np.vstack([points, more])
    if (rest := count - len(points)) == 0:
        return points
    if settings.only(spec) is None:
        return np.vstack([points, settings.snapped(spec, density.drawn(rest, True))])
    shares = np.cumsum(density(pool))
    return np.vstack([points, pool[np.searchsorted(shares / shares[-1], spread_levels(rest, rng))]])
