"""Several outputs are printed, stored, exported and drawn."""

import functools
import html
import io
import json
import pickle
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.figure import Figure

import polyquery as pq

RNG = np.random.default_rng(0)
X, NOISE = RNG.uniform(1, 3, (40, 2)), RNG.normal(0, 0.01, (40, 200))
CURVE = np.exp(-X[:, :1] * np.linspace(0, 1, 200)) * X[:, 1:] * (1 + NOISE)
AWKWARD = '<b>*/ "Δp" $1$'
KINDS = {
    "named": lambda: pq.fit_data(X[:, 0], {"lift": CURVE[:, 9], AWKWARD: CURVE[:, 99]}, 2),
    "quantiles": lambda: pq.fit_data(X[:, 0], CURVE[:, 99], 1, quantile=[0.3, 0.7]),
    "curve": lambda: pq.fit_data({"row": X[:, 0], "out": X[:, 1]}, CURVE[:, ::10], 3),
    "curve of logs": lambda: pq.fit_data(X, CURVE[:, ::10] * (-1) ** np.arange(20), 3, yscale="log"),
    "joined": lambda: pq.Fits(
        [pq.fit_data(X, CURVE[:, 9], 2, p=np.inf), pq.fit_data(X, CURVE[:, 99], 3, yscale="log")]
    ),
}
each_kind = pytest.mark.parametrize("kind", KINDS)


@functools.cache
def made(kind):
    """The fits, and some of their points."""
    fits = KINDS[kind]()
    return fits, X[:5, 0] if isinstance(fits.domain, tuple) else X[:5]


@each_kind
@pytest.mark.parametrize("way", ["file", "pickle"])
def test_they_come_back_as_they_were(kind, way, tmp_path):
    fits, x = made(kind)
    fits.save(tmp_path / "fits.json")
    back = pq.load(tmp_path / "fits.json") if way == "file" else pickle.loads(pickle.dumps(fits))
    np.testing.assert_array_equal(back(x), fits(x))
    np.testing.assert_array_equal([back.error, back.prediction_error], [fits.error, fits.prediction_error])
    np.testing.assert_allclose(back[-1].band(x), fits[-1].band(x), rtol=1e-13)
    assert (back.outputs, back.names, str(back)) == (fits.outputs, fits.names, str(fits))


def test_a_file_holds_what_is_shared_only_once(tmp_path):
    fits = pq.fit_data(X, CURVE[:, :20], 5)
    fits.save(tmp_path / "all.json")
    fits[0].save(tmp_path / "one.json")
    assert (tmp_path / "all.json").stat().st_size < 8 * (tmp_path / "one.json").stat().st_size


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda it: it["outputs"].reverse(), "do not match its checksum"),
        (lambda it: it["outputs"][1]["polynomial"]["coefficients"].pop(), r"outputs\[1\].*coefficients"),
        (lambda it: it["outputs"].clear(), "1 to 20,000,000"),
        (lambda it: it["shared"].clear(), "damaged"),
        (lambda it: it.update(version=2), "version 2"),
    ],
)
def test_a_damaged_file_is_refused(damage, message, tmp_path):
    made("curve")[0].save(path := tmp_path / "fits.json")
    damage(document := json.loads(path.read_text(encoding="utf-8")))
    path.write_text(json.dumps(document), encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        pq.load(path)


@each_kind
def test_python_code_gives_all_values(kind):
    (fits, x), scope = made(kind), {}
    exec(fits.to_code("python", name="model"), scope)
    np.testing.assert_allclose(scope["model"](*x.reshape(5, -1).T), fits(x), rtol=1e-10)


def test_c_code_fills_its_array(tmp_path):
    if not (compiler := shutil.which("cc") or shutil.which("gcc")):
        pytest.skip("there is no C compiler")
    sources, calls, expected = [], [], []
    for number, (fits, x) in enumerate(map(made, KINDS)):
        sources.append(fits.to_code("c", name=f"fits{number}"))
        calls.append(f"fits{number}({', '.join(map(repr, x[0].ravel().tolist()))}, y);")
        calls.append(f'for (int j = 0; j < {len(fits)}; j++) printf("%.17g\\n", y[j]);')
        expected += fits(x[0]).tolist()
    main = ["#include <stdio.h>", "int main(void) {", "double y[20];", *calls, "}\n"]
    (tmp_path / "fits.c").write_text("\n".join(sources + main), "ascii")
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    subprocess.run([compiler, *flags, "fits.c", "-o", "fits", "-lm"], cwd=tmp_path, check=True)
    np.testing.assert_allclose(
        np.array(subprocess.check_output([tmp_path / "fits"]).split(), float), expected, 1e-10
    )


def test_formulas_have_a_line_for_each_output():
    fits, _ = made("quantiles")
    assert fits.to_code("excel", cells="B2").splitlines() == [
        fit.to_code("excel", cells="B2") for fit in fits
    ]
    assert fits[1].to_code("latex", name="f2") in fits.to_code("latex").splitlines()[2]


def test_a_summary_lists_a_few_outputs_and_stays_short_for_many():
    fits, _ = made("named")
    assert f"lift = {fits['lift'].formula()}" in str(fits) and html.escape("<b>") in fits._repr_html_()
    many = pq.fit_data(X, CURVE * np.where(np.arange(200) == 7, 1e3, 1), 2)
    assert len(str(many).splitlines()) < 20 and "y[7], whose error is the largest" in str(many)


def test_the_plain_values_list_those_of_each_output():
    fits, _ = made("named")
    assert json.loads(json.dumps(fits.to_dict(), allow_nan=False))["outputs"] == [it.to_dict() for it in fits]


def drawn(fits, **options):
    """The lines of each of the figure's axes. Rendering checks every text."""
    figure = fits.plot(Figure().add_subplot(), **options).figure
    figure.savefig(io.BytesIO(), format="svg")
    return [{line.get_label(): line.get_xydata() for line in ax.lines} for ax in figure.axes]


def test_a_few_outputs_get_a_panel_each_and_quantiles_share_one():
    fits, _ = made("named")
    for fit, lines in zip(fits, [it for it in drawn(fits) if "fit" in it], strict=True):
        np.testing.assert_allclose(lines["fit"][:, 1], fit(lines["fit"][:, 0]))
    (lines,) = drawn(quantiles := made("quantiles")[0])
    np.testing.assert_allclose(lines["q0.7"][:, 1], quantiles["q0.7"](lines["q0.7"][:, 0]))


def test_many_outputs_are_drawn_as_a_curve_above_its_error_at_new_points():
    fits, _ = made("curve")
    main, below = drawn(fits)
    np.testing.assert_allclose(
        main["median"][:, 1], np.median(fits(RNG.uniform(X.min(0), X.max(0), (9999, 2))), axis=0), 0.03
    )
    np.testing.assert_allclose(next(iter(below.values()))[:, 1], fits.prediction_error)
    with pytest.raises(ValueError, match="a panel for each of 20 outputs"):
        drawn(fits, kind="residuals")


@pytest.mark.parametrize(("kind", "text"), [("named", "&lt;b&gt;*/"), ("curve", "y[19]")])
def test_a_report_stands_alone_and_keeps_text_as_text(kind, text, tmp_path):
    made(kind)[0].report(tmp_path / "fits.html", details={"operator": "<i>Kim"})
    page = (tmp_path / "fits.html").read_text(encoding="utf-8")
    assert text in page and "&lt;i&gt;Kim" in page and "<b>*/" not in page and "<script" not in page
    assert "<img" in page or "<svg" in page
