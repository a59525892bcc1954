import dataclasses
import inspect
import warnings

import numpy as np
import pytest

import polyquery as pq
from polyquery.fitting import api
from polyquery.fitting.shortcut import plain_fit

LAYOUTS = {
    "uniform": lambda rng, n: rng.uniform(-1, 1, n),
    "years": lambda rng, n: 1900 + np.arange(n),
    "decades": lambda rng, n: 10 ** rng.uniform(-6, 6, n),
    "replicates": lambda rng, n: rng.integers(0, 5, n).astype(np.float32),
    "tiny": lambda rng, n: 1e-300 * rng.normal(size=n),
    "strided": lambda rng, n: rng.normal(size=(n, 2))[:, 0],
    "list": lambda rng, n: [1, *rng.normal(size=n - 1).tolist()],
}


def outcome(*arguments, **options):
    """All that a user can see of a call."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = pq.fit_data(*arguments, **options)
        except pq.InputError as error:
            return str(error)
    record = fit._record
    plain = [f.name for f in dataclasses.fields(record) if f.name not in ("model", "observations")]
    kept = record.observations
    return (
        [getattr(record, name) for name in plain],
        [
            kept.rows.x.tolist(),
            kept.rows.y.tolist(),
            kept.whitening.tolist(),
            kept.count,
            kept.loss,
            kept.unit,
        ],
        record.model.coefficients.tolist(),
        fit.domain,
        [str(warning.message) for warning in caught],
    )


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("rows", "degree"), [(2, 1), (7, 6), (12, 3), (300, 5), (9000, 12)])
def test_the_shortcut_gives_what_the_general_way_does(layout, rows, degree):
    rng = np.random.default_rng(rows)
    x = LAYOUTS[layout](rng, rows)
    for y in (rng.normal(size=rows), 1e9 + rng.normal(size=rows), np.ones(rows, int), np.zeros(rows)):
        assert outcome(x, y, degree) == outcome(x, y, degree, workers=1)


@pytest.mark.parametrize("odd", [np.nan, np.inf, -np.inf, 1e308])
def test_odd_values_are_left_to_the_general_way(odd):
    plain = np.arange(9.0)
    other = np.where(plain == 4, odd, plain)
    assert plain_fit(plain, plain, 2) is not None
    assert plain_fit(other, plain, 2) is None and plain_fit(plain, other, 2) is None


def test_a_fit_does_not_change_with_the_users_arrays():
    x, y = np.arange(9.0), np.arange(9.0) % 4
    fit, expected = pq.fit_data(x, y, 2), str(pq.fit_data(x.copy(), y.copy(), 2))
    x[:], y[:] = 0, 0
    assert str(fit) == expected


def test_no_option_is_ignored():
    defaults = {name: it.default for name, it in inspect.signature(pq.fit_data).parameters.items()}
    assert api._has_no_option(defaults) and api._has_no_option(defaults | {"p": 2.0})
    for name in set(defaults) - {"x", "y", "degree"}:
        assert not api._has_no_option(defaults | {name: 3})
