"""The three experiments of Meyer et al., with their sizes and trial counts: python -m benchmarks.paper"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import polyquery as pq
from benchmarks.paper_data import spiked, structures, unstructured_data, vandermonde_data
from benchmarks.timing import median_time

METHODS = ["uniform", "lewis", "grouped", "sketch"]
FIGURE = Path(__file__).parents[1] / "docs" / "images" / "paper.png"
FLOOR = 1e-6  # smaller excesses are drawn here


def quartiles(matrix, b, p, rows, trials):
    """For each method, the quartiles of the excess loss over the trials."""
    best = pq.lp_regression(matrix, b, p).loss

    def excess(method, seed):
        return pq.lp_regression(matrix, b, p, method=method, rows=rows, rng=seed).loss / best - 1

    return [
        np.percentile([excess(method, seed) for seed in range(trials)], [25, 50, 75]) for method in METHODS
    ]


def panel(axes, title, label, values, measure):
    results = np.array([measure(value) for value in values])
    print(f"\n{title}\n\n| {label} | {' | '.join(METHODS)} |")
    for value, row in zip(values, results, strict=True):
        print(f"| {value} | {' | '.join(f'{median:.2g}' for median in row[:, 1])} |", flush=True)
    for method, (low, median, high) in zip(
        METHODS, np.maximum(results, FLOOR).transpose(1, 2, 0), strict=True
    ):
        axes.semilogy(values, median, "o-", markersize=3, label=method)
        axes.fill_between(values, low, high, alpha=0.2)
    axes.set(title=title, xlabel=label)
    axes.grid(alpha=0.3)


def spike_table():
    print("\n| structure | lewis | grouped | sketch |  (worst excess of 10, and seconds)")
    rng = np.random.default_rng(1)
    for name, matrix in structures(rng).items():
        b = spiked(matrix, rng)
        best, cells = pq.lp_regression(matrix, b, 5).loss, []
        for method in METHODS[1:]:
            runs = [
                median_time(
                    lambda m=method, a=matrix, b=b: pq.lp_regression(a, b, 5, method=m, rows=1000, rng=rng), 1
                )
                for _ in range(10)
            ]
            cells.append(
                f"{max(s.loss for _, s in runs) / best - 1:.1g}, {np.median([t for t, _ in runs]):.2f} s"
            )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main():
    spike_table()
    rng = np.random.default_rng(0)
    vandermonde, unstructured = vandermonde_data(rng), unstructured_data(rng)
    figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    panel(
        axes[0],
        "Vandermonde, 1000 rows",
        "p",
        [2, 4, 6, 9, 12, 16, 20, 25],
        lambda p: quartiles(*vandermonde, p, 1000, 30),
    )
    panel(
        axes[1],
        "Vandermonde, p = 6",
        "rows",
        [100, 250, 500, 1000, 2000, 3000],
        lambda m: quartiles(*vandermonde, 6, m, 30),
    )
    panel(
        axes[2],
        "Unstructured, p = 6",
        "rows",
        [10, 25, 50, 100, 250, 500, 1000],
        lambda m: quartiles(*unstructured, 6, m, 50),
    )
    axes[0].set_ylabel("loss / best loss − 1")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper")
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=100)


if __name__ == "__main__":
    main()
