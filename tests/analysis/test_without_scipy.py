"""The few routines that stand in for slow imports agree with SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import interpolate, stats

from polyquery.analysis.ranks import chance_of_rank_correlation, ranks_of
from polyquery.analysis.validation.cubics import monotone_at, spline_at


@pytest.mark.parametrize("count", [4, 5, 40])
@pytest.mark.parametrize("seed", range(8))
def test_cubics(count, seed):
    rng = np.random.default_rng(seed)
    knots, values = np.sort(rng.random(count)), rng.normal(size=count).round(seed % 3)
    at = np.r_[knots, np.linspace(-0.1, 1.1, 200)]
    for ours, theirs in [(spline_at, interpolate.CubicSpline), (monotone_at, interpolate.PchipInterpolator)]:
        assert_allclose(ours(knots, values, at), theirs(knots, values)(at), rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("slope", [0, -0.5, 3, 1e9])
def test_ranks_with_ties(slope):
    left, noise = np.random.default_rng(0).integers(9, size=(2, 30))
    right = slope * left + noise * (slope < 1e9)
    assert_array_equal(ranks_of(right), stats.rankdata(right))
    assert_allclose(
        chance_of_rank_correlation(left, right), stats.spearmanr(left, right).pvalue, 1e-9, 1e-100
    )
