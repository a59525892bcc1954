"""The data of the experiments in Meyer et al., and a small hard case for each structure."""

import numpy as np
from scipy import sparse

import polyquery as pq


def vandermonde_data(rng):
    """25,000 normal times, 20 columns, and t^10 under noise of variance 10^10."""
    t = rng.normal(size=25_000)
    return pq.Vandermonde(t, 20), t**10 + 1e5 * rng.normal(size=len(t))


def unstructured_data(rng):
    """25,000 × 10, where the first 100 rows alone determine six large coefficients."""
    matrix = np.zeros((25_000, 10))
    matrix[:100, :6], matrix[100:, 6:] = rng.normal(size=(100, 6)), rng.normal(size=(24_900, 4))
    x = rng.normal(size=10) * ([100] * 6 + [1] * 4)
    return matrix, matrix @ x + rng.normal(size=25_000)


def structures(rng, rows=12_000, columns=6):
    """One matrix of each structure, with rank 2 and two entries a row where those apply."""
    vandermonde = pq.Vandermonde(rng.uniform(-1, 1, rows), columns)
    low_rank = pq.LowRank(rng.normal(size=(rows, 2)), rng.normal(size=(2, columns)))
    pattern = rng.random((rows, columns)).argsort(axis=1) < 2
    sparse_rows = pq.SparseRows(sparse.csr_array(pattern * rng.normal(size=(rows, columns))))
    return {
        "Vandermonde": vandermonde,
        "block Vandermonde": pq.BlockVandermonde(rng.uniform(-1, 1, (rows, 2)), columns // 2),
        "low rank": low_rank,
        "sparse": sparse_rows,
        "low rank + sparse": low_rank + sparse_rows,
        "Vandermonde + sparse": vandermonde + sparse_rows,
        "low rank + Vandermonde": low_rank + vandermonde,
        "general": rng.normal(size=(rows, columns)),
    }


def spiked(matrix, rng):
    """A b with unit noise and one 30-sigma spike."""
    b = matrix @ rng.normal(size=matrix.shape[1]) + rng.normal(size=matrix.shape[0])
    b[rng.integers(len(b))] += 30
    return b
