import pickle

import pytest

import polyquery as pq


def refusal(call):
    with pytest.raises(pq.InputError) as caught:
        call()
    return caught.value


@pytest.mark.parametrize(
    ("call", "kind", "parameter"),
    [
        (lambda: pq.Study(2.5), ValueError, "degree"),
        (lambda: pq.Study(2, p="two"), TypeError, "p"),
        (lambda: pq.Study(2, domain=(1, 0)), ValueError, "domain"),
        (lambda: pq.Study(2, domain=[(0, 1)] * 3, budget=4), ValueError, "degree"),
        (lambda: pq.fit_data([1, 2], [1, 2], 2), ValueError, "degree"),
        (lambda: pq.fit_data([1, 2], [1, 2], 1, sigma=[1, -1]), ValueError, "sigma"),
        (lambda: pq.plan(1, candidates=[0, 5]), ValueError, "candidates"),
        (lambda: pq.plan(2, step=2), ValueError, "step"),
    ],
)
def test_a_refusal_knows_its_parameter_and_keeps_its_standard_type(call, kind, parameter):
    error = refusal(call)
    assert isinstance(error, kind) and error.parameter == parameter
    assert str(error) == "; ".join(filter(None, [error.problem, error.remedy]))


def test_a_front_end_words_the_arguments_also_after_a_trip_between_processes():
    error = pickle.loads(pickle.dumps(refusal(lambda: pq.fit_data([1], [1], 0, p=3, quantile=0.5))))
    assert str(error) == "quantile=0.5 goes with p=1, not p=3; pass p=1"
    assert error.worded(lambda name, value: f"<{name} {value}>").endswith("not <p 3>; pass <p 1>")
