"""The stand-in for f: in each piece the interpolant or its rival, whichever seems more accurate."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyquery._types import Floats, Indices, Mask
from polyquery.active.strategies.adaptive.interpolant import ROUNDING, Interpolant
from polyquery.active.strategies.adaptive.rivals import Rival

# A rival's validated error is multiplied by this, since it was picked as the best of many.
_SELECTION_MARGIN = 4.0
# In the gap that holds a rival's singularity, this fraction of its distance from the interpolant counts as
# error, until calls have seen the feature. All of it counts for a front that is this much narrower than its
# gap, since a jump leaves the same traces.
_UNSEEN, _NARROW = 0.1, 1 / 6
# A call goes this much nearer to a sharp tip than the nearest sample. One right on it would unsettle the fit.
_TOWARDS_A_TIP = 1 / 32
# A rival whose error is below this fraction of its distance from the interpolant shows that to be wrong.
_DECISIVE = 1e-2
_PROBES = np.array([0.2, 0.5, 0.8])
# Cells are graded towards a square root at an end, by these fractions of the last gap.
_TOWARDS_A_ROOT = 4.0 ** -np.arange(1, 6)
# Cells are graded towards a rival's singularity, at these distances. The nearest ones hardly count.
_TOWARDS_A_SINGULARITY = np.append(2.0 ** -np.arange(2, 12), 8.0 ** -np.arange(4, 17))


@dataclass(frozen=True, eq=False)
class StandIn:
    """Its pieces are the interpolant's: the gaps between samples, and one beyond each outer sample."""

    interpolant: Interpolant
    errors: Floats  # an estimate of how far each piece is from the function
    overshoot: Floats  # the part of that which may lie beyond the values at its ends
    sights: Floats  # where in a piece a call would show most, such as its kink; NaN if no place stands out
    uses_rival: Mask
    rival: Rival | None = None

    @staticmethod
    def of(interpolant: Interpolant, rival: Rival | None) -> StandIn:
        own = interpolant.errors
        if rival is None:
            return StandIn(
                interpolant, own, interpolant.overshoot, interpolant.kinks, np.zeros(len(own), bool)
            )
        with np.errstate(all="ignore"):
            errors, distances, unseen, sights = _assessed(rival, interpolant)
        wins = errors + unseen < own
        # If the two differ by more than the larger estimate allows, the smaller cannot be trusted.
        conflict = np.nan_to_num(distances - np.maximum(errors, own), posinf=0) * (errors < own.max())
        conflict[wins & (errors < _DECISIVE * distances)] = 0
        errors = np.maximum(errors + unseen, conflict)
        return StandIn(
            interpolant,
            np.where(wins, errors, np.maximum(own, conflict)),
            np.where(wins, errors, np.maximum(interpolant.overshoot, conflict)),
            np.where(wins, sights, interpolant.kinks),
            wins,
            rival if wins.any() else None,
        )

    def piece(self, t: Floats) -> Indices:
        return self.interpolant.piece(t)

    def __call__(self, t: Floats) -> Floats:
        if self.rival is None:
            return self.interpolant(t)
        by_rival, values = self.uses_rival[self.piece(t)], np.empty(len(t))
        values[by_rival], values[~by_rival] = self.rival(t[by_rival]), self.interpolant(t[~by_rival])
        return values

    @property
    def is_global(self) -> Mask:
        """The pieces whose values rest on all samples, and not just on their neighbours."""
        return self.uses_rival | self.interpolant.is_spectral

    @property
    def is_polynomial(self) -> bool:
        return self.rival is None and bool(self.interpolant.is_spectral.all())

    @cached_property
    def breaks(self) -> Floats:
        """Points, besides the samples, that cut it into cells on which it is like a polynomial."""
        interpolant, edges = self.interpolant, self.interpolant.edges
        points = [interpolant.kinks[~np.isnan(interpolant.kinks) & ~self.uses_rival]]
        if interpolant.is_angular is not None and interpolant.is_angular[[1, -2]].any():
            ends, beside = edges[[0, -1]], np.unique(edges)[[1, -2]]
            points.append((ends + np.outer(_TOWARDS_A_ROOT, beside - ends)).ravel())
        for singularity in [] if self.rival is None else self.rival.form.singularities:
            place = min(max(singularity.real, -1), 1)
            distances = _TOWARDS_A_SINGULARITY[abs(singularity - place) / 4 < _TOWARDS_A_SINGULARITY]
            points.append(place + np.concatenate([-distances, [0], distances]))
        joined = np.concatenate(points)
        return np.unique(joined[(edges[0] < joined) & (joined < edges[-1])])


def _assessed(rival: Rival, interpolant: Interpolant) -> tuple[Floats, Floats, Floats, Floats]:
    """For each piece: the rival's error, its distance from the interpolant, what is unseen, and a sight."""
    low, high = interpolant.edges[:-1], interpolant.edges[1:]
    centres, is_sharp = (low + high) / 2, np.zeros(len(low), bool)
    centres[[0, -1]] = low[0], high[-1]
    shares = np.zeros(len(low))
    for singularity in sorted(rival.form.singularities, key=lambda point: -point.imag):
        piece = interpolant.piece(singularity.real)
        if low[piece] < singularity.real < high[piece] and singularity.imag < high[piece] - low[piece]:
            centres[piece], is_sharp[piece] = singularity.real, singularity.imag == 0
            shares[piece] = 1 if 0 < singularity.imag < _NARROW * (high[piece] - low[piece]) else _UNSEEN
        # One just beyond an end shapes the last gap, of which the samples show as little.
        last, beyond = 1 if singularity.real < 0 else -2, abs(singularity) - 1
        if singularity.imag == 0 and 0 < beyond < high[last] - low[last]:
            inwards = np.sqrt(beyond * (high[last] - low[last])) / 2
            centres[last], shares[last] = low[1] + inwards if last == 1 else high[-2] - inwards, _UNSEEN
    probes = np.vstack([low + np.outer(_PROBES, high - low), centres])
    values = rival(probes.ravel()).reshape(probes.shape)
    distances = np.abs(values - interpolant(probes.ravel()).reshape(probes.shape)).max(axis=0)

    # At a sharp tip the slightest shift changes the value, though not the polynomial that fits it.
    probes[-1, is_sharp] = probes[0, is_sharp]
    left_out, standard = rival.errors(probes.ravel())
    left_out = np.pad(left_out, 1)
    standard = standard.reshape(probes.shape).max(axis=0)
    errors = _SELECTION_MARGIN * np.maximum(np.minimum(left_out[1:], left_out[:-1]), standard)
    misses = np.pad(np.abs(rival.y - rival(rival.t)), 1)
    errors = np.nan_to_num(np.maximum(errors, _SELECTION_MARGIN * (misses[1:] + misses[:-1])), nan=np.inf)

    farther = np.where(high - centres > centres - low, 1, -1)
    offsets = is_sharp * farther * _TOWARDS_A_TIP * np.minimum(high - centres, centres - low)
    return (
        np.maximum(errors, ROUNDING),
        distances,
        shares * distances,
        np.where(shares > 0, centres + offsets, np.nan),
    )
