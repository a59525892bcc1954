"""Error against runs in several variables, beside other packages: python -m benchmarks.surrogates

The peers get standardised inputs, uniform on (-1, 1) or standard normal, which suits them best. polyquery
gets the physical ones, and no argument but the budget. Delete .benchmark_cache after changing a peer or a
function.
"""

import argparse
import importlib.util
import io
import itertools
import json
import math
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import polyquery as pq
from benchmarks.surrogate_functions import DEVELOPMENT, HELD_OUT

IMAGE = Path(__file__).parents[1] / "docs" / "images" / "surrogates.png"
CACHE = Path(__file__).parents[1] / ".benchmark_cache"
FUNCTIONS = ("Ishigami", "Borehole", "OTLCircuit", "Piston", "WingWeight", "Franke1")
BUDGETS, HELD_OUT_BUDGETS = (25, 50, 100, 200, 400), (50, 200)
SEEDS = range(3)
TEST_POINTS = 4096
HIGHEST_DEGREE = 20  # that a peer is tried with


class Problem:
    """A function, in physical and in standardised variables."""

    def __init__(self, name):
        import uqtestfuns

        self.name, (source, detail) = name, (DEVELOPMENT | HELD_OUT)[name]
        if callable(detail):
            self.f, self.domain = detail, [(-1, 1)] * source
        else:
            self.f = getattr(uqtestfuns, source)(*detail)
            self.domain = [law_of(marginal) for marginal in self.f.prob_input.marginals]
        self.is_normal = [not isinstance(law, tuple) for law in self.domain]
        self.size = len(self.domain)
        self.test = self.standard(stats.qmc.Sobol(self.size, seed=2024).random(TEST_POINTS))
        self.truth = self(self.test)

    def standard(self, levels):
        return np.where(self.is_normal, stats.norm.ppf(levels), 2 * levels - 1)

    def physical(self, z):
        return np.column_stack(
            [
                np.interp(column, (-1, 1), law) if isinstance(law, tuple) else law.isf(stats.norm.sf(column))
                for law, column in zip(self.domain, z.T, strict=True)
            ]
        )

    def __call__(self, z):
        return self.f(self.physical(z))

    def error(self, predicted):
        """The RMS error at the test points, over the function's standard deviation."""
        return float(np.sqrt(np.mean((np.ravel(predicted) - self.truth) ** 2)) / self.truth.std())

    def design(self, runs, seed):
        z = self.standard(stats.qmc.Sobol(self.size, seed=seed).random(runs))
        return z, self(z)

    def degrees(self, most_terms):
        return [d for d in range(1, HIGHEST_DEGREE + 1) if math.comb(self.size + d, d) <= most_terms]


def law_of(marginal):
    first, second, *_ = marginal.parameters
    return {
        "uniform": lambda: (first, second),
        "normal": lambda: stats.norm(first, second),
        "lognormal": lambda: stats.lognorm(second, scale=math.exp(first)),
    }[marginal.distribution]()


def polyquery(problem, runs, seed):
    fit = pq.fit(problem.f, domain=problem.domain, budget=runs, vectorized=True, rng=seed)
    return problem.error(fit(problem.physical(problem.test)))


@cache
def chaospy_expansion(problem, degree):
    import chaospy

    joint = chaospy.J(
        *(chaospy.Normal() if normal else chaospy.Uniform(-1, 1) for normal in problem.is_normal)
    )
    expansion = chaospy.generate_expansion(degree, joint, normed=True)
    return joint, expansion, expansion(*problem.test.T).T


def chaospy_with(rule):
    def measure(problem, runs, seed):
        """Least squares at the degree that turns out best, which a user could not know."""
        import chaospy

        z = chaospy_expansion(problem, 1)[0].sample(runs, rule=rule, seed=seed + 1)
        y, errors = problem(z.T), []
        for degree in problem.degrees(runs):
            _, expansion, at_test = chaospy_expansion(problem, degree)
            errors.append(problem.error(at_test @ chaospy.fit_regression(expansion, z, y, retall=1)[1]))
        return min(errors)

    return measure


def openturns(problem, runs, seed):
    """LARS with the corrected leave-one-out error, which also picks the degree and the hyperbolic norm."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    laws = [ot.Normal() if normal else ot.Uniform(-1, 1) for normal in problem.is_normal]
    families = [ot.HermiteFactory() if normal else ot.LegendreFactory() for normal in problem.is_normal]
    (z, y), results = problem.design(runs, seed), []
    for norm, terms in itertools.product((1.0, 0.7), (runs, 4 * runs)):
        order = ot.HyperbolicAnisotropicEnumerateFunction(problem.size, norm)
        selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
        algorithm = ot.FunctionalChaosAlgorithm(
            z,
            y[:, None],
            ot.JointDistribution(laws),
            ot.FixedStrategy(ot.OrthogonalProductPolynomialFactory(families, order), terms),
            ot.LeastSquaresStrategy(selection),
        )
        algorithm.run()
        results.append(algorithm.getResult())
    best = min(results, key=lambda result: min(result.getErrorHistory()))
    return problem.error(best.getMetaModel()(problem.test))


def gaussian_process(problem, runs, seed):
    """A squared-exponential kernel with a length for each variable, by maximum likelihood."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel(1, (1e-2, 1e6)) * kernels.RBF(np.ones(problem.size), (1e-2, 1e4))
    models = [
        GaussianProcessRegressor(kernel, alpha=nugget, normalize_y=True).fit(*problem.design(runs, seed))
        for nugget in (1e-5, 1e-9)
    ]
    return problem.error(max(models, key=lambda m: m.log_marginal_likelihood_value_).predict(problem.test))


def matern_process(problem, runs, seed):
    """A Matérn 5/2 kernel with a length for each variable and a nugget, the likeliest of three starts."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    matern = kernels.Matern(np.ones(problem.size), (3e-2, 3e2), nu=2.5)
    kernel = kernels.ConstantKernel(1, (1e-2, 1e5)) * matern + kernels.WhiteKernel(1e-4, (1e-10, 1))
    model = GaussianProcessRegressor(kernel, normalize_y=True, n_restarts_optimizer=2, random_state=seed)
    return problem.error(model.fit(*problem.design(runs, seed)).predict(problem.test))


# Each method's package, and its measure.
METHODS = {
    "polyquery": ("polyquery", polyquery),
    "chaospy, Sobol": ("chaospy", chaospy_with("sobol")),
    "chaospy, Latin hypercube": ("chaospy", chaospy_with("latin_hypercube")),
    "OpenTURNS sparse chaos": ("openturns", openturns),
    "Gaussian process": ("sklearn", gaussian_process),
    "Matérn process": ("sklearn", matern_process),
}


def is_installed(package, purpose):
    if importlib.util.find_spec(package) is None:
        print(f"{package} is not installed: skipping {purpose}", file=sys.stderr)
        return False
    return True


def plot(errors):
    from matplotlib.figure import Figure
    from PIL import Image

    figure = Figure(figsize=(12, 7), layout="constrained")
    for axes, (name, by_method) in zip(figure.subplots(2, 3, sharex=True).flat, errors.items(), strict=True):
        for label, curve in by_method.items():
            style = {"color": "black", "linewidth": 2.2, "zorder": 3} if label == "polyquery" else {}
            axes.loglog(BUDGETS, curve, "o-", markersize=4, label=label, **style)
        axes.set_title(name)
        axes.set_xticks(BUDGETS, map(str, BUDGETS))
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
    figure.supxlabel("runs")
    figure.supylabel("RMS error / standard deviation")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    figure.savefig(picture := io.BytesIO(), dpi=90)
    Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(IMAGE)


def median_error(label, problem, runs):
    """Over the seeds. A peer's errors are kept on disk, for the version of its package."""
    package, measure = METHODS[label]
    if label == "polyquery":
        return float(np.median([measure(problem, runs, seed) for seed in SEEDS]))
    kept = CACHE / f"{label} {importlib.import_module(package).__version__}, {problem.name}, {runs}.json"
    if not kept.exists():
        CACHE.mkdir(exist_ok=True)
        kept.write_text(json.dumps([measure(problem, runs, seed) for seed in SEEDS]))
    return float(np.median(json.loads(kept.read_text())))


def table(names, budgets, labels):
    """Print a row for each function and budget. Returns each function's errors, by method."""
    print("| Function | Runs |", " | ".join(labels), "|\n" + "|---" * (len(labels) + 2) + "|")
    errors = {name: {label: [] for label in labels} for name in names}
    for name, by_method in errors.items():
        problem = Problem(name)
        for runs in budgets:
            row = [median_error(label, problem, runs) for label in labels]
            for label, error in zip(labels, row, strict=True):
                by_method[label].append(error)
            cells = (f"**{error:.1e}**" if error == min(row) else f"{error:.1e}" for error in row)
            print(f"| {name} | {runs} |", " | ".join(cells), "|", flush=True)
    return errors


def summarise(errors):
    """Print how polyquery stands to whichever peer is best in each case."""
    curves = np.hstack([list(by_method.values()) for by_method in errors.values()])
    ratios = curves[0] / curves[1:].min(axis=0)
    print(
        f"\nOf {len(ratios)} cases, polyquery is ahead in {sum(ratios < 1)}, and ahead or within 10% in "
        f"{sum(ratios <= 1.1)}. Its error over the best peer's is {np.median(ratios):.2f} in the median, "
        f"and {ratios.max():.2f} at worst."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="functions of surrogate_functions.py")
    parser.add_argument("--held-out", action="store_true", help="the held-out ones, at 50 and 200 runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(DEVELOPMENT | HELD_OUT):
        parser.error(f"surrogate_functions.py has no {', '.join(sorted(unknown))}")
    names, budgets = (HELD_OUT, HELD_OUT_BUDGETS) if arguments.held_out else (FUNCTIONS, BUDGETS)
    labels = [label for label, (package, _) in METHODS.items() if is_installed(package, label)]
    errors = table(arguments.names or names, budgets, labels)
    if len(labels) > 1:
        summarise(errors)
    is_whole = (tuple(errors), budgets, labels) == (FUNCTIONS, BUDGETS, list(METHODS))
    if is_whole and is_installed("matplotlib", "the plot"):
        plot(errors)


if __name__ == "__main__":
    if is_installed("uqtestfuns", "the benchmark"):
        with warnings.catch_warnings(action="ignore"), threadpool_limits(1):  # small budgets draw remarks
            main()
