"""Whether points lie where a fit was made, and if not, what they miss."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from polyquery._types import Floats, Mask
from polyquery.analysis.extrapolation.typical import are_among, are_typical
from polyquery.inputs.discrete import listing
from polyquery.inputs.space import Space

_ROUNDING = 1e-9  # of a range: 0.1 + 0.2 <= 0.3 is meant to hold


def limits_missed(space: Space, points: Floats) -> NDArray[np.object_]:
    """For each point outside, the end of a sentence that starts "the model was fitted". Empty inside."""
    missed = np.full(len(points), "", object)
    for is_off, limit in _own_limits(space, points):
        missed[is_off & (missed != "")] += " and "
        missed[is_off] += limit
    rest = np.flatnonzero((missed == "") & np.isfinite(points).all(axis=1))
    for is_off, limit in _ties(space, points[rest]) if len(rest) else ():
        missed[rest[is_off]] = limit
    return missed


def _own_limits(space: Space, points: Floats) -> Iterator[tuple[Mask, str]]:
    for variable, (label, ends), x in zip(space.variables, space.ranges.items(), points.T, strict=True):
        subject = "" if space.is_pair else f"for {label} "
        if variable.codes is not None and not variable.is_sampled:
            is_off = ~np.isin(x, variable.codes) & ~np.isnan(x)
            yield is_off, f"{subject}only at {listing(variable.levels or ())}"
        else:
            low, high = (f"{end:.15g}" if isinstance(end, float) else end for end in ends)
            yield (x < variable.support[0]) | (x > variable.support[1]), f"{subject}on [{low}, {high}]"


def _ties(space: Space, points: Floats) -> Iterator[tuple[Mask, str]]:
    """A mixture is left out, since every value at a point that does not add up comes with a warning."""
    if space.samples is not None:
        yield ~are_among(space, space.samples.rows, points), "near the rows of its samples"
    if space.copula is not None:
        yield ~are_typical(space, points), "where its correlated inputs occur together"
    if (region := space.region) is None:
        return
    if region.listed is not None:  # all that a file keeps of a Python function
        yield ~are_among(space, region.listed, points), "in the region that `where` allowed"
    elif region.test is not None:
        is_off = ~region.test(points)
        is_free = [variable.levels is None for variable in space.variables]
        inwards = (space.sample(64).mean(axis=0) - points[is_off]) * is_free
        is_off[is_off] = ~region.test(points[is_off] + _ROUNDING * inwards)
        yield is_off, f"where {region.formula}" if region.formula else "in the region that `where` allowed"
