"""A small job for each entry point, to which any of its options can be added.

An option is named as in docs/options.md. A job gives the result and some numbers that depend on every option,
so one that is ignored shows as numbers that did not change.
"""

import itertools

import numpy as np
from scipy import stats

import polyquery as pq

LOW, HIGH = 1.0, 4.0
GRID = np.linspace(LOW, HIGH, 61)
LEVELS, CANDIDATES, STEP = np.linspace(LOW, HIGH, 20), np.linspace(LOW, HIGH, 6), 0.4
METALS = ["Pd", "Pt"]
PIN, BOUNDS, BREAK = 3.0, (2.9, 3.3), 2.5
EPOCH = np.datetime64("2024-01-01T00:00:00")

# The values that stand for the options that need nothing but a keyword.
KEYWORDS = {
    "p": {"p": 4},
    "quantile": {"quantile": 0.8},
    "list of quantiles": {"quantile": [0.8, 0.2]},
    "no degree": {"degree": None},
    "yscale": {"yscale": "log"},
    "interactions": {"interactions": 1},
    "shape": {"shape": "increasing"},
    "bounds": {"bounds": BOUNDS},
}


def response(a, b=0.5, metal="Pd", u=0.5, v=None):
    """It is positive, has a trough, and passes both bounds."""
    return 3 + np.sin(2 * a) * (0.5 + b * u) + 0.3 * (np.asarray(metal) == "Pt") + 0.1 * np.asarray(a)


class Job:
    """`on` has the names of the options in use."""

    calls = 0  # of f

    def __init__(self, *on):
        self.on = frozenset(on)
        self.others = {}  # the variables beside a, each at the value at which fits are compared
        if self.on & {"several variables", "correlation", "interactions"}:
            self.others["b"] = 0.25
        if "categories" in self.on:
            self.others["metal"] = "Pt"
        if "mixture" in self.on:
            self.others |= {"u": 0.25, "v": 0.75}

    def keywords(self):
        """Those that `fit_data`, `fit` and `plan` spell alike."""
        given = {"degree": 2, "rng": 0}
        for name in sorted(self.on & KEYWORDS.keys()):
            given |= KEYWORDS[name]
        if "xscale" in self.on:
            given["xscale"] = {"a": "log"}
        if "through" in self.on:
            given["through"] = {(2.0, *self.others.values()) if self.others else self.as_x(2.0): PIN}
        if "pieces" in self.on:
            given["pieces"] = [self.as_x(BREAK)]
        if "powers" in self.on:
            rest = ["u", "v"] if "mixture" in self.on else ["1", *self.others]
            given |= {"degree": None, "powers": [*rest, *(["a*u", "a*v"] if "u" in rest else ["a", "a^3"])]}
        if "mixture" in self.on:
            given["mixture"] = ["u", "v"]
        return given

    def domain(self):
        a = stats.truncnorm(-1.5, 1.5, loc=2.5) if "distribution" in self.on else (LOW, HIGH)
        a = pq.Levels(LEVELS.tolist()) if "levels" in self.on else a
        return {"a": a} | {name: pq.Levels(METALS) if name == "metal" else (0, 1) for name in self.others}

    def as_x(self, a):
        return EPOCH + np.rint(np.multiply(a, 86_400_000)).astype("m8[ms]") if "dates" in self.on else a

    def values(self, fit, a=GRID):
        """Along a, with a column for each output."""
        points = {"a": self.as_x(a)} | {name: np.full(len(a), it) for name, it in self.others.items()}
        return np.reshape(fit(points), (len(a), -1))

    def check(self, fit):
        """Assert what the options promise."""
        values, each = self.values(fit), list(fit) if isinstance(fit, pq.Fits) else [fit]
        assert np.isfinite(values).all()
        assert len(each) == 2 ** len(self.on & {"several outputs", "list of quantiles"})
        if "through" in self.on:
            np.testing.assert_allclose(self.values(fit, np.array([2.0])), PIN, rtol=1e-9)
        if "shape" in self.on:
            assert np.diff(values, axis=0).min() > -1e-9
        if "bounds" in self.on:
            assert BOUNDS[0] - 1e-9 < values.min() and values.max() < BOUNDS[1] + 1e-9
        if "pieces" in self.on:
            assert all(len(one.breaks) == 3 for one in each)
        if "interactions" in self.on:
            assert all(np.count_nonzero(one.terms, axis=1).max() == 1 for one in each)
        if "xscale" in self.on:
            assert all("log" in str(one.xscale) for one in each)
        if "yscale" in self.on:
            assert all(one.yscale == "log" for one in each)


class Data(Job):
    """`fit_data` on 150 noisy rows."""

    def run(self):
        rng = np.random.default_rng(0)
        a, b, u, noise, sizes, counts = rng.random((6, 150))
        a, day = np.r_[LOW, HIGH, LOW + (HIGH - LOW) * a[2:].round(3)], rng.integers(3, size=150)
        columns = {"b": b, "metal": rng.choice(METALS, 150), "u": u, "v": 1 - u}
        x = {name: columns[name] for name in self.others}
        y = response(a, **x) + 0.2 * noise + 0.1 * day
        x["a"] = self.as_x(a)
        x, given = {name: x[name] for name in ("a", *self.others)}, self.keywords()
        given |= {"sample_weight": np.ceil(4 * counts)} if "sample_weight" in self.on else {}
        given |= {"sigma": 0.1 + sizes} if self.on & {"sigma", "absolute_sigma"} else {}
        given |= {"absolute_sigma": True} if "absolute_sigma" in self.on else {}
        given |= {"blocks": day} if "blocks" in self.on else {}
        given |= {"method": "sketch", "rows": 60} if "method" in self.on else {}
        y = {"one": y, "two": y + 0.1 * np.cos(a)} if "several outputs" in self.on else y
        if "Dask" in self.on:
            x, y = lazy(x), lazy(y)
        fit = pq.fit_data(x, y, **given)
        self.check(fit)
        return np.append(self.values(fit), self.band(fit))

    def band(self, fit):
        """`absolute_sigma` changes nothing else."""
        if not self.on & {"sigma", "absolute_sigma"} or "method" in self.on:
            return []
        return fit.band({"a": self.as_x(np.array([3.5]))} | {name: [it] for name, it in self.others.items()})


def lazy(columns):
    import dask.array

    if isinstance(columns, dict):
        return {name: lazy(column) for name, column in columns.items()}
    return dask.array.from_array(columns, chunks=100)


class Function(Job):
    """`fit` with 14 calls."""

    def run(self):
        given = self.keywords() | {"domain": self.domain(), "budget": 14}
        given |= {"tol": 0.02, "degree": None} if "tol" in self.on else {}
        given |= {"weight": self.weight} if "weight" in self.on else {}
        given |= {"weight": "relative"} if "relative" in self.on else {}
        given |= {"method": "uniform"} if "method" in self.on else {}
        given |= {"where": "a <= 3.5"} if "where" in self.on else {}
        given |= {"correlation": {("a", "b"): 0.6}} if "correlation" in self.on else {}
        fit = pq.fit(self.f, **given)
        self.check(fit)
        return self.values(fit).ravel()

    def f(self, **point):
        self.calls += 1
        assert point["a"] <= 3.5 or "where" not in self.on
        y = response(**point)
        return {"one": y, "two": y + 0.1 * np.cos(point["a"])} if "several outputs" in self.on else y

    @staticmethod
    def weight(a, **_):
        return a**2


class Plan(Job):
    """`plan` with 14 runs, and the fit of their results."""

    def run(self):
        given = self.keywords() | {"domain": self.domain(), "budget": 14}
        given |= {"criterion": "D"} if "criterion" in self.on else {}
        given |= {"where": "a <= 3.5"} if "where" in self.on else {}
        given |= {"blocks": 2} if "blocks" in self.on else {}
        given |= {"step": {"a": STEP}} if "step" in self.on else {}
        given |= {"candidates": self.candidates()} if "candidates" in self.on else {}
        given |= {"responses": ["one", "two"]} if "several outputs" in self.on else {}
        design = pq.plan(**given)
        runs = dict(zip(given["domain"], design.points.T, strict=True))
        runs = {name: it if name == "metal" else it.astype(float) for name, it in runs.items()}
        self.check_runs(runs)
        if "no degree" in self.on and (self.others or "where" in self.on):  # whose fit takes a second
            return runs["a"]
        y = (
            response(**runs)
            + 0.2 * np.random.default_rng(0).random(14)
            + (0.1 * design.blocks if "blocks" in self.on else 0)
        )
        fit = design.fit({"one": y, "two": 2 * y} if "several outputs" in self.on else y)
        self.check(fit)
        return np.append(self.values(fit), runs["a"])

    def candidates(self):
        options = {
            "a": LEVELS[::3] if "levels" in self.on else CANDIDATES,
            "b": [0, 0.4, 1],
            "metal": METALS,
            "u": [0, 0.4, 1],
        }
        names = [name for name in ("a", *self.others) if name != "v"]
        columns = dict(
            zip(names, zip(*itertools.product(*map(options.get, names)), strict=True), strict=True)
        )
        return columns | ({"v": 1 - np.array(columns["u"])} if "u" in columns else {})

    def check_runs(self, runs):
        a = runs["a"]
        assert len(a) == 14 and a.min() >= LOW and a.max() <= (3.5 if "where" in self.on else HIGH)
        candidates = self.candidates()["a"]
        steps = np.arange(0 if "distribution" in self.on else LOW, HIGH + STEP, STEP)
        for name, allowed in [("step", steps), ("candidates", candidates), ("levels", LEVELS)]:
            assert name not in self.on or np.abs(a[:, None] - allowed).min(axis=1).max() < 1e-9
        if "mixture" in self.on:
            np.testing.assert_allclose(runs["u"] + runs["v"], 1)
