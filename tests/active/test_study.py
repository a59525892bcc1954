import numpy as np
import pytest

import polyquery as pq


def test_answers_may_come_late_and_out_of_order():
    study = pq.Study(4, budget=20, method="lewis", rng=0)
    x = np.concatenate([study.ask(7), study.ask(100)])
    assert len(x) == 20 and len(study.ask()) == 0 and not study.done
    for point in x[::-1]:
        study.tell(point, np.exp(point))
    assert study.done and len(study.pending) == 0
    np.testing.assert_allclose(
        study.fit()(x), pq.fit(np.exp, 4, budget=20, method="lewis", rng=0)(x), rtol=1e-12
    )


def test_points_that_were_not_asked_for_replace_their_neighbours():
    study = pq.Study(2, budget=20, method="lewis", rng=0)
    left_half = np.sort(pq.Study(2, budget=20, method="lewis", rng=1).ask(20))[:10]
    study.tell(left_half, np.zeros(10))
    rest = study.ask(20)
    assert len(rest) == 10 and rest.min() > 0


def test_replicates_are_kept():
    study = pq.Study(0)
    study.tell(0.5, 1.0)
    study.tell(0.5, 3.0)
    with pytest.warns(pq.FitWarning, match="too few samples"):
        fit = study.fit()
    assert fit.y.tolist() == [1, 3] and fit(0.5) == pytest.approx(2)


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [([0, 2], [1, 1], "2.0 in row 1, outside"), ([0, 1], [1], "one for each x"), ([0, 1], [1, "a"], "text")],
)
def test_a_bad_answer_is_refused_whole(x, y, message):
    study = pq.Study(1)
    with pytest.raises((ValueError, TypeError), match=message):
        study.tell(x, y)
    assert study.n_queries == 0


def test_a_fit_needs_enough_answers():
    with pytest.raises(ValueError, match="0 distinct points, and a fit needs 3"):
        pq.Study(2).fit()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"degree": 2.5}, "degree must be a whole number"),
        ({"degree": 10**6}, "above the limit"),
        ({"budget": 3}, "budget=3 is too small for degree 3"),
        ({"budget": 10**12}, "above the limit"),
        ({"domain": (1, 0)}, "lo below hi"),
        ({"domain": (0, np.inf)}, "finite"),
        ({"domain": 3}, "domain must be a pair"),
        ({"domain": (1e16, 1e16 + 8)}, "too few floating-point numbers"),
        ({"p": 0}, "p must be from 1"),
        ({"tol": -1}, "tol must be"),
        ({"method": "best"}, "method must be one of"),
        ({"rng": "seed"}, "rng must be"),
    ],
)
def test_bad_arguments_cost_no_call(change, message):
    calls = []
    with pytest.raises((ValueError, TypeError), match=message):
        pq.fit(calls.append, **({"degree": 3} | change))
    assert calls == []
