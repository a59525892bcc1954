"""`Target`: what the pieces are fitted to. It is the stand-in in the user's x, with sharp jumps."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.active.strategies.adaptive.gaps import Gaps, finest_gap
from polyquery.active.strategies.adaptive.reconstruction import BESIDE_A_ZERO, Reconstruction
from polyquery.active.strategies.piecewise.features import Jump, find_jumps, find_kinks
from polyquery.active.strategies.protocol import Evidence
from polyquery.inputs.interval import Interval

# A piece spans at least this many floats, which tell the terms of any degree apart.
LEAST_FLOATS = 4096
# The largest error leaves out the gap of a jump, once that is no wider than this part of the domain.
LOCATED = 1e-9


@dataclass(frozen=True, eq=False)
class Target:
    """The function that the pieces are fitted to. Its values and errors are in the reconstruction's units."""

    reconstruction: Reconstruction
    samples: Floats  # their x
    suspects: tuple[float, ...] = ()  # the user's breaks

    @staticmethod
    def of(reconstruction: Reconstruction, evidence: Evidence, suspects: tuple[float, ...] = ()) -> Target:
        return Target(reconstruction, evidence.x[reconstruction.arrival], suspects)

    @property
    def interval(self) -> Interval:
        return self.reconstruction.spec.interval

    @property
    def narrowest(self) -> float:
        """The least width of a piece."""
        return LEAST_FLOATS * self.interval.resolution * self.interval.radius

    def __call__(self, x: Floats) -> Floats:
        reconstruction = self.reconstruction
        t = np.clip(self.interval.to_unit(x), *reconstruction.ends)
        values = reconstruction(t)
        for jump in self.jumps:
            if (is_within := (jump.low <= x) & (x <= jump.high)).any():
                values[is_within] = self._continued(t[is_within], x[is_within] >= jump.place, jump)
        return values

    def _continued(self, t: Floats, is_beyond: Mask, jump: Jump) -> Floats:
        """The values from either side go on in a straight line up to the jump."""
        samples, y = self.reconstruction.t, self.reconstruction.y
        nearest = np.where(is_beyond, jump.last, jump.first)
        slopes = np.pad(np.diff(y) / np.diff(samples), 1)[nearest + is_beyond]
        return (y[nearest] + slopes * (t - samples[nearest])) * self.reconstruction.factor(t)

    def weight(self, x: Floats) -> Floats:
        """The factor on the residual. It is 0 where all calls failed."""
        t = self.interval.to_unit(x)
        return self.reconstruction.is_included(t) * self.reconstruction.weight(t) * np.ones(len(x))

    @cached_property
    def length(self) -> float:
        """The length of the domain, without the stretches where all calls failed."""
        return self.interval.radius * (2 - float(np.diff(self.reconstruction.failed_stretches).sum()))

    @cached_property
    def cells(self) -> Floats:
        """The target is like a polynomial between these points, which crowd where it changes fast."""
        reconstruction = self.reconstruction
        beside_zeros = np.add.outer(reconstruction.zeros.t, [-BESIDE_A_ZERO, BESIDE_A_ZERO]).ravel()
        t = np.concatenate([[-1, 1], reconstruction.edges, reconstruction.stand_in.breaks, beside_zeros])
        return np.union1d(self.interval.from_unit(t), self.jump_places)

    # Jumps and kinks

    @cached_property
    def jumps(self) -> list[Jump]:
        return find_jumps(self.reconstruction, self.samples, self.suspects)

    @cached_property
    def jump_places(self) -> Floats:
        return self._apart(np.array([jump.place for jump in self.jumps]), np.empty(0))

    @cached_property
    def given_breaks(self) -> Floats:
        """The user's. One at which f is still on the near side of a jump has moved to the next float."""
        beyond = np.nextafter(self.suspects, np.inf)
        return np.where(np.isin(beyond, self.jump_places), beyond, self.suspects)

    @cached_property
    def features(self) -> Floats:
        """The places of the jumps and the kinks."""
        kinks = self.interval.from_unit(find_kinks(self.reconstruction))
        for jump in self.jumps:
            kinks = kinks[(kinks < jump.low - self.narrowest) | (jump.high + self.narrowest < kinks)]
        return self._apart(kinks, self.jump_places)

    def _apart(self, places: Floats, settled: Floats) -> Floats:
        """The settled places, and those others that leave room for a piece on both sides."""
        kept = [*self.interval, *settled]
        for place in places:
            if np.abs(np.array(kept) - place).min() >= self.narrowest:
                kept.append(place)
        return np.sort(kept[2:])

    # What is unknown

    @cached_property
    def _plain_gaps(self) -> Gaps:
        """One polynomial ignores what is narrow for a large p, and pieces do not. So these are for p = 2."""
        return replace(Gaps.of(self.reconstruction, 2.0, None), p=self.reconstruction.spec.norm.p)

    @cached_property
    def gaps(self) -> Gaps:
        """Within a jump's gap, f may be on the other side of the break."""
        least = LOCATED * 2 * self.interval.radius if self._plain_gaps.p == math.inf else 0.0
        return self._gaps_with(
            [0 if jump.is_pinned or jump.high - jump.low <= least else jump.height for jump in self.jumps]
        )

    @cached_property
    def uncertainty_elsewhere(self) -> float:
        """The stand-in's estimated error, away from its jumps."""
        return self._gaps_with([0.0] * len(self.jumps)).uncertainty

    @property
    def lasting_uncertainty(self) -> float:
        """The part that no call can lower, such as that at the tip of a cusp."""
        gaps = self.gaps
        is_exhausted = gaps.high - gaps.low < 4 * finest_gap(self.interval)
        return replace(gaps, errors=gaps.errors * is_exhausted).uncertainty

    def _gaps_with(self, heights: list[float]) -> Gaps:
        gaps, t = self._plain_gaps, self.reconstruction.t
        errors = gaps.errors.copy()
        for jump, height in zip(self.jumps, heights, strict=True):
            is_within = (t[jump.first] <= gaps.low) & (gaps.high <= t[jump.last])
            weight = self.reconstruction.error_weight(gaps.low[is_within], gaps.high[is_within])
            errors[is_within] = height * 0.5 ** (1 / gaps.p) * weight
        return replace(gaps, errors=errors)
