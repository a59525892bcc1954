"""Every kind of fit. An entry in `KINDS` puts a new one under all the contracts in this folder."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import polyquery as pq
from tests.contract import tasks
from tests.contract.tasks import Task, data, dated_data, estimator, function, plan, study, weighted_data

INF = math.inf
ALL = (1, 2, 3.5, INF)
INTERVALS = [(0.5, 2.5), (-1.0, 3.0), (10.0, 11.0)]


def interval(low, high):
    return low, high


def normal(low, high):
    return stats.norm((low + high) / 2, (high - low) / 8)


def levels(low, high):
    return pq.Levels(np.linspace(low, high, 129))


def wavy(rows):
    """Positive, smooth, without a symmetry, and far from any cubic."""
    u = rows @ np.array([1, 0.4, 0.3])[: rows.shape[1]]
    return 2 + np.sin(2.3 * u) + 0.3 * u


def noisy(rows):
    """With what looks like noise, so that a choice of model matters."""
    return wavy(rows) + 0.05 * np.sin(1e4 * (rows**2).sum(axis=1))


def knee(rows):
    """It rises, though its best cubic does not."""
    return 2 - np.exp(-6 * (rows[:, 0] - 0.5))


def rippled(rows):
    """A parabola through the origin, with a ripple that no cubic follows."""
    return rows[:, 0] * (4 - rows[:, 0]) + 0.1 * np.sin(11 * rows[:, 0])


@dataclass(frozen=True)
class Kind:
    """A way to fit a function on a domain. The fields after `f` say where its contracts differ."""

    entry: Callable  # from a `Task` and the options to a `Fit`
    options: dict
    norms: tuple = ALL
    variables: tuple = (interval,)  # each makes a variable from the ends of its usual range
    spelling: str = "bare"
    f: Callable = wavy  # what is fitted, unless a contract brings its own
    powers: tuple = (0, 1, 2, 3)  # those of x that it can reproduce, or the total degrees
    shifts_x: bool = True  # whether moving the origin of x poses the same problem
    shifts_y: bool = True
    mirrors_y: bool = True  # whether the fit of -y is minus that of y
    is_relative: bool = False  # whether `error` has no unit
    x_octaves: int = 60  # x may be scaled by up to 2 to this power, either way
    argument: Callable = tasks.unchanged  # from numbers to what the fit takes


TWO = {"variables": (interval, interval), "spelling": "list"}
NAMED = {"variables": (interval, interval), "spelling": "dict"}
LOG_Y = {"powers": (0,), "shifts_y": False, "is_relative": True}  # no other polynomial is an exponential
SPARSE = {"powers": (1, 3), "shifts_x": False, "shifts_y": False}
PINNED = {"f": rippled, "powers": (1, 2, 3), "shifts_x": False, "shifts_y": False}
RISING = {"f": knee, "mirrors_y": False}

KINDS = {
    "data": Kind(data, {"degree": 3}),
    "data, sampled": Kind(data, {"degree": 3, "method": "sketch", "rows": 40}),
    "data, quantile": Kind(data, {"degree": 3, "quantile": 0.77}, (1,), mirrors_y=False),
    "data, weighted": Kind(weighted_data, {"degree": 3}),
    "data, chosen powers": Kind(data, {"powers": [1, 3]}, **SPARSE),
    "data, pinned": Kind(data, {"degree": 3, "through": {0: 0}}, (2,), **PINNED),
    "data, increasing": Kind(data, {"degree": 3, "shape": "increasing"}, (1, 2), **RISING),
    "data, chosen degree": Kind(data, {}, (2,), f=noisy),
    "data, dates": Kind(dated_data, {"degree": 3}, (2, INF), x_octaves=3, argument=tasks.as_dates),
    "data, pieces": Kind(data, {"degree": 3, "pieces": 4}, (1, 2, INF)),
    "data, pieces with jumps, dates": Kind(
        dated_data, {"degree": 3, "pieces": 2, "continuity": -1}, (2,), x_octaves=3, argument=tasks.as_dates
    ),
    "data, chosen pieces": Kind(data, {"degree": 3, "pieces": "auto"}, (2,), f=noisy),
    "data, pieces, log scales": Kind(
        data, {"degree": 2, "pieces": 3, "xscale": "log", "yscale": "log"}, (2,), shifts_x=False, **LOG_Y
    ),
    "data, pieces, one of many outputs": Kind(tasks.one_of_many, {"degree": 3, "pieces": 3}, (2,)),
    "data, two variables": Kind(data, {"degree": 3}, **TWO),
    "data, two variables, by moments": Kind(tasks.data_by_moments, {"degree": 3}, **TWO),
    "data, one of many outputs": Kind(tasks.one_of_many, {"degree": 3}, (2,)),
    "data, one pixel of a stack": Kind(
        functools.partial(tasks.one_of_many, count=250), {"degree": 3}, (1, 3.5, INF)
    ),
    "data, in blocks": Kind(tasks.blocked_data, {"degree": 3}, (1, 2)),
    "data, some terms": Kind(
        data, {"powers": [[1, 0], [0, 1], [3, 0], [2, 1], [1, 2], [0, 3]]}, (2, INF), **NAMED, **SPARSE
    ),
    "data, log y": Kind(data, {"degree": 3, "yscale": "log"}, (2,), **LOG_Y),
    "function, log x": Kind(function, {"degree": 3, "xscale": "log"}, (2, INF), powers=(0,), shifts_x=False),
    "data, chosen terms": Kind(data, {}, (2,), f=noisy, **NAMED),
    "function": Kind(function, {"degree": 3}),
    "function, increasing": Kind(function, {"degree": 3, "shape": "increasing"}, (INF,), **RISING),
    "function, lewis": Kind(function, {"degree": 3, "method": "lewis"}),
    "function, tol": Kind(function, {"tol": 1e-3}, (2, INF)),
    "function, relative": Kind(
        function, {"degree": 3, "weight": "relative"}, (2, INF), shifts_y=False, is_relative=True
    ),
    "function, chosen powers": Kind(function, {"powers": [1, 3]}, (2, INF), **SPARSE),
    "function, pieces": Kind(function, {"degree": 3, "pieces": 3}, (2, INF)),
    "function, fewest pieces": Kind(function, {"degree": 3, "pieces": "auto", "tol": 1e-3}, (2,)),
    "function, distribution": Kind(function, {"degree": 3}, (1, 2), (normal,)),
    "function, two variables": Kind(function, {"degree": 3}, **NAMED),
    "function, chosen terms": Kind(function, {"budget": 40}, (2,), (interval, normal), "list"),
    "function, correlated": Kind(
        function, {"degree": 3, "correlation": [[1, 0.3], [0.3, 1]]}, (2,), (normal, interval), "list"
    ),
    "function, joint samples": Kind(tasks.sampled_function, {"degree": 3}, (2,), **NAMED),
    "function, levels in a region": Kind(
        tasks.restricted_function, {"degree": 3}, (2,), (levels, levels), "dict"
    ),
    "function, few outputs": Kind(functools.partial(tasks.among_outputs, count=2), {"degree": 3}, (2,)),
    "function, many outputs": Kind(functools.partial(tasks.among_outputs, count=17), {"degree": 3}, (2,)),
    "study": Kind(study, {"degree": 3, "budget": 24}, (1, INF)),
    "study, lewis": Kind(study, {"degree": 3, "method": "lewis"}, (3.5,)),
    "study, two variables": Kind(study, {"degree": 3}, (2,), **TWO),
    "plan, lewis": Kind(plan, {"degree": 3, "budget": 12}),
    "plan, D": Kind(plan, {"degree": 3, "budget": 8, "criterion": "D"}, (2,)),
    "plan, two variables": Kind(plan, {"degree": 3, "budget": 20}, (2,), **NAMED),
    "estimator": Kind(estimator, {"degree": 3}, (1, INF)),
    "estimator, two variables": Kind(estimator, {"degree": 3}, (2, 3.5), **TWO),
}


@dataclass(frozen=True)
class Case:
    """A kind in one norm."""

    name: str
    p: float

    def __str__(self):
        return f"{self.name}, p={self.p:g}"

    @property
    def kind(self):
        return KINDS[self.name]

    @property
    def ranges(self):
        return np.array(INTERVALS[: len(self.kind.variables)])

    def task(self, f=None, scale=1.0, shift=0.0, **changes):
        """To fit f, with x measured as `scale * (x + shift)`."""
        f = f or self.kind.f
        ends = (scale * (self.ranges + shift)).tolist()
        variables = [make(*pair) for make, pair in zip(self.kind.variables, ends, strict=True)]
        return replace(Task(lambda rows: f(rows / scale - shift), variables, self.kind.spelling), **changes)

    def fit(self, task, **changes):
        return self.kind.entry(task, **{"p": self.p, "rng": 0} | self.kind.options | changes)

    @functools.cached_property
    def usual(self):
        """The fit of the kind's own function, with which others are compared."""
        return self.fit(self.task())

    @property
    def probes(self):
        """An (n, k) array of points well inside the domain."""
        low, high = self.ranges.T
        return low + (high - low) * np.random.default_rng(0).integers(16, 112, (9, len(low))) / 128

    def points(self, task=None, rows=None):
        """The probes, or other rows, as the fit of a task takes them."""
        return self.kind.argument((task or self.task()).spelt(self.probes if rows is None else rows))


CASES = [Case(name, p) for name, kind in KINDS.items() for p in kind.norms]


def each_case(applies=lambda kind: True):
    return pytest.mark.parametrize("case", [case for case in CASES if applies(case.kind)], ids=str)
