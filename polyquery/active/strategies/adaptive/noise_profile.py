"""The noise of a function, put together from a plateau, a rounding step and local levels."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyquery._types import Floats
from polyquery.active.strategies.adaptive.interpolant import Interpolant
from polyquery.active.strategies.adaptive.local_noise import LocalNoise, local_noise
from polyquery.active.strategies.adaptive.noise import Noise

# Noise above this fraction of the values keeps the global series from decaying, so any decay disproves it.
_HIGH_NOISE = 0.03
# Under noise, an error estimate is hardly ever below the first fraction of the noise level. If more than the
# second fraction of the pieces have such an estimate, there is no noise.
_FAR_BELOW, _MANY_BELOW = 1 / 300, 0.12
# Rounded values often lie on a line by chance, so it takes this fraction to disprove a step.
_MOST_BELOW = 0.5
# A local level of noise is uncertain by about this factor, so only a greater difference makes noise uneven.
UNEVEN = 4.0


def deviation_of(step: float) -> float:
    """The standard deviation of the error that rounding to this step causes."""
    return step / math.sqrt(12)


@dataclass(frozen=True, eq=False)
class NoiseProfile:
    """What the samples suggest, as far as the interpolant through them bears it out."""

    t: Floats
    y: Floats
    plateau: Noise
    step: float
    interpolant: Interpolant

    @cached_property
    def common(self) -> Noise:
        """The noise that most of the domain has."""
        is_disproved = self._disproves(self.plateau.level, self.interpolant.errors[1:-1], _MANY_BELOW)
        plateau = Noise() if is_disproved else self.plateau
        if self.is_rounded and plateau.level < UNEVEN * self.step:
            return Noise(max(plateau.level, deviation_of(self.step)), True)
        return plateau

    @cached_property
    def is_rounded(self) -> bool:
        errors = self.interpolant.errors[1:-1][np.diff(self.y) != 0]  # equal values say nothing of accuracy
        return self.step > 0 and not self._disproves(deviation_of(self.step), errors, _MOST_BELOW)

    def _disproves(self, level: float, errors: Floats, share: float) -> bool:
        """Whether the global polynomial, or this share of the errors, is too accurate for such noise."""
        interpolant = self.interpolant
        is_below = interpolant.is_spectral & (interpolant.errors < level / (1 if level > _HIGH_NOISE else 8))
        return bool(is_below.mean() > 0.5 or np.sum(errors < level * _FAR_BELOW) > share * len(errors))

    @cached_property
    def local(self) -> LocalNoise:
        return local_noise(self.t, self.y)

    @cached_property
    def levels(self) -> Floats:
        """The standard deviation at each sample. A stretch that is quieter than most has its own."""
        local, least = self.local, self.is_rounded * deviation_of(self.step)
        common = np.clip(UNEVEN * local.ceiling, least, max(self.common.level, least))
        return np.maximum(common, np.where(local.is_confirmed, local.ceiling, 0))

    @cached_property
    def in_pieces(self) -> Floats:
        return larger_end(self.levels)


def larger_end(values: Floats) -> Floats:
    """For each piece, the larger of the values at the samples that bound it."""
    padded = np.pad(values, 1)
    return np.maximum(padded[1:], padded[:-1])
