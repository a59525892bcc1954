import os
import pickle
import signal

import numpy as np
import pandas as pd
import pytest

import polyquery as pq
from polyquery.kernels import cluster as dask_passes

da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")

N = 120_000
RNG = np.random.default_rng(0)
X = RNG.uniform(0, 3, N)
Y = np.sin(X) + RNG.exponential(size=N)


def same(fit, expected):
    assert fit.n_rows == expected.n_rows and fit.converged
    assert fit.error == pytest.approx(expected.error, rel=1e-6)
    np.testing.assert_allclose(fit.coefficients(), expected.coefficients(), rtol=1e-5)


@pytest.mark.parametrize("p", [1, 1.5, 2, 6, np.inf])
def test_unequal_chunks_give_the_fit_in_memory(p):
    x, y = da.from_array(X, chunks=((70_000, 0, 7, N - 70_007),)), da.from_array(Y, chunks=50_000)
    same(pq.fit_data(x, y, 3, p=p, sigma=1 + X), pq.fit_data(X, Y, 3, p=p, sigma=1 + X))


def test_unknown_chunk_sizes():
    x, y = da.from_array(X, chunks=30_000), da.from_array(Y, chunks=30_000)
    kept = x[x > 1]
    same(pq.fit_data(kept, y[x > 1], 2), pq.fit_data(X[X > 1], Y[X > 1], 2))
    assert np.isnan(kept.shape[0])


def test_dataframe_columns_with_dates_and_gaps():
    frame = pd.DataFrame(
        {"t": pd.date_range("2024-01-01", periods=N, freq="min", tz="UTC"), "y": pd.array(Y, "Float64")}
    )
    frame.loc[100_001, "y"] = pd.NA
    remote = dd.from_pandas(frame, npartitions=3)
    with pytest.raises(ValueError, match="y is nan in row 100001"):
        pq.fit_data(remote.t, remote.y, 2)
    same(
        pq.fit_data(remote.t, remote.y, 2, nan_policy="omit"),
        pq.fit_data(frame.t, frame.y, 2, nan_policy="omit"),
    )


def test_bad_collections_are_refused():
    with pytest.raises(ValueError, match="y has 5 rows"):
        pq.fit_data(da.ones(6), da.ones(5), 0)
    with pytest.raises(TypeError, match="y must hold real numbers"):
        pq.fit_data(da.ones(6), da.ones(6) * 1j, 0)


@pytest.mark.parametrize("options", [{"p": 1}, {"p": np.inf}, {"p": 6, "method": "sketch"}])
def test_little_reaches_the_client(monkeypatch, options):
    sweep, received = dask_passes.DaskRows.sweep, []

    def measured(self, kernel):
        received.append(len(pickle.dumps(result := sweep(self, kernel))))
        return result

    monkeypatch.setattr(dask_passes.DaskRows, "sweep", measured)
    x = da.random.default_rng(0).random(1_000_000, chunks=250_000)
    pq.fit_data(x, x**5 + da.random.default_rng(1).random(1_000_000, chunks=250_000), 3, **options)
    assert 0 < sum(received) < x.nbytes / 20


def test_a_worker_that_is_killed_mid_fit_changes_nothing(cluster, monkeypatch):
    x = da.random.default_rng(0).random(N, chunks=15_000)
    y = da.sin(3 * x) + da.random.default_rng(1).exponential(size=N, chunks=15_000)
    expected = pq.fit_data(x.compute(), y.compute(), 3, p=3)
    victim = next(iter(cluster.run(os.getpid).values()))
    sweep, passes = dask_passes.DaskRows.sweep, []

    def sabotaged(self, kernel):
        passes.append(None)
        is_due = len(passes) == 4

        def fatal(block):
            if is_due and os.getpid() == victim:
                os.kill(victim, signal.SIGKILL)
            return kernel(block)

        return sweep(self, fatal)

    monkeypatch.setattr(dask_passes.DaskRows, "sweep", sabotaged)
    same(pq.fit_data(*cluster.persist([x, y]), 3, p=3), expected)
    assert victim not in cluster.run(os.getpid).values()
