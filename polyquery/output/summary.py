"""A fit's facts as a few lines of text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from polyquery.models.record import FitRecord
from polyquery.output.facts import facts_of
from polyquery.output.measures import Fact
from polyquery.output.tables import Table
from polyquery.output.wording import effort, one_line

__all__ = ["describe", "effort", "laid_out"]

_INDENT = "  "


def describe(record: FitRecord) -> str:
    facts = facts_of(record)
    lines = [
        facts.equation,
        *facts.scope,
        *map(_joined, facts.errors),
        *(line for table in facts.tables for line in laid_out(table)),
        *map(str, facts.optima),
        *map(_joined, facts.moments),
        *facts.findings,
        *facts.notes,
    ]
    return f"\n{_INDENT}".join(one_line(line) for line in lines if line)


def _joined(facts: Iterable[Fact]) -> str:
    return ", ".join(map(str, facts))


def laid_out(table: Table) -> list[str]:
    names, *numbers = zip(*table.rows, strict=True)
    columns = [_padded([table.header[0], *names], is_left=True)]
    columns += [
        _padded([heading, *_on_the_point(cells)], is_left=False)
        for heading, cells in zip(table.header[1:], numbers, strict=True)
    ]
    rows = [_INDENT + "  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    return [f"{table.title}:", *rows, *(_INDENT + note for note in table.notes)]


def _on_the_point(cells: Sequence[str]) -> list[str]:
    """Padded on the right, so that their decimal points line up."""
    tails = [len(cell) - cell.index(".") if "." in cell else 0 for cell in cells]
    return [cell + " " * (max(tails) - tail) for cell, tail in zip(cells, tails, strict=True)]


def _padded(cells: Sequence[str], is_left: bool) -> list[str]:
    widths = [_width(one_line(cell)) for cell in cells]
    gaps = (" " * (max(widths) - width) for width in widths)
    return [cell + gap if is_left else gap + cell for cell, gap in zip(cells, gaps, strict=True)]


def _width(text: str) -> int:
    """In a terminal, where some letters take two places and others none. Most text needs no import."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)
