"""Where to make close pairs, which tell noise from detail that is not yet resolved."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats, Indices
from polyquery.active.strategies.adaptive.gaps import Gaps, finest_gap
from polyquery.active.strategies.adaptive.noise import PAIR_SPACING, PAIRS_NEEDED, close_pairs
from polyquery.active.strategies.adaptive.reconstruction import Reconstruction

# At most one sample in this many is paired, since a pair says little about the shape of f.
_SAMPLES_PER_PAIR = 8
# The pairs that test a rough stretch are this many samples apart.
_APART = 3


def pairs_for_common_noise(reconstruction: Reconstruction, taken: Floats) -> list[float]:
    """Points spread over the domain, if most of it looks noisy and that is not yet confirmed."""
    noise, t = reconstruction.noise.common, reconstruction.t
    in_flight = np.setdiff1d(taken, reconstruction.edges)
    if not noise.level or noise.is_confirmed or close_pairs(np.union1d(t, in_flight)).sum() >= PAIRS_NEEDED:
        return []
    return _beside(reconstruction, np.arange(1, PAIRS_NEEDED + 1) * len(t) // (PAIRS_NEEDED + 1), taken)


def pairs_for_local_noise(gaps: Gaps, taken: Floats) -> list[float]:
    """Points around the gap with the largest error, if that lies in a rough stretch which is untested."""
    reconstruction = gaps.reconstruction
    t, worst = reconstruction.t, int(gaps.errors.argmax())
    sample = min(int(np.searchsorted(t, gaps.low[worst])), len(t) - 1)
    if not (gaps.errors[worst] and reconstruction.noise.local.is_untested[sample]):
        return []
    is_paired = close_pairs(t)
    if close_pairs(taken).sum() > min(is_paired.sum(), len(t) / _SAMPLES_PER_PAIR):  # or some are in flight
        return []
    first = min(max(sample - _APART, 1), len(t) - 2 - _APART * (PAIRS_NEEDED - 1))
    chosen = first + _APART * np.arange(PAIRS_NEEDED)
    return _beside(reconstruction, chosen[~is_paired[chosen]], taken)


def _beside(reconstruction: Reconstruction, samples: Indices, taken: Floats) -> list[float]:
    t, interval = reconstruction.t, reconstruction.spec.interval
    points = t[samples] + np.maximum(PAIR_SPACING * (t[samples] - t[samples - 1]), finest_gap(interval))
    return points[~np.isin(interval.to_unit(interval.from_unit(points)), taken)].tolist()
