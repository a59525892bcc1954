import io
import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import polyquery as pq


def drawn(thing):
    """The figure's axes, and the main axes' lines by label. Rendering it checks every text."""
    ax = Figure().add_subplot()
    assert thing.plot(ax) is ax
    ax.figure.savefig(io.BytesIO(), format="svg")
    return ax.figure.axes, {line.get_label(): line.get_xydata() for line in ax.lines}


def test_data_is_drawn_with_its_curve_band_and_residuals():
    x = np.linspace(0, 3, 30)
    fit = pq.fit_data(x, np.sin(3 * x), 2)
    (main, below), lines = drawn(fit)
    np.testing.assert_array_equal(lines["30 rows"].T, [x, np.sin(3 * x)])
    np.testing.assert_array_equal(lines["fit"][:, 1], fit(lines["fit"][:, 0]))
    np.testing.assert_allclose(below.lines[0].get_ydata(), np.sin(3 * x) - fit(x))
    assert [band.get_label() for band in main.collections] == ["95% band"]


def test_many_rows_are_thinned_and_the_legend_says_so():
    x = np.random.default_rng(0).random(300_000)
    (label,) = [label for label in drawn(pq.fit_data(x, np.exp(x), 2))[1] if "rows" in label]
    assert label.endswith("of 300,000 rows") and int(label.split()[0].replace(",", "")) < 10_000


def test_failed_calls_are_marked():
    with pytest.warns(pq.FitWarning, match="failed"):
        fit = pq.fit(
            lambda x: math.nan if 0.2 < x < 0.4 else math.exp(x), 3, budget=30, method="lewis", rng=0
        )
    lines = drawn(fit)[1]
    assert lines[f"{len(fit.failures)} failed"][:, 0].tolist() == [failure.x for failure in fit.failures]


def test_dates_stay_dates():
    days = np.datetime64("2024-02-20") + np.arange(20)
    axes, _ = drawn(pq.fit_data(days, np.sqrt(np.arange(20)), 2))
    np.testing.assert_array_equal(axes[0].lines[0].get_xdata(), days)


def test_one_variable_with_a_distribution_is_a_curve():
    fit = pq.fit(math.log, 2, domain=stats.lognorm(0.5), rng=0)
    x, y = drawn(fit)[1]["fit"].T
    np.testing.assert_allclose(y, np.log(x), atol=1e-9)


def test_several_variables_get_predictions_and_indices_with_names_as_text():
    rng = np.random.default_rng(0)
    x = {"b": rng.random(40), r"$\nonsense$": rng.random(40)}
    y = x["b"] + 2 * x[r"$\nonsense$"] ** 3
    fit = pq.fit_data(x, y, 2)
    (_, side), lines = drawn(fit)
    np.testing.assert_array_equal(lines["40 rows"].T, [y, fit(x)])
    totals = sorted(fit.sobol().total.values(), reverse=True)
    assert [bar.get_width() for bar in side.patches[:2]] == totals
    assert [bar.get_width() for bar in drawn(fit.sobol())[0][0].patches[:2]] == totals


def test_other_things_are_not_axes():
    with pytest.raises(TypeError, match="ax must be"):
        pq.fit_data([0, 1], [0, 1], 1).plot("fit.png")


@pytest.mark.parametrize("layout", ["constrained", "tight"])
def test_the_residuals_labels_stay_inside_a_users_figure(layout):
    figure = Figure(layout=layout)
    pq.fit_data(np.arange(9), 1e-3 * np.sin(np.arange(9)), 2).plot(figure.subplots())
    figure.draw_without_rendering()
    box = figure.axes[1].get_tightbbox()
    assert box.x0 >= 0 and box.y0 >= 0
