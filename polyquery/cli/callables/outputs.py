"""The results that --output names, in a program's JSON or beside their names in its text."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from polyquery.cli.callables.last_number import OutputError, last_line, last_number, plain_text
from polyquery.errors import BadValueError

EVERY = "*"
_START_OF_JSON = re.compile(r"^[^{\[\n]*?(\{)|^[ \t]*(\[)", re.MULTILINE)
_NO_VALUE = re.compile(r"(?i:[-+]?(?:[qs]?nan[qs]?(?:\(\w*\))?|inf|infinity)|null|none|n/?a|\*+|-+)")
# After the name may come a unit in brackets. The value runs to a space, or to a comma before another name.
_AFTER_NAME = (
    r"""["']?(?:[ \t]*[(\[][^\s)\]]*[)\]])?(?:[ \t]*[=:][ \t]*|(?P<bare>[ \t]+|[,;](?=[-+.\d])))"""
    r"(?P<value>\[[^\]]*\]|(?:[^\s,;|})]|,(?=\d)|(?<=\d)[ \u00a0\u2009\u202f](?=\d{3}[.,]))+)"
)
_WORD_BEFORE = re.compile(r"[^\W\d]\w*[ \t]+\Z")


def checked_names(names: Sequence[str]) -> tuple[str, ...]:
    names = tuple(name.strip() for name in names)
    if not all(names) or len(set(names)) < len(names) or (EVERY in names and len(names) > 1):
        raise BadValueError(f"--output needs distinct names, or {EVERY!r} alone, got {list(names)}")
    return names


def printed_values(output: str, names: Sequence[str]) -> Any:
    """A dict of the values that were printed, which lacks the names that were not.

    >>> printed_values("step 7: drag = 1.5D-3, lift: 2", ["lift", "drag", "moment"])
    {'lift': 2.0, 'drag': 0.0015}
    """
    text = plain_text(output)
    documents = list(_documents(text))
    if EVERY in names:
        return _every_number(documents[-1] if documents else None, output)
    found: dict[str, Any] = {}
    for document in documents:
        found |= _flattened(document) if isinstance(document, dict) else {}
    found |= {name: match for name in names if name not in found and (match := _mention(text, name))}
    if not (values := {name: _as_numbers(name, found[name]) for name in names if name in found}):
        raise OutputError(
            f"no value was printed for {', '.join(names)}; the last line is {last_line(output)!r}"
        )
    return values


def selected(values: Any, names: Sequence[str]) -> Any:
    """These entries of a dict, with None for those that it lacks. A single one goes without its name."""
    if EVERY in names:
        return values
    if not isinstance(values, Mapping):
        raise OutputError(f"--output picks from a dict, but the function returned {values!r:.60}")
    if not any(name in values for name in names):
        raise OutputError(f"the function returned {list(values)!r:.80}, and not {', '.join(names)}")
    return {name: values.get(name) for name in names} if len(names) > 1 else values[names[0]]


def names_in_json(output: str) -> list[str]:
    """Those of the numbers in a JSON object with which the output ends."""
    documents = list(_documents(output)) if output.rstrip().endswith("}") else []
    last = documents[-1] if documents and isinstance(documents[-1], dict) else {}
    return [name for name, value in _flattened(last).items() if _is_numeric(value)]


def _documents(text: str) -> Iterator[Any]:
    """Each JSON object that is the first on its line, and each list that is alone on its lines."""
    end = 0
    for start in _START_OF_JSON.finditer(text):
        if start.end() <= end:
            continue
        try:
            document, end = json.JSONDecoder().raw_decode(text, start.end() - 1)
        except (ValueError, RecursionError):
            continue
        if isinstance(document, dict) or not text[end:].partition("\n")[0].strip():
            yield document


def _flattened(document: Mapping[str, Any]) -> dict[str, Any]:
    """An entry of an inner object is named outer.inner."""
    flat: dict[str, Any] = {}
    for name, value in document.items():
        is_inner = isinstance(value, dict)
        flat |= {f"{name}.{key}": it for key, it in _flattened(value).items()} if is_inner else {name: value}
    return flat


def _is_numeric(value: Any) -> bool:
    return all(
        it is None or type(it) in (int, float) for it in (value if isinstance(value, list) else [value])
    )


def _every_number(document: Any, output: str) -> Any:
    if document is None:
        raise OutputError(f"no JSON object or list was printed; the last line is {last_line(output)!r}")
    if isinstance(document, list):
        return document
    return {name: value for name, value in _flattened(document).items() if _is_numeric(value)}


def _mention(text: str, name: str) -> str:
    """The text of the last value after the name. "drag = 1" goes before "total drag = 2" and "drag 3"."""
    best, best_rank = "", (False, False)
    for match in re.finditer(rf"(?<![\w./-]){re.escape(name)}{_AFTER_NAME}", text):
        before = text[max(match.start() - 40, 0) : match.start()]
        rank = not match["bare"], not _WORD_BEFORE.search(before)
        is_value = re.match(r"[-+]?\.?\d", match["value"]) or _NO_VALUE.fullmatch(match["value"])
        if rank >= best_rank and (not match["bare"] or (is_value and rank[1])):
            best, best_rank = match["value"], rank
    return best


def _as_numbers(name: str, value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if value.startswith("["):
        return [_as_numbers(name, part) for part in re.split(r"\s*,\s*|\s+", value[1:-1].strip())]
    if _NO_VALUE.fullmatch(value):
        return None
    if re.search(r"[\s,]", value):
        raise OutputError(
            f"{name} is {value!r:.60}; print a decimal point and no grouping, and a list in [ ]"
        )
    try:
        return last_number(value)
    except OutputError:
        raise OutputError(f"{name} is {value!r:.60}, which is not clearly one number") from None
