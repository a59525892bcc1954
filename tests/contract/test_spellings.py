"""(lo, hi), [(lo, hi)] and {"x": (lo, hi)} are one domain. Only arguments and results differ, in shape."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import polyquery as pq
from tests.contract import tasks
from tests.contract.kinds import CASES, Case, each_case, interval

ROUNDING = 1e-9
ENDS = (0.5, 2.5)
X = np.linspace(*ENDS, 5)

other_spellings = pytest.mark.parametrize("spelling", ["list", "dict"])
all_spellings = pytest.mark.parametrize("spelling", tasks.SPELLINGS)


def is_on_an_interval(kind):
    return kind.variables == (interval,) and kind.entry not in (tasks.dated_data, tasks.estimator)


def spelt(spelling):
    return tasks.SPELLINGS[spelling]([ENDS])


def shape_of_points(spelling, n):
    return (n,) if spelling == "bare" else (n, 1)


def assert_same_work(case, spelling, **options):
    bare, other = case.task(), case.task(spelling=spelling)
    expected, fit = case.fit(bare, **options), case.fit(other, **options)
    assert other.calls == bare.calls
    assert (fit.degree, fit.n_queries, fit.method) == (expected.degree, expected.n_queries, expected.method)
    assert_allclose(fit(case.points(other)), expected(case.points(bare)), rtol=ROUNDING)
    assert fit.error == pytest.approx(expected.error, rel=ROUNDING)


@other_spellings
@each_case(is_on_an_interval)
def test_the_same_calls_give_the_same_fit(case, spelling):
    assert_same_work(case, spelling)


@each_case(lambda kind: len(kind.variables) > 1 and kind.entry is not tasks.estimator)
def test_naming_several_variables_changes_nothing(case):
    other = case.task(spelling="list" if case.kind.spelling == "dict" else "dict")
    fit = case.fit(other)
    assert_allclose(fit(case.points(other)), case.usual(case.points()), rtol=ROUNDING)
    assert fit.error == pytest.approx(case.usual.error, rel=ROUNDING)


@other_spellings
@pytest.mark.parametrize("name", ["function", "study"])
@pytest.mark.parametrize(
    "options",
    [{"weight": lambda x: 1 + x * x}, {"powers": "odd"}, {"powers": "odd", "weight": "relative"}],
    ids=["weight", "odd", "odd and relative"],
)
def test_weight_and_powers_work_under_each_spelling(name, options, spelling):
    assert_same_work(Case(name, np.inf), spelling, **options)


@other_spellings
@pytest.mark.parametrize("criterion", ["lewis", "D", "I"])
def test_the_same_points_are_planned_and_added(criterion, spelling):
    bare, other = (pq.plan(2, 7, domain=spelt(s), criterion=criterion, rng=0) for s in ("bare", spelling))
    assert_allclose(other.points[:, 0], bare.points, rtol=ROUNDING)
    assert_allclose(other.weights, bare.weights, rtol=ROUNDING)
    assert_allclose(other.extend(3).points[:, 0], bare.extend(3).points, rtol=ROUNDING)
    assert other.d_efficiency == pytest.approx(bare.d_efficiency, rel=ROUNDING)
    assert other.g_efficiency == pytest.approx(bare.g_efficiency, rel=ROUNDING)


@all_spellings
@pytest.mark.parametrize(
    "case", {case.name: case for case in CASES[::-1] if is_on_an_interval(case.kind)}.values(), ids=str
)
@pytest.mark.filterwarnings("ignore:.*Sobol indices leave much out")  # odd powers alone fit poorly
def test_a_fit_has_the_shapes_of_its_spelling(case, spelling, tmp_path):
    made = case.fit(case.task(spelling=spelling))
    made.save(tmp_path / "model.json")
    for fit in (made, pq.load(tmp_path / "model.json")):
        assert fit.domain == spelt(spelling) and type(fit.domain) is type(spelt(spelling))
        assert fit.names == (("x",) if spelling == "dict" else None) and type(fit.degree) is int
        assert fit.terms.shape == (len(fit.coefficients()), 1)
        assert fit.x is None or fit.x.shape == shape_of_points(spelling, len(fit.y))
        total = fit.sobol().total
        assert total == pytest.approx({"x": 1} if spelling == "dict" else [1])

        points = X.reshape(shape_of_points(spelling, 5))
        assert fit(points).shape == (5,) and fit.gradient(points).shape == points.shape
        assert type(fit(points[0])) is float and np.shape(fit.gradient(points[0])) == points[0].shape
        if not {"xscale", "yscale"} & set(case.kind.options):
            assert_allclose(fit.to_scipy()(X), fit(points), rtol=ROUNDING)
        if not {"xscale", "yscale", "pieces"} & set(case.kind.options):
            assert_allclose(fit.polynomial(X), fit(points), rtol=ROUNDING)
        if spelling == "bare":
            assert fit(X[:, None]).shape == (5, 1)
        else:
            for flat in (1.0, X):
                with pytest.raises(ValueError, match="shape"):
                    fit(flat)
        if spelling == "dict":
            assert type(fit({"x": 1.0})) is float and fit({"x": X}).tolist() == fit(points).tolist()
            assert fit.gradient({"x": X}).shape == (5, 1)


@all_spellings
def test_a_band_has_the_shape_of_the_values(spelling):
    fit, points = (
        pq.fit_data(X, np.exp(X), 1, domain=spelt(spelling)),
        X.reshape(shape_of_points(spelling, 5)),
    )
    assert [limit.shape for limit in fit.band(points)] == [(5,), (5,)]
    assert [type(limit) for limit in fit.band(points[0])] == [float, float]


@all_spellings
@pytest.mark.parametrize("vectorized", [False, True])
def test_f_gets_the_arguments_of_its_spelling(spelling, vectorized):
    seen = []

    def f(*point, **named):
        (x,) = *point, *named.values()
        seen.append((list(named), x))
        return np.exp(x).ravel() if vectorized else np.exp(x).item()

    assert pq.fit(f, 3, domain=spelt(spelling), vectorized=vectorized, rng=0).failures == ()
    for names, x in seen:
        assert names == (["x"] if spelling == "dict" else [])
        assert type(x) is (np.ndarray if vectorized or spelling == "list" else float)
        assert np.shape(x) == (np.size(x),) * vectorized + (1,) * (spelling == "list")


@all_spellings
def test_a_study_and_its_failures_have_the_shapes_of_their_spelling(spelling):
    study = pq.Study(2, domain=spelt(spelling), budget=12, method="lewis", rng=0)
    x = study.ask(12)
    assert x.shape == study.pending.shape == shape_of_points(spelling, 12)
    study.tell(x[0], np.nan)
    study.tell(x[1:], np.exp(x[1:]).ravel())
    with pytest.warns(pq.FitWarning, match="failed"):
        (failure,) = study.fit().failures
    assert np.shape(failure.x) == x[0].shape and type(failure.x) is (float if spelling == "bare" else tuple)


@all_spellings
def test_a_plan_has_the_shapes_of_its_spelling(spelling, tmp_path):
    made = pq.plan(2, 7, domain=spelt(spelling), rng=0)
    made.save(tmp_path / "plan.json")
    for design in (made, pq.load(tmp_path / "plan.json")):
        assert design.domain == spelt(spelling) and design.weights.shape == (7,)
        assert design.points.shape == shape_of_points(spelling, 7)
        assert design.extend(2).points.shape == shape_of_points(spelling, 9)
