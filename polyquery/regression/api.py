"""The public functions for regression on structured matrices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from polyquery import _checks
from polyquery._types import Floats, Indices, Seed
from polyquery.errors import BadValueError, argument, warn
from polyquery.kernels import cluster
from polyquery.kernels.blas import quiet_blas
from polyquery.regression.norm import UNSTATED_P, Norm
from polyquery.regression.sampling.coresets import METHODS, Coreset, Sampler, rows_of
from polyquery.regression.sampling.sketching import Effort, solve_with, warn_if_unfinished
from polyquery.regression.sampling.structures import General, StableForm, Structure, as_structure
from polyquery.regression.solvers import solve_dense

_LEWIS_TOLERANCE = 1e-9
_MAX_RANK_POWER = 10_000


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `lp_regression`.

    Attributes
    ----------
    loss
        ‖A x - b‖_p, on all rows. Where b is a function, an estimate from the entries that were read.
    gap
        A proven bound: the loss is at most (1 + gap) times the best. None where nothing is proven.
        With a quantile, it refers to the pinball loss.
    converged
        Whether the solver met its stopping test, and with `eps` whether the gap is within it.
    rows
        How many rows were solved on.
    """

    loss: float
    gap: float | None
    converged: bool
    rows: int
    _x: Floats = field(repr=False)
    _fitted: Floats = field(repr=False)
    _matrix: Structure = field(repr=False)

    @property
    def x(self) -> Floats:
        """The minimiser. Warns if A is so ill conditioned that `A @ x` no longer gives the fitted values."""
        with np.errstate(all="ignore"):
            drift = np.abs(self._matrix @ self._x - self._fitted).max()
        if not drift <= max(1e-3 * self.loss / len(self._fitted) ** 0.5, 1e-7 * np.abs(self._fitted).max()):
            warn(f"A is so ill conditioned that rounding puts A @ x off by {drift:.1g}; use fitted()")
        return _checks.frozen(self._x)

    def fitted(self) -> Floats:
        """A x, computed in the stable basis."""
        return self._fitted.copy()


def lp_regression(
    A: Any,
    b: Any,
    p: float = UNSTATED_P,
    *,
    quantile: float | None = None,
    method: str = "exact",
    rows: int | None = None,
    eps: float | None = None,
    rng: Seed = None,
) -> Solution:
    """Minimise ‖A x - b‖_p, exactly or on a sample of the rows.

    Parameters
    ----------
    A : structure, array_like or scipy.sparse matrix, shape (n, d)
        If its columns are dependent, the result is one of the minimisers.
    b : array_like of shape (n,), or callable
        A function gets an array of row indices and returns those entries. With "lewis" or "uniform" it is
        asked once, for at most `rows` of them.
    p : float
        From 1 to inf.
    quantile : float, optional
        Minimise the pinball loss of b - A x. It implies p=1, and is refused with any other p.
    method : {"exact", "sketch", "grouped", "lewis", "uniform"}
        "sketch" samples by the lift of A and by the residuals, and is the one to use. "grouped" is
        Algorithms 1 to 4 of Meyer et al. "lewis" looks at A alone, so it misses spikes in b.
    rows : int, optional
        The size of the sample, by default 100 a column.
    eps : float, optional
        Double the sample until `gap` is at most this.

    Examples
    --------
    >>> import numpy as np, polyquery as pq
    >>> t = np.linspace(-1, 1, 20_001)
    >>> solution = pq.lp_regression(pq.Vandermonde(t, 3), abs(t), 6, method="sketch", eps=0.01, rng=0)
    >>> solution.gap <= 0.01 and solution.rows < 1000
    True
    """
    A, b = _in_memory(A, b)
    matrix, norm, effort = as_structure(A), Norm.checked(p, quantile), Effort.checked(method, rows, eps)
    generator = _checks.generator(rng)
    if callable(b) and effort.method != "exact":
        _require_blind(effort)
        return _solve_active(matrix, b, norm, effort, generator)
    b = _checked_b(b, matrix)
    with quiet_blas(*matrix.shape):
        form = matrix._stable_form(b)

        @cache
        def sampler() -> Sampler:
            return _sampler(matrix, form, norm, effort, generator)

        answer = solve_with(
            form.problem,
            norm,
            effort,
            lambda n: rows_of(sampler().draw(n), form.block.rows, norm.p),
        )
        fitted, x = form.restated(answer.optimum.coefficients, matrix.shape[1])
        if form.source is not None:  # the gap must allow for the rounding on the way to the stable basis
            with np.errstate(over="ignore", invalid="ignore"):
                answer = replace(answer, optimum=answer.optimum.mapped(form.back, form.source, b, norm))
            if not np.isfinite(answer.optimum.coefficients).all():
                raise BadValueError("the solution overflows float64", "rescale A or b")
        if not form.spans_all:
            answer = replace(answer, is_proved=False)
            warn(
                f"A is so ill conditioned that only {form.back.shape[1]} of its {matrix.shape[1]} columns "
                "could be used, and a better fit may exist; centre them, or pass a Vandermonde structure"
            )
    warn_if_unfinished(answer.converged, answer.gap)
    return Solution(Norm(norm.p)(b - fitted), answer.gap, answer.converged, answer.rows, x, fitted, matrix)


def coreset(A: Any, b: Any, p: float, *, rows: int, method: str = "sketch", rng: Seed = None) -> Coreset:
    """At most `rows` weighted rows whose ℓp loss is near that of all rows, for every x.

    Examples
    --------
    >>> import numpy as np, polyquery as pq
    >>> t = np.linspace(-1, 1, 10_000)
    >>> core = pq.coreset(pq.Vandermonde(t, 3), np.exp(t), 4, rows=200, rng=0)
    >>> round(float(core.weights @ np.exp(t[core.indices]) ** 4 / np.sum(np.exp(t) ** 4)), 1)
    1.0
    """
    A, b = _in_memory(A, b)
    matrix, norm = as_structure(A), Norm.checked(p)
    effort = Effort.checked(_checks.choice("method", method, METHODS), _checks.whole("rows", rows, 1), None)
    generator = _checks.generator(rng)
    if callable(b):
        _require_blind(effort)
    b = np.zeros(matrix.shape[0]) if callable(b) else _checked_b(b, matrix)
    with quiet_blas(*matrix.shape):
        form = matrix._stable_form(b)
        return _sampler(matrix, form, norm, effort, generator).draw(effort.first_size(form.problem.shape[1]))


def lewis_weights(A: Any, p: float) -> Floats:
    """The ℓp Lewis weights of A: the w that equal the leverage scores of diag(w)^(1/2 - 1/p) A.

    They add up to the rank, and a zero row has weight 0. For p = 2 they are the leverage scores, and for
    p = inf the weights of John's ellipsoid.

    Examples
    --------
    >>> import polyquery as pq
    >>> pq.lewis_weights([[1, 0], [0, 1], [0, 3], [0, 0]], 1)
    array([1.  , 0.25, 0.75, 0.  ])
    """
    matrix, norm = as_structure(A), Norm.checked(p)
    with quiet_blas(*matrix.shape):
        return matrix._lewis_weights(norm.p, _LEWIS_TOLERANCE)


def regression_rank(A: Any, p: int) -> int:
    """The number of columns of the lift of A: how many terms it takes to write (A x)^p for every x.

    For generic data with enough rows it is the rank of the ℓp problem. For sums it is an upper bound.

    Examples
    --------
    >>> import numpy as np, polyquery as pq
    >>> pq.regression_rank(pq.Vandermonde(np.arange(100), 10), 6), pq.regression_rank(np.eye(10), 6)
    (55, 5005)
    """
    return as_structure(A)._span.count(_checks.whole("p", p, 1, _MAX_RANK_POWER))


def _in_memory(*given: Any) -> list[Any]:
    """Dask collections are computed together, since a shuffle orders its rows anew each time."""
    return cluster.computed([cluster.as_dask_array(it) if cluster.is_dask(it) else it for it in given])


def _sampler(
    matrix: Structure, form: StableForm, norm: Norm, effort: Effort, rng: np.random.Generator
) -> Sampler:
    return Sampler(
        effort.method, matrix._span, form.block, norm, rng, effort.eps, isinstance(matrix, General)
    )


def _require_blind(effort: Effort) -> None:
    if effort.method not in ("lewis", "uniform") or effort.eps is not None:
        reader = argument("method", effort.method) if effort.eps is None else argument("eps")
        raise BadValueError(
            reader + " needs all of b, but b is a function",
            "pass " + argument("method", "lewis") + " and rows",
        )


def _solve_active(
    matrix: Structure, b: Callable[[Indices], Any], norm: Norm, effort: Effort, rng: np.random.Generator
) -> Solution:
    """Choose the rows from A alone, and read only their entries of b."""
    with quiet_blas(*matrix.shape):
        form = matrix._stable_form(np.zeros(matrix.shape[0]))
        chosen = _sampler(matrix, form, norm, effort, rng).draw(effort.first_size(form.problem.shape[1]))
    sample = rows_of(chosen, form.block.rows, norm.p)._replace(y=_read(b, chosen.indices))
    rows, values = form.problem.dense(sample)
    best = solve_dense(rows, values, norm)
    warn_if_unfinished(best.converged, None)
    fitted, x = form.restated(best.coefficients, matrix.shape[1])
    loss = Norm(norm.p)(values - rows @ best.coefficients)
    return Solution(loss, None, best.converged, sample.size, x, fitted, matrix)


def _checked_b(b: Any, matrix: Structure) -> Floats:
    if callable(b):
        return _read(b, np.arange(matrix.shape[0]))
    array = _checks.finite_array("b", b, 1)
    if len(array) != matrix.shape[0]:
        raise BadValueError(
            argument("b") + f" has {len(array)} entries but A has {matrix.shape[0]} rows", "give one for each"
        )
    return array


def _read(b: Callable[[Indices], Any], indices: Indices) -> Floats:
    values = _checks.floats("b", b(indices.copy()))
    if values.shape != indices.shape:
        raise BadValueError(
            argument("b") + f" returned shape {values.shape} for {len(indices)} indices",
            "return one value for each",
        )
    if not np.isfinite(values).all():
        place = int(np.isfinite(values).argmin())
        raise BadValueError(
            argument("b") + f" is {values[place]} in row {indices[place]}", "remove or repair that row"
        )
    return values
