"""Error against calls, beside fixed designs and other packages: python -m benchmarks.queries [PART ...]"""

import contextlib
import importlib.util
import io
import itertools
import sys
import time
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from numpy.polynomial import chebyshev
from PIL import Image
from scipy.stats import gmean

import polyquery as pq
from benchmarks.functions import HELD_OUT, TUNING
from benchmarks.reference import Reference

IMAGES = Path(__file__).parents[1] / "docs" / "images"
HALVES = {"tuning": TUNING, "held out": HELD_OUT}
FUNCTIONS = TUNING | HELD_OUT
GROUPS = {
    f"{half}, {kind}": [name for name in functions if functions[name][0] == kind]
    for kind in ("rough", "analytic")
    for half, functions in HALVES.items()
}
NORMS = (1, 2, 4, np.inf)
FLOOR = 1e-9  # a smaller excess counts as this, so that rounding earns no gain
COARSE_FLOOR = 1e-5  # a second floor, well above the reference rule's own error of about 1e-6
NEGLIGIBLE = 1e-4
CEILING = 100.0  # a larger excess is drawn and averaged as this
DEGREE = 16  # of the plots and of the one-round methods
BUDGETS = (24, 34, 48, 68, 102, 150, 220, 320)


@cache
def reference(name):
    return Reference(FUNCTIONS[name][1])


@cache
def best_error(name, degree, p):
    exact = reference(name)
    return exact.error(exact.best_for(exact.f, degree, p), p)


def excess(name, approximation, degree, p):
    """The error over the best possible error, less 1."""
    return max(reference(name).error(approximation, p) / best_error(name, degree, p) - 1, FLOOR)


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


# Six calls a coefficient


class Case(NamedTuple):
    name: str
    degree: int
    p: float
    ours: float  # the adaptive method's excess
    fixed: float  # the lower excess of the two fixed Chebyshev methods
    honesty: float  # the reported error over the true one
    converged: bool


def run_case(name, degree, p):
    exact, calls = reference(name), 6 * (degree + 1)
    fit = pq.fit(exact.f, degree, p=p, budget=calls)
    fixed = min(
        excess(name, way(degree, p, calls), degree, p) for way in (exact.interpolated, exact.weighted)
    )
    honesty = fit.error / exact.error(fit, p)
    return Case(name, degree, p, excess(name, fit, degree, p), fixed, honesty, fit.converged)


def gain(cases, floor=FLOOR):
    return f"{gmean([max(case.fixed, floor) / max(case.ours, floor) for case in cases]):,.0f}"


def print_gains(groups):
    def rows(cases):
        for degree in sorted({case.degree for case in cases}):
            yield degree, [case for case in cases if case.degree == degree]
        yield "all", cases

    def by_norm(cases):
        return [gain([case for case in cases if case.p == p]) for p in NORMS]

    print_table(
        f"Geometric mean gain over the better fixed method, with a floor of {FLOOR:g} on the excess",
        ["Functions", "Degree", *(f"p = {p}" for p in NORMS), "All p", f"All p, floor {COARSE_FLOOR:g}"],
        [
            [group, degree, *by_norm(cases), gain(cases), gain(cases, COARSE_FLOOR)]
            for group in groups
            if "rough" in group
            for degree, cases in rows(groups[group])
        ],
    )


def print_losses(groups):
    def is_bad(case):
        return case.ours > max(3 * case.fixed, NEGLIGIBLE)

    def summary(cases):
        resolved = [case.ours for case in cases if case.fixed < NEGLIGIBLE]
        losses = sum(case.ours > max(case.fixed, COARSE_FLOOR) for case in cases)
        return len(cases), losses, max(case.ours for case in cases), len(resolved), max(resolved)

    print_table(
        f"Losses (an excess above theirs and {COARSE_FLOOR:g}). Resolved: theirs is below {NEGLIGIBLE:g}",
        ["Functions", "Cases", "Losses", "Worst excess", "Resolved", "Worst resolved excess"],
        [[group, *summary(cases)] for group, cases in groups.items()],
    )
    print_table(
        f"Every case that is worse than both 3 times theirs and {NEGLIGIBLE:g}",
        ["Functions", "Function", "Degree", "p", "Ours", "Theirs"],
        [[group, *case[:5]] for group, cases in groups.items() for case in cases if is_bad(case)],
    )


def print_honesty(groups):
    def is_off(case):
        return not abs(case.honesty - 1) <= 0.25

    print_table(
        "The reported error over the true error",
        ["Functions", "Converged", "Cases", "Off by over 25%", "Lowest", "Highest"],
        [
            [group, converged, len(ratios), sum(map(is_off, chosen)), min(ratios), max(ratios)]
            for converged in (True, False)
            for group, cases in groups.items()
            if (chosen := [case for case in cases if case.converged == converged])
            if (ratios := [case.honesty for case in chosen])
        ],
    )
    print_table(
        "Every case that is off by over 25%",
        ["Function", "Degree", "p", "Ratio", "Converged"],
        [[*case[:3], *case[-2:]] for case in itertools.chain(*groups.values()) if is_off(case)],
    )


def six_calls():
    groups = {
        group: list(itertools.starmap(run_case, itertools.product(names, (6, 10, 16, 20), NORMS)))
        for group, names in GROUPS.items()
    }
    print_gains(groups)
    print_losses(groups)
    print_honesty(groups)


# Noise, overhead and the one-round methods


def noisy_error(f, p, sigma, outliers, method, seed):
    rng = np.random.default_rng(seed)

    def measured(x):
        return f(x) + sigma * rng.normal() + (rng.random() < outliers) * rng.normal(0, 20)

    x = np.linspace(-1, 1, 2001)
    return np.mean(np.abs(pq.fit(measured, 9, p=p, budget=60, method=method, rng=rng)(x) - f(x)) ** p) ** (
        1 / p
    )


def noise(seeds=50):
    functions = {"sin 3x": lambda x: np.sin(3 * x), "abs(x - 0.25)": TUNING["abs(x - 0.25)"][1]}

    def ratios(*setting):
        ours, theirs = (
            [noisy_error(*setting, m, seed) for seed in range(seeds)] for m in ("adaptive", "lewis")
        )
        return [
            measure(ours) / measure(theirs) for measure in (np.median, lambda e: np.quantile(e, 0.9), np.mean)
        ]

    print_table(
        f"Error from the clean function, adaptive over lewis: degree 9, 60 calls, {seeds} seeds",
        ["Function", "p", "Noise", "Outliers", "Medians", "90th percentiles", "Means"],
        [
            [name, p, sigma, f"{outliers:.0%}", *ratios(f, p, sigma, outliers)]
            for name, f in functions.items()
            for p, outliers in ((2, 0), (1, 0.1))
            for sigma in (0.1, 1e-3)
        ],
    )


def overhead():
    def seconds(f, p):
        start = time.process_time()
        pq.fit(f, 20, p=p, budget=100)
        return time.process_time() - start

    seconds(abs, 1)  # loads what is imported on first use
    times = {p: [seconds(f, p) for _, f in FUNCTIONS.values()] for p in NORMS}
    print_table(
        "Processor seconds for 100 calls at degree 20",
        ["p", "Median", "Worst"],
        [[p, np.median(row), max(row)] for p, row in times.items()],
    )


def one_round(seeds=10):
    methods, calls = ("lewis", "lewis-iid", "uniform"), 4 * (DEGREE + 1)

    def median(functions, p, method):
        return np.median(
            [
                excess(name, pq.fit(f, DEGREE, p=p, budget=calls, method=method, rng=seed), DEGREE, p)
                for name, (_, f) in functions.items()
                for seed in range(seeds)
            ]
        )

    print_table(
        f"Median excess at degree {DEGREE} from {calls} calls, {seeds} seeds a function",
        ["Functions", "p", *methods],
        [
            [half, p, *(median(functions, p, method) for method in methods)]
            for half, functions in HALVES.items()
            for p in (1, 2, 5)
        ],
    )


# Error against calls


class Counted:
    """A function that counts the distinct points at which it is called, as a caller with a cache would."""

    def __init__(self, f):
        self._f, self.points = f, set()

    def __call__(self, x):
        self.points.update(np.ravel(x).tolist())
        return self._f(x)


def aaa(exact, p, calls):
    """The best polynomial for baryrat's rational approximation on Chebyshev nodes."""
    import baryrat

    nodes = chebyshev.chebpts1(calls)
    rational = baryrat.aaa(nodes, exact.f(nodes), mmax=min(calls // 2, 100))
    return exact.best_for(rational, DEGREE, p)


@cache
def chebfun(name):
    """The calls of chebpy's constructor, and its result's values on the reference rule."""
    import chebpy

    counted = Counted(reference(name).f)
    result = chebpy.chebfun(counted, [-1, 1])
    return len(counted.points), result(reference(name).x)


def chebpy_run(name, p):
    calls, values = chebfun(name)
    return calls, reference(name).best_for(lambda _: values, DEGREE, p)


def brasil_run(name, p):
    """baryrat's minimax iteration, with a constant denominator."""
    import baryrat

    counted = Counted(reference(name).f)
    with contextlib.redirect_stdout(io.StringIO()):  # it prints when it does not converge
        result = baryrat.brasil(counted, (-1, 1), (DEGREE, 0))
    return len(counted.points), result


# Methods that take a budget. Label: (package, colour, the fit from a reference, p and the calls).
CURVES = {
    "polyquery adaptive": ("polyquery", "black", lambda r, p, n: pq.fit(r.f, DEGREE, p=p, budget=n)),
    "polyquery lewis": (
        "polyquery",
        "#56b4e9",
        lambda r, p, n: pq.fit(r.f, DEGREE, p=p, budget=n, method="lewis", rng=n),
    ),
    "Chebyshev interpolation": ("numpy", "#d55e00", lambda r, p, n: r.interpolated(DEGREE, p, n)),
    "weighted Chebyshev nodes": ("numpy", "#e6b800", lambda r, p, n: r.weighted(DEGREE, p, n)),
    "baryrat AAA": ("baryrat", "#009e73", aaa),
}
# Methods that decide their own calls. Label: (package, style, norms, the calls and fit from a name and p).
POINTS = {
    "chebpy": ("chebpy", {"color": "#0072b2", "marker": "s"}, (2, np.inf), chebpy_run),
    "baryrat BRASIL": ("baryrat", {"color": "#cc79a7", "marker": "^"}, (np.inf,), brasil_run),
}


def installed(methods):
    missing = [label for label, (package, *_) in methods.items() if not importlib.util.find_spec(package)]
    for label in missing:
        print(f"skipped {label}: not installed; see benchmarks/requirements.txt")
    return [label for label in methods if label not in missing]


def measure_curve(label, name, p):
    method = CURVES[label][-1]
    excesses = [excess(name, method(reference(name), p, calls), DEGREE, p) for calls in BUDGETS]
    return np.fmin(excesses, CEILING)


def measure_point(label, name, p):
    calls, approximation = POINTS[label][-1](name, p)
    return calls, np.fmin(excess(name, approximation, DEGREE, p), CEILING)


def draw_curves(axes, title, curves, names):
    for label, by_name in curves.items():
        emphasis = {"linewidth": 2.2, "zorder": 3} if "adaptive" in label else {"linewidth": 1.3}
        mean = gmean([by_name[name] for name in names])
        axes.loglog(BUDGETS, mean, color=CURVES[label][1], label=label, **emphasis)
    axes.set_title(title, fontsize=10)
    axes.set(ylim=(FLOOR / 4, 4 * CEILING), yticks=[1e-9, 1e-6, 1e-3, 1])
    axes.minorticks_off()
    axes.grid(alpha=0.3)


def save(figure, legend_from, name):
    figure.supxlabel("calls")
    figure.supylabel(f"excess error at degree {DEGREE}: error / best − 1")
    figure.legend(
        *legend_from.get_legend_handles_labels(), loc="outside upper center", ncols=7, frameon=False
    )
    figure.savefig(picture := io.BytesIO(), dpi=90)
    Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(IMAGES / name)


def plot_groups(curves, points):
    figure, grid = plt.subplots(2, 4, figsize=(14, 7), sharex=True, sharey=True, layout="constrained")
    for row, p in zip(grid, curves, strict=True):
        for axes, (group, names) in zip(row, GROUPS.items(), strict=True):
            draw_curves(axes, f"p = {p}: {group}", curves[p], names)
            for label, by_name in points[p].items():
                calls, excesses = zip(*(by_name[name] for name in names), strict=True)
                axes.scatter(calls, excesses, s=24, label=label, zorder=4, **POINTS[label][1])
    save(figure, grid[-1, -1], "queries.png")


def plot_functions(curves, p):
    figure, grid = plt.subplots(6, 4, figsize=(12, 13), sharex=True, sharey=True, layout="constrained")
    for axes, name in zip(grid.flat, FUNCTIONS, strict=True):
        draw_curves(axes, f"{name}{' (held out)' * (name in HELD_OUT)}", curves, [name])
        axes.set_xticks([25, 50, 100, 200], ["25", "50", "100", "200"])
    save(figure, grid[0, 0], f"queries-p{p}.png")


def print_curves(curves, calls=102):
    column = BUDGETS.index(calls)
    print_table(
        f"Geometric mean excess at degree {DEGREE} from {calls} calls",
        ["p", "Method", *GROUPS],
        [
            [p, label, *(gmean([by_name[name][column] for name in names]) for names in GROUPS.values())]
            for p in curves
            for label, by_name in curves[p].items()
        ],
    )


def print_losses_by_budget(curves):
    def losses(by_label, names):
        ours, *others = np.array([[by_name[name] for name in names] for by_name in by_label.values()])
        return np.sum(ours > np.maximum(3 * np.min(others, axis=0), NEGLIGIBLE), axis=0)

    print_table(
        f"Functions on which adaptive is worse than both 3 times the best other method and {NEGLIGIBLE:g}",
        ["Functions", "p", *(f"{calls} calls" for calls in BUDGETS)],
        [[half, p, *losses(curves[p], names)] for half, names in HALVES.items() for p in curves],
    )


def print_points(points):
    def unbudgeted(name):
        fit = pq.fit(reference(name).f, DEGREE, p=np.inf)
        return fit.n_queries, excess(name, fit, DEGREE, np.inf)

    def summary(runs):
        calls, excesses = np.transpose(runs)
        return f"{np.median(calls):,.0f}", np.median(excesses), excesses.max()

    methods = {"polyquery adaptive": {name: unbudgeted(name) for name in FUNCTIONS}} | points
    print_table(
        f"With no budget, at degree {DEGREE} and p = inf",
        ["Functions", "Method", "Median calls", "Median excess", "Worst excess"],
        [
            [group, label, *summary([by_name[name] for name in names])]
            for group, names in GROUPS.items()
            for label, by_name in methods.items()
        ],
    )


def against_calls():
    def measured(measure, labels, p):
        return {label: {name: measure(label, name, p) for name in FUNCTIONS} for label in labels}

    budgeted, unbudgeted = installed(CURVES), installed(POINTS)
    curves = {p: measured(measure_curve, budgeted, p) for p in (2, np.inf)}
    points = {p: measured(measure_point, [m for m in unbudgeted if p in POINTS[m][2]], p) for p in curves}
    print_curves(curves)
    print_losses_by_budget(curves)
    print_points(points[np.inf])
    plot_groups(curves, points)
    for p in curves:
        plot_functions(curves[p], p)


PARTS = {part.__name__: part for part in (against_calls, six_calls, noise, overhead, one_round)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"no part is called {unknown.pop()}; there are {', '.join(PARTS)}")
    warnings.simplefilter("ignore")  # small budgets are meant to be too small
    for chosen in sys.argv[1:] or PARTS:
        PARTS[chosen]()
