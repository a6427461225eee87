"""What launches take from their category and what ended items hand on, on sales with planted shares."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from shelfcast.core.config import load_dataset
from shelfcast.decide.substitution import SHARES, estimate_shares, shelf_changes
from shelfcast.decide.transfers import shelf_factors
from shelfcast.results.explanation import explanation_table
from tests.shop import assert_coherent, forecast, make_panel, read_table, week, write_dataset

KEYS = ["store", "category", "item"]
HIERARCHY = {"location": ["store"], "product": ["category", "item"]}


def planted(taken, handed_on, seed=0, stores=12, categories=4, weeks=156, together=False):
    """On each shelf four items stay, three are launched and three end, amid a season and a trend."""
    rng, t = np.random.default_rng(seed), np.arange(weeks)
    shape = stores, categories, 10
    rate = 30 * rng.lognormal(0, 0.3, (stores, 1, 1, 1)) * rng.lognormal(0, 0.2, (*shape, 1))
    rate[:, :, :4] *= 2
    # Launches come as the season falls and ends as it rises, which looks like substitution.
    when = 52 * rng.integers(0, weeks // 52, shape) + rng.integers(14, 26, shape)
    when[:, :, 7:] += 20
    when = (when[:1] if together else when)[..., None]
    rate[:, :, 4:] *= 0.8
    on = np.ones((*shape, weeks))
    on[:, :, 4:7], on[:, :, 7:] = t >= when[:, :, 4:7], t < when[:, :, 7:]
    mean = rate * on
    moved = handed_on * (rate - mean)[:, :, 7:].sum(2) - taken * mean[:, :, 4:7].sum(2)
    mean[:, :, :4] *= (1 + moved / mean[:, :, :4].sum(2))[:, :, None]
    busy = rng.lognormal(0, 0.03, (stores, 1, 1, weeks))
    units = rng.poisson(mean * busy * np.exp(0.3 * np.cos(2 * np.pi * (t - 6) / 52) + 0.002 * t))
    names = [(f"s{s}", f"c{c}", f"i{c}{i}") for s, c, i in np.ndindex(shape)]
    return pl.DataFrame(names, KEYS, orient="row"), units.reshape(-1, weeks)


def shares_of(series, units, parts=1):
    rows = [np.arange(n, series.height, parts) for n in range(parts)]
    changes = [shelf_changes(make_panel(units[one]), series[one], KEYS[:2]) for one in rows]
    return estimate_shares(changes, ["store"], ["category"]).select(SHARES).to_numpy()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shares", [(0, 0), (0.5, 0), (0, 0.5), (0.5, 0.5)])
def test_planted_shares_are_found_apart_from_season_and_trend(shares, seed):
    assert_allclose(shares_of(*planted(*shares, seed, stores=60)), [shares] * 4, atol=0.1)


@pytest.mark.parametrize("shares", [(0, 0), (0.5, 0.5)])
def test_events_in_all_stores_at_once_are_compared_with_other_years(shares):
    found = shares_of(*planted(*shares, categories=20, together=True))
    assert_allclose(found.mean(0), shares, atol=0.1)


def test_each_category_has_its_own_share_where_the_sales_tell_them_apart():
    (series, none), (_, half) = planted(0, 0, stores=200), planted(0.5, 0.5, stores=200)
    units = np.where((series["category"] < "c2").to_numpy()[:, None], none, half)
    assert_allclose(shares_of(series, units), [[0, 0]] * 2 + [[0.5, 0.5]] * 2, atol=0.1)


def test_without_a_comparison_nothing_moves():
    assert shares_of(*planted(0.5, 0.5, weeks=52, together=True)).tolist() == [[0, 0]] * 4
    series, units = planted(0.5, 0.5)
    assert shares_of(series, units[:, :10]).size == 0


def test_partitions_give_the_same_shares():
    assert_allclose(shares_of(*planted(0.5, 0.5), parts=3), shares_of(*planted(0.5, 0.5)), rtol=1e-6)


@pytest.mark.parametrize(
    ("likes", "added", "lost", "expected"),
    [
        ([None], [0, 20, 900], [0, 0, 0], [1, 0.9, 0.5]),
        ([None], [0, 0, 20], [40, 900, 40], [1.1, 2, 1]),
        (["old"], [20, 20, 20], [0, 20, 60], [0.9, 1, 1.1]),
        (["old", "old"], [20, 20, 20], [0, 20, 40], [0.8, 0.9, 1]),
    ],
)
def test_only_what_no_heir_takes_over_moves_the_shelf(tmp_path, likes, added, lost, expected):
    dataset = load_dataset(write_dataset(tmp_path, "", hierarchy=HIERARCHY))

    def rows(items, mean, stores="a"):
        keys = pl.DataFrame([(s, "c", i) for s in stores for i in items], KEYS, orient="row")
        return keys.with_columns(_mean=np.tile(np.array(mean, float), (keys.height, 1)))

    new = rows(["new", "newer"][: len(likes)], added).with_columns(
        like_item=pl.Series(likes, dtype=pl.String)
    )
    shares = pl.DataFrame({"category": ["c"], "_taken": 0.5, "_handed_on": 0.25})
    found = shelf_factors(rows(["x", "y"], [50] * 3, "ab"), new, rows(["old"], lost), shares, dataset)
    assert found["store"].to_list() == ["a"]
    assert_allclose(found["_factor"].to_numpy(), [expected])


def test_a_run_moves_the_shelves_and_its_orders_however_it_is_partitioned(tmp_path):
    series, units = planted(0.5, 0.5, stores=30, categories=1, weeks=104)
    row, period = np.nonzero(units)
    sales = series[row].with_columns(date=pl.Series([week(int(n)) for n in period]), units=units[row, period])
    assortment = (
        f"store,category,item,end,like\ns0,c0,twin,,i00\ns1,,i00,{week(103)},\n"
        f"s2,c0,heir,,i00\ns2,,i00,{week(103)},\n"
    )
    settings = {
        "hierarchy": HIERARCHY,
        "models": ["naive"],
        "reconciliation": "bottom_up",
        "assortment": {"path": "../assortment.csv"},
        "orders": {"lead_time": 1},
        "gate": {"override": True},
    }
    (tmp_path / "assortment.csv").write_text(assortment)
    taken, handed_on = shares_of(series, units)[0]
    assert min(taken, handed_on) > 0.3
    for name, memory in (("whole", 1), ("split", 0.002)):
        file, run = forecast(tmp_path / name, sales, **settings, compute={"memory_gb": memory})
        assert run.partitioned == (name == "split")
        table = read_table(file)
        assert_coherent(table, KEYS)
        parts = pl.read_parquet(explanation_table(run)).drop_nulls(KEYS).filter(step=1)
        others = parts.remove(
            pl.col("item").is_in(["twin", "heir"]) | (pl.col("store") != "s0") & (pl.col("item") == "i00")
        )
        moved = dict(others.group_by("store").agg(pl.sum("part/assortment")).rows())
        twin = parts.filter(item="twin")["mean"].item()
        lost = -parts.filter(store="s1", item="i00")["part/assortment"].item()
        assert moved == pytest.approx(
            dict.fromkeys(moved, 0) | {"s0": -taken * twin, "s1": handed_on * lost}, abs=1e-3
        )
        line = {"store": "s1", "item": "i01"}
        demand = read_table(file, "orders").filter(**line)["lead_time_demand"].item()
        assert demand == pytest.approx(table.filter(**line)["mean"][:2].sum())


@pytest.mark.parametrize(
    ("hierarchy", "assortment", "moves"),
    [
        (HIERARCHY, f"item,end\ns0i00,{week(155)}", 1),
        ({"product": ["item"]}, "item,like\nnew,s0i00", 0),
        ({"location": ["store"]}, f"store,end\ns0,{week(155)}", 0),
    ],
)
def test_other_shapes_of_hierarchy(tmp_path, hierarchy, assortment, moves):
    series, units = planted(0, 0.5 * moves, stores=30, categories=1)
    row, period = np.nonzero(units)
    sales = series.with_columns(item=pl.col("store") + pl.col("item"))[row]
    sales = sales.with_columns(date=pl.Series([week(int(n)) for n in period]), units=units[row, period])
    keys = [key for one in hierarchy.values() for key in one]
    sales = sales.group_by("date", *keys, maintain_order=True).agg(pl.sum("units"))
    (tmp_path / "assortment.csv").write_text(assortment + "\n")
    settings = {"models": ["naive"], "assortment": {"path": "assortment.csv"}, "gate": {"override": True}}
    _, run = forecast(tmp_path, sales, hierarchy=hierarchy, **settings)
    parts = pl.read_parquet(explanation_table(run)).drop_nulls(keys).filter(step=1)
    moved = parts.filter(pl.col("part/assortment").abs() > 1e-3)
    assert moved.height > 1 if moves else moved.height == 1
