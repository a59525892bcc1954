"""The maximum and the minimum that are shown unasked, found once for a summary and all its plots."""

from __future__ import annotations

import math
from weakref import WeakKeyDictionary

from polyquery.analysis.searches.optimum import Extremum, extremum
from polyquery.analysis.variance.moments import is_constant
from polyquery.models.record import FitRecord

# Terms times variables. At this size, the two searches take about two seconds.
LARGEST_SEARCH = 4000
_SIGNS = {"maximum": 1, "minimum": -1}

_FOUND: WeakKeyDictionary[FitRecord, dict[str, Extremum]] = WeakKeyDictionary()


def search_size(record: FitRecord) -> int:
    return record.model.terms.size


def optima_of(record: FitRecord) -> dict[str, Extremum]:
    """By name. There are none for a constant, a domain without ends, or a search that would take long."""
    is_bounded = all(math.isfinite(end) for v in record.model.space.variables for end in v.support)
    if not is_bounded or search_size(record) > LARGEST_SEARCH or is_constant(record.model):
        return {}
    if record not in _FOUND:
        _FOUND[record] = {name: extremum(record, sign) for name, sign in _SIGNS.items()}
    return _FOUND[record]
