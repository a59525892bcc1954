import math

import numpy as np
import pytest

import polyquery as pq


def test_the_budget_is_refused_before_any_call():
    calls = []
    oracle = pq.Oracle(lambda x: calls.append(x) or x, budget=3)
    assert oracle([1, 2]).tolist() == [1, 2]
    with pytest.raises(pq.BudgetError, match="budget=3"):
        oracle([3, 4])
    assert (oracle(5), oracle.n_queries, calls) == (5.0, 3, [1, 2, 5])


@pytest.mark.parametrize(
    ("f", "reason"),
    [
        (math.log, "ValueError"),
        (lambda x: math.inf, "returned inf"),
        (lambda x: None, "returned None"),
        (lambda x: x**0.5, "not one real number"),
        (lambda x: "1.5", "not one real number"),
        (lambda x: [[1, 2], [3, 4]], "must be flattened"),
    ],
)
def test_failures_are_counted_and_listed(f, reason):
    oracle = pq.Oracle(f)
    assert math.isnan(oracle(-1)) and oracle.n_queries == 1
    assert oracle.failures[0].x == -1 and reason in oracle.failures[0].reason


@pytest.mark.parametrize("result", [2, np.float32(2), np.array(2.0), np.array([2.0])])
def test_any_single_real_number_is_a_value(result):
    assert pq.Oracle(lambda x: result)(0) == 2.0


def test_a_vectorized_function_gets_one_batch_and_must_answer_all_of_it():
    batches = []
    pq.fit(lambda x: batches.append(x.shape) or x, 2, method="lewis", vectorized=True)
    assert batches == [(12,)]
    with pytest.raises(ValueError, match="one value for each of its 3 points"):
        pq.Oracle(np.sum, vectorized=True)([1, 2, 3])
