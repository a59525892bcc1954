"""The choice of the terms, for data and for functions alike. The layout of the rows decides how."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from polyquery.fitting.dataset import Dataset
from polyquery.fitting.selection.complete import choose_complete
from polyquery.fitting.selection.degree import choose_degree
from polyquery.fitting.selection.designed import choose_for_design, suits_design
from polyquery.fitting.selection.outcome import Choice
from polyquery.fitting.selection.scattered import choose_for_scatter
from polyquery.fitting.selection.splines import choose_pieces
from polyquery.fitting.specification import Specification


def choose(spec: Specification, data: Dataset, may_shrink: bool) -> Choice:
    is_quadrature = data.shares is not None
    rows = data.replicates(spec.norm)
    is_whole = len(rows.y) == data.rows.size
    if spec.pieces is not None:
        choice = choose_pieces(spec, data, rows)
    elif spec.space.interval is not None:
        choice = choose_degree(spec, rows)
    elif len(spec.space) == 1 and spec.space.variables[0].is_log_scale and not is_quadrature:
        choice = choose_degree(spec, replace(rows, settings=np.log(rows.settings)))
    elif spec.space.categories or spec.space.mixture:
        choice = choose_complete(spec, rows)
    elif suits_design(rows):
        choice = choose_for_design(spec, rows)
    else:
        rule = (data.covered or spec.space.far_rule) if is_quadrature else None
        choice = choose_for_scatter(spec, rows, may_shrink and is_whole, rule)
    return choice if is_whole else choice._replace(message=f"{choice.message} on {len(rows.y):,} of the rows")
