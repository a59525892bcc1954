"""Opens the pickles of release 0.1.0, which name classes of its inner modules.

The classes here stand in for those. They only collect what the pickle holds, and a fit or a design
then restates that as the version 1 document, which every release reads.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from polyquery.designs.design import Design
from polyquery.files.fields import as_json
from polyquery.inputs.dates import Clock
from polyquery.inputs.interval import Interval
from polyquery.inputs.space import Space
from polyquery.inputs.stored import nameless_distributions, stored_clock, stored_variable
from polyquery.inputs.tabulated import StoredDistribution
from polyquery.inputs.variable import Variable
from polyquery.models.record import Failure
from polyquery.output.sobol import Sobol
from polyquery.regression.sampling import coresets, lifts, structures
from polyquery.result import Fit


class _Fields:
    """Any of the old dataclasses."""


class _OldFit:
    def __setstate__(self, old: dict[str, Any]) -> None:
        model, kept, spread = old["_model"], old["_observations"], old["_known_spread"]
        is_curve = hasattr(model, "basis")
        document = {
            "format": "polyquery-model",
            "version": 1,
            **{key: old[key] for key in ("quantile", "method", "message")},
            **{key: None if old[key] is None else as_json(old[key]) for key in ("p", "error", "gap")},
            "converged": bool(old["converged"]),
            "n_rows": int(old["n_rows"]),
            "column": old["_column"],
            "polynomial": _curve(model) if is_curve else _surface(model),
            "covariance": spread
            and {"degrees_of_freedom": float(spread.freedom), "root": spread.root.tolist()},
            "calls": None if old["n_queries"] is None else _calls(old),
            "checksum": None,
        }
        own = {} if is_curve else nameless_distributions(_space(model.space))
        observations = kept and vars(kept) | {"rows": tuple(kept.rows[:3]), "unit": _unit(old, kept)}
        _become(self, Fit, {"document": document, "distributions": own, "observations": observations})


class _OldDesign:
    def __setstate__(self, old: dict[str, Any]) -> None:
        aim, settings, space = old["_aim"], old["_settings"], _space(old["_aim"].space)
        document = {
            "format": "polyquery-plan",
            "version": 1,
            "degree": aim.degree,
            "interactions": aim.interactions,
            "p": aim.norm.p,
            "domain": space.law,
            "criterion": old["criterion"],
            "message": old["message"],
            "points": space.shown(old["_rows"]),
            "steps": settings.steps,
            "candidates": None if settings.listed is None else space.shown(settings.listed),
        }
        _become(self, Design, {"document": document, "distributions": nameless_distributions(space)})


def _become(instance: Any, kind: type, state: dict[str, Any]) -> None:
    """The unpickler holds the instance already, so it changes its class in place."""
    instance.__class__ = kind
    instance.__setstate__(state)


def _unit(old: dict[str, Any], kept: Any) -> float:
    """That of the rows' scales: a table's error is its loss in this unit. A sheet's are a mean already."""
    return float(
        kept.count ** (1 / old["p"]) * (old["error"] / kept.loss if kept.loss and not old["n_queries"] else 1)
    )


def _space(old: Any) -> Space:
    return Space(tuple(Variable(**vars(variable)) for variable in old.variables), old.is_scalar)


def _curve(old: Any) -> dict[str, Any]:
    return {
        "basis": "newton",
        "domain": list(map(float, old.interval)),
        "time": old.clock and stored_clock(Clock(old.clock.origin, old.clock.unit)),
        "nodes": old.basis.nodes.tolist(),
        "gains": old.basis.gains.tolist(),
        "coefficients": old.coefficients.tolist(),
        "powers": old.only and list(old.only),
        "probes": old.probes and {"x": old.probes[0].tolist(), "weights": old.probes[1].tolist()},
    }


def _surface(old: Any) -> dict[str, Any]:
    return {
        "basis": "orthonormal",
        "scalar": old.space.is_scalar,
        "variables": list(map(stored_variable, _space(old.space).variables, old.terms.max(axis=0).tolist())),
        "degree": np.asarray(old.degree).tolist(),
        "terms": old.terms.tolist(),
        "coefficients": old.coefficients.tolist(),
    }


def _calls(old: dict[str, Any]) -> dict[str, Any]:
    failures = [
        {"x": list(map(as_json, x)) if np.ndim(x) else as_json(x), "reason": why}
        for x, why in old["failures"]
    ]
    return {"count": old["n_queries"], "x": old["x"].tolist(), "y": old["y"].tolist(), "failures": failures}


# The old modules, with what their pickles need. Such pickles also name `Chunk`, `NewtonBasis`, `Norm` and
# `Solution`, which are still where they were: whoever moves one adds its old module here and in
# `_old_modules.py`.
CLASSES: dict[str, dict[str, Any]] = {
    "fitting.result": {"Fit": _OldFit, "Failure": Failure},
    "fitting.curve": {"Curve": _Fields},
    "fitting.surface": {"Surface": _Fields, "Sobol": Sobol},
    "fitting.space": {"Space": _Fields},
    "fitting.variable": {"Variable": _Fields},
    "fitting.domain": {"Interval": Interval},
    "fitting.dates": {"Clock": _Fields},
    "fitting.uncertainty": {"Observations": _Fields, "Spread": _Fields},
    "fitting.stored_polynomial": {"StoredDistribution": StoredDistribution},
    "active.designs.design": {"Design": _OldDesign},
    "active.designs.aim": {"Aim": _Fields},
    "active.designs.settings": {"Settings": _Fields},
    **{
        f"regression.{module.__name__.rpartition('.')[2]}": {
            k: v for k, v in vars(module).items() if isinstance(v, type)
        }
        for module in (coresets, lifts, structures)
    },
}
