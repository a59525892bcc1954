"""`plan`: the first runs of an experiment."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Seed
from polyquery.active.requirements import require_budget
from polyquery.designs import adaptive
from polyquery.designs.arguments import block_numbers, checked_labels, checked_responses, require_possible
from polyquery.designs.design import Design
from polyquery.designs.record import (
    DesignRecord,
    PlannedTerms,
    checked_criterion,
    checked_settings,
    require_terms_for_blocks,
)
from polyquery.designs.rounds import History, new_blocks, with_round
from polyquery.errors import BadValueError, argument
from polyquery.fitting.specification import MAX_BUDGET, Specification
from polyquery.inputs.space import Space

# The recommended runs a term, for one variable and for several, and the fewest left over to show the noise.
_RUNS_PER_TERM, _LEAST_SPARE = (3, 2), 4
_DEFAULT_DOMAIN = (-1, 1)


def plan(
    degree: Any = None,
    budget: int | None = None,
    *,
    domain: Any = _DEFAULT_DOMAIN,
    p: float = 2,
    criterion: str = "lewis",
    candidates: Any = None,
    interactions: int | None = None,
    powers: Any = None,
    xscale: Any = "linear",
    mixture: Any = None,
    where: Any = None,
    blocks: Any = None,
    responses: Any = None,
    runs: Any = None,
    step: Any = None,
    bench: bool = False,
    rng: Seed = None,
) -> Design:
    """Choose the runs of an experiment, to be fitted by a polynomial.

    Parameters
    ----------
    degree : int, optional
        With several variables, the total degree, or a list or dict with one for each. Without it and without
        `powers`, this is a first round, which `Design.extend` continues by its results.
    budget : int, optional
        The number of runs. By default 3 a coefficient, or 2 with several variables, and `message` says so.
    domain, p, interactions
        As for `fit`. The domain may hold `Levels`.
    xscale : {"linear", "log"}, or a dict of those by name
        "log" spreads the runs in log x, and fits a polynomial in that.
    criterion : {"lewis", "D", "I"}
        "lewis" spreads the runs, and stays near the best polynomial even if the response is none. The others
        assume that it is one, plus noise, and repeat few points: "D" to pin down the coefficients, and "I"
        for the least variance of the fit, on average over the domain. They need a degree.
    candidates : array_like, shape (m,) or (m, k), optional
        The only points that may be used, each any number of times. They must lie in the domain.
    powers : list, optional
        The only terms, in place of a degree, as in ``["1", "Time", "Temp", "Time*Temp"]``.
    mixture : list of str, optional
        The variables that add up to 1. Those that the domain lacks go from 0 to 1.
    where : callable or str, optional
        A test of which points are allowed, which takes the variables, or a formula such as "a + b <= 1".
    blocks : int, optional
        Share the runs among this many days or batches, each of which may shift the response. With `runs`,
        a label for each.
    responses : list of str, optional
        The names of what will be measured.
    runs : array_like, optional
        Runs that were made already. The design is then just these, for `Design.extend` to continue.
    step : float, or a list or dict with one for each variable, optional
        Use only settings this far apart, counted from an interval's lower end, or else from 0.
        Of `candidates`, only those on the steps are used.
    bench : bool
        Round the runs to the digits that one would dial in, and list them in a random order within each
        block, so that a drift over time cannot pass for an effect.

    Examples
    --------
    >>> import polyquery as pq
    >>> design = pq.plan(2, 6, domain=(20, 80), criterion="D")
    >>> design.points
    array([20., 20., 50., 50., 80., 80.])
    >>> design.fit([1.9, 2.1, 4.9, 5.1, 7.9, 8.1]).formula()
    '0.1x'
    """
    space = Space.checked(
        None if mixture is not None and domain is _DEFAULT_DOMAIN else domain, where, mixture
    )
    terms = PlannedTerms.of(degree, interactions, powers, xscale)
    spec = terms.specification(space, p)
    empty = DesignRecord(
        terms,
        spec,
        checked_settings(spec, candidates, step),
        checked_criterion(criterion, spec),
        np.empty((0, len(space))),
        responses=checked_responses(responses, space),
        where=where,
    )
    if blocks is not None:
        require_terms_for_blocks(spec)
    if runs is None:
        return Design(_first_round(empty, budget, blocks, bench, _checks.generator(rng)))
    for name, is_given in (("budget", budget is not None), ("bench", bench), ("rng", rng is not None)):
        if is_given:
            raise BadValueError(
                argument(name) + " has no meaning with runs, since none is chosen", "add more with `extend`"
            )
    return Design(_of_runs(empty, runs, blocks))


def _first_round(
    empty: DesignRecord, budget: Any, blocks: Any, bench: bool, rng: np.random.Generator
) -> DesignRecord:
    groups = 1 if blocks is None else _checks.whole("blocks", blocks, 1, MAX_BUDGET)
    count, message = _checked_budget(budget, empty.spec, groups)
    labels = None if blocks is None else new_blocks(count, groups)
    record = replace(empty, message=message, blocks=None if labels is None else labels[:0])
    return with_round(record, History.awaiting(record.rows, record.blocks), count, labels, bench, rng)


def _checked_budget(budget: Any, spec: Specification, blocks: int) -> tuple[int, str]:
    """The number of runs, and a remark if it was not given."""
    least, message = len(spec.terms) + blocks - 1 if spec.is_fixed else adaptive.least_budget(spec), ""
    if budget is None:
        budget = _recommended(spec, least, blocks)
        message = f"no budget was given: {budget:,} runs are recommended, and {least:,} is the least"
    require_budget(spec, count := _checks.whole("budget", budget, 1, MAX_BUDGET), "runs")
    if count < least:
        what = f"{len(spec.terms)} terms in {blocks} blocks" if spec.is_fixed else "a first round"
        raise BadValueError(
            argument("budget", count) + f" is too small for {what}", f"give at least {least:,} runs"
        )
    return count, message


def _recommended(spec: Specification, least: int, blocks: int) -> int:
    """Blocks get equal shares of at least two runs, since a lone run only gives its block's shift."""
    if not spec.is_fixed:
        return adaptive.default_budget(spec)
    count = max(_RUNS_PER_TERM[len(spec.space) > 1] * len(spec.terms), least + _LEAST_SPARE)
    return blocks * max(-(-count // blocks), 2)


def _of_runs(empty: DesignRecord, runs: Any, blocks: Any) -> DesignRecord:
    space = empty.spec.space
    rows = _checks.finite_array("runs", space.listed(runs, "runs"), 2)
    if len(rows) > MAX_BUDGET:
        raise BadValueError(
            argument("runs") + f" has {len(rows):,} points, above the limit of {MAX_BUDGET:,}"
        )
    require_possible(space, rows, "runs")
    labels = None if blocks is None else block_numbers(checked_labels(blocks, len(rows)))
    return replace(empty, rows=rows, blocks=labels, made=len(rows))
