import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, QuantileRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import polyquery as pq
from polyquery.sklearn import LpPolynomialRegressor


@pytest.mark.filterwarnings("ignore::polyquery.FitWarning")  # several checks have more features than rows
@parametrize_with_checks([LpPolynomialRegressor(), LpPolynomialRegressor(1, p=1)])
def test_the_estimator_checks(estimator, check):
    check(estimator)


@pytest.fixture
def cubic():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 2, (300, 2))
    return X, X[:, 0] ** 3 - X[:, 0] * X[:, 1] + 0.1 * rng.normal(size=300)


@pytest.mark.parametrize(
    ("options", "peer"),
    [({}, LinearRegression()), ({"p": 1, "quantile": 0.8}, QuantileRegressor(quantile=0.8, alpha=0))],
)
def test_a_pipeline_agrees_with_polynomial_features(cubic, options, peer):
    ours = make_pipeline(StandardScaler(), LpPolynomialRegressor(3, **options)).fit(*cubic)
    theirs = make_pipeline(PolynomialFeatures(3, include_bias=False), peer).fit(*cubic)
    np.testing.assert_allclose(ours.predict(cubic[0]), theirs.predict(cubic[0]), atol=1e-7)


def test_a_grid_search_finds_the_degree_and_the_norm_that_resists_outliers(cubic):
    X, y = cubic
    y[::10] += 50
    grid = {"degree": [1, 2, 3], "p": [1, 2]}
    search = GridSearchCV(LpPolynomialRegressor(), grid, scoring="neg_median_absolute_error").fit(X, y)
    assert search.best_params_ == {"degree": 3, "p": 1}


def test_a_dataframes_names_reach_the_fit(cubic):
    frame = pd.DataFrame(cubic[0], columns=["load", "speed"])
    model = LpPolynomialRegressor(3).fit(frame, cubic[1])
    assert model.fit_.names == ("load", "speed") and model.score(frame, cubic[1]) > 0.99


def test_aliased_terms_are_left_out_with_a_warning():
    rng = np.random.default_rng(1)
    group, t = rng.integers(3, size=200), rng.random(200)
    X = np.column_stack([OneHotEncoder().fit_transform(group[:, None]).toarray(), np.ones(200), t])
    y = np.array([1, 4, -2])[group] * t + t**2 + group
    with pytest.warns(pq.FitWarning, match="fitted the 7 lowest terms"):
        model = LpPolynomialRegressor(2).fit(X, y)
    np.testing.assert_allclose(model.predict(X), y, atol=1e-12)


def test_one_feature_with_few_values_gets_the_degree_that_they_determine():
    with pytest.warns(pq.FitWarning, match="needs 6 distinct"):
        model = LpPolynomialRegressor(5).fit([[1], [1], [2], [2]], [0, 2, 3, 5])
    assert model.fit_.formula() == "-2 + 3x"


def test_powers_override_the_default_degree():
    X = np.linspace(0, 2, 9)[:, None]
    assert LpPolynomialRegressor(powers=[1, 3]).fit(X, X[:, 0] ** 3).fit_.formula() == "x^3"


def test_a_quantile_implies_the_one_norm_unless_p_is_stated():
    x = np.arange(1.0, 10)
    copy = clone(pickle.loads(pickle.dumps(LpPolynomialRegressor(0, quantile=0.75))))
    assert copy.p == 2 and copy.fit(x[:, None], x).fit_.p == 1
    assert pq.fit_data(x, x, 0, quantile=0.75)(0) == pytest.approx(7)
    assert pq.lp_regression(np.ones((9, 1)), x, quantile=0.75).x == pytest.approx([7])
    for call in [
        lambda: LpPolynomialRegressor(0, p=2, quantile=0.75).fit(x[:, None], x),
        lambda: pq.lp_regression(np.ones((9, 1)), x, 2, quantile=0.75),
    ]:
        with pytest.raises(ValueError, match="goes with p=1"):
            call()


def test_a_y_of_several_columns_agrees_with_polynomial_features_and_keeps_its_names(cubic):
    X, y = cubic[0], pd.DataFrame({"drag": cubic[1], "lift": np.exp(cubic[0][:, 1])})
    ours = LpPolynomialRegressor(3).fit(X, y)
    theirs = make_pipeline(PolynomialFeatures(3), LinearRegression()).fit(X, y)
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-10)
    assert ours.fit_.outputs == ("drag", "lift") and ours.score(X, y) == pytest.approx(theirs.score(X, y))


def test_a_list_of_quantiles_predicts_a_column_each():
    x = np.arange(1.0, 10)
    model = clone(LpPolynomialRegressor(0, quantile=[0.25, 0.75])).fit(x[:, None], x)
    np.testing.assert_allclose(model.predict([[0]]), [[3, 7]])
