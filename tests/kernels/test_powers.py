import math

import numpy as np
import pytest

from polyquery.kernels import powers
from polyquery.kernels.passes import Chunk
from polyquery.regression.newton_basis import leja_basis
from polyquery.regression.norm import Norm
from polyquery.regression.polynomial import SweptPolynomials
from polyquery.regression.problem import Block
from polyquery.regression.solvers.leverage import Leverage
from polyquery.regression.solvers.objective import MILD, Objective


@pytest.mark.parametrize("power", [1, 1.0001, 1.5, 2.7, 3, 6, 7, 40, 1e4, 1e8])
@pytest.mark.parametrize("scale", [1, 2.0**-1060, 2.0**1000])
def test_a_power_sum_is_exact_to_rounding_at_any_scale(power, scale):
    values = np.append(np.random.default_rng(0).uniform(-1, 1, 1001), [0, -1, 1 - 1 / power]) * scale
    peak, total = powers.power_sum(values, power)
    assert peak == scale
    assert total == pytest.approx(math.fsum(abs(v / scale) ** power for v in values), rel=4e-15)


@pytest.mark.parametrize("odd", [0.0, math.inf, -math.inf, math.nan])
def test_a_norm_that_is_zero_or_not_finite_stays_so(odd):
    values = np.insert(np.zeros(99), 50, odd)
    np.testing.assert_equal(Norm(3.0).measure(values, is_compiled=True).root, abs(odd))


@pytest.mark.parametrize("leverage", [Leverage(), Leverage(lambda x: 9 * x)])
@pytest.mark.parametrize(
    ("norm", "smoothing"),
    [
        (Norm(1.0), 0.1),
        (Norm(1.0, 0.9), 1e-9),
        (Norm(1.3), 1e-3),
        (Norm(2.5), 0),
        (Norm(6.0), 0),
        (Norm(300.0), 0),
    ],
)
def test_the_compiled_derivatives_are_numpys(norm, smoothing, leverage):
    x, residual = np.linspace(0, 1, 2777), np.append(np.random.default_rng(0).normal(size=2776), 0)
    block = Block(SweptPolynomials(leja_basis(x, 2), leja_basis(x, 3)), Chunk(x, residual))
    objective = Objective(norm, smoothing, leverage)
    compiled = objective.derivatives(block, residual)
    expected = objective._interpreted(residual, leverage(block))
    for name in ("peak", "loss", "slope", "curvature", *("mass", "drift") * (norm.p < MILD)):
        np.testing.assert_allclose(getattr(compiled, name), getattr(expected, name), 1e-11, 1e-15)
