"""`plan` and `Design`."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Seed
from polyquery.active.goal import MAX_BUDGET
from polyquery.designs import efficiency
from polyquery.designs.aim import Aim
from polyquery.designs.lewis import lewis_points
from polyquery.designs.optimal import MOST_TERMS, optimal_points
from polyquery.designs.results import fit_runs, run_weights
from polyquery.designs.settings import Settings
from polyquery.errors import BadValueError, argument, warn
from polyquery.kernels.blas import quiet_blas
from polyquery.result import Fit

CRITERIA = ("lewis", "D", "I")
# The recommended runs a term, for one variable and for several, and the fewest left over to show the noise.
_RUNS_PER_TERM, _LEAST_SPARE = (3, 2), 4
_MOST_SHOWN = 20


def plan(
    degree: Any,
    budget: int | None = None,
    *,
    domain: Any = (-1, 1),
    p: float = 2,
    criterion: str = "lewis",
    candidates: Any = None,
    interactions: int | None = None,
    rng: Seed = None,
) -> Design:
    """Choose the runs of an experiment, to be fitted by a polynomial of this degree.

    Parameters
    ----------
    degree : int
        With several variables, the total degree, or a list or dict with one for each.
    budget : int, optional
        The number of runs. By default 3 a coefficient, or 2 with several variables, and `message` says so.
    domain, p, interactions
        As for `fit`.
    criterion : {"lewis", "D", "I"}
        "lewis" spreads the runs, and stays near the best polynomial even if the response is none. The others
        assume that it is one, plus noise, and repeat few points: "D" to pin down the coefficients, and "I"
        for the least variance of the fit, on average over the domain.
    candidates : array_like, shape (m,) or (m, k), optional
        The only points that may be used, each any number of times. They must lie in the domain.

    Examples
    --------
    >>> import polyquery as pq
    >>> design = pq.plan(2, 6, domain=(20, 80), criterion="D")
    >>> design.points
    array([20., 20., 50., 50., 80., 80.])
    >>> design.fit([1.9, 2.1, 4.9, 5.1, 7.9, 8.1]).formula()
    '0.1x'
    """
    aim = Aim.checked(degree, domain, p, interactions)
    return first_design(aim, Settings.checked(aim, candidates), criterion, budget, _checks.generator(rng))


def first_design(
    aim: Aim, settings: Settings, criterion: str, budget: Any, rng: np.random.Generator
) -> Design:
    terms, message = len(aim.terms), ""
    if budget is None:
        budget = max(_RUNS_PER_TERM[len(aim.space) > 1] * terms, terms + _LEAST_SPARE)
        message = f"no budget was given: {budget:,} runs are recommended, and {terms:,} is the least"
    if (count := _checks.whole("budget", budget, 1, MAX_BUDGET)) < terms:
        raise BadValueError(
            argument("budget", count)
            + f" is too small for degree {aim.degree}, which needs at least {terms:,} runs",
            "raise the budget or lower the degree",
        )
    none = np.empty((0, len(aim.space)))
    empty = Design(aim, settings, _checks.choice("criterion", criterion, CRITERIA), none)
    return replace(empty, _rows=further_runs(empty, none, count, rng), message=message)


def revised(design: Design, aim: Aim, criterion: str | None, steps: Any, more: int) -> Design:
    """The same runs under another aim, criterion or steps, about to be joined by `more`."""
    if not len(aim.terms) <= len(design._rows) + more <= MAX_BUDGET:
        raise BadValueError(
            f"a plan of degree {aim.degree} has from {len(aim.terms):,} to {MAX_BUDGET:,} runs, and this "
            f"one would have {len(design._rows) + more:,}",
            "add another number of them",
        )
    old = design._settings
    candidates = None if old.listed is None or steps else aim.shown(old.listed)
    settings = Settings.checked(aim, candidates, steps or old.steps)
    return Design(
        aim, settings, _checks.choice("criterion", criterion or design.criterion, CRITERIA), design._rows
    )


def further_runs(design: Design, known: Floats, count: int, rng: np.random.Generator) -> Floats:
    """The runs that the design's criterion adds to the `known` ones, in ascending order."""
    aim, settings = design._aim, design._settings
    with quiet_blas(MAX_BUDGET, len(aim.terms)):
        if design.criterion == "lewis":
            points = lewis_points(aim, settings, known, count, rng)
        else:
            points = optimal_points(aim, settings, design.criterion, known, count, rng)
    return points[np.lexsort(points.T[::-1])] + 0.0  # without a negative zero


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The runs of an experiment, from `plan`. Print it to read it.

    Attributes
    ----------
    criterion
        How the points were chosen.
    message
        How the budget was chosen, if none was given.
    """

    _aim: Aim
    _settings: Settings
    criterion: str
    _rows: Floats
    message: str = ""

    @property
    def points(self) -> Floats:
        """Where to run: shape (n,), or (n, k) for k variables. Make the runs in a random order."""
        return _checks.frozen(self._aim.shown(self._rows))

    @property
    def weights(self) -> Floats:
        """Each run's factor on |r|^p if all come back as planned. Their mean is 1."""
        return _checks.frozen(self._weights)

    @cached_property
    def _weights(self) -> Floats:
        return run_weights(self._aim, self.criterion, self._rows)

    @property
    def degree(self) -> Any:
        """The total degree, or a tuple if one was given for each variable."""
        return self._aim.degree

    @property
    def domain(self) -> Any:
        """(lo, hi) or a distribution, or a list or dict of those."""
        return self._aim.space.given

    @property
    def p(self) -> float:
        """The norm in which `fit` works."""
        return self._aim.norm.p

    @cached_property
    def d_efficiency(self) -> float:
        """Up to 1: the share of these runs that the best design needs for coefficients as precise."""
        with quiet_blas(MAX_BUDGET, len(self._aim.terms)):
            return efficiency.d_efficiency(self._aim, self._rows)

    @cached_property
    def g_efficiency(self) -> float:
        """Up to 1: the least that the fit's largest variance in the domain could be, over what it is."""
        return efficiency.g_efficiency(self._aim, self._rows)

    def fit(self, y: Any, *, x: Any = None) -> Fit:
        """Fit the results, one for each of `points`. NaN or None marks a run that failed.

        `x` replaces the points by those that were really set, in any order and number. The weights are worked
        out for the runs that have results.
        """
        result = fit_runs(self._aim, self.criterion, self._rows if x is None else self._aim.rows("x", x), y)
        if result.failures:
            warn(f"left out {len(result.failures)} of {result.n_queries} runs for having no result")
        return result

    def extend(self, k: int) -> Design:
        """A design of these runs, followed by the k that best complete them."""
        count = _checks.whole("k", k, 0, MAX_BUDGET - len(self._rows))
        if count == 0:
            return self
        more = further_runs(self, self._rows, count, np.random.default_rng([len(self._rows), count]))
        return replace(self, _rows=np.vstack([self._rows, more]), message="")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design as JSON, atomically. `load` gives it back."""
        from polyquery.designs.storage import save_design

        save_design(self, path)

    def plot(self, ax: Any = None) -> Any:
        """Draw the runs over the variance of their fit, and return the axes. Needs matplotlib."""
        from polyquery.designs.plots import plot_design

        return plot_design(self._aim, self._rows, self._title(), ax)

    def _title(self) -> str:
        return f"{len(self._rows):,} runs for degree {self.degree}, criterion {self.criterion}"

    def _summary(self) -> str:
        """What was planned and how good it is, without the points."""
        aim, names = self._aim, ", ".join(self._aim.space.labels)
        place = "on [{:.10g}, {:.10g}]".format(*aim.interval) if aim.interval else f"in {names}"
        lines = [f"{self._title()}, p = {self.p:g}, {place}"]
        if len(aim.terms) <= MOST_TERMS:  # beyond, they would keep the reader waiting
            lines.append(f"D-efficiency {self.d_efficiency:.0%}, G-efficiency {self.g_efficiency:.0%}")
        return "\n  ".join(filter(None, [*lines, self.message]))

    def __str__(self) -> str:
        points, counts = np.unique(self._rows, axis=0, return_counts=True)
        digits = 6 if all(v.window.resolution < 1e-14 for v in self._aim.space.variables) else 15
        table = [[*self._aim.space.labels, "runs"]] + [
            [*(f"{value:.{digits}g}" for value in point), str(count)]
            for point, count in zip(points[:_MOST_SHOWN], counts, strict=False)
        ]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in table]
        if len(points) > _MOST_SHOWN:
            lines.append(f"and {len(points) - _MOST_SHOWN:,} more points")
        return "\n  ".join([self._summary(), *lines])

    def __repr__(self) -> str:
        return f"<Design of {self._title()}, p={self.p:g}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
