"""`polyquery plan --extend`: more runs for a table that is in use, with or without a plan."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import polyquery as pq
from polyquery.cli.destinations import require_writable
from polyquery.cli.tables.appending import NewRuns, Sheet
from polyquery.cli.tables.choices import Choices, Planned, plan_file
from polyquery.cli.tables.columns import Wanted
from polyquery.cli.tables.outcomes import failed_runs, read_results
from polyquery.cli.tables.planned import read_plan, require_replaceable, runs_of
from polyquery.cli.tables.reading import told
from polyquery.cli.tables.runs import Runs, require_mixed, settled, sheet_layout
from polyquery.cli.tables.unplanned import response_names, table_domain, table_layout
from polyquery.cli.terminal import tell
from polyquery.errors import BadValueError
from polyquery.files.sheet import plan_beside
from polyquery.files.tables import ReadOptions, Table, describe_lines, read_table
from polyquery.files.tables.blocks.sources import packer_of
from polyquery.files.tables.reports import naming
from polyquery.files.tables.values.cells import Kind, kind_of
from polyquery.files.tables.values.codes import NO_GUESS


@dataclass(frozen=True)
class Source:
    """The table to extend, and the flags that say how to read it."""

    path: Path
    dialect: ReadOptions
    x: Sequence[str]
    y: Sequence[str]
    blocks: str | None

    @property
    def wanted(self) -> Wanted:
        return Wanted(self.x, self.y)

    def read(self) -> tuple[Table, bytes]:
        # Any word marks a failed run already. As a code it would be emptied, and the run would seem awaited.
        codes = tuple(
            it for it in self.dialect.missing if kind_of(it) is Kind.VALUE or it.lower() == NO_GUESS
        )
        with naming(str(self.path)):
            data = self.path.read_bytes()
            if packer_of(data):
                raise BadValueError("rows cannot be added to a compressed file", "unpack it first")
        return told(
            read_table(io.BytesIO(data), replace(self.dialect, missing=codes), name=str(self.path))
        ), data


def extended(source: Source, choices: Choices, count: int, out: Path, force: bool) -> Planned:
    """The table at `out` with `count` more runs, and its plan."""
    if not source.path.is_file():
        raise BadValueError(
            f"{source.path} is not a file", "--extend adds to a sheet, or to any table of runs"
        )
    if is_copy := not (out.exists() and out.samefile(source.path)):
        require_replaceable(out, force)
    has_plan = plan_beside(source.path).exists()
    sheet, runs, design, arguments = (_with_plan if has_plan else _without_plan)(source, choices)
    _require_room(sheet.table, out, is_copy)
    so_far, failed = _so_far(sheet, runs, _is_adaptive(design, choices))
    first = max(sheet.last_run(), len(design.points)) + 1
    design = design.extend(count, **so_far, **arguments, bench=True, rng=choices.rng)
    new = NewRuns(first, runs_of(design)[-count:], sheet.new_block())
    added = _described(sheet, new) + f", allowing for {failed} that failed" * bool(failed)
    if not has_plan:
        added += f"; its plan is {plan_beside(out)}, which `polyquery fit` and --extend will use"
    if sheet.table.delimiter is None:
        report = f"{source.path} is not text, so it is unchanged: paste in {added}"
        return Planned(design, plan_file(design, out), report, sheet.rows_to_paste(new))
    return Planned(design, {out: sheet.extended(new)} | plan_file(design, out), f"{out} now has {added}")


def _with_plan(source: Source, choices: Choices) -> tuple[Sheet, Runs, pq.Design, dict[str, Any]]:
    """The sheet, its runs, its plan, and the arguments that revise that."""
    path = plan_beside(source.path)
    design = read_plan(path, "move it away to extend the table without it")
    if choices.scales.get("xscale", design.xscale) != design.xscale:
        raise BadValueError("--xscale differs from that of the plan", "drop it, or plan anew")
    if choices.mixture is not None and set(choices.mixture) != set(design.mixture or ()):
        raise BadValueError(f"--mixture cannot change that of the plan {path}", "plan anew")
    domain, (table, data) = choices.model.domain_over(design, "use --var with those"), source.read()
    labels = list(domain if isinstance(domain, Mapping) else design.ranges)
    layout = sheet_layout(table, source.wanted, source.blocks, labels, design)
    sheet = Sheet(data, settled(table, layout.x, domain, design), layout, domain)
    runs = Runs.read(sheet.table, layout, domain)
    require_mixed(table, runs, labels, design.mixture)
    return (
        sheet,
        runs,
        design,
        choices.aims(labels) | {"domain": None if choices.model.domain is None else domain},
    )


def _without_plan(source: Source, choices: Choices) -> tuple[Sheet, Runs, pq.Design, dict[str, Any]]:
    """Likewise, with a plan that is made of the table's own runs."""
    table, data = source.read()
    layout = table_layout(table, source.wanted, source.blocks, choices.names)
    domain = table_domain(table, layout, choices.model.domain)
    labels, runs = list(domain) if isinstance(domain, Mapping) else ["x"], Runs.read(table, layout, domain)
    if not runs.is_set.any():
        raise BadValueError(f"{table.source}: no row has values in all of {table.listing(layout.x)}")
    require_mixed(table, runs, labels, choices.mixture)
    made = runs.only(runs.is_set)
    design = pq.plan(
        domain=domain,
        mixture=choices.mixture,
        **choices.scales,
        responses=response_names(table, layout),
        runs=made.points(domain),
        blocks=made.blocks,
        **choices.aims(labels),
    )
    return Sheet(data, table, layout, domain), runs, design, {}


def _require_room(table: Table, out: Path, is_copy: bool) -> None:
    if is_copy and table.delimiter is None:
        raise BadValueError(
            f"{table.source} is not text, so it cannot be copied", "drop --out, or save it as CSV"
        )
    require_writable("--extend", plan_beside(out))
    if table.delimiter is not None:
        require_writable("--extend", out)


def _is_adaptive(design: pq.Design, choices: Choices) -> bool:
    has_terms = choices.model.degree is not None or choices.powers is not None
    return "adaptive" in (design.criterion, choices.criterion) and not has_terms


def _so_far(sheet: Sheet, runs: Runs, needs_values: bool) -> tuple[dict[str, Any], int]:
    """The arguments of `Design.extend` that describe the runs so far, and the number that failed."""
    table, layout, is_set = sheet.table, sheet.layout, runs.is_set
    if len(lines := table.lines[~is_set]):
        tell(
            "warning",
            f"left out {len(lines)} of {len(table)} rows for a missing setting ({describe_lines(lines)})",
        )
    if not needs_values:
        is_failed = np.any([failed_runs(table, y) for y in layout.y], axis=0) & is_set
        made = runs.only(is_set)
        # With a degree, a result only says that its run counts, as one that is awaited does.
        marks = np.where(is_failed, np.nan, 0.0)[is_set] if is_set.any() else None
        return {"y": marks, "x": made.points(sheet.domain), "blocks": made.blocks}, int(is_failed.sum())
    results = [read_results(table, y) for y in layout.y]
    values = np.column_stack([own.values for own in results])
    has_value = ~np.isnan(values).all(axis=1)
    is_failed = np.any([own.is_failed for own in results], axis=0) & ~has_value
    is_made = is_set & (is_failed | has_value)
    made, awaited = runs.only(is_made), runs.only(is_set & ~is_made)
    arguments = {
        "y": dict(enumerate(values[is_made].T)) if is_made.any() else None,
        "x": made.points(sheet.domain),
        "blocks": made.blocks,
    }
    return arguments | {"pending": awaited.points(sheet.domain)}, int((is_failed & is_set).sum())


def _described(sheet: Sheet, new: NewRuns) -> str:
    count = len(new.points)
    if sheet.layout.run(sheet.table) is None:
        runs = f"{count} more run{'s' * (count > 1)}"
    else:
        runs = f"run {new.first}" if count == 1 else f"runs {new.first} to {new.first + count - 1}"
    return runs if new.block is None else f"{runs} as block {new.block}"
