import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polyquery.regression.sampling.draws import inclusion_chances, spread


@given(st.lists(st.floats(1e-12, 1e6) | st.just(0.0), min_size=1, max_size=30), st.integers(1, 30))
def test_chances_are_capped_and_otherwise_proportional(scores, count):
    scores = np.array(scores)
    chances = inclusion_chances(scores, count)
    assert chances.sum() == pytest.approx(min(count, np.count_nonzero(scores)))
    free = (chances < 1) & (scores > 0)
    assert np.all(chances <= 1) and np.allclose(
        chances[free] / scores[free], (chances[free] / scores[free])[:1], atol=0
    )


def test_each_row_has_weight_one_on_average():
    rng, scores, mean = np.random.default_rng(0), np.append(np.linspace(1, 3, 39), 50), np.zeros(40)
    for _ in range(3000):
        rows, weights = spread(scores, 12, rng, np.arange(40)[::-1])
        assert len(rows) <= 12
        mean[rows] += weights / 3000
    np.testing.assert_allclose(mean, 1, atol=0.2)
