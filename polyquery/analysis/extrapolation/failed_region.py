"""Whether calls failed over a region, where the fit then only extrapolates, or merely by accident."""

from __future__ import annotations

import numpy as np

from polyquery._types import Floats, Mask
from polyquery.analysis.extrapolation.failures import will_fail
from polyquery.models.record import FitRecord

_TOGETHER = 5  # neighbours that all failed, and so mark a region and no accident
_PROBES, _NOTICEABLE = 1024, 0.01  # points of the domain, and the share of them that makes a region


def has_failed_region(record: FitRecord) -> bool:
    """Calls learn to avoid a region, so its failures may be too few to lie together."""
    if record.calls is None or not record.calls.failures:
        return False
    space, (failed, answered) = record.model.space, _calls(record)
    if len(answered) == 0:
        return True
    points = space.sample(_PROBES)
    if _are_together(failed, answered) or _is_wild(record, points[are_near_failures(record, points)]):
        return True
    if space.interval is not None:  # there, calls close in on a region's ends
        return False
    return bool(will_fail(space, points, answered, failed).mean() > _NOTICEABLE)


def are_near_failures(record: FitRecord, points: Floats) -> Mask:
    """Whether the call that is nearest to each point, by its ranks among the calls, has failed."""
    found = np.zeros(len(points), bool)
    if record.calls is None or not record.calls.failures:
        return found
    from scipy.spatial import KDTree

    failed, answered = _calls(record)
    calls, is_known = np.vstack([failed, answered]), ~np.isnan(points).any(axis=1)
    nearest = KDTree(_ranks(calls, calls)).query(_ranks(points[is_known], calls))[1]
    found[is_known] = nearest < len(failed)
    return found


def _calls(record: FitRecord) -> tuple[Floats, Floats]:
    """The points that failed, and those that gave a value."""
    assert record.calls is not None
    space = record.model.space
    failed = space.numbers([failure.x for failure in record.calls.failures])
    return space.as_rows(failed), space.as_rows(record.calls.x)


def _ranks(points: Floats, calls: Floats) -> Floats:
    columns = []
    for ours, theirs in zip(points.T, calls.T, strict=True):
        values, counts = np.unique(theirs, return_counts=True)
        columns.append(np.interp(ours, values, np.cumsum(counts) - counts / 2))
    return np.column_stack(columns)


def _are_together(failed: Floats, answered: Floats) -> bool:
    if len(failed) < _TOGETHER:
        return False
    from scipy.spatial import KDTree

    ranks = _ranks(calls := np.vstack([failed, answered]), calls)
    nearest = KDTree(ranks).query(ranks[: len(failed)], _TOGETHER)[1]
    return bool((nearest < len(failed)).all(axis=1).any())


def _is_wild(record: FitRecord, points: Floats) -> bool:
    """Whether the fit passes the values that f gave by more than their whole range, at some of these."""
    assert record.calls is not None
    y, values = record.yscale.fitted(record.calls.y), record.model(points)
    slack = np.ptp(y) + record.model.tolerance(0)
    return bool(np.any((values < y.min() - slack) | (values > y.max() + slack)))
