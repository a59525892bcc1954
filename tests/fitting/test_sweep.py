"""Many outputs in one sweep. The oracles are LAPACK, HiGHS, and the fit of each output alone."""

import math
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import polyquery as pq
from polyquery.analysis.validation.prediction import validation_of
from polyquery.fitting.several.rows import OutputRows
from polyquery.output.several import storage
from polyquery.result import record_of
from tests import oracles

ROWS, COUNT = 40, 260  # enough outputs to load a kernel, and to be saved as arrays
X = np.linspace(1, 3, ROWS)
NORMS = [{"p": 1}, {"quantile": 0.8}, {"p": 1.3}, {"p": 2}, {"p": 3.5}, {"p": math.inf}]
each_norm = pytest.mark.parametrize("norm", NORMS, ids=str)


def pixels(count=COUNT, rows=ROWS):
    """Positive, with a trend and heavy tails."""
    noise = np.random.default_rng(0).standard_t(3, (rows, count)).clip(-40, 40)
    return 50 + 5 * np.linspace(1, 3, rows)[:, None] + noise


def with_gaps(y, share=0.15):
    return np.where(np.random.default_rng(1).random(y.shape) < share, np.nan, y)


def awkward():
    """Ties, constants, exact fits, lone spikes and extreme units, in the first columns."""
    y = pixels().round()
    y[:, 0], y[:, 1], y[:, 2], y[:, 3] = 0, 7, 1 - X + X**2, np.arange(ROWS) == 9
    y[:, 4:8] *= [1e150, 1e-150, 1e200, 1e-200]
    y[:, 8] = np.arange(ROWS) % 2
    return y


@pytest.fixture
def lone_fits(monkeypatch):
    """The places of the outputs that the sweep has left to the ordinary solver."""
    places, alone = [], OutputRows.alone
    monkeypatch.setattr(OutputRows, "alone", lambda *it: places.append(it[1]) or alone(*it))
    return places


def quietly(work, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pq.FitWarning)
        return work(*arguments, **options)


@each_norm
@pytest.mark.parametrize("has_gaps", [False, True])
def test_each_loss_is_the_least_and_its_gap_is_true(norm, has_gaps, lone_fits):
    y = with_gaps(awkward()) if has_gaps else awkward()
    fits, level, p = quietly(pq.fit_data, X, y, 2, **norm), norm.get("quantile"), norm.get("p", 1)
    assert not lone_fits and fits.gap.max() < 1e-8
    assert fits.error[0] == 0 and fits.error[1:3].max() < 1e-13
    for j, residuals in enumerate((y - fits(X)).T[3:13], 3):
        known, unit = np.isfinite(residuals), np.nanmax(y[:, j]) or 1
        best = (
            oracles.best_residual(oracles.arnoldi(X[known], 3), y[known, j] / unit, p, level)
            if y[known, j].any()
            else 0 * X
        )
        ours = residuals[known] / unit
        loss, least = (oracles.pinball(r, level) if level else oracles.norm(r, p) for r in (ours, best))
        assert loss <= least * (1 + fits.gap[j] + 1e-12)
        assert fits.error[j] / unit == pytest.approx(oracles.norm(ours, p) / known.sum() ** (1 / p), rel=1e-9)


@pytest.mark.parametrize("rows", [ROWS, 5000])
def test_a_least_squares_error_is_true_within_its_gap_at_any_level_of_noise(rows):
    x, noise = np.linspace(1, 3, rows), np.random.default_rng(0).normal(size=(rows, 60))
    y = 1000.1 + noise * np.logspace(-3, 3, 60)
    fits, basis = pq.fit_data(x, y, 3), oracles.arnoldi(x, 4)
    centred = y - 1000.1
    best = np.sqrt(np.mean((centred - basis @ (basis.T @ centred)) ** 2, axis=0))
    assert (np.abs(fits.error / best - 1) <= fits.gap).all() and fits.gap.max() < 2e-9


TWO = np.random.default_rng(2).uniform(1, 3, (ROWS, 2)) ** [1, 6]
CASES = {
    "bytes": (X, pixels().astype(np.uint8), {}),
    "float32 in Fortran's order": (X, np.asfortranarray(with_gaps(pixels()), np.float32), {}),
    "masked integers": (X, np.ma.array(pixels().astype(">i2"), mask=np.isnan(with_gaps(pixels()))), {}),
    "frame": (pd.Series(X, name="t"), pd.DataFrame(pixels()).add_prefix("pixel "), {}),
    "weights": (X, with_gaps(pixels()), {"sample_weight": np.arange(ROWS) % 4}),
    "sigma": (X, with_gaps(pixels()), {"sigma": X}),
    "a sigma each": (X, with_gaps(pixels()), {"sigma": pixels()[::-1] ** 2, "sample_weight": X}),
    "dates": (np.datetime64("2024-03-01") + 16 * np.arange(ROWS), with_gaps(pixels()), {}),
    "repeated x": (X.round(), pixels().round(), {}),
    "two variables": (TWO, with_gaps(pixels()), {}),
    "logs of both signs": (X, pixels() * (-1) ** np.arange(COUNT), {"yscale": "log", "sigma": X}),
    "chosen powers": (X, with_gaps(pixels()), {"degree": None, "powers": [0, 1, 3]}),
    "pieces": (X, pixels(), {"pieces": 2}),
}


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("case", CASES)
def test_an_output_is_the_fit_that_it_would_get_alone(case, p, lone_fits):
    x, y, options = CASES[case]
    options = {"degree": 2, "p": p, "nan_policy": "omit"} | options
    fits = quietly(pq.fit_data, x, y, **options)
    assert not lone_fits
    if np.ndim(options.get("sigma")) == 2:
        options["sigma"] = options["sigma"][:, -1]
    fit, alone = fits[-1], quietly(pq.fit_data, x, y.iloc[:, -1] if case == "frame" else y[:, -1], **options)
    assert (fit.n_rows, fit.message, fit.response) == (alone.n_rows, alone.message, alone.response)
    accuracy = 1e-4 if (case, p) == ("repeated x", 1) else 1e-6  # rounding moves a fit along a set of optima
    for member in (
        lambda it: it(x),
        lambda it: it.band(x),
        lambda it: [it.error, it.prediction_error],
        lambda it: it.coefficients(),
    ):
        np.testing.assert_allclose(quietly(member, fit), quietly(member, alone), rtol=accuracy)
    np.testing.assert_allclose(fits(x)[:, -1], fit(x), rtol=1e-12)
    np.testing.assert_allclose(quietly(fits.coefficients)[..., -1], quietly(fit.coefficients), rtol=1e-12)


@pytest.mark.parametrize("norm", [NORMS[1], NORMS[3], NORMS[5]], ids=str)
@pytest.mark.parametrize(("degree", "rows", "variables"), [(3, 14, 1), (1, 120, 1), (2, 40, 2)])
def test_outputs_that_are_validated_together_get_what_each_would_alone(norm, degree, rows, variables):
    x, y = np.random.default_rng(0).lognormal(size=(rows, variables)).squeeze(), pixels(rows=rows)
    y[:, 0], y[3, 1], y[:, 2] = 7, np.nan, y[:, 2] * 1e200
    fits = quietly(pq.fit_data, x, y, degree, sample_weight=1 + np.arange(rows) % 2, **norm)
    together = quietly(lambda: fits.prediction_error)
    for j in range(4):
        ours, alone = fits._records.validations[j], validation_of(fits._records[j])
        assert together[j] == pytest.approx(alone.error, rel=1e-5, abs=1e-12) and ours.caveat == alone.caveat
        assert ours.unexplained == pytest.approx(alone.unexplained, rel=1e-5, nan_ok=True)


def test_outputs_whose_degree_was_chosen_keep_their_warnings_and_errors(tmp_path):
    x, rng = np.linspace(0, 1, 300), np.random.default_rng(0)
    y = 9 * x[:, None] + rng.normal(size=(300, COUNT))
    y[:, 5] -= 9 * x
    y[:, 8] += np.sin(170 * x) * 2
    with pytest.warns(pq.FitWarning) as caught:
        fits = pq.fit_data(x, y)
    said = {it.message.kind: str(it.message).split(":")[0] for it in caught}
    assert said == {"explains-little": "output 5", "correlated-residuals": "output 8"}
    fits.save(tmp_path / "fits.json")
    np.testing.assert_array_equal(pq.load(tmp_path / "fits.json").prediction_error, fits.prediction_error)
    assert fits[9].prediction_error == pytest.approx(pq.fit_data(x, y[:, 9], fits[9].degree).prediction_error)


def test_an_optimum_that_is_not_unique_lies_inside_the_set_of_optima():
    y = pixels()
    below, above = np.sort(y, axis=0)[ROWS // 2 - 1 : ROWS // 2 + 1]
    medians = pq.fit_data(X, y, 0, p=1)(2.0)
    assert (below + 1e-7 < medians).all() and (medians < above - 1e-7).all()
    np.testing.assert_allclose(medians[:9], [pq.fit_data(X, it, 0, p=1)(2.0) for it in y.T[:9]], rtol=1e-6)


def test_every_warning_of_a_lone_fit_is_given():
    x = np.append(np.linspace(0, 1, 11), 2.5)
    y = np.random.default_rng(0).normal(size=(12, 16)) * np.logspace(-4, 0, 16) + x[:, None]
    with pytest.warns(pq.FitWarning):
        fits = pq.fit_data(x, y, 6)
    alone = [quietly(pq.fit_data, x, column, 6) for column in y.T]
    alone = [record_of(fit).warnings for fit in alone]
    assert [record_of(fit).warnings for fit in fits] == alone
    assert not all(alone) and any("swings" in text for texts in alone for text in texts)


def test_outputs_in_a_corner_of_the_domain_get_a_basis_of_their_own_and_a_warning(lone_fits):
    y = pixels(20)
    y[9:, 10:], y[:30, 3] = np.nan, np.nan
    with pytest.warns(pq.FitWarning, match="y has values in only") as caught:
        fits = pq.fit_data(X, y, 5, nan_policy="omit")
    assert lone_fits == [3] and "outputs 10, 11, 12, 13 and 6 more" in " ".join(
        str(it.message) for it in caught
    )
    np.testing.assert_allclose(
        y[:9, 15] - fits(X[:9])[:, 15],
        oracles.best_residual(oracles.arnoldi(X[:9], 6), y[:9, 15], 2),
        atol=1e-9,
    )


def test_an_answer_that_is_not_proved_is_left_to_the_ordinary_solver(monkeypatch, lone_fits):
    from polyquery.kernels import small_programs

    def faulty(*arguments):
        solve(*arguments)
        arguments[-2][5] += 1e-4

    expected, solve = pq.fit_data(X, pixels(), 1, p=math.inf), small_programs.solve_programs
    monkeypatch.setattr(
        small_programs, "solve_programs", lambda *it: (faulty if len(it[2]) > 1 else solve)(*it)
    )
    np.testing.assert_allclose(pq.fit_data(X, pixels(), 1, p=math.inf)(X), expected(X), rtol=1e-11)
    assert lone_fits == [5]


@pytest.mark.parametrize(
    ("value", "rows", "options", "message"),
    [
        (math.inf, 4, {}, "y is inf in row 4"),
        (math.nan, 4, {"nan_policy": "raise"}, "y is nan in row 4"),
        (math.nan, slice(None), {}, "no row is left"),
        (math.nan, slice(2, None), {}, "degree 2 needs 3 distinct x"),
        (0, 4, {"yscale": "log"}, "yscale='log' needs values of one sign"),
    ],
)
def test_what_a_lone_fit_refuses_is_refused_by_name(value, rows, options, message):
    y = pixels(20)
    y[rows, 17] = value
    with pytest.raises(pq.InputError, match=f"^output 17: {message}"):
        pq.fit_data(X, y, 2, **options)


def test_a_frame_whose_index_differs_from_that_of_x_is_warned_of():
    with pytest.warns(pq.FitWarning, match="indexes of x and column 0 of y differ"):
        pq.fit_data(pd.Series(X), pd.DataFrame(pixels())[::-1], 1)


def test_lists_of_quantiles_keep_their_order():
    y, levels = pixels(), [0.9, 0.5, 0.1]
    y[:, 7] = 50 + np.arange(ROWS) % 3 * (3 - X) ** 4
    free = [pq.fit_data(X, y[:, 7], 1, quantile=level)(X) for level in levels]
    fits = pq.fit_data(X, y, 1, quantile=levels)
    assert np.diff(free, axis=0).max() > 1e-3 and fits.outputs[22] == "y[7] q0.5"
    assert np.diff(fits(X).reshape(ROWS, COUNT, 3)).max() < 1e-9
    np.testing.assert_allclose(fits(X)[:, -1], pq.fit_data(X, y[:, -1], 1, quantile=0.1)(X), rtol=1e-9)


def test_a_memory_map_of_many_tiles_gives_the_same_on_any_threads_and_is_not_held(tmp_path):
    y = np.memmap(tmp_path / "stack", np.uint16, "w+", shape=(ROWS, 12_000))
    y[:] = pixels(12_000)
    one, two = (pq.fit_data(X, y, 3, workers=workers) for workers in (1, 2))
    expected, last = np.polyfit(X, y, 3)[::-1], pq.fit_data(X, y[:, -1], 3)
    y[:] = 0
    np.testing.assert_array_equal(one(X), two(X))
    np.testing.assert_allclose(one.coefficients(), expected, atol=1e-9)
    np.testing.assert_array_equal(one[::-7].error, one.error[::-7])
    assert one[::-7][0].prediction_error == pytest.approx(last.prediction_error)


def test_powers_that_lose_accuracy_are_warned_of_for_just_those_outputs():
    x, y = 2000 + X, pixels(20)
    y[:, :17] = 0
    with pytest.warns(pq.FitWarning, match="^outputs? 1[789].*loses accuracy"):
        pq.fit_data(x, y, 5).coefficients()


@pytest.mark.parametrize("case", ["bytes", "frame", "a sigma each", "dates", "two variables", "pieces"])
@pytest.mark.parametrize("way", ["file", "pickle"])
def test_a_stack_comes_back_as_it_was(case, way, tmp_path):
    x, y, options = CASES[case]
    fits = quietly(pq.fit_data, x, y, 2, **options)
    fits.save(tmp_path / "fits.json")
    back = pq.load(tmp_path / "fits.json") if way == "file" else pickle.loads(pickle.dumps(fits))
    for member in (lambda it: it(x), lambda it: [it.error, it.gap], lambda it: it[-1].band(x)):
        np.testing.assert_array_equal(quietly(member, back), quietly(member, fits))
    assert (back.outputs, record_of(back[-1]).warnings, str(back[-1])) == (
        fits.outputs,
        record_of(fits[-1]).warnings,
        str(fits[-1]),
    )


def test_rows_that_no_file_could_hold_are_left_out_with_a_warning(monkeypatch, tmp_path):
    monkeypatch.setattr(storage, "_ROOM_FOR_ROWS", 1000)
    monkeypatch.setattr(storage, "_MOST_DOCUMENTS", 10)
    fits = pq.fit_data(X, pixels(), 2)
    with pytest.warns(pq.FitWarning, match="no error bars"):
        fits.save(tmp_path / "fits.json")
    back = pq.load(tmp_path / "fits.json")
    np.testing.assert_array_equal(back(X), fits(X))
    assert math.isnan(back[3].prediction_error) and "260 outputs" in str(back)
    with pytest.raises(ValueError, match="too many to be saved"):
        back[3].band(2.0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"|u1"', '"|i1"', "checksum"),
        ('"|u1"', '"|O"', "y.type must be one of"),
        ("[260, 40]", "[26, 40]", "shape"),
    ],
)
def test_a_damaged_stack_is_refused(old, new, message, tmp_path):
    pq.fit_data(X, pixels().astype(np.uint8), 1).save(path := tmp_path / "fits.json")
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        pq.load(path)


def test_numba_is_not_loaded_for_least_squares_or_for_little_work():
    program = """
import sys, numpy as np, polyquery as pq
x, y = np.arange(30), np.random.default_rng(0).normal(size=(30, 2000))
y[3, ::2] = np.nan
for count, p in (2000, 2), (20, 1):
    pq.fit_data(x, y[:, :count], 1, p=p, nan_policy="omit")(x)
assert "numba" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
