"""A coefficient that pins have fixed has no error, though rounding leaves it a tiny one."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats
from polyquery.inputs.centring import Frames
from polyquery.models.protocol import Model

_ROUNDING = 1e-13  # of the error that a coefficient would have if nothing cancelled


def root_in_powers(model: Model, root: Floats, frames: Frames, is_pinned: bool) -> Floats:
    """The root of a covariance, for the coefficients of the model's `monomials`."""
    powers = model.monomials(frames, root)
    if not is_pinned:
        return powers
    apart = model.monomials(frames, np.diag(np.hypot.reduce(root, axis=1, initial=0.0)))
    errors, most = (np.abs(it).max(axis=-1, keepdims=True) for it in (powers, apart))
    return np.where(errors <= _ROUNDING * most, 0.0, powers)
