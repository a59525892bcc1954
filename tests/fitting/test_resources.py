"""Memory maps, threads, forks and read-only installations."""

import os
import shutil
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import polyquery as pq

NORMS = [1, 1.5, 2, 6, np.inf]


def rows(n):
    rng = np.random.default_rng(0)
    x = rng.random(n)
    return x, np.sin(5 * x) + rng.exponential(size=n)


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    path = tmp_path_factory.mktemp("maps") / "rows.npy"
    np.save(path, np.column_stack(rows(4_300_000)).astype(np.float32))
    return np.load(path, mmap_mode="r")


@pytest.mark.parametrize("p", NORMS)
def test_a_memory_map_is_never_copied(mapped, p):
    expected = pq.fit_data(*np.array(mapped.T, float), 3, p=p)
    tracemalloc.start()
    fit = pq.fit_data(mapped[:, 0], mapped[:, 1], 3, p=p, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * len(mapped)
    np.testing.assert_array_equal(fit.coefficients(), expected.coefficients())


def test_concurrent_fits_equal_lone_ones():
    x, y = rows(80_000)
    with ThreadPoolExecutor(5) as pool:
        together = list(pool.map(lambda p: pq.fit_data(x, y, 5, p=p).error, NORMS * 2))
    assert together == [pq.fit_data(x, y, 5, p=p).error for p in NORMS] * 2


PROGRAM = """
import numpy as np, polyquery as pq
x = np.linspace(0, 1, 100_000)
def work(_=None):
    return round(pq.fit_data(x, np.abs(x - 0.5), 2, p=np.inf).error, 4)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_forked_children_can_fit_after_the_parent_has():
    forking = "import multiprocessing as m; work(); print(m.get_context('fork').Pool(2).map(work, range(2)))"
    assert (
        subprocess.check_output([sys.executable, "-c", PROGRAM + forking], text=True, timeout=120)
        == "[0.0625, 0.0625]\n"
    )


def test_an_installation_with_nowhere_to_cache_works(tmp_path):
    package = shutil.copytree(
        Path(pq.__file__).parent, tmp_path / "polyquery", ignore=shutil.ignore_patterns("__pycache__")
    )
    blocked = package / "kernels" / "__pycache__"
    blocked.touch()  # a file in the folder's place stops even root
    environment = os.environ | dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked / "home")
    )
    program = PROGRAM + "print(work(), pq.__file__)"
    output = subprocess.check_output(
        [sys.executable, "-c", program], text=True, cwd=tmp_path, env=environment
    )
    assert output.split() == ["0.0625", str(package / "__init__.py")]


def test_progress_counts_the_passes(capsys):
    pq.fit_data(*rows(100_000), 2, progress=True)
    assert "over the data" in capsys.readouterr().err
