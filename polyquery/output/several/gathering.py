"""Work that is done for each output, with warnings and refusals that say which outputs they are about."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

from polyquery.analysis.validation.scales import message_of
from polyquery.errors import InputError, warn, withheld_warnings
from polyquery.models.record import FitRecord

_T = TypeVar("_T")
_MOST_NAMED = 4  # outputs in a message, and warnings of one sort that are given one by one
_MOST_HINTING = 12  # outputs that are tried on other scales, which takes some 50 ms each
_NUMBER = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?")


def names_of(records: Sequence[FitRecord]) -> tuple[str, ...] | None:
    """The responses, if each output has one of its own."""
    names = tuple(record.response for record in records if record.response is not None)
    return names if len(set(names)) == len(records) else None


def labels_of(records: Sequence[FitRecord]) -> Sequence[str]:
    """The names, or else the places."""
    return names_of(records) or [f"y[{place}]" for place in range(len(records))]


def listing(names: Sequence[str] | None, places: Sequence[int]) -> str:
    """Such as "output 'drag'", or "outputs 0, 1, 2, 3 and 296 more"."""
    shown = [str(place) if names is None else repr(names[place]) for place in places[:_MOST_NAMED]]
    more = f" and {len(places) - _MOST_NAMED:,} more" * (len(places) > _MOST_NAMED)
    return f"output{'s' * (len(places) > 1)} {', '.join(shown)}{more}"


class Gathering:
    """Texts about so many outputs. Those that differ only in their numbers are of one sort."""

    def __init__(self, names: Sequence[str] | None, count: int) -> None:
        self._names, self._count = names, count
        self._sorts: dict[tuple[str, str], dict[str, list[int]]] = {}
        self.own: list[list[str]] = [[] for _ in range(count)]  # each output's texts

    def add(self, places: Sequence[int], text: str, kind: str = "") -> None:
        for place in places:
            if text not in self.own[place]:
                self.own[place].append(text)
                self._sorts.setdefault((kind, _NUMBER.sub("0", text)), {}).setdefault(text, []).append(place)

    def repeat(self, first: int, others: Sequence[int]) -> None:
        """What has been said of the first output holds for these too."""
        for (kind, _), wordings in list(self._sorts.items()):
            for text in wordings.keys() & set(self.own[first]):
                self.add(others, text, kind)

    @contextmanager
    def about(self, *places: int) -> Iterator[None]:
        """Keep the warnings within for later, and let a refusal name these outputs."""
        with withheld_warnings() as withheld:
            try:
                yield
            except InputError as error:
                if len(places) == self._count:
                    raise
                raise error.concerning(listing(self._names, places)) from None
        for warning in withheld:
            self.add(places, str(warning), warning.kind)

    def texts(self) -> Iterator[tuple[str, str]]:
        """Few messages that say it all, each with its kind."""
        for (kind, _), wordings in self._sorts.items():
            if len(wordings) <= _MOST_NAMED:
                yield from ((self._subject(places) + text, kind) for text, places in wordings.items())
                continue
            places = sorted({place for own in wordings.values() for place in own})
            text, (first, *_) = next(iter(wordings.items()))
            yield f"{listing(self._names, places)}, such as {listing(self._names, [first])}: {text}", kind

    def _subject(self, places: list[int]) -> str:
        return "" if len(places) == self._count else f"{listing(self._names, sorted(places))}: "

    def warn(self) -> None:
        for text, kind in self.texts():
            warn(text, kind)


def for_each(records: Sequence[FitRecord], work: Callable[[FitRecord], _T]) -> list[_T]:
    """The result for each record. The warnings come at the end, gathered."""
    gathering, results = Gathering(names_of(records), len(records)), []
    for place, record in enumerate(records):
        with gathering.about(place):
            results.append(work(record))
    gathering.warn()
    return results


def gathered(records: Sequence[FitRecord], texts_of: Callable[[FitRecord], Sequence[str]]) -> list[str]:
    """What the records have to say, such as their messages, with each sort said once."""
    gathering = Gathering(names_of(records), len(records))
    for place, record in enumerate(records):
        for text in filter(None, texts_of(record)):
            gathering.add([place], text)
    return [text for text, _ in gathering.texts()]


def with_few_hints(records: Sequence[FitRecord]) -> list[FitRecord]:
    """Of many outputs, only some that are evenly spaced may suggest another scale."""
    hinting = [place for place, record in enumerate(records) if record.may_hint]
    silent = set(hinting) - set(hinting[:: (len(hinting) - 1) // _MOST_HINTING + 1 or 1])
    return [replace(record, may_hint=False) if j in silent else record for j, record in enumerate(records)]


def messages_of(records: Sequence[FitRecord]) -> list[str]:
    """The parts of the records' messages, gathered."""
    return gathered(with_few_hints(records), lambda record: message_of(record).split("; "))
