"""`fit_data` as a scikit-learn estimator. Needs the `sklearn` extra."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("polyquery.sklearn needs scikit-learn 1.6: install the `sklearn` extra") from error

import polyquery as pq

__all__ = ["LpPolynomialRegressor"]

# It equals 2, but unlike a 2 that was given, it yields to a quantile. It survives cloning and pickling.
_UNSTATED_P = inspect.signature(pq.fit_data).parameters["p"].default


def _computed_together(*given: Any) -> list[Any]:
    """Dask frames and columns as those of pandas. One at a time, a shuffle would order each differently."""
    places = [place for place, it in enumerate(given) if hasattr(it, "to_dask_array")]
    if not places:
        return list(given)
    from dask.base import compute

    # Dask's optimiser would give each of them a shuffle of its own.
    partitions = compute(*(given[place].to_delayed(optimize_graph=False) for place in places))
    computed = dict(zip(places, map(sys.modules["pandas"].concat, partitions), strict=True))
    return [computed.get(place, it) for place, it in enumerate(given)]


class LpPolynomialRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """The polynomial in all features that is nearest to y in the ℓp norm.

    The parameters are those of `fit_data`, with `random_state` for `rng`. Unlike `fit_data`, it does not
    refuse terms that the rows cannot determine, such as the square of a 0/1 feature. It leaves them out,
    with a `FitWarning`.

    Attributes
    ----------
    fit_ : Fit or Fits
        The polynomial, with its error, coefficients and exports. There is one for each column of a 2-D y,
        and for each quantile of a list.

    Examples
    --------
    >>> line = LpPolynomialRegressor(degree=1, p=1).fit([[0], [1], [2], [3], [4]], [1, 3, 500, 7, 9])
    >>> line.predict([[10]]).round(6), line.fit_.formula()
    (array([21.]), '1 + 2x')
    """

    # What an estimator that was pickled before these parameters existed has for them
    pieces, continuity, through, shape, bounds = 1, None, None, None, None

    def __init__(
        self,
        degree: Any = 2,
        *,
        p: float = _UNSTATED_P,
        quantile: float | Sequence[float] | None = None,
        powers: Any = None,
        interactions: int | None = None,
        pieces: Any = 1,
        continuity: Any = None,
        through: Any = None,
        shape: Any = None,
        bounds: Any = None,
        method: str = "exact",
        rows: int | None = None,
        eps: float | None = None,
        random_state: Any = None,
    ) -> None:
        self.degree, self.p, self.quantile = degree, p, quantile
        self.powers, self.interactions = powers, interactions
        self.pieces, self.continuity = pieces, continuity
        self.through, self.shape, self.bounds = through, shape, bounds
        self.method, self.rows, self.eps, self.random_state = method, rows, eps, random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> LpPolynomialRegressor:
        """Fit the rows of X. `sample_weight` multiplies |r|^p, so 2 equals a repeated row."""
        X, y, sample_weight = _computed_together(X, y, sample_weight)
        outputs = list(getattr(y, "columns", ()))
        X, y = validate_data(self, X, y, y_numeric=True, multi_output=True)
        y = y.toarray() if hasattr(y, "toarray") else y
        if y.shape[1:] > (1,) and outputs and all(isinstance(name, str) and name for name in outputs):
            y = dict(zip(outputs, y.T, strict=True)) if len(set(outputs)) == len(outputs) else y
        if sample_weight is not None:
            sample_weight = np.asarray(sample_weight, float)
            if not sample_weight.any():
                raise ValueError("sample_weight is zero in every row; give some rows a weight")
        options = self.get_params() | {"sample_weight": sample_weight}
        seed = options.pop("random_state")
        options["rng"] = seed.randint(2**31) if isinstance(seed, np.random.RandomState) else seed
        if self.powers is not None and not isinstance(self.powers, str):
            options["degree"] = None
        names = getattr(self, "feature_names_in_", None)
        x = X if names is None else dict(zip(names, X.T, strict=True))
        self.fit_ = pq.fit_data(x, y, alias_policy="omit", **options)
        return self

    def predict(self, X: Any) -> NDArray[np.float64]:
        """The polynomial's value at each row of X, with a column for each output if there are several."""
        check_is_fitted(self)
        X = validate_data(self, X, reset=False)
        return self.fit_(X[:, 0] if X.shape[1] == 1 else X)
