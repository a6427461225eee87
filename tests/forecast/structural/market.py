"""Weekly sales of a chain, with planted responses to prices that follow the season."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Feature, Panel
from shelfcast.data.prepare.aggregate import Members
from shelfcast.forecast.structural.origins import run_structural, structural_nodes
from tests.forecast.structural.planted import periods

HORIZON = 6
DATASET = Dataset.model_validate(
    {"name": "market", "frequency": "weekly", "horizon": HORIZON, "sales": {"path": "none"}}
    | {
        "hierarchy": {"location": ["store"], "product": ["item"]},
        "drivers": {"price": "price", "known": ["display"]},
    }
)


@dataclass
class Market:
    panel: Panel
    hierarchy: Hierarchy
    slopes: np.ndarray  # regular price, discount, dip and display x series
    cross: np.ndarray  # items x their rivals

    def fitted(self):
        live, length = np.ones(self.panel.demand.shape, bool), self.panel.length
        return run_structural(
            self.panel, structural_nodes(self.hierarchy, live, DATASET), [length - HORIZON, length]
        )


def market(seed, stores=6, items=10, weeks=156, size=60, shock=0.08):
    """A `shock` moves an item in all stores at once, as the weather does."""
    rng, count = np.random.default_rng(seed), weeks + HORIZON
    season = 0.35 * np.sin(2 * np.pi * (np.arange(count) / 52.18 + rng.random((items, 1))))
    # List prices go up as the season does, and discounts are more frequent out of season.
    rises = rng.random((items, count)) < 0.06 * (np.gradient(season, axis=1) > 0)
    regular = np.cumsum(rises * rng.uniform(0.05, 0.12, (items, count)), 1)
    offer = rng.random((items, count)) < 0.14 - 0.25 * season
    discount = (
        offer * np.log(rng.uniform(0.65, 0.9, (items, count))) * (rng.random((stores, items, count)) < 0.85)
    )
    display = rng.random(discount.shape) < np.where(discount < 0, 0.5, 0.04)
    centre, spread = np.array([[-1.6, -2.6, 0.35, 0.4], [0.25, 0.4, 0.08, 0.12]])[..., None, None]
    slopes = centre + spread * (rng.normal(size=(4, 1, items)) + 0.3 * rng.normal(size=(4, stores, items)))
    cross = np.zeros((items, items))
    cross[[1, 2, 4], [0, 0, 3]] = 0.7
    terms = np.broadcast_arrays(regular, discount, np.roll(discount, 1, 2), display)
    logs = sum(slope[..., None] * term for slope, term in zip(slopes, terms, strict=True)) + cross @ discount
    logs += (
        season
        + 0.002 * np.arange(count)
        + rng.normal(0, shock, (items, count))
        + rng.normal(0, 0.1, logs.shape)
    )
    sold = rng.poisson(size * rng.lognormal(0, 0.5, (stores, items, 1)) * np.exp(logs))

    def rows(values):
        return values.reshape(stores * items, -1).astype(np.float32)

    keys = {
        "store": np.repeat([f"s{n:02}" for n in range(stores)], items),
        "item": [f"i{n:02}" for n in range(items)] * stores,
    }
    hierarchy, demand = Hierarchy.build(pl.DataFrame(keys), DATASET.forecast_levels), rows(sold)[:, :weeks]
    known = {"price": Feature(rows(2 * np.exp(regular + discount))), "display": Feature(rows(display))}
    dates = periods("weekly", "2021-01-04", count)
    bottom = Panel("weekly", dates, np.zeros(len(demand), int), demand, demand, known=known, price="price")
    upper = (
        Members.of(bottom)
        .summed(hierarchy.summing[hierarchy.aggregates])
        .as_panel(np.ones(weeks, bool), "price")
    )
    return Market(Panel.joined([upper, bottom]), hierarchy, slopes.reshape(4, -1), cross)


def estimates(found, bottom):
    """The slopes and their errors, in the order of `Market.slopes`."""
    price, display = (found.responses.by_driver[name].take(bottom) for name in ("price", "display"))
    return (np.vstack([getattr(price, one)[:3], getattr(display, one)]) for one in ("slopes", "errors"))


def cross_estimates(found, hierarchy):
    item, pairs = hierarchy.nodes["item"], found.responses.rivals.pairs.filter(driver="price")
    slopes, errors = np.zeros((2, *2 * [item.n_unique() - 1]))
    cells = tuple(item[pairs[name]].str.slice(1).cast(int).to_numpy() for name in ("node", "rival"))
    slopes[cells], errors[cells] = pairs["slope"], pairs["error"]
    return slopes, errors
