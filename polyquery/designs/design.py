"""`plan` and `Design`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Seed
from polyquery.active.requirements import require_budget
from polyquery.designs import storage, summary
from polyquery.designs.choosing import chosen_runs
from polyquery.designs.plots import plot_design
from polyquery.designs.record import DesignRecord, planned_specification
from polyquery.designs.results import fit_runs, usable_runs
from polyquery.designs.rounding import rounded
from polyquery.designs.settings import Settings
from polyquery.errors import BadValueError, argument
from polyquery.files.documents import write_document
from polyquery.fitting.specification import MAX_BUDGET, Specification
from polyquery.inputs import frames
from polyquery.inputs.space import Space
from polyquery.result import Fit

# The recommended runs a term, for one variable and for several, and the fewest left over to show the noise.
_RUNS_PER_TERM, _LEAST_SPARE = (3, 2), 4


def plan(
    degree: Any,
    budget: int | None = None,
    *,
    domain: Any = (-1, 1),
    p: float = 2,
    criterion: str = "lewis",
    candidates: Any = None,
    interactions: int | None = None,
    step: Any = None,
    bench: bool = False,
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
    step : float, or a list or dict with one for each variable, optional
        Use only settings this far apart, counted from an interval's lower end, or else from 0.
    bench : bool
        Round the runs to the digits that one would dial in, and list them in a random order, so that a drift
        over time cannot pass for an effect.

    Examples
    --------
    >>> import polyquery as pq
    >>> design = pq.plan(2, 6, domain=(20, 80), criterion="D")
    >>> design.points
    array([20., 20., 50., 50., 80., 80.])
    >>> design.fit([1.9, 2.1, 4.9, 5.1, 7.9, 8.1]).formula()
    '0.1x'
    """
    spec = planned_specification(degree, Space.checked(domain), p, interactions)
    settings, (count, message) = Settings.checked(spec, candidates, step), _checked_budget(budget, spec)
    empty = DesignRecord(spec, settings, criterion, np.empty((0, len(spec.space))), message)
    return Design(_with_more_runs(empty, empty.rows, count, bench, _checks.generator(rng)))


def _checked_budget(budget: Any, spec: Specification) -> tuple[int, str]:
    """The number of runs, and a remark if it was not given."""
    terms, message = len(spec.terms), ""
    if budget is None:
        budget = max(_RUNS_PER_TERM[len(spec.space) > 1] * terms, terms + _LEAST_SPARE)
        message = f"no budget was given: {budget:,} runs are recommended, and {terms:,} is the least"
    require_budget(spec, count := _checks.whole("budget", budget, 1, MAX_BUDGET), "runs")
    return count, message


def _with_more_runs(
    record: DesignRecord, known: Floats, count: int, bench: bool, rng: np.random.Generator
) -> DesignRecord:
    more = chosen_runs(record.spec, record.settings, record.criterion, known, count, rng, bench=bench)
    if bench:
        more = rng.permutation(rounded(record.spec, record.settings, more))
    return replace(record, rows=np.vstack([record.rows, more]))


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The runs of an experiment, from `plan`. Print it to read it."""

    _record: DesignRecord

    @property
    def points(self) -> Floats:
        """Where to run: shape (n,), or (n, k) for k variables. Make the runs in a random order."""
        return _checks.frozen(self._record.spec.space.shown(self._record.rows))

    @property
    def weights(self) -> Floats:
        """Each run's factor on |r|^p if all come back as planned. Their mean is 1."""
        return self._record.weights

    @property
    def degree(self) -> Any:
        """The total degree, or a tuple if one was given for each variable."""
        return self._record.spec.degree

    @property
    def interactions(self) -> int | None:
        """The most variables in one term, if that was limited."""
        return self._record.spec.interactions

    @property
    def domain(self) -> Any:
        """(lo, hi) or a distribution, or a list or dict of those."""
        return self._record.spec.space.given

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Each variable's (lo, hi), by its name or else as x, or x1, x2 and so on."""
        return self._record.spec.space.ranges

    @property
    def p(self) -> float:
        """The norm in which `fit` works."""
        return self._record.spec.norm.p

    @property
    def criterion(self) -> str:
        """How the points were chosen."""
        return self._record.criterion

    @property
    def message(self) -> str:
        """How the budget was chosen, if none was given."""
        return self._record.message

    @property
    def d_efficiency(self) -> float:
        """Up to 1: the share of these runs that the best design needs for coefficients as precise."""
        return self._record.d_efficiency

    @property
    def g_efficiency(self) -> float:
        """Up to 1: the least that the fit's largest variance in the domain could be, over what it is."""
        return self._record.g_efficiency

    def fit(
        self,
        y: Any,
        *,
        x: Any = None,
        degree: Any = None,
        domain: Any = None,
        p: float | None = None,
        interactions: int | None = None,
    ) -> Fit:
        """Fit the results, one for each of `points`. NaN or None marks a run that failed.

        `x` replaces the points by those that were really set, in any order and number. The weights are worked
        out for the runs that have results. The other arguments replace those of the plan.
        """
        space = self._record.spec.space if domain is None else Space.checked(domain)
        if len(space) != len(self.ranges):
            raise BadValueError(
                argument("domain") + f" must have the plan's variables, {', '.join(self.ranges)}"
            )
        if space.is_scalar and isinstance(x, Mapping) and len(x) == 1:
            ((column, x),) = x.items()
            space = replace(space, column=str(column))
        if x is None:
            frames.require_fixed_order("y", y)
            points = self._record.rows
        else:
            x, y = frames.points_with_values(x, y, space.names)
            points = space.listed(x)
        return Fit(fit_runs(self._revised(degree, space, p, interactions), self.criterion, points, y))

    def extend(
        self,
        k: int,
        *,
        x: Any = None,
        degree: Any = None,
        p: float | None = None,
        criterion: str | None = None,
        interactions: int | None = None,
        step: Any = None,
        bench: bool = False,
        rng: Seed = None,
    ) -> Design:
        """A design of these runs, followed by the k that best complete them.

        `x` is the runs to complete if they are not those planned: as they were really set, and without the
        ones that failed. The other arguments are those of `plan`, and replace the design's own.
        """
        old, space = self._record, self._record.spec.space
        count = _checks.whole("k", k, 0, MAX_BUDGET - len(old.rows))
        spec = self._revised(degree, space, p, interactions)
        if (total := len(old.rows) + count) < len(spec.terms):
            raise BadValueError(
                f"degree {spec.degree} needs {len(spec.terms):,} runs, and this plan would have {total:,}",
                "add more of them",
                parameter="k",
            )
        listed = None if old.settings.listed is None or step is not None else space.shown(old.settings.listed)
        settings = Settings.checked(spec, listed, old.settings.steps if step is None else step)
        record = DesignRecord(
            spec, settings, criterion or old.criterion, old.rows, old.message * (count == 0)
        )
        known = old.rows if x is None else usable_runs(spec, space.as_rows(space.numbers(x)))
        generator = _checks.generator(np.random.SeedSequence([len(old.rows), count]) if rng is None else rng)
        return Design(_with_more_runs(record, known, count, bench, generator) if count else record)

    def _revised(self, degree: Any, space: Space, p: Any, interactions: Any) -> Specification:
        return planned_specification(
            self.degree if degree is None else degree,
            space,
            self.p if p is None else p,
            self.interactions if interactions is None else interactions,
        )

    def summary(self) -> str:
        """What was planned and how good it is, without the table of points that printing adds."""
        return summary.describe(self._record)

    def to_dict(self) -> dict[str, Any]:
        """The design in JSON's own types, as `polyquery plan` prints it with --json."""
        scores = {"d_efficiency": self.d_efficiency, "g_efficiency": self.g_efficiency}
        return storage.fields_of(self._record) | {"weights": self.weights.tolist(), **scores}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design as JSON, atomically. `load` gives it back."""
        storage.require_nameable(self._record.spec.space)
        write_document(path, storage.document_of(self._record))

    def plot(self, ax: Any = None) -> Any:
        """Draw the runs over the variance of their fit, and return the axes. Needs matplotlib."""
        return plot_design(self._record.spec, self._record.rows, summary.title(self._record), ax)

    def __getstate__(self) -> dict[str, Any]:
        return storage.state_of(self._record)

    def __setstate__(self, state: dict[str, Any]) -> None:
        object.__setattr__(self, "_record", storage.record_from_state(state))

    def __str__(self) -> str:
        return "\n  ".join([self.summary(), *summary.table_of_points(self._record)])

    def __repr__(self) -> str:
        return f"<Design of {summary.title(self._record)}, p={self.p:g}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
