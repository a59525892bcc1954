"""The compiled solvers of small problems, beside the ordinary ones and HiGHS."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest

from polyquery.regression.norm import Norm
from polyquery.regression.solvers.many import SharedMatrix, solve_many
from tests import oracles


@pytest.mark.parametrize("layout", oracles.LAYOUTS)
@pytest.mark.parametrize("p", [1, 1.05, 2, 40, math.inf])
def test_the_bound_and_the_loss_enclose_the_best_loss(layout, p):
    rng = np.random.default_rng(0)
    matrix, factors = oracles.arnoldi(oracles.LAYOUTS[layout](rng, 120), 4), rng.integers(1, 4, (2, 120)) / 3
    factors[1, ::9] = 0
    b = rng.standard_cauchy(factors.shape).round() * factors
    found = solve_many(SharedMatrix(matrix, np.eye(4)), b, factors, Norm(p))
    assert found.is_proved.all()
    for own, values, coefficients, lower in zip(factors, b, found.coefficients, found.lower, strict=True):
        best = oracles.norm(oracles.best_residual(matrix * own[:, None], values, p), p)
        assert lower <= best * (1 + 1e-12)
        assert oracles.norm(values - own * (matrix @ coefficients), p) <= best * (1 + 1e-9)


def test_the_kernels_run_with_the_jit_disabled():
    program = """
import numpy as np
from polyquery.regression.norm import Norm
from polyquery.regression.solvers.many import SharedMatrix, solve_many
matrix, b = np.linalg.qr(np.vander(np.arange(9.0), 2))[0], np.sin(np.arange(9.0))[None]
for p in 1, 1.5, np.inf:
    assert solve_many(SharedMatrix(matrix, np.eye(2)), b, None, Norm(p)).is_proved.all()
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
