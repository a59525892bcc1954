"""Error against runs in several variables, beside other packages: python -m benchmarks.surrogates [NAME ...]

A NAME is one of surrogate_functions.py. By default all that were held out of development are run.
The peers get standardised inputs, uniform on (-1, 1) or standard normal, which suits them best. polyquery
gets the physical ones, and no argument but the budget. Delete .benchmark_cache after changing a peer or a
function.
"""

import importlib.util
import io
import itertools
import json
import math
import sys
import time
import warnings
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import polyquery as pq
from benchmarks.surrogate_functions import DEVELOPMENT, HELD_OUT

IMAGE = Path(__file__).parents[1] / "docs" / "images" / "surrogates.png"
CACHE = Path(__file__).parents[1] / ".benchmark_cache"
BUDGETS = (50, 200)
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


class Run(NamedTuple):
    """One of polyquery's fits."""

    error: float
    stated: float  # its own error, over the true one
    seconds: float  # of the processor


def polyquery(problem, runs, seed):
    start = time.process_time()
    fit = pq.fit(problem.f, domain=problem.domain, budget=runs, vectorized=True, rng=seed)
    seconds, error = time.process_time() - start, problem.error(fit(problem.physical(problem.test)))
    return Run(error, fit.error / problem.truth.std() / error, seconds)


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


# Each peer's package, and its measure.
PEERS = {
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


def peer_error(label, problem, runs):
    """The median over the seeds. The errors are kept on disk, for the version of the peer's package."""
    package, measure = PEERS[label]
    kept = CACHE / f"{label} {importlib.import_module(package).__version__}, {problem.name}, {runs}.json"
    if not kept.exists():
        CACHE.mkdir(exist_ok=True)
        kept.write_text(json.dumps([measure(problem, runs, seed) for seed in SEEDS]))
    return float(np.median(json.loads(kept.read_text())))


def table(names, peers):
    """Print a row for each function and budget. Returns the errors, with ours first, and our runs."""
    print("| Function | Runs | polyquery |", " | ".join(peers), "|\n" + "|---" * (len(peers) + 3) + "|")
    rows, ours = [], []
    for problem, runs in itertools.product(map(Problem, names), BUDGETS):
        ours += (latest := [polyquery(problem, runs, seed) for seed in SEEDS])
        row = [np.median([run.error for run in latest]), *(peer_error(it, problem, runs) for it in peers)]
        cells = (f"**{error:.1e}**" if error == min(row) else f"{error:.1e}" for error in row)
        print(f"| {problem.name} | {runs} |", " | ".join(cells), "|", flush=True)
        rows.append(row)
    return np.array(rows), ours


def summarise(errors, ours):
    _, stated, seconds = np.transpose(ours)
    print(
        f"\nThe stated error is {np.median(stated):.1f} times the true one in the median, and at least "
        f"{stated.min():.2f}. Of {len(ours)} fits, {sum(stated < 0.5)} state under half of it, and "
        f"{sum(stated > 3)} over 3 times.\n"
        f"A fit takes {np.median(seconds):.1f} s in the median, and {max(seconds):.1f} at most."
    )
    ratios = errors[:, 0] / errors[:, 1:].min(axis=1, initial=np.inf)
    print(
        f"Of {len(ratios)} cases, polyquery is ahead in {sum(ratios < 1)}, and ahead or within 10% in "
        f"{sum(ratios <= 1.1)}. Its error over the best peer's is {np.median(ratios):.2f} in the median, "
        f"and {ratios.max():.2f} at worst."
    )


def plot(errors, names, peers):
    from matplotlib.figure import Figure
    from PIL import Image

    figure = Figure(figsize=(12, 6), layout="constrained")
    for place, axes in enumerate(figure.subplots(1, len(BUDGETS), sharey=True)):
        ours, *others = errors[place :: len(BUDGETS)].T
        axes.semilogx(ours, names, "D", color="black", label="polyquery", zorder=3)
        for label, column in zip(peers, others, strict=True):
            axes.semilogx(column, names, "o", alpha=0.7, label=label)
        axes.set_title(f"{BUDGETS[place]} runs")
        axes.grid(alpha=0.3)
    axes.invert_yaxis()
    figure.supxlabel("RMS error / standard deviation")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    figure.savefig(picture := io.BytesIO(), dpi=90)
    Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(IMAGE)


def main(names):
    if unknown := set(names) - set(DEVELOPMENT | HELD_OUT):
        sys.exit(f"surrogate_functions.py has no {', '.join(sorted(unknown))}")
    peers = [label for label, (package, _) in PEERS.items() if is_installed(package, label)]
    errors, ours = table(names or HELD_OUT, peers)
    summarise(errors, ours)
    if not names and len(peers) == len(PEERS) and is_installed("matplotlib", "the plot"):
        plot(errors, list(HELD_OUT), peers)


if __name__ == "__main__":
    if is_installed("uqtestfuns", "the benchmark"):
        with warnings.catch_warnings(action="ignore"), threadpool_limits(1):  # small budgets draw remarks
            main(sys.argv[1:])
