"""The tables of elasticities and rivals, and stated elasticities, on sales with known effects."""

import json
import tarfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml
from jsonschema import Draft202012Validator

import shelfcast
from shelfcast.artifacts.folders.data import INGEST, INGESTED
from shelfcast.core.config import load_dataset
from shelfcast.core.config.schema import schema_text
from shelfcast.core.errors import UserError
from shelfcast.core.tables import ALL_TABLES
from shelfcast.workflows.in_process import ingest
from tests.compatibility.make import CUTOFFS
from tests.compatibility.test_old_stores import export, facts, report
from tests.shop import CROSSED, forecast, week, write_dataset

WEEKS, ITEMS = 100, ["007", "7", "NO", "<b>"]
DRIVERS = {"price": "price", "known": ["promo", "heat", "display"]}
QUICK = {"models": ["structural"], "hierarchy": CROSSED, "backtest": {"windows": 2}}


def planted(stores=3):
    """Discounts have an elasticity of -3, and `7` loses to those of `007`. The price of `NO` never moves."""
    rng, rows = np.random.default_rng(0), []
    for store in range(stores):
        cut = rng.choice([1, 0.9, 0.7], (4, WEEKS), p=[0.8, 0.1, 0.1])
        cut[2] = 1
        promo, end = rng.random((2, 4, WEEKS)) < 0.15
        heat = rng.normal(20, 5, WEEKS).round(1)
        mean = 300 * cut**-3.0 * 1.5**promo * 1.3**end * np.exp(0.03 * (heat - 20))
        mean[1] *= cut[0]
        for n, item in enumerate(ITEMS):
            columns = {"date": [week(one) for one in range(WEEKS)], "store": f"s{store}", "item": item}
            columns |= {"units": rng.poisson(mean[n]), "price": 2 * cut[n], "promo": promo[n].astype(int)}
            rows.append(pl.DataFrame(columns | {"heat": heat, "display": np.where(end[n], "end", "")}))
    return pl.concat(rows).with_columns(pl.col("display").replace("", None))


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    stated = [{"node": {"item": "<b>", "store": "s0"}, "elasticity": -2}]
    settings = QUICK | {"drivers": DRIVERS, "elasticities": stated, "rules": {"spellings": "separate"}}
    return forecast(tmp_path_factory.mktemp("planted"), planted(), **settings)[0]


def test_the_table_has_the_planted_effects_and_their_evidence(file):
    table = export(file, "elasticities")
    declared = [one for names in list(ALL_TABLES["elasticities"].columns)[1:] for one in names.split(", ")]
    assert table.columns == ["cutoff", "store", "item", *declared]
    assert table.select(pl.col("value").is_between("low", "high").all()).item()
    own, sales = table.filter(store="s1", item="007"), planted().filter(store="s1", item="007")
    discount, promo, display = (
        own.filter(**which).row(0, named=True)
        for which in ({"effect": "discount"}, {"driver": "promo"}, {"label": "end"})
    )
    assert [discount["value"], promo["value"], display["value"]] == pytest.approx([-3, 1.5, 1.3], rel=0.1)
    assert (promo["periods"], display["periods"]) == (sales["promo"].sum(), sales["display"].count())
    assert discount["periods"] == pytest.approx((sales["price"] < 2).sum(), abs=2)
    heat = own.filter(driver="heat")
    assert heat.height == 4
    np.testing.assert_allclose(heat["value"], np.exp(0.03 * (heat["at"] - sales["heat"].mean())), rtol=0.1)


def test_the_basis_tells_where_an_estimate_comes_from(file):
    table = export(file, "elasticities")
    discounts = table.filter(effect="discount")
    assert discounts.filter(item="NO").select("periods", "basis").unique().rows() == [(0, "relatives")]
    assert "own" in discounts.filter(item="007")["basis"]
    stated = table.filter(basis="stated").select("store", "item", "value", "low", "high")
    assert stated.rows() == [("s0", "<b>", -2, -2, -2)] * 2
    assert table.filter(effect="regular_price")["high"].max() <= 0
    assert table.filter(pl.col("effect").str.ends_with("_discount"))["low"].min() == 0


def test_the_planted_rival_is_in_the_table_and_the_report(file):
    table = export(file, "rivals").filter(pl.col("rival/item") == "007", item="7", driver="price")
    assert table["store"].to_list() == ["s0", "s1", "s2"]
    assert table["value"].to_list() == pytest.approx([1] * 3, rel=0.25)
    prices = facts(page := report(file))["prices"]
    assert (prices["rivals"][0]["item"], prices["rivals"][0]["rival"]) == ("7", "007")
    assert len(prices["series"]) == 4
    assert "007 is 10% cheaper" in page and "a discount of 10%" in page
    assert "· &lt;b&gt;" in page


def test_a_constant_price_is_left_with_the_prior(tmp_path):
    rows = planted(1).filter(item="NO").drop("store", "item")
    file, _ = forecast(tmp_path, rows, **QUICK | {"hierarchy": {}, "drivers": DRIVERS})
    table = export(file, "elasticities")
    assert set(table.filter(driver="price")["basis"]) == {"prior"}
    assert table.filter(driver="promo")["basis"].item() == "own"
    assert table.filter(effect="regular_price")["high"].item() == 0


def test_partitions_and_a_key_with_a_columns_name(tmp_path):
    rows = planted(6).filter(pl.col("item") != "7").rename({"item": "value"})
    settings = QUICK | {"hierarchy": {"location": ["store"], "product": ["value"]}, "drivers": DRIVERS}
    settings |= {
        "compute": {"memory_gb": 0.0003},
        "elasticities": [{"node": {"store": "S2"}, "elasticity": -1}],
    }
    file, _ = forecast(tmp_path, rows, **settings)
    assert len(list(tmp_path.glob("**/structure/*/rivals*"))) > 2
    table = export(file, "elasticities").filter(effect="discount")
    assert table.height == 18
    assert table.filter(basis="stated").select("store", "elasticities/value").rows() == [("s2", -1)] * 3
    assert {"value", "rival/value", "rivals/value"} <= set(export(file, "rivals").columns)


def test_both_tables_are_empty_without_drivers(tmp_path):
    file, _ = forecast(tmp_path, planted(1).filter(item="NO"), **QUICK)
    assert export(file, "elasticities").shape == (0, 13)
    assert export(file, "rivals").shape == (0, 9)
    assert 'id="prices"' not in report(file)


@pytest.mark.parametrize("name", CUTOFFS)
def test_an_earlier_releases_store_has_both_tables(name, tmp_path, monkeypatch):
    monkeypatch.delenv("SHELFCAST_STORE", raising=False)
    with tarfile.open(Path(__file__).parents[1] / "compatibility" / "v1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    file = tmp_path / name / f"{name}.yaml"
    assert set(export(file, "elasticities")["driver"]) == set(load_dataset(file).drivers.ahead)
    assert "low" in export(file, "rivals")


def test_a_stated_elasticity_gives_exactly_that_what_if():
    sales = (
        planted(2)
        .filter(pl.col("item").is_in(["007", "NO"]))
        .select("date", "store", "item", "units", "price")
    )
    plan = pl.DataFrame({"date": [week(WEEKS + n) for n in range(3)], "item": "007", "price": 2.0})
    run = shelfcast.run(
        QUICK | {"frequency": "weekly", "horizon": 3, "sales": {"quantity": "units"}},
        sales=sales,
        plan=plan,
        drivers={"price": "price"},
        elasticities=[{"node": {"item": "007"}, "elasticity": -2}],
    )
    for other, factor, steps in ((plan, 1.1, 3), (plan[1], 0.8, 1)):
        found = pl.from_pandas(run.what_if(other.with_columns(price=2 * factor)))
        found = found.filter(pl.col("date").cast(pl.Date).is_in(other["date"].implode()), item="007")
        np.testing.assert_allclose(found["mean"] / found["published_mean"], [factor**-2] * 3 * steps, 1e-4)


def ingested(folder, entries, **settings):
    """Each item's stated elasticity, and the examples of unused entries. The `entries` are YAML."""
    rows = planted(1).filter(pl.col("date") < week(12)).with_columns(pl.col("item").replace("7", "010"))
    (folder / "items.csv").write_text("item,brand\n007,Acme\n010,Acme\nNO,Other\n<b>,Other\n")
    settings |= {"drivers": {"price": "price"}, "attributes": [{"path": "items.csv"}]}
    file = write_dataset(folder, rows, **QUICK | settings)
    file.write_text(f"{file.read_text()}elasticities: {entries}\n")
    run = ingest(load_dataset(file))
    assert Draft202012Validator(json.loads(schema_text())).is_valid(yaml.safe_load(file.read_text()))
    stated = run.read(INGEST.stated).drop_nans().select("item", "_elasticity")
    unused = run.read(INGESTED.findings).filter(check="unused_elasticity")["examples"].to_list()
    return dict(stated.rows()), [one for examples in unused for one in examples]


@pytest.mark.parametrize(
    ("entries", "stated", "unused"),
    [
        ("[{node: {item: [NO, 010]}, elasticity: -2}]", {"NO": -2, "010": -2}, []),
        ("[{node: {item: 7}, elasticity: 0}]", {"007": 0}, []),
        (
            "[{node: {Brand: ACME}, elasticity: -1}, {node: {item: 007}, elasticity: -3}]",
            {"007": -3, "010": -1},
            [],
        ),
        (
            "[{node: {item: 007}, elasticity: -3}, {node: {brand: Acme}, elasticity: -1}]",
            {"007": -1, "010": -1},
            ["item: 007 (later entries cover all its series)"],
        ),
        ("[{node: {item: [007, milk]}, elasticity: -2}]", {"007": -2}, ["item: milk"]),
        ("[{node: {item: NO, brand: Acme}, elasticity: -2}]", {}, ["item: NO, brand: Acme"]),
    ],
)
def test_entries_find_their_series_or_are_reported(tmp_path, entries, stated, unused):
    assert ingested(tmp_path, entries) == (stated, unused)


def test_separate_spellings_stay_apart(tmp_path):
    found = ingested(tmp_path, "[{node: {item: 7}, elasticity: -2}]", rules={"spellings": "separate"})
    assert found == ({}, ["item: 7"])


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ("[{elasticity: 1.5}]", "higher price sell more.*write -1.5"),
        ("[{node: {brnad: Acme}, elasticity: -1}]", "'brnad' is no key or attribute.*brand"),
        ("[{node: {item: }, elasticity: -1}]", "elasticities.0.node.item"),
    ],
)
def test_mistakes_are_refused(tmp_path, entries, message):
    with pytest.raises(UserError, match=message):
        ingested(tmp_path, entries)


def test_a_number_that_changed_once_is_left_with_its_prior(tmp_path):
    rows = planted(1).filter(item="NO").select("date", "units", heat=(pl.col("date") > week(50)) * 5.0 + 10)
    file, _ = forecast(tmp_path, rows, **QUICK | {"hierarchy": {}, "drivers": {"known": ["heat"]}})
    assert set(export(file, "elasticities")["basis"]) == {"prior"}
