"""The kernels under a numba that is not in its usual state."""

import importlib.util
import os
import subprocess
import sys

import numba
import pytest

from polyquery.kernels.compiled import kernel

SOURCE = """
def twice(x):
    return 2 * x
"""

FITS = """
import numpy as np, polyquery as pq
from polyquery.kernels import loading, powers
from polyquery.regression import polynomial

assert not hasattr(powers.power_sum, "signatures")
assert np.allclose(powers.power_sum(np.array([1.0, -2.0, 0.0]), 3.0), (2, 1.125), rtol=1e-14)
x = np.linspace(0, 1, 300)
y = np.exp(x) + np.sin(99 * x)
expected = {p: pq.fit_data(x, y, 2, p=p).error for p in (1.5, 3)}
polynomial.DENSE_ROWS = loading._LEAST_WORK = 0  # so that few rows take the way of many
for p, error in expected.items():
    assert abs(pq.fit_data(x, y, 2, p=p).error / error - 1) < 1e-6
"""


@pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is cached")
@pytest.mark.parametrize(("suffix", "content"), [("nbi", b""), ("nbi", b"\0" * 50), ("nbc", b"")])
def test_a_damaged_cache_is_rebuilt(tmp_path, monkeypatch, suffix, content):
    def load():
        spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        monkeypatch.setitem(sys.modules, "doubling", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return kernel("float64(float64)")(module.twice)

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (tmp_path / "doubling.py").write_text(SOURCE)
    load()
    (cached,) = tmp_path.rglob(f"*.{suffix}")
    cached.write_bytes(content)
    assert load()(2.0) == 4.0
    assert sum(load().stats.cache_hits.values()) == 1


def test_fits_are_the_same_with_the_jit_disabled():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", FITS], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
