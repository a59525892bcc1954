"""`fit_data`: the best polynomial for rows that already exist."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._progress import Progress
from polyquery._types import Seed
from polyquery.analysis.uncertainty import Observations
from polyquery.errors import BadValueError, argument, warn
from polyquery.fitting.columns import choose_form, columns_of
from polyquery.fitting.dataset import NAN_POLICIES, Dataset, read_dataset
from polyquery.inputs.interval import Interval
from polyquery.kernels.blas import quiet_blas
from polyquery.models.newton import Curve
from polyquery.models.problems import Form
from polyquery.regression.norm import Norm
from polyquery.regression.sampling.pool import RowSampler
from polyquery.regression.sampling.sketching import Answer, Effort, solve_with
from polyquery.regression.solvers.certificate import loss_of
from polyquery.result import Fit

# A curve that leaves the range of y by this many times its height is not describing the data.
_SWING = 5.0


def fit_data(
    x: Any,
    y: Any,
    degree: Any = None,
    *,
    p: float = 2,
    quantile: float | None = None,
    sample_weight: Any = None,
    sigma: Any = None,
    powers: Any = None,
    interactions: int | None = None,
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
        The data. With k variables, x has shape (n, k), or is a dataframe or a dict of columns.
        One x may hold dates or durations. Masked rows are left out. Memory maps, Dask arrays
        and Dask dataframe columns are read a block at a time.
    degree : int, optional
        From 0 to 2000. With several variables, the total degree, or a list or dict with one for each.
        If left out, it is chosen by cross-validation, and `message` says so.
    p : float
        From 1 to inf. 1 resists outliers, 2 is least squares, and inf minimises the largest error.
    quantile : float, optional
        With p=1, fit this quantile of y rather than the median.
    sample_weight : array_like, optional
        Multiplies |r|^p, so 2 equals a repeated row and 0 leaves the row out.
    sigma : array_like, optional
        The uncertainty of each y, which divides r.
    powers : list of int, "odd" or "even", optional
        Use only these powers of x. [1, 2] is a parabola with no intercept. With several variables, rows of
        exponents such as another fit's `terms`.
    interactions : int, optional
        The most variables in one term. 1 gives an additive model.
    domain : optional
        As for `fit`. It must hold all x, whose range is the default. It does not change the fit, but `mean`,
        `variance` and `sobol` refer to it.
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
    norm, effort = Norm.checked(p, quantile), Effort.checked(method, rows, eps)
    generator = None if effort.method == "exact" and rng is None else _checks.generator(rng)
    _checks.choice("nan_policy", nan_policy, NAN_POLICIES)
    workers = None if workers is None else _checks.whole("workers", workers, 1)
    x, names = columns_of(x, domain)
    with Progress(progress) as bar:
        observer = _pass_counter(bar) if bar.is_on else None
        data = read_dataset(
            x, y, sample_weight, sigma, p=norm.p, nan_policy=nan_policy, workers=workers, observer=observer
        )
        with quiet_blas(data.rows.size, _expected_columns(degree)):
            form, note = choose_form(data, norm, degree, powers, interactions, domain, names)
            note = "; ".join(filter(None, [note, _on_weights(data, sigma)]))
            draw = RowSampler(data.rows, form.problem, form.span, norm, effort, generator).draw
            answer = solve_with(form.problem, norm, effort, draw, data.is_uneven)
            return _report(form, data, norm, effort, answer, note)


def _on_weights(data: Dataset, sigma: Any) -> str:
    if sigma is not None:
        return "the error is in units of sigma"
    if data.repeats is not None and (data.repeats % 1).any():
        return "standard errors take each weight for a number of rows; give uncertainties as sigma"
    return ""


def _expected_columns(degree: Any) -> int:
    return degree + 1 if isinstance(degree, int) else 16


def _pass_counter(bar: Progress) -> Callable[[float], None]:
    passes = 0

    def observe(part: float) -> None:
        nonlocal passes
        passes += part == 0
        bar.show(passes, f"pass {passes} over the data, {part:.0%}")

    return observe


def _report(form: Form, data: Dataset, norm: Norm, effort: Effort, answer: Answer, note: str) -> Fit:
    best = answer.optimum
    if not np.isfinite(best.coefficients).all() or not np.isfinite(best.loss):
        raise BadValueError(argument("y") + " is so large that sums of it overflow float64", "rescale it")
    answer.warn_if_unfinished()
    model = form.model(best.coefficients)
    if isinstance(model, Curve):
        _warn_of_swings(model, data)
    loss = best.loss if norm.quantile is None else loss_of(form.problem, Norm(1.0), best.coefficients)
    is_sampled = answer.rows < data.rows.size
    whitening = None if is_sampled else form.mapped(form.problem.gram.root)
    return Fit(
        model,
        norm.p,
        effort.method,
        data.error(loss, norm.p),
        answer.converged,
        n_rows=data.rows.size,
        quantile=norm.quantile,
        gap=answer.gap,
        message="; ".join(filter(None, [note, is_sampled * f"solved on a sample of {answer.rows:,} rows"])),
        _observations=Observations(data.sample, data.repeats, data.total_weight, loss, whitening),
    )


def _warn_of_swings(curve: Curve, data: Dataset) -> None:
    if curve.degree < 2 or curve.only is not None:
        return
    values = curve(Interval(data.x.low, data.x.high).chebyshev_points(4 * curve.degree))
    margin = _SWING * (data.y.high - data.y.low) + 1e-6 * abs(data.y.high)
    if not (data.y.low - margin <= values.min() and values.max() <= data.y.high + margin):
        warn(
            f"between the data points the curve swings to {values[np.abs(values).argmax()]:.3g}, while y "
            f"stays in [{data.y.low:.3g}, {data.y.high:.3g}]. Use it only near the data, or lower the degree"
        )
