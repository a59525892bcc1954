"""Writes that happen whole or not at all, to one file or to several that belong together."""

from __future__ import annotations

import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace the file, so that a failure leaves the old one."""
    write_together({Path(path): content})


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Write all of the files or none. Every new content is on the disk before any file changes."""
    with ExitStack() as tidying, ExitStack() as undoing:
        changes = {}
        for path, content in contents.items():
            with _naming(path):
                if path.is_file() or not path.exists():
                    changes[path] = change = _Change(Path(os.path.realpath(path)), content)
                    tidying.callback(change.tidy)
                    change.prepare(is_alone=len(contents) == 1)
        for path, content in contents.items():
            with _naming(path):
                if path in changes:
                    undoing.callback(changes[path].undo)
                    changes[path].make()
                else:  # a pipe or a device must stay what it is
                    path.write_bytes(content)
        undoing.pop_all()


def check_writable(file: Path) -> None:
    """Raise what a write would: the file may be read-only or, on Windows, open in a program such as Excel."""
    os.close(os.open(file, os.O_WRONLY))


class _Change:
    """One file's new content.

    As a rule a draft is renamed over the file, which no crash can leave half done. That makes a new file,
    though. So one that has hard links, or an owner that the draft cannot be given, is rewritten in place.
    """

    def __init__(self, target: Path, content: bytes) -> None:
        self._target, self._content, self._existed = target, content, target.exists()
        stem = f".polyquery-{secrets.token_hex(8)}"
        self._draft, self._backup = target.with_name(f"{stem}.tmp"), target.with_name(f"{stem}.old")
        self._is_in_place = self._is_begun = self._must_keep_backup = False

    def prepare(self, is_alone: bool) -> None:
        if not self._existed:
            self._draft.touch(exist_ok=False)
            _overwrite(self._draft, self._content)
            return
        check_writable(self._target)  # which renaming would not respect
        has_same_access = _create_like(self._target, self._draft)
        self._is_in_place = not has_same_access or self._target.stat().st_nlink > 1
        _overwrite(self._draft, self._content)
        if self._is_in_place or not is_alone:
            _create_like(self._target, self._backup)
            _overwrite(self._backup, self._target.read_bytes())

    def make(self) -> None:
        if self._is_in_place:
            self._draft.unlink()  # which frees the room that the content needs
            self._is_begun = True
            _overwrite(self._target, self._content)
        else:
            self._is_begun = True
            self._draft.replace(self._target)

    def undo(self) -> None:
        if not self._is_begun or self._draft.exists():  # the file has not changed
            return
        if not self._existed:
            self._target.unlink(missing_ok=True)
        elif self._backup.exists():
            self._restore()

    def _restore(self) -> None:
        self._must_keep_backup = True
        try:
            if self._is_in_place:
                _overwrite(self._target, self._backup.read_bytes())
            else:
                self._backup.replace(self._target)
        except OSError as error:
            error.add_note(f"{self._target} could not be put back; its old content is in {self._backup}")
            raise
        self._must_keep_backup = False

    def tidy(self) -> None:
        self._draft.unlink(missing_ok=True)
        if not self._must_keep_backup:
            self._backup.unlink(missing_ok=True)


def _create_like(model: Path, new: Path) -> bool:
    """Create an empty file. Return whether it could be given the model's owner, group and permissions."""
    new.touch(0o600, exist_ok=False)
    wanted, got = model.stat(), new.stat()
    try:
        if sys.platform != "win32" and (wanted.st_uid, wanted.st_gid) != (got.st_uid, got.st_gid):
            os.chown(new, wanted.st_uid, wanted.st_gid)
        shutil.copystat(model, new)  # on Linux, with any access control list
        os.utime(new)
    except OSError:
        return False
    return True


def _overwrite(file: Path, content: bytes) -> None:
    """The file is cut to length last, so that it never gives up the room that its old content needs."""
    with os.fdopen(os.open(file, os.O_WRONLY | getattr(os, "O_BINARY", 0)), "wb") as stream:
        stream.write(content)
        stream.truncate()
        stream.flush()
        os.fsync(stream.fileno())


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Let an error name the user's file, and not a draft."""
    try:
        yield
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
