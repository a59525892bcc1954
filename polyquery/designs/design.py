"""`Design`: the runs of an experiment, and the way from their results to a fit or to more runs."""

from __future__ import annotations

import copy
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Seed
from polyquery.designs import storage, summary
from polyquery.designs.arguments import blocks_of_runs, named_results, revised_space, runs_and_results
from polyquery.designs.extension import extended, history_of, revised
from polyquery.designs.plots import plot_design
from polyquery.designs.record import ADAPTIVE, DesignRecord, PlannedTerms
from polyquery.designs.results import fit_responses
from polyquery.files.documents import write_document
from polyquery.fitting.specification import MAX_BUDGET
from polyquery.result import Fit
from polyquery.several import Fits


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The runs of an experiment, from `plan`. Print it to read it."""

    _record: DesignRecord

    @property
    def points(self) -> Any:
        """Where to run: shape (n,), or (n, k) for k variables. Make the runs in a random order.

        With a category it is an array of objects, which holds the levels' texts.
        """
        return _checks.frozen(self._record.spec.space.shown(self._record.rows))

    @property
    def blocks(self) -> Any:
        """Each run's block, counted from 1, or None."""
        return None if self._record.blocks is None else _checks.frozen(self._record.blocks)

    @property
    def responses(self) -> tuple[str, ...]:
        """The names of what is measured, if any were given."""
        return self._record.responses

    @property
    def weights(self) -> Floats:
        """Each run's factor on |r|^p if all come back as planned. Their mean is 1."""
        return self._record.weights

    @property
    def degree(self) -> Any:
        """The total degree, a tuple if one was given for each variable, or None if the results choose it."""
        return self._record.spec.degree

    @property
    def interactions(self) -> int | None:
        """The most variables in one term, if that was limited."""
        return self._record.spec.interactions

    @property
    def powers(self) -> Any:
        """The only terms, if they were listed."""
        return copy.deepcopy(self._record.terms.powers)

    @property
    def mixture(self) -> tuple[str, ...] | None:
        """The variables that add up to 1, if any do."""
        space = self._record.spec.space
        return tuple(space.labels[j] for j in space.mixture) or None

    @property
    def where(self) -> Any:
        """The test of which points are allowed, if any. A stored function has left only those points."""
        space = self._record.spec.space
        if space.region is None or space.region.listed is None:
            return self._record.where
        return _checks.frozen(space.shown(space.region.listed))

    @property
    def xscale(self) -> Any:
        """The scale of x, as it was given."""
        return copy.copy(self._record.terms.xscale)

    @property
    def domain(self) -> Any:
        """(lo, hi), a distribution or `Levels`, or a list or dict of those."""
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
        """How the points were chosen: "lewis", "D", "I", or without a degree "adaptive"."""
        return self._record.criterion

    @property
    def message(self) -> str:
        """How the budget was chosen, if none was given."""
        return self._record.message

    @property
    def d_efficiency(self) -> float:
        """Up to 1: the share of these runs that the best design needs for coefficients as precise.

        Like `g_efficiency`, it refers to the allowed points, and is NaN without a degree.
        """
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
        blocks: Any = None,
        degree: Any = None,
        domain: Any = None,
        p: float | None = None,
        interactions: int | None = None,
        powers: Any = None,
    ) -> Any:
        """Fit the results, one for each of `points`. NaN or None marks a run that failed.

        ``{"purity": values}`` says which response they are. Several responses, by name or as the columns of
        an array, give `Fits`. `x` replaces the points by those that were really set, in any order and number,
        and `blocks` then labels each. The weights are worked out for the runs that have results. The other
        arguments replace those of the plan.
        """
        record = self._record
        space = revised_space(record, domain)
        if space.is_scalar and isinstance(x, Mapping) and len(x) == 1:
            ((column, x),) = x.items()
            space = replace(space, column=str(column))
        columns, names = named_results(y, record)
        points, results = runs_and_results(record, space, x, columns)
        labels = blocks_of_runs(record, space, points, blocks)
        terms = record.terms.revised(degree, interactions, powers)
        spec = terms.specification(space, self.p if p is None else p)
        fitted = fit_responses(spec, record.criterion, points, results, labels, names)
        return Fits(fitted) if len(fitted) > 1 else Fit(fitted[0])

    def extend(
        self,
        k: int,
        y: Any = None,
        *,
        x: Any = None,
        blocks: Any = None,
        pending: Any = None,
        degree: Any = None,
        domain: Any = None,
        p: float | None = None,
        criterion: str | None = None,
        candidates: Any = None,
        interactions: int | None = None,
        powers: Any = None,
        where: Any = None,
        step: Any = None,
        bench: bool = False,
        rng: Seed = None,
    ) -> Design:
        """A design of these runs, followed by the k that best complete them.

        If the runs so far are in blocks, the new ones make a further block.

        Parameters
        ----------
        y : array_like, optional
            The results of all runs so far, as for `fit`. Without a degree, the new runs go where these say
            that they are worth most, and several responses take turns. With one, they only tell which runs
            lack a result and must be made up for.
        x, blocks : array_like, optional
            The runs so far if they are not those planned, as they were really set, and their blocks.
        pending : array_like, optional
            For a plan without a degree, further runs whose results are still to come.
        degree, domain, p, criterion, candidates, interactions, powers, where, step, bench, rng
            As for `plan`. They replace the design's own. A new domain must hold the runs so far, and
            ``criterion="adaptive"`` drops the degree.

        Examples
        --------
        >>> import polyquery as pq
        >>> design = pq.plan(2, 3, domain=(20, 80), criterion="D")
        >>> design.extend(1, [2.0, None, 8.0]).points
        array([20., 50., 80., 50.])
        """
        old = self._record
        count = _checks.whole("k", k, 0, MAX_BUDGET - len(old.rows))
        terms = (
            PlannedTerms(xscale=old.terms.xscale)
            if criterion == ADAPTIVE and old.spec.is_fixed
            else old.terms
        )
        terms, space = terms.revised(degree, interactions, powers), revised_space(old, domain, where)
        record = revised(old, space, terms, self.p if p is None else p, criterion, candidates, step)
        record = record if where is None else replace(record, where=where)
        generator = _checks.generator(np.random.SeedSequence([len(old.rows), count]) if rng is None else rng)
        return Design(extended(record, count, *history_of(record, x, y, pending, blocks), bench, generator))

    def summary(self) -> str:
        """What was planned and how good it is, without the table of points that printing adds."""
        return summary.describe(self._record)

    def to_dict(self) -> dict[str, Any]:
        """The design in JSON's own types, as `polyquery plan` prints it with --json."""
        scores = {"d_efficiency": self.d_efficiency, "g_efficiency": self.g_efficiency}
        known = {name: None if math.isnan(score) else score for name, score in scores.items()}
        return storage.fields_of(self._record) | {"weights": self.weights.tolist(), **known}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the design as JSON, atomically. `load` gives it back."""
        write_document(path, storage.document_of(self._record))

    def plot(self, ax: Any = None) -> Any:
        """Draw the runs over the variance of their fit, and return the axes. Needs matplotlib."""
        return plot_design(self._record, summary.title(self._record), ax)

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


# Pickles name a class by its module. The public one is the only address that will never change.
Design.__module__ = "polyquery"
