import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import polyquery as pq
from polyquery.files.fields import Field
from polyquery.inputs.space import Space
from polyquery.inputs.stored_ties import stored_region, with_stored_region

SQUARE = {"a": (0, 1), "b": (0, 1)}


@pytest.mark.parametrize(
    "ends",
    [[(0, 1)] * 3, [(0.2, 1), (0.1, 1), (0, 1)], [(0, 0.4)] * 3, [(0, 0.05), (0.1, 0.2), (0, 1)]],
    ids=str,
)
def test_the_rule_of_a_mixture_is_even_within_its_bounds(ends):
    space = Space.checked(ends, mixture=range(3))
    drawn = np.random.default_rng(0).dirichlet(np.ones(3), 400_000)
    drawn, points = drawn[space.allows(drawn)], space.rule[0]
    assert space.allows(points).all() and len(points) == 4096
    assert_allclose(points.mean(axis=0), drawn.mean(axis=0), atol=2e-3)
    assert_allclose(points.std(axis=0), drawn.std(axis=0), rtol=0.03)


def test_a_formula_is_the_function_that_it_spells():
    domain = SQUARE | {"kind": pq.Levels(["wet", "dry"])}
    spelt = Space.checked(domain, "a + b <= 1 and not (kind == 'dry' and a > 0.5)")
    called = Space.checked(domain, lambda a, b, kind: a + b <= 1 and not (kind == "dry" and a > 0.5))
    assert_array_equal(spelt.rule[0], called.rule[0])
    for space in (spelt, called):
        copy = with_stored_region(Space.checked(domain), Field(stored_region(space, np.array([[1.0, 0, 0]]))))
        assert_array_equal(copy.rule[0], space.rule[0])
        assert copy.allows(np.array([[1.0, 0, 0], [1.0, 0, 1]])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("domain", "where", "mixture", "cause"),
    [
        (SQUARE, "a + b > 3", None, "region that where allows is empty"),
        (SQUARE, "a + b = 1", None, "use mixture"),
        (SQUARE, "a + b", None, "is a number"),
        (SQUARE, "a + z < 1", None, "unknown name 'z'"),
        (SQUARE, lambda x: x[0] > 0, None, "where failed at .* by name"),
        (SQUARE, lambda a, b: a - b, None, "must return True or False"),
        (SQUARE | {"k": pq.Levels(["p", "q"])}, "k == 'r'", None, "unknown level 'r'"),
        (SQUARE | {"k": pq.Levels(["p", "q"])}, "k > 0", None, "k is a category"),
        (
            {"a": (0.6, 1), "b": (0.5, 1)},
            None,
            ["a", "b"],
            r"region of mixture is empty.* a \+ b runs from 1\.1",
        ),
        ({"a": (0, 100), "b": (0, 100)}, None, ["a", "b"], "not in percent"),
        ([(0, 1), (0, 1)], None, ["x1", "z"], r"mixture names \['z'\]"),
        (SQUARE, None, "ab", "must list the names"),
    ],
)
def test_a_bad_region_is_refused_by_name(domain, where, mixture, cause):
    with pytest.raises(pq.InputError, match=cause):
        Space.checked(domain, where, mixture)
