import pytest

import polyquery as pq


@pytest.mark.parametrize(
    ("domain", "candidates"),
    [((0, 1e10), range(10**10)), ((0, 1e30), range(10**30)), ({"t": (0, 1e10)}, {"t": range(10**10)})],
)
def test_too_many_candidates_are_refused_before_they_are_listed(domain, candidates):
    with pytest.raises(pq.InputError, match=r"candidates has [10,]+ points, above the limit"):
        pq.plan(2, 6, domain=domain, candidates=candidates)
