import numpy as np
import polars as pl

from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Feature

LEVELS = {"total": [], "store": ["store"], "item": ["item"], "store/item": ["store", "item"]}


def build(*series):
    return Hierarchy.build(
        pl.DataFrame(series, ["store", "item"], orient="row").sort("store", "item"), LEVELS
    )


def test_the_summing_matrix_crosses_the_dimensions():
    hierarchy = build(("n", "x"), ("n", "y"), ("s", "x"))
    assert dict(zip(hierarchy.nodes.rows(), hierarchy.summing @ [1, 10, 100], strict=True)) == {
        ("total", None, None): 111,
        ("store", "n", None): 11,
        ("store", "s", None): 100,
        ("item", None, "x"): 101,
        ("item", None, "y"): 10,
        ("store/item", "n", "x"): 1,
        ("store/item", "n", "y"): 10,
        ("store/item", "s", "x"): 100,
    }
    np.testing.assert_array_equal(hierarchy.summing[hierarchy.bottom].toarray(), np.eye(3))


def test_keys_are_never_joined_into_one_string():
    assert build(("a/b", "c"), ("a", "b/c")).summing.shape == (7, 2)


def test_an_aggregate_inherits_only_what_its_members_share():
    inherited = build(("n", "x"), ("n", "y"), ("s", "x")).inherit(Feature(np.array([1.0, 1, 2]), True))
    assert inherited.values.tolist() == [0, 1, 2, 0, 1, 1, 1, 2]
