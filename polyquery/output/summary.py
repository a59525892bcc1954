"""A fit in a few lines, for a person."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from polyquery._types import EPS
from polyquery.errors import BadValueError
from polyquery.models.orthonormal import Surface
from polyquery.output.formula import describe_domain, is_plain, transforms

if TYPE_CHECKING:
    from polyquery.result import Fit

EXTRAPOLATED = (
    "calls failed over a region, where the polynomial is only extrapolated, so its mean, variance and Sobol "
    "indices may be far off; narrow the domain"
)
_MOST_LISTED = 12  # standard errors or indices


def describe(fit: Fit) -> str:
    lines = [f"y = {fit.formula()}", f"degree {fit.degree} {describe_domain(fit._model)}, {effort(fit)}"]
    lines.append(accuracy(fit) + _proof(fit))
    return "\n  ".join(filter(None, [*lines, _errors(fit), *_statistics(fit), fit.message]))


def effort(fit: Fit) -> str:
    if fit.n_queries is None:
        return f"{fit.n_rows:,} rows, method {fit.method}"
    failed = f" ({len(fit.failures):,} failed)" if fit.failures else ""
    return f"{fit.n_queries:,} calls{failed}, method {fit.method}"


def accuracy(fit: Fit) -> str:
    if math.isnan(fit.error):
        return "error unknown"
    names = {1: "mean absolute error", 2: "RMS error", math.inf: "maximum error"}
    text = f"{names.get(fit.p, f'error in the p = {fit.p:g} mean')} {fit.error:.6g}"
    if fit.quantile is not None:
        text = f"quantile {fit.quantile:g}, {text}"
    return text if fit.n_queries is None else f"{text} (estimated)"


def _proof(fit: Fit) -> str:
    return "" if fit.gap is None else f", gap to the best fit {fit.gap:.1g}"


def _errors(fit: Fit) -> str:
    model = fit._model
    if len(model.terms) > _MOST_LISTED or not is_plain(model, model.tolerance(fit.error)):
        return ""
    try:
        errors = fit._standard_errors()
    except BadValueError:
        return ""
    if fit.error <= model.tolerance(0) or fit._spread.is_doubtful(fit.p):
        return ""
    return "standard errors " + ", ".join(f"{error:.2g}" for error in errors if error)


def _statistics(fit: Fit) -> list[str]:
    if not isinstance(model := fit._model, Surface):
        return []
    if fit._has_dead_region:
        return [EXTRAPOLATED]
    space, deviation = model.space, float(np.hypot.reduce(model.coefficients[1:], initial=0.0))
    is_box = all("interval" in variable.law for variable in space.variables)
    lines = [f"{'for uniform inputs, ' * is_box}mean {model.mean():.6g}, standard deviation {deviation:.6g}"]
    if len(space) > 1 and deviation > model.tolerance(0) + 2e3 * EPS * model.size:
        total = model.sobol().total
        shares = zip(total.values() if space.names else total, space.labels, strict=True)
        largest = sorted(shares, key=lambda pair: -pair[0])[:_MOST_LISTED]
        lines.append("total Sobol indices " + ", ".join(f"{name} {share:.3f}" for share, name in largest))
    if definitions := transforms(space):
        lines.append(f"for heavy tails, the polynomial is in {definitions}; a low degree may fit poorly")
    return lines
