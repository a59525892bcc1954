import pytest

import polyquery as pq


@pytest.mark.parametrize(
    ("domain", "candidates"),
    [((0, 1e10), range(10**10)), ((0, 1e30), range(10**30)), ({"t": (0, 1e10)}, {"t": range(10**10)})],
)
def test_too_many_candidates_are_refused_before_they_are_listed(domain, candidates):
    with pytest.raises(pq.InputError, match=r"candidates has [10,]+ points, above the limit"):
        pq.plan(2, 6, domain=domain, candidates=candidates)


def test_steps_thin_out_the_candidates():
    design = pq.plan(2, 6, domain=(0, 10), candidates=[0, 1, 2, 5, 6, 9], step=2, criterion="D")
    assert set(design.points) == {0, 2, 6}
    assert set(design.extend(3, candidates=[1, 5, 9]).points[6:]) <= {1, 5, 9}
    with pytest.raises(pq.InputError, match="none of the candidates lies on a step"):
        pq.plan(2, 6, domain=(0, 10), candidates=[1, 5, 9], step=2)
