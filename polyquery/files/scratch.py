"""Room for bytes and arrays that may outgrow memory.

What is small stays in memory, and the rest goes to temporary files. The system deletes such a file when its
last handle or map is closed, so none outlives the process, however that ends, and on Windows too.
"""

import io
import mmap
import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

IN_MEMORY = 1 << 24  # bytes of one scratch or array: two million numbers
BLOCK_ROWS = 1 << 16  # rows of an array that are worked on at a time
_RESIDENT = 1 << 26  # maps of up to this many bytes in all may stay in the process's memory
_RELEASE_SECONDS = 0.005  # in which a pass reads some 40 MB


class ScratchError(OSError):
    """A temporary file cannot be written. That is no fault of the input."""


class Scratch:
    """Bytes that are only ever added to. Any thread may read them."""

    def __init__(self) -> None:
        self.size = 0
        self._stream: IO[bytes] = io.BytesIO()
        self._lock = threading.Lock()

    def append(self, data: bytes | memoryview) -> int:
        """Returns where the data begin."""
        with self._lock:
            try:
                if isinstance(self._stream, io.BytesIO) and self.size + len(data) > IN_MEMORY:
                    held, self._stream = self._stream.getvalue(), tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                    weakref.finalize(self, self._stream.close)
                    self._write(0, held)
                self._write(self.size, data)
            except OSError as error:
                raise ScratchError(
                    f"cannot write a temporary file in {tempfile.tempdir or 'any folder'} "
                    f"({error.strerror or error}); make room there, or set TMPDIR to another folder"
                ) from None
            self.size += len(data)
            return self.size - len(data)

    def read(self, start: int, size: int) -> bytes:
        with self._lock:
            self._stream.seek(start)
            return self._stream.read(size)

    def as_array(self, dtype: np.dtype[Any]) -> NDArray[Any]:
        """All of it. If it is in a file, that is mapped, and the array is read-only."""
        if isinstance(self._stream, io.BytesIO):
            return np.frombuffer(self._stream.getbuffer(), dtype)
        mapped = mmap.mmap(self._stream.fileno(), self.size, access=mmap.ACCESS_READ)
        release_pages_of(mapped)
        return np.frombuffer(mapped, dtype)

    def _write(self, start: int, data: bytes | memoryview) -> None:
        """Never through a map, where a full disk would kill the process instead of raising."""
        self._stream.seek(start)
        rest = memoryview(data)
        while rest:
            rest = rest[self._stream.write(rest) :]


class Spill:
    """An array that is put together from blocks of rows, all of one type."""

    def __init__(self) -> None:
        self._scratch = Scratch()
        self._empty: NDArray[Any] = np.zeros(0, np.int64)
        self._objects: list[NDArray[Any]] = []  # these point into memory, and so must stay there

    def append(self, block: NDArray[Any]) -> None:
        if block.dtype == object:
            self._objects.append(block)
        else:
            self._empty = np.zeros((0, *block.shape[1:]), block.dtype)
            self._scratch.append(np.ascontiguousarray(block).reshape(-1).view(np.uint8).data)

    def array(self) -> NDArray[Any]:
        if self._objects:
            return np.concatenate(self._objects)
        if not self._scratch.size:
            return self._empty
        return self._scratch.as_array(self._empty.dtype).reshape(-1, *self._empty.shape[1:])


def spilled(blocks: Iterable[NDArray[Any]]) -> NDArray[Any]:
    """The blocks as one array."""
    spill = Spill()
    for block in blocks:
        spill.append(block)
    return spill.array()


def is_mapped(array: Any) -> bool:
    """Whether an array is a view of a file."""
    while isinstance(array, np.ndarray | memoryview):
        array = array.base if isinstance(array, np.ndarray) else array.obj
    return isinstance(array, mmap.mmap)


def row_blocks(count: int) -> Iterator[slice]:
    return (slice(start, min(start + BLOCK_ROWS, count)) for start in range(0, max(count, 1), BLOCK_ROWS))


def blocks_of(column: NDArray[Any]) -> Iterator[NDArray[Any]]:
    return (column[rows] for rows in row_blocks(len(column)))


def blockwise(function: Callable[..., NDArray[Any]], *columns: NDArray[Any]) -> NDArray[Any]:
    """`function(*columns)` with no large temporaries, for a function that treats each row by itself.

    >>> blockwise(np.compress, np.array([True, False, True]), np.array([4, 5, 6]))
    array([4, 6])
    """
    return spilled(map(function, *map(blocks_of, columns)))


def side_by_side(columns: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """A matrix of these columns."""
    return blockwise(lambda *blocks: np.column_stack(blocks), *columns)


def first_where(test: Callable[..., NDArray[Any]], *columns: NDArray[Any]) -> int | None:
    """The first row that passes a test, which is made on a block at a time."""
    for rows in row_blocks(len(columns[0])):
        if (found := test(*(column[rows] for column in columns))).any():
            return rows.start + int(found.argmax())
    return None


_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
_maps_lock = threading.Lock()
_releaser: threading.Thread | None = None


def release_pages_of(mapped: mmap.mmap) -> None:
    """Keep a large read-only map from filling the process's resident memory, for as long as it lives.

    Every page that a pass has touched would count as ours, and schedulers end jobs by that count. A page that
    is released stays in the system's cache, from where the next pass takes it.
    """
    global _releaser
    with _maps_lock:
        _maps.add(mapped)
        if _releaser is None and hasattr(mmap, "MADV_DONTNEED") and sum(map(len, _maps)) > _RESIDENT:
            _releaser = threading.Thread(target=_keep_releasing, name="polyquery-pages", daemon=True)
            _releaser.start()


def _keep_releasing() -> None:
    while _release():
        time.sleep(_RELEASE_SECONDS)


def _release() -> bool:
    global _releaser
    with _maps_lock:
        maps = list(_maps)
        if sum(map(len, maps)) <= _RESIDENT:
            _releaser = None
            return False
    for mapped in maps:
        mapped.madvise(mmap.MADV_DONTNEED)
    return True
