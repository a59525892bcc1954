"""Arrays that spill to temporary files."""

import mmap
import tempfile
import time
import weakref

import numpy as np
import pytest

import polyquery as pq
from polyquery.files import scratch


@pytest.mark.parametrize("dtype", ["f8", "?", "M8[s]"])
@pytest.mark.parametrize("rows", [0, 3, 3000])
def test_blocks_come_back_as_one_array(in_small_blocks, dtype, rows):
    in_small_blocks()
    matrix = np.arange(2 * rows).reshape(rows, 2).astype(dtype)
    np.testing.assert_array_equal(scratch.side_by_side(matrix.T), matrix, strict=True)


def test_mapped_variables_are_joined_on_the_disk(in_small_blocks, monkeypatch):
    in_small_blocks()
    a, b = (scratch.spilled([column]) for column in np.random.default_rng(0).random((2, 300)))
    joined, join = [], scratch.side_by_side
    monkeypatch.setattr(scratch, "side_by_side", lambda columns: joined.append(join(columns)) or joined[-1])
    for x in ({"a": a, "b": b}, {"a": a.copy(), "b": b.copy()}):
        assert pq.fit_data(x, a + 2 * b, 1)([[0.5, 0.25]]) == pytest.approx(1)
    assert list(map(scratch.is_mapped, joined)) == [True]


def test_the_file_is_closed_while_its_map_lives_on(in_small_blocks, monkeypatch, tmp_path):
    """Nothing is left to delete, which Windows would refuse while the file is mapped."""
    streams, create = [], tempfile.TemporaryFile
    monkeypatch.setattr(
        tempfile, "TemporaryFile", lambda **it: streams.append(create(dir=tmp_path, **it)) or streams[-1]
    )
    in_small_blocks()
    values = scratch.blockwise(np.negative, np.arange(1000))
    assert [stream.closed for stream in streams] == [True]
    assert (values[-1], values.flags.writeable) == (-999, False)
    del values
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not hasattr(mmap, "MADV_DONTNEED"), reason="needs madvise")
def test_pages_are_released_only_while_large_maps_live(in_small_blocks, monkeypatch):
    monkeypatch.setattr(scratch, "_maps", weakref.WeakSet())
    monkeypatch.setattr(scratch, "_releaser", None)
    in_small_blocks()
    monkeypatch.setattr(scratch, "_RESIDENT", 50_000)
    values = scratch.spilled([np.arange(10_000)])
    thread = scratch._releaser
    time.sleep(0.03)
    assert thread.is_alive()
    assert values.sum() == 9999 * 5000
    del values
    thread.join(30)
    assert not thread.is_alive()
