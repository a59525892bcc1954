"""The text of `--command`: a program and its arguments, with a {name} for each variable."""

import os
import re
import shlex
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path

from polyquery.errors import BadValueError

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""", re.DOTALL)
_SHELL_SYNTAX = re.compile(r"[|&;<>`]|\$\(")

_IS_WINDOWS = os.name == "nt"
# On Windows a backslash is part of a path. So is an apostrophe, unless two enclose a word or a value after =.
_WINDOWS_QUOTED = re.compile(r""""[^"]*"|(?<![^\s=])'[^']*'(?!\S)""")
_WINDOWS_WORD = re.compile(rf"(?:{_WINDOWS_QUOTED.pattern}|\S)+")
_BATCH_SUFFIXES = (".bat", ".cmd")
_WINDOWS_SUFFIXES = (".com", ".exe", *_BATCH_SUFFIXES)


class Template:
    """A command that is checked once, and filled in for each call."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self._words = _split(text)
        used = {name for word in self._words for name in _PLACEHOLDER.findall(word)}
        for name in names:
            if name not in used:
                raise BadValueError(
                    f"--command must contain {{{name}}} for the value, as in './sim --speed {{{name}}}'"
                )
        if _IS_WINDOWS:
            self._words[0] = _with_suffix(self._words[0])
            _require_safe_for_batch(self._words)
        _require_program(self._words[0])

    def fill(self, point: Mapping[str, float | str]) -> list[str]:
        """The words for one call. Each value has the digits that identify it, and other braces stay."""
        texts = {name: value if isinstance(value, str) else repr(value) for name, value in point.items()}
        return [_PLACEHOLDER.sub(lambda found: texts.get(found[1], found[0]), word) for word in self._words]


def _split(text: str) -> list[str]:
    try:
        words = _windows_words(text) if _IS_WINDOWS else shlex.split(text)
    except ValueError as error:
        raise BadValueError(f"--command cannot be split into words: {str(error).lower()}") from None
    # Handed to the program as an argument, "| tail -1" might be ignored, and the wrong number read.
    if syntax := _SHELL_SYNTAX.search((_WINDOWS_QUOTED if _IS_WINDOWS else _QUOTED).sub("", text)):
        raise BadValueError(
            f"--command runs without a shell, so {syntax[0]!r} has no effect",
            "quote it, or name a shell, as in --command \"sh -c './sim {x} | tail -1'\"",
        )
    return words


def _windows_words(text: str) -> list[str]:
    if '"' in _WINDOWS_QUOTED.sub("", text):
        raise ValueError("no closing quotation")
    return [_WINDOWS_QUOTED.sub(lambda quoted: quoted[0][1:-1], word) for word in _WINDOWS_WORD.findall(text)]


def _with_suffix(program: str) -> str:
    """The file that a Windows prompt would run. Without a prompt, Windows tries no suffix but .exe."""
    suffixes = ("",) if program.lower().endswith(_WINDOWS_SUFFIXES) else _WINDOWS_SUFFIXES
    found = [file for suffix in suffixes if (file := shutil.which(program + suffix))]
    if not found:
        return program
    folders = [Path.cwd(), *(Path(folder).absolute() for folder in os.get_exec_path())]
    files = [Path(file).absolute() for file in found]
    return str(min(files, key=lambda file: folders.index(file.parent) if file.parent in folders else 0))


def _require_safe_for_batch(words: list[str]) -> None:
    """Windows runs a batch file through cmd.exe, and only a word with a space gets there in quotes."""
    if words[0].lower().endswith(_BATCH_SUFFIXES):
        for word in words:
            if " " not in word and (sign := re.search(r"[&|<>^]", word)):
                raise BadValueError(
                    f"--command: cmd.exe acts on the {sign[0]!r} in {word!r} when it starts a batch file",
                    "write that word inside the batch file",
                )


def _require_program(program: str) -> None:
    if shutil.which(program):
        return
    if not Path(program).is_file():
        raise BadValueError(f"--command: there is no program {program!r}")
    remedy = (
        f"write ./{program}" if os.access(program, os.X_OK) else "make it executable, or name its interpreter"
    )
    raise BadValueError(f"--command: {program!r} cannot be run", f"{remedy}")
