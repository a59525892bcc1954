"""The tables of docs/options.md: each pair of options is refused before any call, or both take effect."""

import functools
import itertools
import re
from pathlib import Path

import numpy as np
import pytest

import polyquery as pq
from tests.combinations.jobs import Data, Function, Plan

pytestmark = pytest.mark.filterwarnings("ignore::polyquery.FitWarning")

PAGE = (Path(__file__).parents[2] / "docs" / "options.md").read_text(encoding="utf-8")
# Two values of one argument, or an option and another that it implies.
NO_PAIRS = [
    {"quantile", "list of quantiles"},
    {"weight", "relative"},
    {"levels", "distribution"},
    {"sigma", "absolute_sigma"},
    {"no degree", "powers"},
    {"no degree", "tol"},
    {"several variables", "interactions"},
    {"several variables", "correlation"},
]
# These are other forms of the same rows, and must change nothing.
FORMS = {"Dask", "dates"}
# In these cases the first option rightly leaves the numbers alone.
IDLE = {
    (Plan, "distribution", "criterion"),  # a D-optimal plan depends only on the range
}


def conflicts_in(section):
    rows = re.findall(r"^\| ([\w ]+) \|.*\|(.*)\|$", section, re.MULTILINE)[1:]
    return {name: set(filter(None, others.strip().split(", "))) for name, others in rows}


TABLES = dict(zip((Data, Function, Plan), map(conflicts_in, PAGE.split("\n## ")[1:]), strict=True))
PAIRS = [
    pytest.param(job, *pair, id=f"{job.__name__}: {' + '.join(pair)}")
    for job, table in TABLES.items()
    for pair in itertools.combinations(table, 2)
    if set(pair) not in NO_PAIRS
]


@functools.cache
def alone(job, option):
    return job(option).run()


def are_same(left, right, rtol):
    return left.shape == right.shape and np.allclose(left, right, rtol=rtol, atol=0)


@pytest.mark.parametrize(("job", "first", "second"), PAIRS)
def test_a_pair_is_refused_or_takes_effect_as_the_table_says(job, first, second):
    both, conflicts = job(first, second), TABLES[job]
    assert (second in conflicts[first]) == (first in conflicts[second])
    if second in conflicts[first]:
        with pytest.raises(pq.InputError) as refusal:
            both.run()
        assert refusal.value.remedy and both.calls == 0
        return
    numbers = both.run()
    for option, other in [(first, second), (second, first)]:
        if option not in FORMS:
            assert are_same(numbers, alone(job, other), 1e-12) == ((job, option, other) in IDLE), option
        elif (option, other) != ("dates", "powers"):  # powers of a date count from the first one
            assert are_same(numbers, alone(job, other), 1e-6), option
