"""A pass maps a kernel over blocks of rows and adds up the small results."""

from __future__ import annotations

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from threading import Thread
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

import numpy as np

from polyquery._types import Floats

Summary = TypeVar("Summary")

# At this length, Python's time a block is small beside the work, so threads seldom wait for the GIL.
# The length is fixed and blocks are added in order, so no result depends on the number of threads.
BLOCK_ROWS = 1 << 16
# Each thread holds some 5 MB, and beyond this many they only queue for the GIL.
_MOST_THREADS = 16
_BLOCKS_AHEAD = 16


class Chunk(NamedTuple):
    """Rows in memory: features `x`, targets `y`, and the factor on each residual (None for 1)."""

    x: Floats
    y: Floats
    scale: Floats | None = None
    start: int = 0  # tells a block from the others in its pass

    @property
    def size(self) -> int:
        return len(self.y)

    def take(self, index: Any, factor: Floats | None = None) -> Chunk:
        """The rows at `index`, with their residuals further multiplied by `factor`."""
        scale = None if self.scale is None else self.scale[index]
        if factor is not None:
            scale = factor if scale is None else scale * factor
        return Chunk(self.x[index], self.y[index], scale)

    def drawn(self, chances: Floats | float, p: float, seed: int) -> list[Chunk]:
        """Each row with its chance, scaled to keep the expected sum of |r|^p.

        The list is empty for no row.
        """
        index = np.flatnonzero(self.uniforms(seed, self.size) <= chances)
        own = np.broadcast_to(chances, self.size)[index]
        return [self.take(index, np.minimum(own, 1) ** (-1 / p))] if len(index) else []

    def thinned(self, rate: float, seed: int) -> Chunk:
        """A row at random from each stretch of 1 / rate rows. Their scales stay as they are."""
        count = math.ceil(self.size * rate)
        places = ((np.arange(1, count + 1) - self.uniforms(seed, count)) / rate).astype(np.intp)
        return self.take(places[places < self.size])

    def uniforms(self, seed: int, count: int) -> Floats:
        """Numbers in (0, 1] that depend on the seed and this block's place alone."""
        rng = np.random.default_rng([seed, self.start])
        if not BLOCK_ROWS // 4 < count <= BLOCK_ROWS:
            return 1 - rng.random(count)
        # A random stretch of one shuffled grid, at a random shift, is ten times as quick and as good for
        # sampling.
        first = rng.integers(BLOCK_ROWS)
        return _shuffled_grid()[first : first + count] - rng.random() / BLOCK_ROWS


@cache
def _shuffled_grid() -> Floats:
    return np.tile(np.random.default_rng(0).permutation(BLOCK_ROWS) + 1, 2) / BLOCK_ROWS


def ones(size: int) -> Floats:
    """The weights of rows that have none. They are read-only, so that all blocks can share them."""
    return _block_of_ones()[:size] if size <= BLOCK_ROWS else np.ones(size)


@cache
def _block_of_ones() -> Floats:
    block = np.ones(BLOCK_ROWS)
    block.flags.writeable = False
    return block


def join(chunks: Sequence[Chunk]) -> Chunk:
    """The rows of several chunks as one."""
    if len(chunks) == 1:
        return chunks[0]
    x, y = np.concatenate([c.x for c in chunks]), np.concatenate([c.y for c in chunks])
    if all(c.scale is None for c in chunks):
        return Chunk(x, y)
    return Chunk(x, y, np.concatenate([np.ones(c.size) if c.scale is None else c.scale for c in chunks]))


def add(left: Any, right: Any) -> Any:
    """Add two summaries: tuples by element, anything else with `+`. None stands for no rows."""
    if left is None or right is None:
        return right if left is None else left
    if type(left) is tuple:
        return tuple(map(add, left, right))
    return left + right


def total(summaries: Iterable[Any]) -> Any:
    """The sum of summaries, in order."""
    result = None
    for summary in summaries:
        result = add(result, summary)
    return result


def available_cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_threads(work: Callable[[int], Summary], starts: range, workers: int | None) -> Iterable[Summary]:
    """Yield `work(start)` in order. Threads last for one batch, which keeps forked processes safe."""
    workers = min(workers or min(available_cores(), _MOST_THREADS), len(starts))
    _keep_freed_memory()
    if workers <= 1:
        yield from map(work, starts)
        return
    size = _BLOCKS_AHEAD * workers  # bounded, so that memory is
    for first in range(0, len(starts), size):
        yield from _in_threads(work, starts[first : first + size], workers)


def _in_threads(work: Callable[[int], Summary], starts: range, workers: int) -> list[Summary]:
    """Each thread takes the next block that is left, and the caller is one of them.

    A pool would wake a thread for every block, which takes as long as a cheap kernel does.
    """
    left, results, errors = deque(starts), dict[int, Summary](), dict[int, BaseException]()

    def take_turns() -> None:
        while not errors:
            try:
                start = left.popleft()
            except IndexError:
                return
            try:
                results[start] = work(start)
            except BaseException as error:  # the blocks before this one still finish, and may fail too
                errors[start] = error

    others = [Thread(target=take_turns, name="polyquery") for _ in range(workers - 1)]
    try:
        for thread in others:
            thread.start()
        take_turns()
    finally:
        left.clear()
        for thread in filter(Thread.is_alive, others):
            thread.join()
    if errors:
        interrupts = [error for error in errors.values() if not isinstance(error, Exception)]
        raise interrupts[0] if interrupts else errors[min(errors)]
    return [results[start] for start in starts]


@cache
def _keep_freed_memory() -> None:
    """Free one large array that was never touched.

    Until then, glibc gives a block's temporaries back to the system, and their page faults triple the time.
    """
    np.empty(32 * BLOCK_ROWS)


def _as_chunk(start: int, x: Floats, y: Floats, scale: Floats | None) -> Chunk:
    return Chunk(x, y, scale, start)


@dataclass(frozen=True)
class Rows:
    """Columns of equal length, in memory or memory-mapped, that are handed out a block at a time.

    `prepare(start, *columns)` turns the slices of one block into what kernels take, or into None if it
    leaves no row. It runs in every pass, so that no converted copy of the data need exist.
    """

    columns: tuple[Any, ...]
    size: int  # rows left after `prepare`
    prepare: Callable[..., Any] = _as_chunk
    workers: int | None = None
    block_rows: int = BLOCK_ROWS
    observer: Callable[[float], None] | None = None  # told what part of a pass is done, from 0 on
    landmarks: Chunk | None = None  # a thinned copy and the most extreme rows, if a pass has found them
    is_local: ClassVar[bool] = True

    @staticmethod
    def of(chunk: Chunk) -> Rows:
        """One chunk as a single block."""
        return Rows(chunk[:3], chunk.size, block_rows=chunk.size)

    def prepared(self, prepare: Callable[..., Any], size: int) -> Rows:
        """The same columns, read another way."""
        return type(self)(self.columns, size, prepare, self.workers, self.block_rows, self.observer)

    def sweep(self, kernel: Callable[[Any], Summary]) -> Summary:
        """One pass: the sum of `kernel(block)` over all blocks."""

        def work(start: int) -> Any:
            part = slice(start, start + self.block_rows)
            block = self.prepare(start, *(None if c is None else c[part] for c in self.columns))
            return None if block is None else kernel(block)

        starts = range(0, len(self.columns[0]), self.block_rows)
        if len(starts) == 1:
            return work(0)
        result = None
        for start, summary in zip(starts, map_threads(work, starts, self.workers), strict=True):
            result = add(result, summary)
            if self.observer is not None:
                self.observer(start / starts.stop)
        return cast(Summary, result)

    def collect(self) -> Chunk:
        """All rows, in memory."""
        return join(self.sweep(lambda chunk: [chunk]))
