import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polyquery.kernels.passes import Chunk, Rows, map_threads, total
from polyquery.kernels.summaries import Extremes, Top, power_sum, raised
from tests.oracles import norm


@pytest.mark.parametrize("workers", [1, 3])
def test_a_pass_adds_the_blocks_in_order(workers):
    x = np.arange(1000.0)
    rows = Rows((x, 2 * x, None), 1000, workers=workers, block_rows=64)
    starts, (size, sum_of_y) = rows.sweep(lambda chunk: ([chunk.start], (chunk.size, chunk.y.sum())))
    assert (starts, size, sum_of_y) == (list(range(0, 1000, 64)), 1000, 999_000)
    np.testing.assert_array_equal(rows.collect().x, x)


def test_blocks_that_lose_all_rows_are_skipped():
    x = np.arange(10.0)
    rows = Rows((x,), 5, lambda start, x: Chunk(x, x) if start else None, block_rows=5)
    assert rows.collect().x.tolist() == [5, 6, 7, 8, 9]


@given(st.lists(st.integers(-300, 300), min_size=1, max_size=6), st.sampled_from([1, 1.5, 6, 1e4, np.inf]))
def test_power_sums_add_up_at_any_scale(exponents, p):
    blocks = [np.array([0.0, 0.3, 1.0]) * 10.0**e for e in exponents] + [np.zeros(2)]
    expected = norm(np.concatenate(blocks), p)
    assert total(power_sum(block, p) for block in blocks).root == pytest.approx(expected, rel=1e-13, abs=0)


@pytest.mark.parametrize("power", [-0.5, 0.5, 1, 2, 3, 4, 5, 6, 7, 8, 2.3, 19])
def test_raised_is_the_power(power):
    base = np.linspace(0.01, 1, 50)
    np.testing.assert_allclose(raised(base.copy(), power), base**power, rtol=1e-14)


def test_top_keeps_the_largest_keys_of_all_blocks():
    keys = np.random.default_rng(0).permutation(100).astype(float)
    top = total(Top.of(Chunk(k, -k), k, 7) for k in np.split(keys, 5))
    assert sorted(top.rows.x) == sorted(-top.rows.y) == list(range(93, 100))


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_the_first_block_that_fails_is_the_one_reported(workers):
    def work(start):
        if start in (3, 27):
            raise ValueError(f"block {start}")

    with pytest.raises(ValueError, match="block 3"):
        list(map_threads(work, range(30), workers))


def test_an_interrupt_is_not_hidden_by_an_earlier_failure():
    both = threading.Barrier(2, timeout=60)

    def work(start):
        both.wait()
        raise KeyboardInterrupt if start else ValueError

    with pytest.raises(KeyboardInterrupt):
        list(map_threads(work, range(30), 2))
    assert not [thread for thread in threading.enumerate() if thread.name == "polyquery"]


def test_the_extremes_of_many_blocks_stay_few_and_hold_the_most_extreme_rows():
    x, scale = np.random.default_rng(0).random((2, 5000))
    found = total(
        Extremes.of(a, -a, b) for a, b in zip(np.split(x, 1000), np.split(scale, 1000), strict=True)
    )
    rows = found.chunk(2.0)
    assert rows.size < 300 and (rows.y == -rows.x).all()
    assert (rows.x.min(), rows.x.max(), rows.scale.max()) == (x.min(), x.max(), scale.max() / 2)
