"""`fit_data`: the best polynomial for rows that already exist."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._progress import Progress
from polyquery._types import Seed
from polyquery._units import unit_of
from polyquery.errors import BadTypeError, BadValueError, argument, collected_warnings
from polyquery.fitting.reading.cleaning import GAPS, NAN_POLICIES
from polyquery.fitting.reading.outputs import Outputs
from polyquery.fitting.reading.variables import inputs_of, name_of
from polyquery.fitting.request import Request, warn_of
from polyquery.fitting.several.quantiles import is_list, norms_of
from polyquery.fitting.shortcut import plain_fit
from polyquery.models.record import SigmaKind
from polyquery.regression.norm import UNSTATED_P, Norm
from polyquery.regression.sampling.sketching import Effort
from polyquery.result import Fit
from polyquery.several import Fits


class _Unstated(str):
    """A default that can be told from the same word given on purpose."""

    __slots__ = ()


def fit_data(
    x: Any,
    y: Any,
    degree: Any = None,
    *,
    p: float = UNSTATED_P,
    quantile: float | Sequence[float] | None = None,
    sample_weight: Any = None,
    sigma: Any = None,
    powers: Any = None,
    interactions: int | None = None,
    pieces: Any = 1,
    continuity: Any = None,
    domain: Any = None,
    mixture: Any = None,
    blocks: Any = None,
    absolute_sigma: bool = False,
    xscale: Any = "linear",
    yscale: str = "linear",
    through: Any = None,
    shape: Any = None,
    bounds: Any = None,
    method: str = "exact",
    rows: int | None = None,
    eps: float | None = None,
    nan_policy: str = _Unstated("raise"),
    alias_policy: str = "raise",
    workers: int | None = None,
    progress: bool | None = None,
    rng: Seed = None,
) -> Any:
    """Find the polynomial q that minimises the sum of sample_weight · |(y - q(x)) / sigma|^p.

    Parameters
    ----------
    x, y : array_like, shape (n,)
        The data. With k variables, x has shape (n, k), or is a dataframe or a dict of columns.
        A column of texts, or a categorical one, holds categories.
        A lone x may hold dates or durations. Masked rows are left out. Memory maps, Dask arrays
        and Dask dataframe columns are read a block at a time. The fit remembers units and time zones.
        A y of shape (n, m), a dataframe of several columns or a dict has several outputs, and gives `Fits`.
    degree : int, optional
        From 0 to 2000. With several variables, the total degree, or a list or dict with one for each.
        Among several, a variable with two values gets no square.
        If left out, it is chosen by cross-validation, which `prediction_error` allows for.
    p : float
        From 1 to inf. 1 resists outliers, 2 is least squares, and inf minimises the largest error.
    quantile : float or list of float, optional
        Fit this quantile of y, or each of these, as `Fits`. It implies p=1, and is refused with any other p.
        The curves of a list never cross in one variable.
    sample_weight : array_like, optional
        Multiplies |r|^p, so 2 equals a repeated row and 0 leaves the row out.
    sigma : array_like, optional
        The uncertainty of each y, which divides r. Several outputs share one column, or have one each.
    absolute_sigma : bool
        Whether `sigma` is the size of the noise, as in SciPy's `curve_fit`. By default it gives only the
        proportions, and the size comes from the residuals. It changes the error bars, and not the fit.
    powers : list of int or str, "odd" or "even", optional
        Use only these powers of x. [1, 2] is a parabola with no intercept. With several variables, names
        such as ["1", "a", "b", "a*b", "a^2"], or rows of exponents such as another fit's `terms`.
    interactions : int, optional
        The most variables in one term. 1 gives an additive model.
    pieces : int, list or "auto"
        In one variable, fit a spline, of which each piece has the `degree`. A count gives the pieces equal
        shares of the distinct x. A list holds the inner breaks. "auto" chooses them by cross-validation.
    continuity : int or list of int, optional
        How many derivatives agree at the breaks, or at each: 0 for the values only, and -1 for nothing.
        By default, degree - 1.
    domain : optional
        As for `fit`. It must hold all x, whose range is the default. It does not change the fit, but `mean`,
        `variance`, `sobol`, `maximum` and the coded units refer to it. In a dict, None is a column's default.
    mixture : list of str, optional
        The variables that add up to 1. They get Scheffé's terms, which have no constant and no squares.
    blocks : array_like, optional
        A label for each row, such as its day. A block only shifts y, and the fit is the average block's.
    xscale, yscale : {"linear", "log", "auto"}
        As for `fit`. On a log scale of y, `sigma` is still given in the units of y.
    through, shape, bounds : optional
        As for `fit`. Shapes and bounds hold on the whole `domain`. Where one changes the fit, the error
        bars are widened.
    method : {"exact", "sketch", "grouped", "lewis", "uniform"}
        All but the first solve on a sample, of `rows` rows or large enough to prove a gap of `eps`.
        See `lp_regression`.
    nan_policy : {"raise", "omit"}
        What a NaN, NaT or inf in a row leads to. If it is not given, one of several outputs that is NaN in
        some rows uses the others, with a warning.
    alias_policy : {"raise", "omit"}
        What a term leads to that the rows cannot determine, such as the product of two equal columns.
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
    if _has_no_option(locals()) and (record := plain_fit(x, y, degree)) is not None:
        return Fit(record)
    norms, effort = norms_of(p, quantile), Effort.checked(method, rows, eps)
    _checks.choice("nan_policy", nan_policy, NAN_POLICIES)
    outputs = Outputs.of(y, sigma)
    request = Request(
        {
            "degree": degree,
            "interactions": interactions,
            "powers": powers,
            "pieces": pieces,
            "continuity": continuity,
            "xscale": xscale,
            "yscale": yscale,
            "through": through,
            "shape": shape,
            "bounds": bounds,
        },
        domain,
        mixture,
        _sigma_kind(sigma, absolute_sigma, norms[0]),
        effort,
        None if effort.method == "exact" and rng is None else _checks.generator(rng),
        GAPS if outputs is not None and isinstance(nan_policy, _Unstated) else str(nan_policy),
        _checks.choice("alias_policy", alias_policy, ("raise", "omit")) == "omit",
        None if workers is None else _checks.whole("workers", workers, 1),
    )
    if outputs is None and is_list(quantile):
        outputs = Outputs((name,) if (name := name_of(y)) else None, [y], [sigma], [unit_of(y)])
    with collected_warnings() as warnings, Progress(progress) as bar:
        request = replace(request, observer=_pass_counter(bar) if bar.is_on else None)
        inputs = inputs_of(x, y if outputs is None else outputs, sample_weight, sigma, domain, blocks)
        if outputs is not None:
            from polyquery.fitting.several.entry import fit_several

            return Fits(fit_several(request, inputs, norms, is_list(quantile), warnings))
        data, extent = request.read(inputs, norms[0])
        spec = request.specification(inputs, norms[0], data, extent)
        record = request.fitted(spec, data, extent, inputs.blocks)
    with collected_warnings() as cautions:
        warn_of(record, spec, extent)
    return Fit(record, response=name_of(y), warnings=(*warnings, *cautions))


_DEFAULTS = {name: value for name, value in (fit_data.__kwdefaults__ or {}).items() if name != "p"}
_OPTIONS = operator.itemgetter(*_DEFAULTS)


def _has_no_option(arguments: dict[str, Any]) -> bool:
    """Whether every keyword of a call of `fit_data` was left as it is, apart from a p of 2."""
    p = arguments["p"]
    is_two = isinstance(p, (int, float)) and p == 2
    return is_two and all(map(operator.is_, _OPTIONS(arguments), _DEFAULTS.values()))


def _sigma_kind(sigma: Any, is_absolute: Any, norm: Norm) -> SigmaKind:
    if not isinstance(is_absolute, bool | np.bool_):
        raise BadTypeError(argument("absolute_sigma") + f" must be True or False, got {is_absolute!r:.60}")
    if is_absolute and sigma is None:
        raise BadValueError(
            argument("absolute_sigma") + " needs " + argument("sigma"), "give it, or drop both"
        )
    if is_absolute and norm.p != 2:
        raise BadValueError(
            argument("absolute_sigma")
            + " has no meaning at "
            + argument("p", norm.p)
            + ", where the error bars depend on the shape of the noise too",
            "drop it, or use " + argument("p", 2),
        )
    return None if sigma is None else "absolute" if is_absolute else "relative"


def _pass_counter(bar: Progress) -> Callable[[float], None]:
    passes = 0

    def observe(part: float) -> None:
        nonlocal passes
        passes += part == 0
        bar.show(passes, f"pass {passes} over the data, {part:.0%}")

    return observe
