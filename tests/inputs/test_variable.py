import numpy as np
import pytest
from scipy import stats

import polyquery as pq
from polyquery.inputs import variable


@pytest.mark.parametrize("values", [{0, 1}, range(2), frozenset({8, 1})], ids=str)
def test_two_values_are_taken_for_an_interval_with_a_warning(values):
    for domain in (values, [values], {"switch": values}):
        with pytest.warns(pq.FitWarning, match="whole interval.*Levels\\("):
            design = pq.plan(1, 4, domain=domain, rng=0)
        assert list(design.ranges.values()) == [(min(values), max(values))]


def test_the_advice_for_two_values_works():
    assert set(pq.plan(1, 4, domain=(0, 1), candidates=[0, 1], rng=0).points) == {0, 1}


def test_a_distribution_makes_its_quadrature_once(monkeypatch):
    made, quadrature = [], variable.quadrature_of
    # foldnorm's quantiles take seconds, which is why this matters. halfnorm is the same, and quick.
    monkeypatch.setattr(
        variable, "quadrature_of", lambda law: made.append(law) or quadrature(stats.halfnorm())
    )
    pq.fit(np.sin, 2, domain=stats.foldnorm(0), budget=12, rng=0)
    assert len(made) == 1
    pq.plan(2, 6, domain=stats.foldnorm(0), rng=0)
    assert len(made) == 2
