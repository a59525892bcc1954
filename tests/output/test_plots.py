import io
import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import polyquery as pq
from tests.output import experiments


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
    assert [band.get_label() for band in main.collections] == ["95% band"] and not below.collections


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


def drawn_as(fit, kind):
    ax = Figure().add_subplot()
    assert fit.plot(ax, kind=kind) is ax
    return ax


def line(ax, label):
    (found,) = [it for it in ax.lines if it.get_label() == label]
    return found.get_xydata()


def test_contours_have_the_optimum_and_the_columns_names():
    fit = pq.fit_data(*experiments.hill(), 2)
    ax = drawn_as(fit, "contour")
    assert line(ax, "maximum").tolist() == [list(fit.maximum().x.values())]
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.figure.axes[1].get_ylabel()) == ("time", "temp", "strength")
    contours = ax.collections[1]
    for level, path in zip(contours.levels, contours.get_paths(), strict=True):
        np.testing.assert_allclose(fit(path.vertices), level, atol=0.01)


def test_a_mixtures_contours_lie_on_its_triangle():
    fit = pq.fit_data(*experiments.blends(), 2, mixture=["a", "b", "c"])
    contours = drawn_as(fit, "contour").collections[1]
    for level, path in zip(contours.levels, contours.get_paths(), strict=True):
        across, up = path.vertices.T
        a = up / math.sqrt(0.75)
        blends = np.column_stack([a, 1 - across - a / 2, across - a / 2])
        assert (blends > -1e-9).all()
        np.testing.assert_allclose(fit(blends.clip(0)), level, atol=0.01)


def test_nothing_is_drawn_outside_the_region_also_once_it_is_stored(tmp_path):
    domain = {"a": (0, 1), "b": (0, 1)}
    design = pq.plan(1, 6, domain=domain, where=lambda a, b: a + b <= 1, criterion="D", rng=0)
    fit = design.fit(design.points @ [1, 2])
    vertices = np.vstack([path.vertices for path in drawn_as(fit, "contour").collections[0].get_paths()])
    assert 0.98 < vertices.sum(axis=1).max() <= 1 + 1e-9
    fit.save(tmp_path / "model.json")
    loaded = pq.load(tmp_path / "model.json")
    assert drawn_as(loaded, "contour").collections[0].get_offsets().sum(axis=1).max() <= 1 + 1e-9
    with pytest.raises(ValueError, match="needs the test of the allowed region"):
        drawn_as(loaded, "slices")


def test_slices_pass_through_the_optimum_and_say_so():
    x, y = experiments.hill()
    fit = pq.fit_data(x, -y, 2)
    ax, best = drawn_as(fit, "slices"), fit.minimum().x
    assert "others held at the minimum" in " ".join(ax.get_title("left").split())
    for panel, name in zip(ax.figure.axes, x, strict=True):
        across, values = panel.lines[0].get_data()
        np.testing.assert_allclose(values, fit(best | {name: across}))
        assert panel.get_xlabel() == name


def test_a_category_gets_a_line_a_level():
    x, y = experiments.hill()
    levels = np.array(["_cold", "$mild$", "hot"])[(x["temp"] - 160).astype(int) // 10]
    fit = pq.fit_data({"time": x["time"], "oven": levels}, y, 2)
    ax = drawn_as(fit, "slices")
    across, values = line(ax, "hot").T
    np.testing.assert_allclose(values, fit({"time": across, "oven": ["hot"] * len(across)}))
    assert {r"\$mild\$", " _cold"} <= {text.get_text() for text in ax.get_legend().texts}


def test_residuals_by_fitted_value_and_order_have_bars_of_sigma_and_no_band():
    (x, y), sigma = experiments.hill(), np.linspace(0.2, 0.4, 18)
    fit = pq.fit_data(x, y, 2, sigma=sigma)
    for kind, across in [("residuals", fit(x)), ("order", np.arange(1, 19))]:
        ax = drawn_as(fit, kind)
        np.testing.assert_allclose(ax.lines[0].get_xydata().T, [across, y - fit(x)])
        (bars,) = ax.collections
        np.testing.assert_allclose(np.ptp(bars.get_segments(), axis=1)[:, 1], 2 * sigma)


def test_the_residuals_of_blocks_are_free_of_their_shifts():
    (x, y), day = experiments.hill(), np.arange(18) // 9
    ax = drawn_as(pq.fit_data(x, y + 100 * day, 2, blocks=day), "order")
    assert np.abs(ax.lines[0].get_ydata()).max() < 1


def test_all_fills_a_figure_of_its_own():
    fit = pq.fit_data(*experiments.hill(), 2)
    labels = {ax.get_xlabel() for ax in drawn_as(fit, "all").figure.axes}
    assert labels >= {"time", "temp", "fitted strength", "place among the rows"}
    with pytest.raises(ValueError, match="fills a whole figure"):
        fit.plot(Figure().subplots(2)[0], kind="all")


@pytest.mark.parametrize(
    ("kind", "reason"),
    [("contour", "several variables.*'curve'"), ("order", "not for calls"), ("pie", "kind")],
)
def test_a_kind_that_the_fit_lacks_is_refused(kind, reason):
    with pytest.raises(ValueError, match=reason):
        drawn_as(pq.fit(math.exp, 2), kind)
