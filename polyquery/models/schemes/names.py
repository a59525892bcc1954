"""Identifiers that are valid, distinct and free, whatever users have called their variables."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from polyquery.errors import BadTypeError, BadValueError, argument
from polyquery.inputs.space import Space

_LONGEST = 60  # C99 tells local names apart by their first 63 characters
_IDENTIFIER = re.compile(rf"[A-Za-z][A-Za-z0-9_]{{0,{_LONGEST - 1}}}")
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
# No quote, backslash, star, question mark or line break, any of which could end or extend a comment.
_UNSAFE = re.compile(r"[^A-Za-z0-9 _.,:()\[\]%+^/-]")


def as_comment(label: str) -> str:
    return _UNSAFE.sub(lambda match: f"<U+{ord(match[0]):04X}>", label[:_LONGEST])


def checked_function_name(name: object, language: str, is_reserved: Callable[[str], bool]) -> str:
    """This name is refused rather than mended, since the user's own code is about to call it."""
    if not isinstance(name, str):
        raise BadTypeError(argument("name") + f" must be text, such as 'drag', got {name!r:.80}")
    if not _IDENTIFIER.fullmatch(name):
        raise BadValueError(
            argument("name")
            + f" must be an ASCII letter followed by letters, digits or _, at most {_LONGEST} in all, got "
            f"{name!r:.80}"
        )
    if is_reserved(name):
        raise BadValueError(
            argument("name") + f" {name!r} is taken in {language}", f"choose another, such as 'fit_{name}'"
        )
    return name


@dataclass(frozen=True)
class Names:
    """Those of a function, of its inputs, and of the values that it computes on the way."""

    function: str
    inputs: tuple[str, ...]

    @staticmethod
    def of(space: Space, function: str = "f", is_reserved: Callable[[str], bool] = lambda _: False) -> Names:
        labels = space.labels
        kept = {label for label in labels if _IDENTIFIER.fullmatch(label) and not is_reserved(label)}
        kept.discard(function)
        taken, inputs = {function, *kept}, []
        for j, label in enumerate(labels):
            name = label
            if label not in kept:
                stem = _spelled(label) or f"x{j + 1}"
                tries = itertools.chain([stem, f"{stem}_"], (f"v{n}_{stem}" for n in itertools.count(1)))
                name = next(name for name in tries if name not in taken and not is_reserved(name))
            taken.add(name)
            inputs.append(name)
        return Names(function, tuple(inputs))

    def argument(self, j: int) -> str:
        return self._stems[0] + self._index(j)

    def square(self, j: int) -> str:
        return self._stems[1] + self._index(j)

    def accumulator(self, depth: int) -> str:
        return self._stems[2] + str(depth + 1) * (depth > 0)

    def basis(self, j: int, degree: int) -> str:
        return self._stems[3] + "_".join(filter(None, [self._index(j), str(degree)]))

    def entry(self, role: str) -> str:
        """For what belongs to a table of pieces: a coefficient by its power, or a word such as "breaks"."""
        name = f"c{role}" if role.isdigit() else role
        while name in (self.function, *self.inputs):
            name += "_"
        return name

    def _index(self, j: int) -> str:
        return str(j + 1) * (len(self.inputs) > 1)

    @cached_property
    def _stems(self) -> Sequence[str]:
        """For each role, letters that start no name of the user's."""
        used = {name.rstrip("0123456789_") for name in (self.function, *self.inputs)}
        tries = [
            [*letters, *(letters[0] * n for n in range(2, len(used) + 2))]
            for letters in ("utv", "zs", "yr", "pq")
        ]
        return [next(stem for stem in stems if stem not in used) for stems in tries]


def _spelled(label: str) -> str:
    """The nearest identifier in ASCII, or nothing: "Größe (µm)" gives Grosse_mum."""
    letters = map(_in_ascii, unicodedata.normalize("NFKD", label.replace("ß", "ss")))
    name = re.sub(r"[^A-Za-z0-9]+", "_", "".join(letters))[: _LONGEST - 10].strip("_")
    return f"x_{name}" if name[:1].isdigit() else name


def _in_ascii(character: str) -> str:
    if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
        letter = greek[2].replace("LAMDA", "LAMBDA")
        return letter.lower() if greek[1] == "SMALL" else letter.title()
    return "" if unicodedata.combining(character) else character
