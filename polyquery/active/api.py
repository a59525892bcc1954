"""`fit`: the best polynomial for a function, from few calls."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator
from concurrent.futures import Executor, Future
from contextlib import ExitStack, closing
from typing import Any

from polyquery import _checks
from polyquery._progress import Progress
from polyquery._types import Seed
from polyquery.active.calls import Caller, as_keys
from polyquery.active.study import OwnStudy, Study
from polyquery.active.workers import (
    MAX_WORKERS,
    Processes,
    capacity,
    first_to_end,
    has_returned,
    outcome_of,
    require_sendable,
    submit,
)
from polyquery.errors import BadTypeError, BadValueError, argument
from polyquery.inputs.domains import names_of
from polyquery.result import Fit
from polyquery.several import Fits


def fit(
    f: Callable[..., Any],
    degree: Any = None,
    *,
    domain: Any = (-1, 1),
    p: float = 2,
    budget: int | None = None,
    tol: Any = None,
    method: str = "adaptive",
    vectorized: bool = False,
    weight: Any = None,
    powers: Any = None,
    interactions: int | None = None,
    where: Any = None,
    correlation: Any = None,
    xscale: Any = "linear",
    yscale: str = "linear",
    through: Any = None,
    shape: Any = None,
    bounds: Any = None,
    pieces: Any = 1,
    continuity: Any = None,
    workers: int = 1,
    executor: Executor | None = None,
    log: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    rng: Seed = None,
) -> Fit | Fits:
    """Choose where to call `f`, call it, and return the polynomial that is nearest to it in the ℓp norm.

    Parameters
    ----------
    f : callable
        Takes one float and returns a real number. With several variables it takes a 1-D array, or keyword
        arguments if `domain` is a dict. An exception, NaN or inf marks a failed call.
        If it returns several numbers, up to 10,000 as an array or a dict, the result is a `Fits`.
    degree : int, optional
        Chosen if left out. Together with `tol`, it is the highest degree to consider. With several
        variables it is the total degree, or a list or dict with one for each.
    domain : (lo, hi), a scipy.stats distribution, Levels or Samples, or a list or dict of those
        f is called only within it, ends included. The norm is taken under the distribution.
        In a list or a dict, a bare number is a constant.
    p : float
        From 1 to inf. 1 resists outliers, 2 is least squares, and inf minimises the largest error.
    budget : int, optional
        A hard cap on the calls, failed ones and those in `log` included. Without `tol` all of it is spent,
        on a search for narrow features once the rest is known. If left out, calls end when the fit is sure.
    tol : float, or a list or dict with one for each output, optional
        Return the lowest degree whose `error` is at most this, and stop calling once that is sure.
        Every output must meet it, in its own units.
    method : {"adaptive", "lewis", "lewis-iid", "uniform"}
        The last three choose all points beforehand: spread at the Lewis density, drawn from it independently
        as in the paper, or drawn uniformly. They need a degree.
    vectorized : bool
        Whether f takes an array of points.
    weight : callable or "relative", optional
        Multiplies the residual: a cheap function that takes a point as f does, or 1 / |f|.
    powers : list of int, "odd" or "even", optional
        Use only these powers of x. The two words go with `tol` too.
        With several variables, rows of exponents such as another fit's `terms`.
    interactions : int, optional
        The most variables in one term. 1 gives an additive model.
    where : callable or str, optional
        A cheap test of which points are allowed, which takes a point as f does, or a formula such as
        "a + b <= 1". f is never called elsewhere, and norms, moments and optima refer to that region.
    correlation : matrix, data frame or dict of dicts by name, optional
        That of a Gaussian copula over the variables' distributions.
    xscale : {"linear", "log", "auto"}, or a dict of those by name
        "log" makes the polynomial one in log x. The norm is still taken under the domain as given.
    yscale : {"linear", "log", "auto"}
        "log" fits log |y|, so `error` and `tol` are relative, and the coefficients are those of the
        logarithm. Values, bands, moments and exports stay in your units. "auto" takes what predicts better.
    through : dict, optional
        `{x: y}`, or in one variable `{x: (y, slope)}`: values that the fit meets exactly. With several
        variables each x is a tuple.
    shape : {"increasing", "decreasing", "convex", "concave"} or a list of those, optional
        Holds on the whole domain of one variable.
    bounds : (lo, hi), optional
        Limits for the values on the whole domain of one variable. Either may be None.
    pieces : int, list of float or "auto"
        On an interval: a count of pieces with the best breaks, or the inner breaks. `degree` is that of each
        piece. "auto" gives the fewest that meet `tol`, or without one the most accurate that calls allow.
    continuity : int, optional
        How many derivatives agree at a break: 0 for the values only, -1 for nothing. By default 0, except
        where f jumps.
    workers : int
        Calls to run at once, in processes unless there is an `executor`.
    executor : concurrent.futures.Executor, optional
        Runs the calls, as many at once as it can unless `workers` says otherwise.
    log : path, optional
        A file that records each call as it ends. Running again with it reuses every call.
    progress : bool, optional
        By default, a run of over a second shows a bar on terminals and in notebooks.

    Examples
    --------
    >>> import math, polyquery as pq
    >>> best = pq.fit(abs, 2, p=math.inf)
    >>> best.coefficients().round(6) + 0, round(best.error, 6)
    (array([0.125, 0.   , 1.   ]), 0.125)
    """
    caller = Caller(f, vectorized, names_of(domain))
    workers = _checks.whole("workers", workers, 1, MAX_WORKERS)
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise BadTypeError(
            argument("executor") + f" must be a concurrent.futures executor, got {executor!r:.60}"
        )
    if vectorized and (workers > 1 or executor is not None):
        raise BadValueError(
            argument("vectorized", True) + " gives f whole batches, so it takes no workers or executor",
            "drop one",
        )
    with ExitStack() as stack:
        if executor is None and workers > 1:
            executor = stack.enter_context(Processes(f))
        if executor is not None:
            require_sendable(f, executor)
        study = OwnStudy(
            degree,
            domain=domain,
            p=p,
            budget=budget,
            tol=tol,
            method=method,
            weight=weight,
            powers=powers,
            interactions=interactions,
            where=where,
            correlation=correlation,
            xscale=xscale,
            yscale=yscale,
            through=through,
            shape=shape,
            bounds=bounds,
            pieces=pieces,
            continuity=continuity,
            log=log,
            rng=rng,
        )
        stack.enter_context(study)
        bar = stack.enter_context(Progress(progress, study.budget))
        if executor is None:
            steps = _in_turn(study, caller, vectorized)
        else:
            steps = _in_parallel(study, caller, executor, workers if workers > 1 else capacity(executor))
        for _ in stack.enter_context(closing(steps)):
            bar.show(study.n_queries, str(study))
    return study.fit()


def _in_turn(study: Study, caller: Caller, vectorized: bool) -> Generator[None, None, None]:
    while len(points := study.ask(None if vectorized else 1)):
        study.tell(points, caller.outcomes(points))
        yield


def _in_parallel(study: Study, caller: Caller, executor: Executor, width: int) -> Generator[None, None, None]:
    """Keep `width` calls running, and tell each answer as it comes."""
    running: dict[Future[Any], Any] = {}
    try:
        while True:
            for point in as_keys(study.ask(width - len(running))):
                running[submit(executor, caller.bound(point))] = point
            if not running:
                return
            for future in first_to_end(running):
                point = running.pop(future)
                study.tell([point], [outcome_of(future)])
            yield
    finally:  # after Ctrl-C or a broken executor, keep what has been paid for
        paid = [future for future in running if not future.cancel() and has_returned(future)]
        if paid:
            study.tell([running[future] for future in paid], list(map(outcome_of, paid)))
