"""A file that is open for appending, and that no other process may take meanwhile."""

from __future__ import annotations

import os
import sys
import threading
import weakref
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

_APPENDING = os.O_RDWR | os.O_APPEND | getattr(os, "O_BINARY", 0)


class LockedFile:
    """The users in one process share it, and its lock lasts until all have closed or dropped it."""

    _open: ClassVar[weakref.WeakValueDictionary[tuple[int, int, int], LockedFile]] = (
        weakref.WeakValueDictionary()
    )
    _registry = threading.Lock()

    def __init__(self, path: Path, descriptor: int) -> None:
        self._path, self._descriptor, self._turn = path.absolute(), descriptor, threading.Lock()
        self._key, self._users = _identity(descriptor), 0
        self._release = weakref.finalize(self, _release, descriptor, os.getpid())

    @classmethod
    def at(cls, path: Path) -> LockedFile:
        """Open or create the file. `BlockingIOError` says that another process has it."""
        descriptor = os.open(path, _APPENDING | os.O_CREAT, 0o666)
        key = _identity(descriptor)
        with cls._registry:
            if (file := cls._open.get(key)) is None:
                try:
                    _lock(descriptor)
                except OSError:
                    os.close(descriptor)
                    raise
                cls._open[key] = file = cls(path, descriptor)
            else:
                os.close(descriptor)
            file._users += 1
        return file

    def close(self) -> None:
        """End one use. The last lifts the lock at once, though a traceback may still refer to the file."""
        with self._registry, self._turn:
            self._users -= 1
            if self._users == 0:
                del self._open[self._key]
                self._descriptor = -1  # its number may go to another file
                self._release()

    @property
    def size(self) -> int:
        return os.fstat(self._descriptor).st_size

    def read(self, start: int = 0) -> bytes:
        with self._turn, open(self._descriptor, "rb", closefd=False) as stream:
            stream.seek(start)
            return stream.read(max(self.size - start, 0))

    def write(self, data: bytes) -> None:
        """Append, and return once the data are on the disk."""
        with self._turn:
            while data:
                data = data[os.write(self._descriptor, data) :]
            os.fsync(self._descriptor)

    @classmethod
    def leave_locks_to_parent(cls) -> None:
        """A fork shares its parent's locks. An idle worker would hold them even after the parent's death."""
        cls._registry = threading.Lock()
        for file in list(cls._open.values()):
            file._reopen_without_lock()  # noqa: SLF001

    def _reopen_without_lock(self) -> None:
        self._turn = threading.Lock()
        with suppress(OSError):  # a file that has been moved away stays open as it is
            fresh = os.open(self._path, _APPENDING)
            if os.path.sameopenfile(fresh, self._descriptor):
                os.dup2(fresh, self._descriptor, inheritable=False)
            os.close(fresh)


if sys.platform != "win32":
    os.register_at_fork(after_in_child=LockedFile.leave_locks_to_parent)


def _identity(descriptor: int) -> tuple[int, int, int]:
    status = os.fstat(descriptor)
    return os.getpid(), status.st_dev, status.st_ino


def _lock(descriptor: int) -> None:
    """Take a lock that the system lifts when the process ends, however it ends."""
    if sys.platform == "win32":
        import msvcrt

        os.lseek(descriptor, 2**31 - 2, os.SEEK_SET)  # beyond the records, so that others can still read them
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError as error:
            raise BlockingIOError from error
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _release(descriptor: int, owner: int) -> None:
    """Closing alone would leave the lock with a fork that has not yet let go of it."""
    if sys.platform != "win32" and os.getpid() == owner:
        import fcntl

        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_UN)
    os.close(descriptor)
