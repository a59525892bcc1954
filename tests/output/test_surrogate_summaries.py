import numpy as np
import pytest
from scipy import stats

import polyquery as pq


def test_a_low_degree_is_blamed_only_where_it_fits_poorly():
    domain = {"a": stats.lognorm(0.5), "b": stats.lognorm(0.7)}
    assert "may fit poorly" in str(pq.fit(lambda a, b: a * b, 2, domain=domain, rng=0))
    assert "may fit poorly" not in str(pq.fit(lambda a, b: a * b, 1, domain=domain, yscale="log", rng=0))


def test_shrunk_terms_use_up_degrees_of_freedom():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (80, 6))
    fit = pq.fit_data(x, 1 / (3 + x @ [1, 0.6, 0.4, 0.3, 0.2, 0.1]) + 0.002 * rng.normal(size=80))
    statistics = fit.statistics()
    assert fit.gap == np.inf
    assert statistics.freedom < 60
    assert statistics.adjusted_r_squared < statistics.r_squared
    assert statistics.residual_sd == pytest.approx(0.002, rel=0.4)


def test_a_table_of_outputs_says_which_errors_are_relative():
    fits = pq.fit(
        lambda x: {"rate": np.exp(9 * x), "lift": x - 0.5}, 1, domain=(0, 1), budget=12, yscale="auto"
    )
    rate, lift = str(fits).splitlines()[3:5]
    assert rate.endswith("relative")
    assert "relative" not in lift


def test_a_constant_is_given_no_range():
    domain = {"a": (1000, 1001), "g": 9.81}
    fit = pq.fit(lambda a, g: g * (a - 1000.5) ** 5, 5, domain=domain, rng=0)
    assert "g: not used; it was held at 9.81" in fit.to_code("c")
    assert "u1 = " in fit.formula()
    assert "u2" not in fit.formula()


def test_the_quantiles_of_samples_are_those_of_the_rows():
    a = np.arange(1.0, 301)
    fit = pq.fit(lambda a, b: a, 1, domain=pq.Samples({"a": a, "b": np.sin(a)}), rng=0)
    assert list(fit.to_dict()["quantiles"].values()) == pytest.approx([15, 150, 285])
