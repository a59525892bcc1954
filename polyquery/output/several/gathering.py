"""Work that is done for each output, with warnings and refusals that say which outputs they are about."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

from polyquery.analysis.validation.scales import message_of
from polyquery.errors import InputError, warn, withheld_warnings
from polyquery.models.record import FitRecord
from polyquery.output.several.records import Records

_T = TypeVar("_T")
_MOST_NAMED = 4  # outputs in a message, and warnings of one sort that are given one by one
_MOST_HINTING = 12  # outputs that are tried on other scales, which takes some 50 ms each
_NUMBER = re.compile(r"[-+]?\d[\d.,]*(e[-+]?\d+)?")


def names_of(records: Sequence[FitRecord]) -> tuple[str, ...] | None:
    """The responses, if each output has one of its own."""
    names = tuple(Records.of(records).field("response", object))
    return names if None not in names and len(set(names)) == len(names) else None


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
        self.own: defaultdict[int, list[str]] = defaultdict(list)  # each output's texts, by its place

    def add(self, places: Sequence[int], text: str, kind: str = "") -> None:
        if new := [place for place in places if text not in self.own[place]]:
            for place in new:
                self.own[place].append(text)
            self._sorts.setdefault((kind, _NUMBER.sub("0", text)), {}).setdefault(text, []).extend(new)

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


def warnings_of(records: Sequence[FitRecord]) -> list[str]:
    """The warnings that were given while the outputs were fitted, with each sort said once."""
    places = defaultdict[tuple[str, ...], list[int]](list)
    for place, texts in enumerate(Records.of(records).field("warnings", object)):
        places[texts].append(place)
    return _gathered(records, [(own, texts) for texts, own in places.items()])


def messages_of(records: Sequence[FitRecord]) -> list[str]:
    """The parts of the records' messages, gathered."""
    parts = [(places, record.message) for places, record in Records.of(records).groups()]
    parts += [([place], message_of(records[place])) for place in _hinting(records)]
    return _gathered(records, [(places, message.split("; ")) for places, message in parts])


def _gathered(records: Sequence[FitRecord], said: Sequence[tuple[list[int], Sequence[str]]]) -> list[str]:
    gathering = Gathering(names_of(records), len(records))
    for places, texts in sorted(said, key=lambda it: it[0][0]):
        for text in filter(None, texts):
            gathering.add(places, text)
    return [text for text, _ in gathering.texts()]


def _hinting(records: Sequence[FitRecord]) -> list[int]:
    """Of many outputs, only some that are evenly spaced may suggest another scale."""
    places = sorted(j for own, record in Records.of(records).groups() if record.may_hint for j in own)
    return places[:: (len(places) - 1) // _MOST_HINTING + 1 or 1]


def with_few_hints(records: Sequence[FitRecord], places: Sequence[int] | None = None) -> list[FitRecord]:
    """Some records or all, of which only those that `messages_of` asks may still give a hint."""
    hinting = set(_hinting(records))
    pairs = ((j, records[j]) for j in (range(len(records)) if places is None else places))
    return [replace(it, may_hint=False) if it.may_hint and j not in hinting else it for j, it in pairs]
