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
        _require_program(self._words[0])

    def fill(self, point: Mapping[str, float]) -> list[str]:
        """The words for one call. Each value has the digits that identify it, and other braces stay."""
        texts = {name: repr(value) for name, value in point.items()}
        return [_PLACEHOLDER.sub(lambda found: texts.get(found[1], found[0]), word) for word in self._words]


def _split(text: str) -> list[str]:
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if os.name == "nt":
        lexer.escape = ""  # a backslash is part of a path
    try:
        words = list(lexer)
    except ValueError as error:
        raise BadValueError(f"--command cannot be split into words: {str(error).lower()}") from None
    # Handed to the program as an argument, "| tail -1" might be ignored, and the wrong number read.
    if syntax := _SHELL_SYNTAX.search(_QUOTED.sub("", text)):
        raise BadValueError(
            f"--command runs without a shell, so {syntax[0]!r} has no effect",
            "quote it, or name a shell, as in --command \"sh -c './sim {x} | tail -1'\"",
        )
    return words


def _require_program(program: str) -> None:
    if shutil.which(program):
        return
    if not Path(program).is_file():
        raise BadValueError(f"--command: there is no program {program!r}")
    remedy = (
        f"write ./{program}" if os.access(program, os.X_OK) else "make it executable, or name its interpreter"
    )
    raise BadValueError(f"--command: {program!r} cannot be run", f"{remedy}")
