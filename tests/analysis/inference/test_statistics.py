import math
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

import polyquery as pq

AGREE = {"rtol": 1e-8, "atol": 1e-12}
# By chance 1 design of 20 lacks fit, and some have hardly more settings than terms.
pytestmark = pytest.mark.filterwarnings("ignore:significant lack of fit", "ignore:the fit explains little")


def random_design(seed):
    """Few rows with replicates, in 1 to 3 variables that are far from coded, with or without sigma."""
    rng = np.random.default_rng(seed)
    count, degree = 1 + seed % 3, 1 + seed // 3 % 3
    settings = rng.uniform(0, 1, (math.comb(count + degree, degree) + rng.integers(2, 9), count))
    coded = settings[np.append(np.arange(len(settings)), rng.integers(len(settings), size=5))]
    x = coded * rng.uniform(1, 30, count) + rng.uniform(-20, 20, count)
    sigma = rng.uniform(0.5, 2, len(x)) if seed % 2 else None
    return x, 3 + coded.sum(axis=1) + 0.1 * rng.normal(size=len(x)), degree, sigma


def columns(points, x, terms):
    coded = (points - (x.min(axis=0) + x.max(axis=0)) / 2) / (np.ptp(x, axis=0) / 2)
    return (coded[:, None] ** terms).prod(axis=2)


@pytest.mark.parametrize("seed", range(18))
def test_statistics_and_intervals_agree_with_statsmodels(seed):
    x, y, degree, sigma = random_design(seed)
    fit = pq.fit_data(x, y, degree, sigma=sigma, domain=list(zip(x.min(axis=0), x.max(axis=0), strict=True)))
    ours, weights = fit.statistics(), 1 if sigma is None else sigma**-2
    peer = sm.WLS(y, columns(x, x, fit.terms), weights).fit()
    table = np.array([effect[1:] for effect in ours.effects]).T
    assert_allclose(table, [peer.params, peer.bse, peer.tvalues, peer.pvalues], **AGREE)
    measures = [ours.residual_sd, ours.r_squared, ours.adjusted_r_squared, ours.freedom]
    assert_allclose(measures, [peer.scale**0.5, peer.rsquared, peer.rsquared_adj, peer.df_resid], **AGREE)
    assert ours.chi_squared == (None if sigma is None else pytest.approx(peer.ssr, rel=1e-8))
    cells = np.unique(x, axis=0, return_inverse=True)[1].ravel()
    means = sm.WLS(y, np.eye(cells.max() + 1)[cells], weights).fit()
    assert_allclose(ours.lack_of_fit[:3], means.compare_f_test(peer), **AGREE)

    new = x[:5] * 0.7 + x[-5:] * 0.3
    limits = peer.get_prediction(columns(new, x, fit.terms), weights=np.ones(len(new)))
    assert_allclose(np.transpose(fit.band(new, 0.9)), limits.conf_int(alpha=0.1), **AGREE)
    if sigma is None:
        assert_allclose(np.transpose(fit.band(new, 0.9, new=True)), limits.conf_int(True, 0.1), **AGREE)


@pytest.mark.parametrize("seed", range(6))
def test_the_covariance_agrees_with_statsmodels(seed):
    """Up to degree 2, where the peer's raw powers are well enough conditioned."""
    x, y, degree, sigma = random_design(seed)
    fit = pq.fit_data(x, y, degree, sigma=sigma)
    raw = sm.WLS(y, (x[:, None] ** fit.terms).prod(axis=2), 1 if sigma is None else sigma**-2).fit()
    scale = np.outer(raw.bse, raw.bse)
    assert_allclose(fit.covariance() / scale, raw.cov_params() / scale, atol=1e-8, rtol=0)


def test_categories_and_blocks_agree_with_statsmodels():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"t": rng.uniform(-1, 1, 40), "c": rng.choice(list("abc"), 40), "b": rng.choice(4, 40)}
    )
    rows["t"] = np.append([-1, 1], rows.t[2:])
    rows["y"] = rows.t**2 + (rows.c == "b") * rows.t + 0.3 * rows.b + 0.1 * rng.normal(size=40)
    fit = pq.fit_data(rows[["t", "c"]], rows.y, 2, blocks=rows.b)
    ours = fit.statistics()
    effects, tests = {it.name: it for it in ours.effects}, {it.name: it for it in ours.factors}
    summed = smf.ols("y ~ t * C(c, Sum) + I(t**2) + C(b, Sum)", rows).fit()
    treated = smf.ols("y ~ t * c + I(t**2) + C(b)", rows).fit()
    for peer, names in [
        (summed, {"1": "Intercept", "t": "t", "t^2": "I(t ** 2)"}),
        (treated, {"c[b]": "c[T.b]", "t*c[c]": "t:c[T.c]", "block 3 - 0": "C(b)[T.3]"}),
    ]:
        for name, theirs in names.items():
            expected = [peer.params[theirs], peer.bse[theirs], peer.tvalues[theirs], peer.pvalues[theirs]]
            assert_allclose(effects[name][1:], expected, **AGREE)
    anova = sm.stats.anova_lm(summed, typ=3)
    for name, theirs in {"c": "C(c, Sum)", "t*c": "t:C(c, Sum)", "blocks": "C(b, Sum)"}.items():
        assert_allclose(tests[name][1:], anova.loc[theirs, ["F", "PR(>F)"]], **AGREE)
    assert_allclose([ours.r_squared, ours.residual_sd], [summed.rsquared, summed.scale**0.5], **AGREE)


@pytest.mark.parametrize("powers", [[0, 1, 2], [1, 2]])
@pytest.mark.parametrize("count", [50, 30_000])
def test_all_rows_count_though_few_are_kept(count, powers):
    rng = np.random.default_rng(1)
    x, weights = rng.uniform(1, 3, count), rng.integers(1, 4, count)
    y = 100 + x + rng.normal(size=count)
    ours = pq.fit_data(x, y, powers=powers, sample_weight=weights).statistics()
    peer = sm.OLS(np.repeat(y, weights), np.repeat(x, weights)[:, None] ** powers).fit()
    assert_allclose([ours.r_squared, ours.residual_sd], [peer.rsquared, peer.scale**0.5], **AGREE)
    assert_allclose(ours.effects[-1].t, peer.tvalues[-1], rtol=1e-7)


def test_absolute_sigma_is_that_of_curve_fit():
    x, y, _, sigma = random_design(9)
    for is_absolute in (False, True):
        fit = pq.fit_data(x[:, 0], y, 1, sigma=sigma, absolute_sigma=is_absolute)
        line = optimize.curve_fit(
            lambda x, a, b: a + b * x, x[:, 0], y, sigma=sigma, absolute_sigma=is_absolute
        )
        assert_allclose(fit.covariance(), line[1], rtol=1e-5)
    low, high = fit.band(0.0)
    assert high - low == pytest.approx(2 * stats.norm.ppf(0.975) * fit.standard_errors()[0])
    two_rows = pq.fit_data([0, 1], [5, 7], 1, sigma=0.1, absolute_sigma=True)
    assert_allclose(two_rows.standard_errors(), [0.1, 0.1 * math.sqrt(2)])
    with pytest.warns(pq.FitWarning, match="χ² is .* more than sigma allows"):
        pq.fit_data(x[:, 0], y, 1, sigma=sigma / 100, absolute_sigma=True).statistics()


@pytest.mark.parametrize(
    ("options", "cause"), [({}, "needs sigma"), ({"sigma": 1, "p": 1}, "no meaning at p=1")], ids=str
)
def test_absolute_sigma_is_never_ignored(options, cause):
    with pytest.raises(pq.InputError, match=cause):
        pq.fit_data(range(9), range(9), 1, absolute_sigma=True, **options)


def test_a_lack_of_fit_is_warned_of_by_all_that_rests_on_the_model():
    x = np.repeat(np.arange(6.0), 3)
    fit = pq.fit_data(x, 4 * x + 0.2 * x**2 + np.tile([-0.1, 0, 0.1], 6), 1)
    for answer in (fit.statistics, fit.maximum, lambda: fit.invert(9), lambda: fit.band(1, new=True)):
        with pytest.warns(pq.FitWarning, match="significant lack of fit"):
            answer()


def test_without_true_replicates_there_is_no_test():
    x, y = np.arange(8.0), np.sin(np.arange(8.0))
    assert pq.fit_data(x, y, 1).statistics().lack_of_fit is None
    assert pq.fit_data(x, y, 1, sample_weight=2).statistics().lack_of_fit is None
    copied = pq.fit_data(np.tile(x, 2), np.tile(y, 2), 1).statistics()
    assert copied.lack_of_fit is None and "agree exactly" in str(copied)


def test_other_norms_say_what_has_no_meaning():
    x = np.linspace(0, 1, 60)
    y = x + 0.1 * np.random.default_rng(2).normal(size=60)
    median, minimax = (pq.fit_data(x, y, 1, p=p).statistics() for p in (1, math.inf))
    assert median.effects[1].p_value < 1e-6 and math.isnan(minimax.effects[1].p_value)
    for found in (median, minimax):
        assert found.r_squared is found.residual_sd is found.chi_squared is found.lack_of_fit is None
        assert found.effects[1].estimate == pytest.approx(0.5, abs=0.1) and "no meaning" in str(found)
    with pytest.raises(pq.InputError, match="a function's fit has no statistics"):
        pq.fit(math.exp, 2).statistics()


def test_the_runs_of_a_weighted_plan_are_judged_as_equally_noisy():
    design = pq.plan(2, 12, rng=0)
    y = design.points**2 + 0.1 * np.random.default_rng(3).normal(size=12)
    plain = pq.fit_data(design.points, y, 2).statistics()
    assert design.fit(y).statistics().residual_sd == pytest.approx(plain.residual_sd)


@pytest.mark.parametrize("options", [{"p": 1}, {"quantile": 0.8}, {"sigma": "growing"}], ids=str)
def test_limits_for_a_new_observation_cover_it(options):
    rng, inside = np.random.default_rng(4), []
    for _ in range(30):
        x, new = rng.uniform(1, 5, (2, 200))
        sizes = (x, new) if "sigma" in options else (1, 1)
        y, more = (2 * at + size * rng.standard_t(8, 200) for at, size in zip((x, new), sizes, strict=True))
        fit = pq.fit_data(x, y, 1, **({"sigma": x} if "sigma" in options else options))
        low, high = pickle.loads(pickle.dumps(fit)).band(new, 0.9, new=True)
        inside.append((low < more) & (more < high))
    assert 0.87 < np.mean(inside) < 0.93


def test_a_sigma_that_does_not_follow_x_is_not_guessed_in_silence():
    x, sigma = np.arange(12.0), np.tile([0.1, 1.0], 6)
    fit = pq.fit_data(x, x + sigma * np.cos(x), 1, sigma=sigma, absolute_sigma=True)
    with pytest.warns(pq.FitWarning, match="sigma varies from row to row"):
        fit.band(3.0, new=True)
    assert np.ptp(fit.band(3.0, new=True, sigma=5)) == pytest.approx(2 * 1.96 * 5, rel=1e-3)
