"""How polyquery uses the machine: python -m benchmarks.machine"""

import os
import pickle
import re
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path
from unittest import mock

import numba
import numpy as np
from threadpoolctl import threadpool_limits

import polyquery as pq
from benchmarks.speed import DEGREE, data
from benchmarks.timing import median_time
from polyquery.kernels import compiled, powers
from polyquery.kernels.cluster import DaskRows
from polyquery.kernels.passes import BLOCK_ROWS, Rows
from polyquery.regression.newton_basis import leja_basis

NORMS = [2, 1, 1.5, 6, np.inf]


def vector_instructions():
    for kernel in (compiled.horner, compiled.moments, powers._raise, powers.derivatives, powers.power_sum):
        options = {name: kernel.targetoptions[name] for name in ("fastmath", "error_model")}
        fresh = numba.njit(kernel.signatures[0], **options)(kernel.py_func)
        code = fresh.inspect_asm(fresh.signatures[0])  # a cached kernel does not show its code
        registers = re.findall(r"v?(?:mul|add|sub|fn?m(?:add|sub)\d+)pd\s.*%([xyz]mm)", code)
        print(
            f"{kernel.__name__}: {len(registers)} packed arithmetic instructions on {sorted(set(registers))}"
        )


def share_of_peak():
    """One core.

    The peak is what BLAS reaches on a large product, with every operation a fused multiply-add.
    """
    matrix, x = np.ones((1500, 1500)), data(BLOCK_ROWS)[0]
    with threadpool_limits(1):
        peak = 2 * len(matrix) ** 3 / median_time(lambda: matrix @ np.asfortranarray(matrix))[0]
    basis, coefficients = leja_basis(x, 2 * DEGREE + 1), np.ones(2 * DEGREE + 1)
    for kernel, first in [(basis.horner, coefficients), (basis.moments, x)]:
        rate = 4 * 2 * DEGREE * len(x) / median_time(lambda k=kernel, f=first: k(f, x, True), repeats=500)[0]
        print(f"{kernel.__name__}: {rate / 1e9:.0f} of {peak / 1e9:.0f} Gflop/s, {rate / peak:.0%}")


def second_thread():
    x, y = data(10**7)
    for p in NORMS:
        one, two = (
            median_time(lambda w=w, p=p: pq.fit_data(x, y, DEGREE, p=p, workers=w), 3)[0] for w in (1, 2)
        )
        print(f"p = {p}: {one:.2f} s on one thread, {two:.2f} s on two, {one / two:.2f}×", flush=True)
    fit = pq.fit_data(x, y, DEGREE)
    ours, theirs = median_time(lambda: fit(x))[0], median_time(lambda: fit.polynomial(x), 1)[0]
    print(f"evaluation at 10^7 points: {ours:.3f} s, NumPy's Chebyshev {theirs:.2f} s, {theirs / ours:.0f}×")


def traced(work):
    """The peak of allocated memory, and the number of passes over many rows."""
    sweep, passes = Rows.sweep, []
    Rows.sweep = lambda rows, kernel: passes.append(rows.size > 10**6) or sweep(rows, kernel)
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1], sum(passes)
    finally:
        tracemalloc.stop()
        Rows.sweep = sweep


def out_of_core():
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / "x.npy", Path(folder) / "y.npy"]
        for path, column in zip(paths, data(10**8), strict=True):
            np.save(path, column)
        x, y = (np.load(path, mmap_mode="r") for path in paths)
        os.sync()
        print("| p | 10^7 rows | 10^8 rows | Ratio | Allocated | Passes |")
        for p in NORMS:
            small, large = (
                median_time(lambda n=n, p=p: pq.fit_data(x[:n], y[:n], DEGREE, p=p), 3, 4)[0]
                for n in (10**7, 10**8)
            )
            memory, passes = traced(lambda p=p: pq.fit_data(x, y, DEGREE, p=p))
            times = f"{small:.2f} s | {large:.1f} s | {large / small:.1f}"
            print(f"| {p} | {times} | {memory / 1e6:.0f} MB | {passes} |", flush=True)


def cluster():
    """What a pass over Dask chunks costs, and what it sends back."""
    import dask.array as da
    from distributed import Client

    rng = da.random.default_rng(0)
    x = rng.uniform(-1, 1, 10**7, chunks=10**6)
    y = da.sin(3 * x) + rng.exponential(size=10**7, chunks=10**6)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        x, y = client.persist([x, y])
        print("| p | 10^7 rows | Passes | Largest result of a pass |")
        for p in NORMS:
            seconds, sizes, sweep = (
                median_time(lambda p=p: pq.fit_data(x, y, DEGREE, p=p), 3)[0],
                [],
                DaskRows.sweep,
            )

            def measured(rows, kernel, sizes=sizes, sweep=sweep):
                sizes.append(len(pickle.dumps(result := sweep(rows, kernel))))
                return result

            with mock.patch.object(DaskRows, "sweep", measured):
                pq.fit_data(x, y, DEGREE, p=p)
            print(f"| {p} | {seconds:.1f} s | {len(sizes)} | {max(sizes) / 1e3:.0f} kB |", flush=True)


def start_up():
    def seconds(setup, work, **environment):
        timed = f"t = time.perf_counter(); {work}; print(time.perf_counter() - t)"
        command = [sys.executable, "-c", f"import time, numpy, scipy.linalg; {setup}; {timed}"]
        return float(subprocess.check_output(command, env=os.environ | environment))

    setup, work = (
        "from polyquery import fit_data; x = numpy.linspace(0, 1, 10**5)",
        "fit_data(x, x**9, 5, p=3)",
    )
    with tempfile.TemporaryDirectory() as cache:
        as_installed = {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}  # with bytecode
        imports = [seconds("pass", "from polyquery import fit_data", **as_installed) for _ in range(7)]
        print(f"import: {np.median(imports):.3f} s")
        for state in ("compiling", "from the cache"):
            print(f"first large fit, {state}: {seconds(setup, work, NUMBA_CACHE_DIR=cache):.2f} s")


if __name__ == "__main__":
    for part in (vector_instructions, share_of_peak, start_up, second_thread, out_of_core, cluster):
        part()
