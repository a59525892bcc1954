import io
import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import polyquery as pq

SQUARE = {"a": (-1, 1), "b": (-1, 1)}
POINTS = np.random.default_rng(0).uniform(-1, 1, (40, 2))
TIMES = np.linspace(0, 2, 30)


def drawn(thing, **options):
    """The main axes, and their lines by label. Rendering checks every text."""
    ax = thing.plot(Figure().add_subplot(), **options)
    ax.figure.savefig(io.BytesIO(), format="svg")
    return ax, {line.get_label(): line.get_xydata() for line in ax.lines}


def test_the_histogram_is_the_density():
    fit = pq.fit(lambda a, b: 3 * a + 4 * b, 1, domain=dict.fromkeys("ab", stats.norm()), rng=0)
    heights, edges, _ = drawn(fit, kind="distribution")[0].patches[0].get_data()
    np.testing.assert_allclose(heights, stats.norm(0, 5).pdf((edges[1:] + edges[:-1]) / 2), atol=2e-3)


def test_a_main_effect_averages_the_other_variables_out():
    ax, _ = drawn(pq.fit(lambda a, b: a * b * b + b, 3, domain=SQUARE, rng=0), kind="effects")
    for panel, slope in zip(ax.figure.axes, [1 / 3, 1], strict=True):
        x, y = panel.lines[0].get_data()
        np.testing.assert_allclose(y, slope * x, atol=5e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_log_scales_get_log_axes_in_the_users_units(sign):
    fit = pq.fit(lambda x: sign * x**2, 1, domain=(0.01, 100), xscale="log", yscale="log", rng=0)
    ax, lines = drawn(fit)
    np.testing.assert_allclose(lines["fit"][:, 1], sign * lines["fit"][:, 0] ** 2)
    steps = np.diff(ax.transData.transform([(x, sign * x**2) for x in (0.1, 1, 10)]), axis=0)
    np.testing.assert_allclose(steps[0], steps[1])
    assert sign * steps[0, 1] > 0


def test_the_indices_of_a_curve_run_along_it():
    a, b = POINTS.T[:, :, None]
    fits = pq.fit_data(POINTS, TIMES * (a + TIMES * a * b), 2, domain=SQUARE)  # its start is constant
    pair = TIMES**2 / (3 + TIMES**2)
    np.testing.assert_allclose(drawn(fits, kind="sobol")[1]["b"][:, 1], [math.nan, *pair[1:]])
    indices = fits[1:].sobol()
    np.testing.assert_allclose(indices.second_order["b", "a"], pair[1:])
    np.testing.assert_allclose(drawn(indices)[1]["b"][:, 1], pair[1:])
    assert "Sobol index" in [ax.get_ylabel() for ax in drawn(fits, kind="all")[0].figure.axes]


def test_the_spread_of_a_curve_over_decades_stays_positive():
    fits = pq.fit_data(POINTS, np.exp(4 * TIMES * POINTS[:, :1] + 1), 1, domain=SQUARE, yscale="log")
    ax, lines = drawn(fits)
    np.testing.assert_allclose(lines["median"][:, 1], math.e, rtol=0.02)
    lowest = ax.collections[0].get_paths()[0].vertices[:, 1].min()
    assert ax.get_yscale() == "log" and lowest == pytest.approx(math.exp(1 - 0.9 * 8), rel=0.02)
