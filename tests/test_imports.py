"""A program pays only for the parts that it uses."""

import subprocess
import sys

import numpy as np
import pytest

import polyquery as pq


def loaded_by(program, *arguments):
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules))\n"
    done = subprocess.run(
        [sys.executable, "-c", report + program, *arguments], text=True, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_the_package_alone_loads_no_library():
    assert not loaded_by("import polyquery") & {"numpy", "scipy"}


def test_a_plain_fit_of_a_table_loads_only_what_it_needs(tmp_path):
    x = np.linspace(0, 1, 300)
    np.savetxt(tmp_path / "t.csv", np.c_[x, np.exp(x) + np.sin(x * 1e4) * x], delimiter=",")
    loaded = loaded_by("from polyquery.cli import main; main()", "fit", tmp_path / "t.csv")
    slow = [f"scipy.{name}" for name in ("stats", "optimize", "interpolate", "spatial", "sparse", "ndimage")]
    slow += [f"polyquery.{name}" for name in ("active.api", "designs", "output.export", "output.plots")]
    loaded -= loaded_by("import scipy.linalg, scipy.special, typer.core")  # older ones bring more along
    assert "polyquery.fitting.api" in loaded
    assert not loaded & {*slow, "numba", "sympy", "pandas", "pyarrow", "rich.console"}


def test_every_public_name_is_there_and_no_other():
    assert sorted(name for names in pq._HOMES.values() for name in names) == sorted(pq.__all__)
    assert [getattr(pq, name).__name__ for name in pq.__all__] == pq.__all__
    assert set(pq.__all__) <= set(dir(pq))
    with pytest.raises(AttributeError, match="no attribute 'fitt'"):
        _ = pq.fitt
