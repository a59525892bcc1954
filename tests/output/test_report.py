import base64
import math
import re
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import polyquery as pq
from tests.output import experiments

NAMES = ["<script>alert(1)</script>", 'a&b "$x$" {{x}}', "温度 </pre>"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), [], []
        self.feed(html)
        self.text = " ".join("".join(self.texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes
        self.texts.append(" " * (tag in ("td", "th", "li", "p")))

    def handle_data(self, data):
        self.texts.append(data)

    @property
    def pictures(self):
        """The texts in each."""
        sources = (value for name, value in self.attributes if name == "src")
        files = (base64.b64decode(it.removeprefix("data:image/svg+xml;base64,")) for it in sources)
        return [[it.text for it in ElementTree.fromstring(svg).findall(".//{*}text")] for svg in files]


@pytest.fixture
def reported(tmp_path):
    def reported(fit, **options):
        fit.report(tmp_path / "fit.html", **options)
        return Page((tmp_path / "fit.html").read_text(encoding="utf-8"))

    return reported


@pytest.fixture
def no_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def test_the_report_and_the_notebook_have_every_word_of_the_summary(reported, no_matplotlib):
    fit = pq.fit_data(*experiments.hill(), 2)
    report, table = reported(fit), Page(fit._repr_html_())
    for page in (report, table):
        words = set(re.findall(r"[\w<.^*-]*\w", page.text.lower()))
        assert set(re.findall(r"[\w<.^*-]*\w", str(fit).lower())) <= words and "table" in page.tags
    assert "matplotlib is missing" in report.text and f"polyquery {pq.__version__}" in report.text
    for language in ("python", "c", "excel", "latex"):
        assert " ".join(fit.to_code(language).split()) in report.text


def test_names_stay_text_and_nothing_is_fetched(reported):
    x, y = experiments.hill()
    fit = pq.fit_data(dict(zip(NAMES, x.values(), strict=False)), y.rename(NAMES[2]), 2)
    page = reported(fit, details={"<i>by</i>": "<b>\x00\ud800"})
    for it in (page, Page(fit._repr_html_())):
        assert all(name in it.text for name in NAMES) and not it.tags & {"script", "link", "a", "b", "i"}
    assert all(value.startswith("data:") for name, value in page.attributes if name in ("src", "href"))
    assert len(page.pictures) == 4 and set(NAMES) <= set(page.pictures[0]) and "<i>by</i> <b>" in page.text


def test_the_same_fit_gives_the_same_bytes(tmp_path):
    for name in "ab":
        pq.fit_data([0, 1, 2, 3, 4, 5], [1, 3, 4, 7, 9, 12], 1).report(tmp_path / name)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def test_the_warnings_of_fitting_are_there_with_the_failed_calls(reported, no_matplotlib):
    with pytest.warns(pq.FitWarning) as caught:
        fit = pq.fit(lambda x: math.sqrt(0.9 - x), 3, budget=30, method="lewis", rng=0)
    text = reported(fit).text
    assert all(str(it.message) in text for it in caught) and f"failed at {fit.failures[0].x:.9g}" in text


def test_later_warnings_go_on_the_page_and_are_not_issued(reported, no_matplotlib):
    fit = pq.fit_data([0, 1, 2, 3], [0, 1.1, 1.9, 3.2], 1)
    with pytest.warns(pq.FitWarning) as caught:
        assert fit.prediction_error
    assert str(caught[0].message) in reported(fit).text


def test_a_language_that_cannot_hold_the_fit_says_why(reported, no_matplotlib):
    days = np.datetime64("1850-01-01") + np.arange(9)
    text = reported(pq.fit_data(days, np.arange(9), 1)).text
    assert "Excel's dates run from" in text and "def f(" in text


@pytest.mark.parametrize(("path", "details"), [(None, None), ("fit.html", "by me")])
def test_bad_arguments_are_named(path, details):
    with pytest.raises(TypeError, match="details must" if details else "path must"):
        pq.fit_data([0, 1], [0, 1], 1).report(path, details=details)


def test_the_command_is_quoted_with_no_path_that_was_not_typed(run, tmp_path, no_matplotlib):
    Path("my data.csv").write_text("load,signal\n0,3\n1,5.1\n2,\n3,9\n4,10.8\n")
    assert run("fit", "my data.csv", "--degree 1 --report fit.html").status == 0
    text = Page(Path("fit.html").read_text(encoding="utf-8")).text
    assert "polyquery fit 'my data.csv' --degree 1 --report fit.html" in text and str(tmp_path) not in text
    assert "signal = " in text and "left out 1 of 5 rows" in text


@pytest.mark.parametrize(
    "flags",
    ["--report a.csv", "--report no/a.html", "--report a.html --out a.html", "--report a.html --log a.html"],
)
def test_a_bad_destination_is_refused_before_any_work(run, flags):
    outcome = run(f"approx x --degree 1 {flags}")
    assert (outcome.status, outcome.out, list(Path().iterdir())) == (2, "", [])
