"""`fit_data`: the best polynomial for rows that already exist."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from polyquery import _checks
from polyquery._progress import Progress
from polyquery._types import Seed
from polyquery.errors import UnderdeterminedError, warn
from polyquery.fitting.arrays import NAN_POLICIES, read_arrays
from polyquery.fitting.cautions import warn_if_of_little_use
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.driver import fit_rows
from polyquery.fitting.selection.aliasing import determined_terms
from polyquery.fitting.specification import Specification
from polyquery.fitting.variables import inputs_of, space_of
from polyquery.kernels.blas import quiet_blas
from polyquery.regression.norm import UNSTATED_P, Norm
from polyquery.regression.sampling.sketching import Effort, warn_if_unfinished
from polyquery.result import Fit


def fit_data(
    x: Any,
    y: Any,
    degree: Any = None,
    *,
    p: float = UNSTATED_P,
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
    alias_policy: str = "raise",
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
        and Dask dataframe columns are read a block at a time. The fit remembers units and time zones.
    degree : int, optional
        From 0 to 2000. With several variables, the total degree, or a list or dict with one for each.
        If left out, it is chosen by cross-validation, which `prediction_error` allows for.
    p : float
        From 1 to inf. 1 resists outliers, 2 is least squares, and inf minimises the largest error.
    quantile : float, optional
        Fit this quantile of y. It implies p=1, and is refused with any other p.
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
    alias_policy : {"raise", "omit"}
        What a term leads to that the rows cannot determine, such as the square of a 0/1 column.
        "omit" leaves such terms out, with a warning.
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
    _checks.choice("alias_policy", alias_policy, ("raise", "omit"))
    workers = None if workers is None else _checks.whole("workers", workers, 1)
    inputs = inputs_of(x, y, sample_weight, sigma, domain)
    with Progress(progress) as bar:
        observer = _pass_counter(bar) if bar.is_on else None
        data, extent = read_arrays(
            inputs.x,
            inputs.y,
            inputs.sample_weight,
            inputs.sigma,
            p=norm.p,
            nan_policy=nan_policy,
            workers=workers,
            observer=observer,
        )
        space = space_of(domain, extent, inputs)
        spec = Specification.checked(space, norm, degree, interactions=interactions, powers=powers)
        with quiet_blas(data.rows.size, spec.least_terms):
            try:
                record = fit_rows(spec, data, effort, generator)
            except UnderdeterminedError as error:
                if alias_policy == "raise" or powers is not None or not spec.is_fixed:
                    raise
                record = fit_rows(_without_aliases(spec, data, error.problem), data, effort, generator)
    warn_if_unfinished(record.converged, record.gap)
    warn_if_of_little_use(record, spec, extent)
    if note := _on_weights(data, sigma):
        record = replace(record, message="; ".join(filter(None, [record.message, note])))
    return Fit(record)


def _without_aliases(spec: Specification, data: Dataset, problem: str) -> Specification:
    terms = determined_terms(spec, data)
    warn(f"{problem}; fitted the {len(terms)} lowest terms that are determined")
    return spec.with_terms(terms)


def _on_weights(data: Dataset, sigma: Any) -> str:
    if sigma is not None:
        return "the error is in units of sigma"
    if data.repeats is not None and (data.repeats % 1).any():
        return "standard errors take each weight for a number of rows; give uncertainties as sigma"
    return ""


def _pass_counter(bar: Progress) -> Callable[[float], None]:
    passes = 0

    def observe(part: float) -> None:
        nonlocal passes
        passes += part == 0
        bar.show(passes, f"pass {passes} over the data, {part:.0%}")

    return observe
