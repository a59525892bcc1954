"""Whole calls beside the peers, in one run: python -m benchmarks.speed [peers] [layouts] [others]"""

import sys
import warnings

import numpy as np

import polyquery as pq
from benchmarks import peers
from benchmarks.timing import median_time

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
    (10**5, {"p": np.inf}, peers.highs),
]
SLOW_JOBS = [
    (10**6, {"p": 1}, peers.statsmodels),
    (10**6, {"p": 1, "quantile": 0.9}, peers.statsmodels),
    (10**5, {"p": 6}, peers.clarabel),
]


def data(rows, layout="uniform"):
    """A smooth curve under skewed noise, which in the heavy-tailed layout has heavy tails too."""
    rng = np.random.default_rng(0)
    x = LAYOUTS[layout](rng, rows)
    return x, np.sin(3 * x) + (
        rng.pareto(3, rows) if layout == "heavy-tailed" else rng.exponential(size=rows)
    )


def loss(residuals, p, quantile=0.5):
    return np.sum(residuals * (quantile - (residuals < 0))) if p == 1 else np.linalg.norm(residuals, p)


def compare(rows, options, peer, layout="uniform", degree=DEGREE):
    x, y = data(rows, layout)
    label = (
        f"| {', '.join(f'{k} = {v}' for k, v in options.items())} | {rows:,} | {layout} | {peer.__name__} |"
    )

    def timed():
        return median_time(lambda: pq.fit_data(x, y, degree, **options), repeats=2000, patience=1.5)

    pq.fit_data(x, y, degree, **options)  # the first call may compile
    # Before and after the peer, so that both meet the same load on a shared machine.
    ours, fit = timed()
    try:
        theirs, residuals = peer(x, y, degree, **options)
    except peers.Missing as missing:
        print(f"{label} skipped: {missing} is missing |")
        return
    ours = (ours + timed()[0]) / 2
    excess = loss(y - fit(x), **options) / loss(residuals, **options) - 1
    print(
        f"{label} {1e3 * ours:.3g} ms | {1e3 * theirs:.4g} ms | {theirs / ours:.3g}× | {excess:.0e} |",
        flush=True,
    )


def lewis_weights():
    x, columns = (
        data(10**6)[0],
        4 * DEGREE + 1,
    )  # at p = 8 the lift has power 4, and its ℓ2 weights are wanted
    ours, weights = median_time(lambda: pq.lewis_weights(pq.Vandermonde(x, columns), 2))
    theirs, exact = median_time(lambda: peers.leverage_by_qr(x, columns), repeats=2)
    error = np.abs(weights / exact - 1).max()
    print(f"Lewis weights: {ours:.3f} s, dense QR {theirs:.2f} s, {theirs / ours:.0f}×, error {error:.0e}")


def sketch():
    x, y = data(10**7)
    pairs = []
    for _ in range(10):
        seconds, best = median_time(lambda: pq.fit_data(x, y, DEGREE, p=6), 1)
        quick, fit = median_time(lambda: pq.fit_data(x, y, DEGREE, p=6, method="sketch", rng=0), 1)
        pairs.append((seconds, quick))
    exact, ours = np.median(pairs, axis=0)
    excess = fit.error / best.error - 1
    print(f"sketch: {ours:.3f} s, exact {exact:.3f} s, {exact / ours:.2f}×, excess {excess:.1e}")


def main(parts):
    warnings.simplefilter("ignore")  # curves swing between far outliers, and peers have their own complaints
    print("| Job | Rows | x | Peer | Ours | Theirs | Ratio | Our loss / theirs − 1 |")
    if "others" in parts:
        compare(1000, {"p": 2}, peers.polynomial_fit, degree=5)
        lewis_weights()
        sketch()
    for job in (JOBS + SLOW_JOBS) * ("peers" in parts):
        compare(*job)
    for layout in list(LAYOUTS)[1:] * ("layouts" in parts):
        for job in JOBS:
            compare(*job, layout)


if __name__ == "__main__":
    main(sys.argv[1:] or ["peers", "layouts", "others"])
