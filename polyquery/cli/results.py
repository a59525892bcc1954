"""A fit, printed for a person or for a program."""

import json
import math
from typing import Any

import numpy as np

import polyquery as pq
from polyquery.errors import BadValueError
from polyquery.models.orthonormal import Surface


def print_fit(fit: pq.Fit, as_json: bool, **details: Any) -> None:
    """Print the summary, or one JSON object that also has the command's own `details`."""
    print(json.dumps(_strict(_record(fit) | details), allow_nan=False) if as_json else fit, flush=True)


def _record(fit: pq.Fit) -> dict[str, Any]:
    record = {
        "degree": fit.degree,
        "p": "inf" if math.isinf(fit.p) else fit.p,
        "quantile": fit.quantile,
        "domain": model.space.law if isinstance(model := fit._model, Surface) else fit.domain,
        "method": fit.method,
        "formula": fit.formula(),
        "coefficients": fit.coefficients(),
        "standard_errors": _standard_errors(fit),
        "error": fit.error,
        "gap": fit.gap,
        "converged": fit.converged,
        "message": fit.message,
    }
    if isinstance(model, Surface):
        record |= {"names": model.space.labels, "terms": fit.terms, "mean": fit.mean()}
        record |= {"variance": fit.variance(), "sobol": fit.sobol()._asdict()}
    if fit.origin is not None:
        record |= {"origin": fit.origin, "unit": fit.unit}
    if fit.n_queries is None:
        return record | {"n_rows": fit.n_rows}
    failures = [{"x": x, "reason": reason} for x, reason in fit.failures]
    return record | {"n_queries": fit.n_queries, "failures": failures}


def _standard_errors(fit: pq.Fit) -> Any:
    try:
        return fit.standard_errors()
    except BadValueError:  # they have no meaning for this fit
        return None


def _strict(value: Any) -> Any:
    """The value in JSON's own types. JSON has no NaN or infinity, so they become null."""
    match value:
        case dict():
            return {key: _strict(item) for key, item in value.items()}
        case list() | tuple() | np.ndarray():
            return [_strict(item) for item in value]
        case np.datetime64() | np.timedelta64():
            return str(value)
        case np.generic():
            return _strict(value.item())
        case float() if not math.isfinite(value):
            return None
    return value
