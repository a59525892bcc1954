"""`fit_data`: the best polynomial for rows that already exist."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._progress import Progress
from polyquery._types import Seed
from polyquery.errors import warn
from polyquery.fitting.curve import Curve
from polyquery.fitting.dataset import NAN_POLICIES, Dataset, read_dataset
from polyquery.fitting.domain import Interval
from polyquery.fitting.result import Fit
from polyquery.kernels.blas import quiet_blas
from polyquery.regression.norm import Norm
from polyquery.regression.polynomial import polynomial_problem
from polyquery.regression.pool import RowSampler
from polyquery.regression.problem import Problem
from polyquery.regression.sketching import Answer, Effort, solve_with
from polyquery.regression.solvers.certificate import loss_of

# A curve that leaves the range of y by this many times its height is not describing the data.
_SWING = 5.0


def fit_data(
    x: Any,
    y: Any,
    degree: int | None = None,
    *,
    p: float = 2,
    quantile: float | None = None,
    sample_weight: Any = None,
    sigma: Any = None,
    domain: Any = None,
    method: str = "exact",
    rows: int | None = None,
    eps: float | None = None,
    nan_policy: str = "raise",
    workers: int | None = None,
    progress: bool | None = None,
    rng: Seed = None,
) -> Fit:
    """Find the polynomial q that minimises the sum of sample_weight · |(y - q(x)) / sigma|^p.

    Parameters
    ----------
    x, y : array_like, shape (n,)
        The data. x may hold dates or durations. Masked rows are left out. Memory maps, Dask arrays
        and Dask dataframe columns are read a block at a time.
    degree : int
        From 0 to 2000. x must have more distinct values than this.
    p : float
        From 1 to inf. 1 resists outliers, 2 is least squares, and inf minimises the largest error.
    quantile : float, optional
        With p=1, fit this quantile of y rather than the median.
    sample_weight : array_like, optional
        Multiplies |r|^p, so 2 equals a repeated row and 0 leaves the row out.
    sigma : array_like, optional
        The uncertainty of each y, which divides r.
    domain : (lo, hi), optional
        The interval that the fit reports as its own. It must hold all x, whose range is the default.
    method : {"exact", "sketch", "grouped", "lewis", "uniform"}
        All but the first solve on a sample, of `rows` rows or large enough to prove a gap of `eps`.
        See `lp_regression`.
    nan_policy : {"raise", "omit"}
        What a NaN, NaT or inf in a row leads to.
    workers : int, optional
        Threads for large inputs, by default one a core. The result does not depend on it.
    progress : bool, optional
        By default, a fit of over a second shows its passes on terminals and in notebooks.

    Examples
    --------
    >>> import polyquery as pq
    >>> pq.fit_data([0, 1, 2, 3, 4], [1, 3, 500, 7, 9], 1, p=1).formula()
    '1 + 2x'
    """
    norm = Norm.checked(p, quantile)
    degree = _checks.degree(degree)
    effort = Effort.checked(method, rows, eps)
    generator = None if effort.method == "exact" and rng is None else _checks.generator(rng)
    _checks.choice("nan_policy", nan_policy, NAN_POLICIES)
    workers = None if workers is None else _checks.whole("workers", workers, 1)
    with Progress(progress) as bar:
        observer = _pass_counter(bar) if bar.is_on else None
        data = read_dataset(
            x, y, sample_weight, sigma, p=norm.p, nan_policy=nan_policy, workers=workers, observer=observer
        )
        interval = _interval(domain, data)
        with quiet_blas(data.rows.size, degree + 1):
            basis, problem = polynomial_problem(data.rows, degree + 1)
            require_distinct(degree, basis.columns)
            draw = RowSampler(data.rows, problem, norm, effort, generator).draw
            answer = solve_with(problem, norm, effort, draw, data.is_uneven)
        curve = Curve(basis, answer.optimum.coefficients, interval, data.clock)
        return _report(curve, data, problem, norm, effort, answer)


def _pass_counter(bar: Progress) -> Callable[[float], None]:
    passes = 0

    def observe(part: float) -> None:
        nonlocal passes
        passes += part == 0
        bar.show(passes, f"pass {passes} over the data, {part:.0%}")

    return observe


def _report(curve: Curve, data: Dataset, problem: Problem, norm: Norm, effort: Effort, answer: Answer) -> Fit:
    if not np.isfinite(curve.coefficients).all() or not np.isfinite(answer.optimum.loss):
        raise ValueError("y is so large that sums of it overflow float64; rescale it")
    answer.warn_if_unfinished()
    _warn_of_swings(curve, data)
    loss = answer.optimum.loss if norm.quantile is None else loss_of(problem, Norm(1.0), curve.coefficients)
    return Fit(
        curve,
        norm.p,
        effort.method,
        data.error(loss, norm.p),
        answer.converged,
        n_rows=data.rows.size,
        quantile=norm.quantile,
        gap=answer.gap,
        message=f"solved on a sample of {answer.rows:,} rows" if answer.rows < data.rows.size else "",
    )


def require_distinct(degree: int, distinct: int) -> None:
    """Refuse a degree that so few distinct x cannot determine."""
    if distinct <= degree:
        raise ValueError(
            f"degree {degree} needs {degree + 1} distinct x values, but the data has {distinct}; "
            f"use degree {distinct - 1} or less, or add data"
        )


def _interval(domain: Any, data: Dataset) -> Interval:
    if domain is None:
        return Interval.around(data.x.low, data.x.high)
    interval = Interval.checked(domain if data.clock is None else data.clock.checked("domain", domain))
    if data.x.low < interval.low or data.x.high > interval.high:
        ends = (end if data.clock is None else data.clock.time(end) for end in (data.x.low, data.x.high))
        raise ValueError(
            f"x runs from {' to '.join(map(str, ends))}, outside domain={domain!r}; "
            "widen the domain, or drop the rows beyond it"
        )
    return interval


def _warn_of_swings(curve: Curve, data: Dataset) -> None:
    if curve.degree < 2:
        return
    values = curve(Interval(data.x.low, data.x.high).chebyshev_points(4 * curve.degree))
    margin = _SWING * (data.y.high - data.y.low) + 1e-6 * abs(data.y.high)
    if not (data.y.low - margin <= values.min() and values.max() <= data.y.high + margin):
        warn(
            f"between the data points the curve swings to {values[np.abs(values).argmax()]:.3g}, while y "
            f"stays in [{data.y.low:.3g}, {data.y.high:.3g}]. Use it only near the data, or lower the degree"
        )
