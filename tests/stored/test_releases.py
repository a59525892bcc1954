"""What each release offered and stored, in a folder named after its commit. Every later one must open it all.

The files were written by that release, and are never regenerated. A `values.json` says what the files beside
it must give. `more/` holds further pickles, of rarer kinds.
"""

import inspect
import json
import math
import operator
import pickle
import re
import shutil
import subprocess
import sys
import warnings
from dataclasses import dataclass
from pathlib import Path

import joblib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import stats

import polyquery as pq
import polyquery.sklearn

FOLDER = Path(__file__).parent
RELEASES = sorted(path.parent for path in FOLDER.glob("*/interface.json"))
ROUNDING = 1e-12  # values may be summed in another order, or in another basis
SOLVED = 1e-8  # error bars and efficiencies may be worked out anew, by a solve

# scikit-learn warns of an estimator from any version but its own.
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


def check_members(thing, members):
    for name, expected in members.items():
        value = getattr(thing, name)
        value = value() if callable(value) else value
        if isinstance(expected, dict):
            assert dict(value) == pytest.approx(expected, rel=ROUNDING), name
        elif name != "failures" and np.asarray(expected).dtype == float:
            assert np.shape(value) == np.shape(expected), name
            assert_allclose(value, expected, rtol=SOLVED, err_msg=name)
        else:
            assert_equal(value, expected, err_msg=name)


def drawn(ax):
    """How many points each line and scatter of a plot has."""
    return [len(line.get_xdata()) for line in ax.lines] + [len(dots.get_offsets()) for dots in ax.collections]


@dataclass
class Sample:
    """A stored file. `check` compares what it holds with the release's numbers, and `use` works with it."""

    path: Path
    expected: dict

    def __str__(self):
        return self.path.relative_to(FOLDER).as_posix()

    def open(self):
        return pq.load(self.path) if self.path.suffix == ".json" else pickle.loads(self.path.read_bytes())

    def use(self, thing, folder):
        self.check(pickle.loads(pickle.dumps(thing)))


class FitSample(Sample):
    @property
    def at(self):
        x = np.array(self.expected["at"], self.expected.get("dtype"))
        return x.astype("M8") if x.dtype.kind == "U" else x

    def check(self, fit):
        expected = self.expected
        assert type(fit) is pq.Fit
        assert_allclose(fit(self.at), expected["values"], rtol=ROUNDING, strict=True)
        assert (fit.error, fit.n_queries) == (expected["error"], expected["n_queries"])
        if expected["standard_errors"] is not None:
            assert_allclose(fit.standard_errors(), expected["standard_errors"], rtol=SOLVED)
        if "upper" in expected:
            assert_allclose(fit.band(self.at)[1], expected["upper"], rtol=SOLVED, strict=True)
        check_members(fit, expected.get("members", {}))

    def use(self, fit, folder):
        super().use(fit, folder)
        values = fit(self.at)
        assert fit.formula() in str(fit) and f"{fit.error:.6g}" in repr(fit)
        with warnings.catch_warnings():  # some of the samples are poor fits of noise
            warnings.filterwarnings("ignore", ".*Sobol indices leave much out")
            assert np.isfinite(fit.gradient(self.at)).all() and np.isfinite(fit.mean()) and fit.variance() > 0
            warnings.filterwarnings("ignore", ".*prediction_error")
            is_known = self.path.suffix == ".pickle" and self.expected.get("has_rows", True)
            assert fit.prediction_error >= 0.9 * fit.error or not (is_known or fit.n_queries)
        if self.expected["standard_errors"] is not None:
            low, high = fit.band(self.at)
            assert (low < values).all() and (values < high).all()

        has_rows = self.path.suffix == ".pickle" and self.expected.get("has_rows", True)
        ax = fit.plot(Figure().add_subplot())
        assert fit.n_rows in drawn(ax) if has_rows or fit.n_queries else ax.has_data()

        exec(fit.to_code("python"), names := {})
        exported = names["f"](*self.at.reshape(len(values), -1).T)
        assert_allclose(exported, values, rtol=ROUNDING, atol=1e-3 * fit.error)
        assert all(fit.to_code(language) for language in ("c", "excel", "latex"))

        fit.save(folder / "model.json")
        self.check(pq.load(folder / "model.json"))


class PlanSample(Sample):
    def check(self, design):
        assert type(design) is pq.Design
        assert_array_equal(design.points, self.expected["points"], strict=True)
        members = self.expected.get("members", {})
        if "weights" in members and len(design.ranges) == 1 and isinstance(design.domain, dict):
            # Weights are worked out, not stored, and a named interval has those of a bare one.
            (ends,), x = design.domain.values(), design.points[:, 0]
            y, bare = np.cos(3 * x), pq.plan(design.degree, domain=ends, p=design.p)
            assert_allclose(design.fit(y)(design.points), bare.fit(y, x=x)(x), rtol=SOLVED)
            members = {name: value for name, value in members.items() if name != "weights"}
        if "candidates" in self.expected:
            members = members | self.among_candidates(design)
        check_members(design, members)

    def among_candidates(self, design):
        """Efficiencies refer to the candidates, where that release took the whole domain."""
        rows, own = (np.vander(x, design.degree + 1) for x in (self.expected["candidates"], design.points))
        inverse = np.linalg.inv(own.T @ own / len(own))
        # No variance exceeds the number of terms, so by Kiefer and Wolfowitz no design on them is better.
        assert ((rows @ inverse) * rows).sum(axis=1).max() == pytest.approx(design.degree + 1)
        return {"d_efficiency": 1.0, "g_efficiency": 1.0}

    def use(self, design, folder):
        super().use(design, folder)
        points, runs = design.points, len(design.points)
        assert f"{runs} runs" in str(design) and design.weights.shape == (runs,)
        assert 0 < design.d_efficiency <= 1 and 0 < design.g_efficiency <= 1
        assert len(np.unique(points, axis=0)) in drawn(design.plot(Figure().add_subplot()))

        plane = 1 + points.reshape(runs, -1).sum(axis=1)
        assert_allclose(design.fit(plane)(points), plane, rtol=SOLVED)

        longer = design.extend(3)
        assert type(longer) is pq.Design and len(longer.points) == runs + 3
        assert_array_equal(longer.points[:runs], points)
        if "candidates" in self.expected:
            assert set(longer.points) <= set(self.expected["candidates"])

        design.save(folder / "plan.json")
        self.check(pq.load(folder / "plan.json"))


class EstimatorSample(Sample):
    def check(self, estimator):
        assert type(estimator) is pq.sklearn.LpPolynomialRegressor and type(estimator.fit_) is pq.Fit
        assert_allclose(estimator.predict(self.expected["at"]), self.expected["values"], rtol=ROUNDING)


class ResultSample(Sample):
    """A solution, a coreset, or Sobol indices, whose type has no public name."""

    def check(self, result):
        if name := self.expected["type"]:
            assert type(result) is getattr(pq, name)
        check_members(result, self.expected["members"])

    def use(self, result, folder):
        super().use(result, folder)
        if "total" in self.expected["members"]:
            assert result.plot(Figure().add_subplot()).has_data()


def samples_in(folder):
    values = read(folder / "values.json")
    entries = [(FitSample, *entry) for entry in values["models"].items()]
    entries += [(ResultSample, *entry) for entry in values.get("results", {}).items()]
    for name, points in values["plans"].items():
        entries.append((PlanSample, name, {"points": points, **values.get("plan_details", {}).get(name, {})}))
    if "estimator" in values:
        entries.append((EstimatorSample, "estimator", values["estimator"]))
    return [
        sort(path, expected)
        for sort, name, expected in entries
        for path in (folder / f"{name}.json", folder / f"{name}.pickle")
        if path.exists()
    ]


SAMPLES = [
    sample
    for release in RELEASES
    for path in sorted(release.rglob("values.json"))
    for sample in samples_in(path.parent)
]
PICKLES = [sample for sample in SAMPLES if sample.path.suffix == ".pickle"]


def test_every_stored_file_is_tested():
    files = {path for release in RELEASES for path in release.rglob("*.*")}
    others = {path.name for path in files - {sample.path for sample in SAMPLES}}
    assert others == {"interface.json", "values.json", "interval.jsonl", "space.jsonl"}


@pytest.mark.parametrize("sample", SAMPLES, ids=str)
def test_a_file_gives_the_numbers_that_it_gave(sample):
    sample.check(sample.open())


@pytest.mark.parametrize("sample", SAMPLES, ids=str)
def test_what_a_file_holds_works_in_full(sample, tmp_path):
    sample.use(sample.open(), tmp_path)


@pytest.mark.parametrize("sample", PICKLES, ids=str)
def test_a_pickle_goes_through_joblib(sample, tmp_path):
    joblib.dump(joblib.load(sample.path), tmp_path / "again.joblib")
    sample.check(joblib.load(tmp_path / "again.joblib"))
    sample.check(joblib.load(sample.path))


def run_fresh(program, *paths):
    """The output of a program in a new process, where `things` were unpickled before any import of ours."""
    start = """
import pathlib, pickle, sys, warnings
warnings.filterwarnings("ignore", "Trying to unpickle estimator")
assert "polyquery" not in sys.modules
things = [pickle.loads(pathlib.Path(name).read_bytes()) for name in sys.argv[1:]]
"""
    command = [sys.executable, "-c", start + program, *paths]
    result = subprocess.run(command, cwd=FOLDER.parents[1], capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
    return result.stdout


@pytest.mark.parametrize("sample", PICKLES, ids=str)
def test_a_pickle_can_be_the_first_thing_that_a_process_opens(sample):
    sample.check(pickle.loads(run_fresh("sys.stdout.buffer.write(pickle.dumps(things[0]))", sample.path)))


def test_pickles_work_in_full_in_a_process_that_opened_them_first():
    program = """
import tempfile
from tests.stored.test_releases import PICKLES
with tempfile.TemporaryDirectory() as folder:
    for sample, thing in zip(PICKLES, things, strict=True):
        sample.check(thing)
        sample.use(thing, pathlib.Path(folder))
        print(sample)
"""
    printed = run_fresh(program, *(sample.path for sample in PICKLES))
    assert printed.decode().split() == list(map(str, PICKLES))


def domain_in(header):
    """The domain that a log's header describes."""
    if not isinstance(header["domain"][0], dict):
        return tuple(header["domain"])
    return {
        variable["name"]: tuple(variable["interval"])
        if "interval" in variable
        else getattr(stats, variable["distribution"])(**variable["parameters"])
        for variable in header["domain"]
    }


@each_release
@pytest.mark.parametrize(
    ("name", "options"),
    [("interval.jsonl", {"degree": 8, "p": math.inf, "budget": 40}), ("space.jsonl", {"budget": 30})],
    ids=["interval", "space"],
)
def test_a_log_resumes_with_no_call(release, name, options, tmp_path):
    header, *records = map(json.loads, (release / name).read_text(encoding="utf-8").splitlines())
    log, calls = Path(shutil.copy(release / name, tmp_path)), []
    fit = pq.fit(lambda *x, **named: calls.append(x or named), domain=domain_in(header), log=log, **options)
    assert calls == [] and fit.n_queries == options["budget"]
    logged = sorted((record["x"], record["y"]) for record in records)
    assert sorted(zip(fit.x.tolist(), fit.y.tolist(), strict=True)) == logged
    assert log.read_bytes() == (release / name).read_bytes()


def interface(part):
    return [
        pytest.param(name, entry, id=f"{release.name}/{name}")
        for release in RELEASES
        for name, entry in read(release / "interface.json")[part].items()
    ]


@pytest.fixture(scope="module")
def instances():
    """Fields are found on an instance, and not always on its class."""
    A, b = pq.Vandermonde(np.arange(20.0), 2), np.sin(np.arange(20))
    return {
        "Fit": pq.fit_data(range(20), b, 1),
        "Design": pq.plan(1, 4, rng=0),
        "Study": pq.Study(1),
        "Solution": pq.lp_regression(A, b),
        "Coreset": pq.coreset(A, b, 2, rows=10, rng=0),
    }


@pytest.mark.parametrize(("name", "parameters"), interface("names"))
def test_a_name_keeps_its_parameters(name, parameters, instances):
    owner, _, member = name.partition(".")
    if not parameters:
        assert hasattr(instances[owner], member) if member else hasattr(pq, name)
        return
    now = dict(inspect.signature(operator.attrgetter(name)(pq)).parameters)
    positional = [parameter for parameter, kind in parameters if kind != "KEYWORD_ONLY"]
    assert list(now)[: len(positional)] == positional
    assert [[parameter, now.pop(parameter).kind.name] for parameter, _ in parameters] == parameters
    assert [new for new in now.values() if new.default is new.empty] == [], "old calls do not pass these"


@pytest.mark.parametrize(("command", "flags"), interface("flags"))
def test_a_command_keeps_its_flags(command, flags, run):
    outcome = run(command, "--help")
    # Only the left column counts, since a description may mention a flag that is gone.
    listed = " ".join(re.findall(r"^  (-\S+(?: \S+)*)", outcome.out.partition("Options:")[2], re.MULTILINE))
    assert outcome.status == 0 and set(flags) - set(re.findall(r"--[\w-]+", listed)) == set()
