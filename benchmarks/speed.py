"""Whole calls beside the peers, in one run: python -m benchmarks.speed [peers] [slow] [layouts] [others]"""

import sys
import warnings

import numpy as np

import polyquery as pq
from benchmarks import peers
from benchmarks.timing import median_time, paired, rest, timed

DEGREE = 20
LAYOUTS = {
    "uniform": lambda rng, n: rng.uniform(-1, 1, n),
    "sorted": lambda rng, n: np.linspace(-1, 1, n),
    "log-normal": lambda rng, n: rng.lognormal(0, 1, n),
    "heavy-tailed": lambda rng, n: rng.standard_t(3, n),
}
# Rows, options, peer.
JOBS = [
    (10**6, {"p": 2}, peers.chebfit),
    (10**6, {"p": 1}, peers.quantreg),
    (10**6, {"p": 1, "quantile": 0.9}, peers.quantreg),
    (10**6, {"p": 6}, peers.dense_newton),
    (10**6, {"p": 1.5}, peers.dense_newton),
]
SLOW_JOBS = [
    (10**5, {"p": np.inf}, peers.highs),
    (10**6, {"p": 1}, peers.statsmodels),
    (10**6, {"p": 1, "quantile": 0.9}, peers.statsmodels),
    (10**5, {"p": 6}, peers.clarabel),
]
SMALL = [(20, 2), (200, 3), (1000, 5), (10_000, 10)]  # rows and degree


def data(rows, layout="uniform"):
    """A smooth curve under skewed noise, which in the heavy-tailed layout has heavy tails too."""
    rng = np.random.default_rng(0)
    x = LAYOUTS[layout](rng, rows)
    return x, np.sin(3 * x) + (
        rng.pareto(3, rows) if layout == "heavy-tailed" else rng.exponential(size=rows)
    )


def loss(residuals, p, quantile=0.5):
    return np.sum(residuals * (quantile - (residuals < 0))) if p == 1 else np.linalg.norm(residuals, p)


def compare(rows, options, peer, layout="uniform", degree=DEGREE, pairs=5):
    x, y = data(rows, layout)
    job = ", ".join(f"{name} = {value}" for name, value in options.items())
    label = f"| {job}, degree {degree} | {rows:,} | {layout} | {peer.__name__} |"

    def ours():
        rest()
        return median_time(lambda: pq.fit_data(x, y, degree, **options), repeats=500, patience=0.3)

    pq.fit_data(x, y, degree, **options)  # the first call may compile
    try:
        run = paired(ours, lambda: peer(x, y, degree, **options), pairs)
    except peers.Missing as missing:
        print(f"{label} skipped: {missing} is missing |")
        return
    excess = loss(y - run.our_result(x), **options) / loss(run.their_result, **options) - 1
    times = f"{1e3 * run.ours:.3g} ms | {1e3 * run.theirs:.4g} ms"
    print(f"{label} {times} | {run.ratio:.3g}× | {excess:.0e} |", flush=True)


def lewis_weights():
    x, columns = (
        data(10**6)[0],
        4 * DEGREE + 1,
    )  # at p = 8 the lift has power 4, and its ℓ2 weights are wanted
    run = paired(
        lambda: median_time(lambda: pq.lewis_weights(pq.Vandermonde(x, columns), 2)),
        lambda: timed(lambda: peers.leverage_by_qr(x, columns)),
        pairs=3,
    )
    error = np.abs(run.our_result / run.their_result - 1).max()
    print(
        f"Lewis weights: {run.ours:.3f} s, dense QR {run.theirs:.2f} s, {run.ratio:.0f}×, error {error:.0e}"
    )


def sketch():
    x, y = data(10**7)
    run = paired(
        lambda: timed(lambda: pq.fit_data(x, y, DEGREE, p=6, method="sketch", rng=0)),
        lambda: timed(lambda: pq.fit_data(x, y, DEGREE, p=6)),
        pairs=9,
    )
    excess = run.our_result.error / run.their_result.error - 1
    print(f"sketch: {run.ours:.3f} s, exact {run.theirs:.3f} s, {run.ratio:.2f}×, excess {excess:.1e}")


def main(parts):
    warnings.simplefilter("ignore")  # curves swing between far outliers, and peers have their own complaints
    print("| Job | Rows | x | Peer | Ours | Theirs | Ratio | Our loss / theirs − 1 |")
    if "others" in parts:
        for rows, degree in SMALL:
            compare(rows, {"p": 2}, peers.polynomial_fit, degree=degree, pairs=15)
        lewis_weights()
        sketch()
    for job in JOBS * ("peers" in parts):
        compare(*job)
    for job in SLOW_JOBS * ("slow" in parts):
        compare(*job, pairs=1)
    for layout in list(LAYOUTS)[1:] * ("layouts" in parts):
        for job in JOBS:
            compare(*job, layout, pairs=1)


if __name__ == "__main__":
    main(sys.argv[1:] or ["peers", "slow", "layouts", "others"])
