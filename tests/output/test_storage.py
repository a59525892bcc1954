import copy
import functools
import json
import math
import operator
import pickle
import warnings

import numpy as np
import pytest

import polyquery as pq
from polyquery.output.storage import record_from
from tests.fits import KINDS, fit_of, numbers_for, points_for, values_at

FIELDS = """p quantile method error prediction_error gap converged message n_rows n_queries x y failures
    degree names origin unit"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def outcome(action, fit):
    """The result with its warnings, or that it was refused."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return action(fit), [str(warning.message) for warning in caught]
        except ValueError:
            return "refused"


def document_of(kind, path):
    fit_of(kind).save(path)
    return json.loads(path.read_text())


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_fit_is_the_same_in_every_way(kind, path):
    fit, x = fit_of(kind), points_for(fit_of(kind))
    fit.save(path)
    loaded, saved = pq.load(path), path.read_bytes()
    assert loaded(x).tobytes() == fit(x).tobytes() == pickle.loads(pickle.dumps(loaded))(x).tobytes()
    calls = [
        *map(operator.attrgetter, FIELDS.split()),
        *map(operator.methodcaller, ["coefficients", "mean", "variance", "sobol", "standard_errors"]),
        lambda it: (it.gradient(x), it.terms, str(it), it.to_code("python")),
    ]
    for call in calls:
        np.testing.assert_equal(outcome(call, loaded), outcome(call, fit))
    band = operator.methodcaller("band", x)
    np.testing.assert_equal(outcome(band, loaded), outcome(band, fit))
    loaded.save(path)
    assert path.read_bytes() == saved


@pytest.mark.filterwarnings("ignore:.*Sobol indices leave much out")
@pytest.mark.parametrize("kind", ["days", "named", "normal"])
def test_a_loaded_fit_can_be_plotted(kind, path):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    fit_of(kind).save(path)
    assert pq.load(path).plot(figure.add_subplot()).has_data()


def test_a_model_on_dates_saves_its_origin_and_unit(path):
    assert document_of("days", path)["polynomial"]["time"] == {"origin": "2024-02-20", "unit": "D"}
    days = np.array(["2024-02-25", "2024-03-01", "NaT"], "M8[D]")
    np.testing.assert_equal(pq.load(path)(days.astype("M8[ns]")), [*fit_of("days")(days[:2]), np.nan])
    assert pq.load(path).domain == fit_of("days").domain


@pytest.mark.parametrize("unit", ["Y", "M", "W", "h", "15m", "ms"])
def test_any_unit_of_date_comes_back(unit, path):
    x = np.array(np.arange(-30, 30), f"M8[{unit}]")
    (fit := pq.fit_data(x, np.sin(np.arange(60)), 3)).save(path)
    assert pq.load(path)(x).tobytes() == fit(x).tobytes() and pq.load(path).origin == fit.origin


def test_the_rows_of_data_are_not_stored(path):
    def numbers_stored(rows):
        x, found = np.linspace(0, 1, rows), []
        pq.fit_data(x, np.sin(50 * x), 3).save(path)
        json.loads(path.read_text(), parse_float=found.append, parse_int=found.append)
        return len(found)

    assert numbers_stored(5000) == numbers_stored(50_000) < 50


def test_distributions_come_back_by_name_but_no_value_depends_on_them(path):
    document = document_of("normal", path)
    assert (pq.load(path).domain.mean(), pq.load(path).domain.std()) == (1000, 0.3)
    document["polynomial"]["variables"][0]["distribution"]["family"] = "retired"
    path.write_text(json.dumps(document | {"checksum": None}))
    assert pq.load(path)(1000.1) == fit_of("normal")(1000.1) and "retired" in repr(pq.load(path).domain)


def test_a_plan_loads_as_a_design_and_is_refused_by_name_if_damaged(path):
    (design := pq.plan(2, 6, rng=0)).save(path)
    assert np.array_equal(pq.load(path).points, design.points)
    path.write_text(path.read_text().replace('"points"', '"other"'))
    with pytest.raises(ValueError, match=r"model\.json' is damaged: .*points"):
        pq.load(path)


def test_a_file_cut_anywhere_is_refused_by_name(path):
    fit_of("line").save(path)
    content = path.read_bytes().rstrip()
    for length in range(0, len(content), 3):
        path.write_bytes(content[:length])
        with pytest.raises(ValueError, match=r"model\.json' is (empty|truncated|not a)"):
            pq.load(path)


def test_newer_and_foreign_files_are_refused_by_name(path):
    document = document_of("line", path)
    for content, problem in [
        (json.dumps(document | {"version": 99}).encode(), "has version 99, newer"),
        (pickle.dumps(fit_of("line")), "is not a polyquery-model"),
        (b'{"coefficients": [3, 2]}', "is not a polyquery-model"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=rf"model\.json' {problem}"):
            pq.load(path)
    with pytest.raises(TypeError, match="path must be"):
        pq.load(0)


def test_reformatting_and_added_notes_are_harmless_but_rounding_is_noticed(path):
    document = document_of("named", path)
    path.write_text(json.dumps(document | {"note": "rig 4"}, sort_keys=True).replace(".0,", ","))
    assert pq.load(path).formula() == fit_of("named").formula()
    rounded = json.loads(json.dumps(document), parse_float=lambda text: float(f"{float(text):.15g}"))
    path.write_text(json.dumps(rounded))
    with pytest.raises(ValueError, match=r"model\.json' is damaged: .*checksum"):
        pq.load(path)


ABSENT = object()
JUNK = [
    ABSENT,
    None,
    True,
    "",
    "now",
    "nan",
    -1,
    0,
    0.5,
    10**9,
    10**400,
    1e308,
    math.nan,
    [],
    [[]],
    [1, 2],
    {},
]


def places(value, above=()):
    """The keys that lead to every field, and to the ends of every list."""
    keys = (
        value if isinstance(value, dict) else {0, len(value) - 1} if isinstance(value, list) and value else ()
    )
    for key in keys:
        yield (*above, key)
        yield from places(value[key], (*above, key))


def damaged(document):
    for *above, key in list(places(document)):
        holder = functools.reduce(operator.getitem, above, document)
        intact = copy.copy(holder)
        for junk in JUNK:
            if junk is ABSENT:
                del holder[key]
            else:
                holder[key] = junk
            yield document
            holder.clear()
            (holder.update if isinstance(holder, dict) else holder.extend)(intact)


@pytest.mark.parametrize("kind", ["hours", "sine", "named"])
def test_damage_to_any_field_is_refused_or_changes_no_value(kind, path):
    rows, refusals = numbers_for(fit_of(kind)), 0
    for document in damaged(document_of(kind, path)):
        try:
            loaded = pq.Fit(record_from(document))
        except pq.InputError:
            refusals += 1
        else:
            assert values_at(loaded, rows).tobytes() == values_at(fit_of(kind), rows).tobytes()
            assert loaded.origin == fit_of(kind).origin and loaded.names == fit_of(kind).names
            assert repr(loaded).startswith("<Fit")
    assert refusals > 400


@pytest.mark.parametrize(
    ("kind", "place", "value", "problem"),
    [
        ("line", "coefficients", [1, 2, 3], "coefficients must have 2 entries"),
        ("line", "coefficients", [1, "2"], "must be a list of numbers"),
        ("line", "coefficients", [1, math.inf], "only finite"),
        ("line", "nodes", [0] * 3000, "at most 2,001"),
        ("line", "gains", [0], "above 0"),
        ("line", "domain", [1, 0], "lo below hi"),
        ("line", "powers", [0], "ascend to the degree"),
        ("days", "time", {"origin": "today", "unit": "D"}, "origin must be a date"),
        ("days", "time", {"origin": "2024-01-01T00:00+01", "unit": "D"}, "origin must be a date"),
        ("days", "domain", [0, 1e300], "too long"),
        ("histogram", "terms", [[0, 0], [10**9, 0]], "up to 100"),
        ("histogram", "terms", [[1, 0], [0, 0]], "graded order"),
        ("histogram", "terms", [[0, 0], [1, 1]], "every term that divides"),
        ("histogram", "scalar", True, "one unnamed variable"),
        ("histogram", "degree", 1, "at least that of the terms"),
    ],
)
def test_without_a_checksum_the_field_at_fault_is_named(kind, place, value, problem, path):
    document = document_of(kind, path) | {"checksum": None}
    document["polynomial"][place] = value
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=rf"model\.json' is damaged: polynomial.*{problem}"):
        pq.load(path)
