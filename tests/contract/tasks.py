"""A function on a domain, and how to hand it to each entry point."""

from collections.abc import Callable
from dataclasses import dataclass, field
from unittest import mock

import numpy as np

import polyquery as pq
from polyquery.models import problems

ROWS = 120
EPOCH = np.datetime64("2024-02-20")
NAMES = ("x", "v", "w")
SPELLINGS = {
    "bare": lambda variables: variables[0],
    "list": list,
    "dict": lambda variables: dict(zip(NAMES, variables, strict=False)),
}


def unchanged(value):
    return value


@dataclass
class Task:
    f: Callable  # from an (n, k) array to n values
    variables: list  # an interval or a distribution for each
    spelling: str
    order: Callable = np.arange  # from n to the order in which n rows or answers are given
    hand: Callable = unchanged  # applied to every array that polyquery is given
    calls: list = field(default_factory=list)  # the points at which f was evaluated

    @property
    def domain(self):
        return SPELLINGS[self.spelling](self.variables)

    def values(self, points):
        rows = np.reshape(points, (-1, len(self.variables)))
        self.calls += rows.tolist()
        return self.f(rows)

    def spelt(self, rows):
        """An (n, k) array as this spelling of the domain takes points."""
        rows = self.hand(rows)
        if self.spelling == "dict":
            return dict(zip(NAMES, rows.T, strict=False))
        return rows[:, 0] if self.spelling == "bare" else rows

    def table(self):
        """Irregular rows, so that the best fit is unique in every norm. They are the same in any units."""
        low, high = np.transpose(self.variables)
        steps = np.column_stack([np.random.default_rng(j).permutation(1024)[:ROWS] for j in range(len(low))])
        x = (low + (high - low) * steps / 1024)[self.order(ROWS)]
        return x, self.hand(self.values(x))


def as_dates(days):
    return EPOCH + np.round(days * 86_400e6).astype("m8[us]")


def data(task, **options):
    x, y = task.table()
    return pq.fit_data(task.spelt(x), y, domain=task.domain, **options)


def data_by_moments(task, **options):
    """The few rows take the way of many."""
    with mock.patch.object(problems, "suits_moments", return_value=True):
        return data(task, **options)


def weighted_data(task, **options):
    row = task.order(ROWS)
    return data(task, sample_weight=task.hand(row % 3.0), sigma=task.hand(1 + row / ROWS), **options)


def blocked_data(task, **options):
    x, y = task.table()
    return pq.fit_data(
        task.spelt(x), y, domain=task.domain, blocks=task.hand(task.order(ROWS) % 3), **options
    )


def one_of_many(task, count=14, **options):
    """The last of enough outputs to be solved in one sweep."""
    x, y = task.table()
    others = np.cos(np.outer(task.order(ROWS), np.linspace(1, 13, count - 1)) / 1e3)
    outputs = task.hand(np.column_stack([others, y]))
    return pq.fit_data(task.spelt(x), outputs, domain=task.domain, **options)[-1]


def dated_data(task, **options):
    x, y = task.table()
    return pq.fit_data(task.hand(as_dates(x[:, 0])), y, **options)


def estimator(task, rng, **options):
    from polyquery.sklearn import LpPolynomialRegressor

    x, y = task.table()
    model = LpPolynomialRegressor(random_state=rng, **options).fit(task.hand(x), y)
    np.testing.assert_array_equal(model.predict(task.hand(x)), model.fit_(task.spelt(x)))
    return model.fit_


def function(task, **options):
    def f(*point, **named):
        return task.values(point or [named[name] for name in task.domain]).item()

    return pq.fit(f, domain=task.domain, **options)


def sampled_function(task, **options):
    rows = task.spelt(task.table()[0])
    return pq.fit(
        lambda *point, **named: task.values(point or list(named.values())).item(),
        domain=pq.Samples(rows),
        **options,
    )


def restricted_function(task, **options):
    """Without one corner of two variables with levels."""
    first, second = (variable.values[-14] for variable in task.variables)
    a, b = NAMES[:2] if task.spelling == "dict" else ("x1", "x2")
    return function(task, where=f"{a} < {first!r} or {b} < {second!r}", **options)


def among_outputs(task, count, **options):
    """The first of so many outputs. The others are its multiples."""

    def f(*point, **named):
        return task.values(point or [named[name] for name in task.domain]).item() * np.arange(1, count + 1)

    return pq.fit(f, domain=task.domain, **options)[0]


def study(task, **options):
    with pq.Study(domain=task.domain, **options) as loop:
        while not loop.done:
            x = loop.ask(8)
            x = x[task.order(len(x))]
            loop.tell(task.hand(x), task.hand(task.values(x)))
        return loop.fit()


def plan(task, **options):
    design = pq.plan(domain=task.domain, **options)
    if task.order is np.arange:
        return design.fit(task.hand(task.values(design.points)))
    x = design.points[task.order(len(design.points))]
    return design.fit(task.hand(task.values(x)), x=task.hand(x))
