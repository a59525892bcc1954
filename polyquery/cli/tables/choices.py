"""What the flags of `polyquery plan` ask for, and what comes of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import polyquery as pq
from polyquery.cli.destinations import as_saved
from polyquery.cli.tables.planned import ModelFlags
from polyquery.errors import BadValueError
from polyquery.files.formula import evaluate_constant
from polyquery.files.sheet import plan_beside


@dataclass(frozen=True)
class Choices:
    """None leaves a choice to the plan, or to the default."""

    model: ModelFlags
    criterion: str | None
    powers: Any
    mixture: Sequence[str] | None
    where: str | None
    steps: list[str] | None
    rng: np.random.Generator
    scales: dict[str, Any]  # the argument `xscale`, if it was given

    @property
    def names(self) -> list[str]:
        """The variables that --var and --mixture name."""
        stated = list(self.model.domain) if isinstance(self.model.domain, dict) else []
        mixture = self.mixture or ()
        return stated if set(mixture) <= set(stated) else list(dict.fromkeys([*mixture, *stated]))

    def aims(self, labels: list[str]) -> dict[str, Any]:
        """The arguments of both `plan` and `Design.extend` that the flags give, apart from the domain."""
        given = {
            "degree": self.model.degree,
            "p": self.model.p,
            "interactions": self.model.interactions,
            "criterion": self.criterion,
            "powers": self.powers,
            "where": self.where,
            "step": _parse_steps(self.steps, labels),
        }
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True)
class Planned:
    design: pq.Design
    files: dict[Path, bytes]  # what is to be written
    report: str  # what to say once it is, and what to do next
    rows: str = ""  # those that were not written, and so are printed


def plan_file(design: pq.Design, sheet: Path) -> dict[Path, bytes]:
    return {plan_beside(sheet): as_saved(design, plan_beside(sheet))}


def _parse_steps(texts: list[str] | None, labels: list[str]) -> float | dict[str, float] | None:
    if not texts:
        return None
    steps: dict[str, float] = {}
    for text in texts:
        name, _, size = (part.strip() for part in text.rpartition("="))
        if name in steps or name not in ("", *labels):
            raise BadValueError(
                f"--step {text.strip()}: give one step at most for each of {', '.join(labels)}"
            )
        try:
            steps[name] = evaluate_constant(size)
        except BadValueError:
            steps[name] = 0
        if not steps[name] > 0:
            raise BadValueError(f"--step must be a number above 0, as in 5 or temp=0.5, not {text.strip()!r}")
    common = steps.pop("", None)
    return common if not steps else {label: common for label in labels if common} | steps
