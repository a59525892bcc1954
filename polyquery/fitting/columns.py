"""From the arguments of `fit_data` to the kind of polynomial, its domain and its terms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery.errors import BadValueError, argument
from polyquery.fitting.dataset import Dataset
from polyquery.fitting.selection.degree import LEAST_ROWS, cross_validated_degree
from polyquery.fitting.selection.growth import grow
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space, checked_domain, has_named_columns
from polyquery.inputs.variable import Variable, is_distribution
from polyquery.kernels import cluster
from polyquery.kernels.passes import Chunk
from polyquery.models.problems import Form, checked_powers, curve_form, powers_form, surface_form
from polyquery.models.terms import TermLimits, checked_terms, given_degree
from polyquery.regression.norm import Norm

# Cross-validation runs on at most this many rows, and up to this degree.
_MOST_VALIDATED, _HIGHEST_CHOSEN = 4096, 200


def columns_of(x: Any, domain: Any) -> tuple[Any, tuple[str, ...] | None]:
    """x with its columns in the domain's order, and their names if they have any."""
    if not (isinstance(x, Mapping) or has_named_columns(x)):
        return x, None
    own = list(x if isinstance(x, Mapping) else x.columns)
    names = list(domain) if isinstance(domain, Mapping) else own
    if missing := [name for name in names if name not in own]:
        raise BadValueError(argument("domain") + f" names {missing}, which x lacks", f"its columns are {own}")
    if not names or len(set(names)) < len(names) or not all(isinstance(name, str) for name in names):
        raise BadValueError(f"the columns of x must have distinct names, got {names}")
    if len(names) == 1:
        return x[names[0]], tuple(names)
    for name in names:
        if not cluster.is_dask(x[name]):
            _checks.real_array(f"column {name!r} of x", x[name])
    if not isinstance(x, Mapping):
        return x[names], tuple(names)
    if len({np.shape(x[name]) for name in names}) > 1:
        raise BadValueError("the columns of x differ in length", "give one value a row in each")
    return np.ma.column_stack([x[name] for name in names]), tuple(names)


def choose_form(
    data: Dataset,
    norm: Norm,
    degree: Any,
    powers: Any,
    interactions: Any,
    domain: Any,
    names: tuple[str, ...] | None,
) -> tuple[Form, str]:
    """The form, and a note on any choice that was made for the user."""
    is_space = (
        is_distribution(domain)
        or isinstance(domain, Mapping)
        or (isinstance(domain, list) and len(domain) == 1)
    )
    if data.sample.x.ndim > 1 or is_space:
        if data.clock is not None:
            raise BadValueError(
                "dates are for one variable on an interval", "give numbers, or drop the domain"
            )
        return _surface(data, norm, degree, powers, interactions, _space(domain, data, names))
    (degree, powers), interval = checked_powers(powers, degree), _interval(domain, data)
    if powers is not None:
        return powers_form(data.rows, data.sample, powers, interval, data.clock), ""
    note = ""
    if degree is None:
        rows = _for_validation(data)
        degree = cross_validated_degree(rows, norm, _HIGHEST_CHOSEN)
        note = f"degree {degree} was chosen by cross-validation{_on_part(rows, data)}"
        if rows.size < LEAST_ROWS:
            note = f"there are too few rows to choose a degree, so it is {degree}"
    return curve_form(data.rows, degree, interval, data.clock), note


def _surface(
    data: Dataset, norm: Norm, degree: Any, powers: Any, interactions: Any, space: Space
) -> tuple[Form, str]:
    limits, prepare = TermLimits.checked(degree, interactions, space), data.rows.prepare

    def as_points(*columns: Any) -> Chunk | None:
        chunk = prepare(*columns)
        return chunk and chunk._replace(x=chunk.x.reshape(chunk.size, -1))

    rows = data.rows.prepared(as_points, data.rows.size)
    if powers is not None:
        terms = checked_terms(powers, space)
        if degree is not None or interactions is not None:
            raise BadValueError(argument("powers") + " lists the terms, so leave degree and interactions out")
        return surface_form(rows, space, terms), ""
    if degree is not None:
        limits.require_at_most(data.rows.size, f"the {data.rows.size:,} rows")
        return surface_form(rows, space, limits.listed(), given_degree(degree, limits)), ""
    part = _for_validation(data)
    scale = np.ones(part.size) if part.scale is None else part.scale
    chosen = grow(space, limits, part.x.reshape(part.size, -1), part.y, scale, is_robust=norm.p < 2).chosen
    return surface_form(
        rows, space, chosen
    ), f"{len(chosen)} orthonormal terms were chosen by cross-validation{_on_part(part, data)}"


def _for_validation(data: Dataset) -> Chunk:
    sample = data.sample
    if sample.size <= _MOST_VALIDATED:
        return sample
    return sample.take(np.random.default_rng(0).choice(sample.size, _MOST_VALIDATED, replace=False))


def _on_part(part: Chunk, data: Dataset) -> str:
    return f" on {part.size:,} of the rows" if part.size < data.rows.size else ""


def _space(domain: Any, data: Dataset, names: tuple[str, ...] | None) -> Space:
    corners = np.array([data.x.low, data.x.high]).reshape(2, -1)
    if domain is None:
        ranges = [Interval.around(*ends) for ends in corners.T.tolist()]
        return Space(tuple(map(Variable.uniform, ranges, names or [None] * len(ranges))))
    space = checked_domain(domain)
    if not isinstance(space, Space) or len(space) != corners.shape[1]:
        raise BadValueError(
            argument("x")
            + f" has {corners.shape[1]} columns, so domain needs an interval or distribution for each"
        )
    if names and not space.names and not space.is_scalar:
        space = Space(tuple(replace(v, name=name) for v, name in zip(space.variables, names, strict=True)))
    space.require_inside(corners, are_rows=False)
    return space


def _interval(domain: Any, data: Dataset) -> Interval:
    if domain is None:
        return Interval.around(data.x.low, data.x.high)
    interval = Interval.checked(domain if data.clock is None else data.clock.checked("domain", domain))
    if data.x.low < interval.low or data.x.high > interval.high:
        ends = (end if data.clock is None else data.clock.time(end) for end in (data.x.low, data.x.high))
        raise BadValueError(
            argument("x")
            + f" runs from {' to '.join(map(str, ends))}, outside "
            + argument("domain", domain),
            "widen the domain, or drop the rows beyond it",
        )
    return interval
