"""`fit`: the best polynomial for a function, from few calls."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from polyquery._types import Seed
from polyquery.active.oracle import Oracle
from polyquery.active.study import Study
from polyquery.fitting.result import Fit


def fit(
    f: Callable[..., Any],
    degree: int | None = None,
    *,
    domain: Any = (-1, 1),
    p: float = 2,
    budget: int | None = None,
    tol: float | None = None,
    method: str = "lewis",
    vectorized: bool = False,
    rng: Seed = None,
) -> Fit:
    """Choose where to call `f`, call it, and fit the polynomial that is nearest to it in the ℓp norm."""
    oracle = Oracle(f, budget=budget, vectorized=vectorized)
    study = Study(degree, domain=domain, p=p, budget=budget, tol=tol, method=method, rng=rng)
    while not study.done:
        points = study.ask(study.budget if vectorized else 1)
        study.tell(points, oracle._evaluate(points))
    return study.fit()
