"""How a run's series are split, and where other rows then belong."""

import itertools

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.partitions import PARTITION, Split, choose_split
from tests.shop import KEYS, SETTINGS


def crossed(stores, items):
    pairs = itertools.product(range(stores), range(items))
    rows = [(f"r{store // 2:02}", f"s{store:02}", f"c{item // 10}", f"i{item:02}") for store, item in pairs]
    return pl.DataFrame(rows, KEYS, orient="row")


def split_of(series, most, **settings):
    dataset = Dataset.model_validate(SETTINGS | settings)
    sizes = {name: series.n_unique(keys) if keys else 1 for name, keys in dataset.chosen_levels.items()}
    return choose_split(dataset, series, sizes, most)


def homes(*rows):
    return Split(["category", "item"], pl.DataFrame(rows, ["category", "item", PARTITION], orient="row"))


def items(*rows):
    return pl.DataFrame(rows, ["category", "item"], orient="row")


def test_what_fits_is_not_split():
    series = crossed(4, 40)
    split = split_of(series, 1000)
    assert (split.keys, split.count, split.holding(series)) == ([], 1, [0])
    assert not split.partition_of(series).any()


def test_partitions_are_few_even_and_within_the_limit():
    series = crossed(4, 40)
    split = split_of(series, 60)  # an item has 7 nodes: in four stores, in two states, and in all
    assert split.keys == ["category", "item"]
    assert np.bincount(split.partition_of(series)).tolist() == [32] * 5
    assert split.homes[PARTITION].is_sorted()


def test_the_split_leaves_the_fewest_shared_nodes():
    assert split_of(crossed(40, 3), 100).keys == ["state"]
    assert split_of(crossed(4, 40), 150).keys == ["category"]


def test_levels_are_local_if_they_have_the_keys_of_the_split():
    levels = {"total": [], "category": ["category"], "item": ["category", "item"]}
    split = homes(("a", "1", 0))
    assert (list(split.shared(levels)), list(split.local(levels))) == (["total", "category"], ["item"])


def test_a_single_series_cannot_be_split():
    assert split_of(crossed(1, 1), 1).count == 1


def test_a_new_item_goes_with_its_category_or_else_its_neighbours():
    split = homes(("b", "2", 0), ("b", "4", 1), ("d", "6", 2))
    rows = items(("d", "1"), ("b", "4"), ("b", "3"), ("b", "9"), ("c", "5"), ("a", "7"), ("b", "4"))
    assert split.partition_of(rows).tolist() == [2, 1, 0, 1, 1, 0, 1]


def test_an_item_that_moved_is_looked_for_in_both_places():
    split = homes(("a", "1", 0), ("b", "2", 1), ("c", "3", 2))
    assert split.holding(items(("b", "2"))) == [1]
    assert split.holding(items(("a", "3"))) == [0, 2]
