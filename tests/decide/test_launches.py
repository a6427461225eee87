import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.decide.launches import from_launches
from tests.shop import SETTINGS, make_panel

DATASET = Dataset.model_validate(
    SETTINGS | {"hierarchy": {"location": ["store"], "product": ["category", "item"]}}
)


def chain(launched):
    """Premium items sell a quarter as much, one store thrice the rest, and launches start slowly."""
    rng, (item, store) = np.random.default_rng(0), np.divmod(np.arange(480), 4)
    rate = 8 * np.where(item % 2, 0.25, 1) * np.where(store, 1, 3) * rng.lognormal(0, 0.3, 120)[item]
    start = np.where(item < 20, 0, rng.integers(15, 70, 120)[item] * launched)
    start[item >= 100] = 80
    age = np.arange(84) - start[:, None]
    demand = np.where(age < 0, np.nan, rng.poisson(rate[:, None] * np.where(age == 0, 0.4, 1)))
    labels = {
        "store": store,
        "category": item % 3,
        "item": item,
        "tier": np.where(item % 2, "premium", "plain"),
    }
    described = pl.DataFrame(labels).cast(pl.String).with_columns(_price=1.0, _cluster=0)
    history = make_panel(demand[:400, :80])
    return from_launches(
        history, np.isfinite(history.demand), described[:400], described[400:], DATASET
    ), demand[400:, 80:]


def test_it_learns_attributes_stores_and_the_first_periods_from_earlier_launches():
    found, actual = chain(launched=True)
    by_kind = found.mean.reshape(10, 2, 4, 4)
    assert 2.5 < by_kind[:, 0].mean() / by_kind[:, 1].mean() < 5
    assert 2.3 < by_kind[:, :, 0].mean() / by_kind[:, :, 1:].mean() < 3.7
    assert found.mean[:, 0].mean() < 0.6 * found.mean[:, 3].mean()
    assert 0.8 < found.mean.sum() / actual.sum() < 1.25


def test_without_earlier_launches_it_takes_the_category_in_that_store_and_is_less_sure():
    found, _ = chain(launched=False)
    np.testing.assert_allclose(found.mean.reshape(20, 4, 4).mean((0, 2)), [15, 5, 5, 5], rtol=0.2)
    assert found.spread > 2 * chain(launched=True)[0].spread


def test_launches_that_keep_their_size_while_the_other_series_fade_are_not_marked_down():
    rng, item = np.random.default_rng(0), np.arange(420)
    start = np.select([item < 100, item < 400], [0, 13 + item % 67], 80)
    age = np.arange(84) - start[:, None]
    demand = np.where(age < 0, np.nan, rng.poisson(np.select([age < 4, start[:, None] == 0], [5, 8], 0.1)))
    labels = pl.DataFrame({"store": 0 * item, "category": 0 * item, "item": item}).cast(pl.String)
    described, history = labels.with_columns(_price=1.0, _cluster=0), make_panel(demand[:400, :80])
    found = from_launches(history, np.isfinite(history.demand), described[:400], described[400:], DATASET)
    assert abs(found.mean.mean() / 5 - 1) < 0.15
