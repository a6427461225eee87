"""What was issued stays issued, whatever is run, revised or pruned later, and whichever write fails."""

import contextlib
import itertools
import json
import random
from datetime import UTC, date, datetime

import numpy as np
import polars as pl
import pytest

from shelfcast.cli import main
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import Unavailable, UserError
from shelfcast.stages.ingest import read
from shelfcast.store import layout, open_store
from shelfcast.store.history import list_runs
from shelfcast.store.overrides import read_overrides, save
from shelfcast.store.pointers import published_cutoffs, read_pointer
from shelfcast.store.publishing import issued, published
from shelfcast.workflows.in_process import perform
from shelfcast.workflows.order import workflow
from tests.shop import BY_ITEM, write_dataset

MONTHS = pl.date_range(date(2022, 1, 1), date(2024, 6, 1), "1mo", eager=True)
SALES = pl.DataFrame({"date": MONTHS}).join(pl.DataFrame({"item": ["a", "b"]}), how="cross")
SALES = SALES.with_columns(units=np.random.default_rng(0).poisson(100, SALES.height))


class Shop:
    """Its sales have arrived up to the month with the number `now`."""

    def __init__(self, folder, store):
        self.folder, self.now, self.store = folder, 12, open_store(store)
        orders = {"lead_time": 1, "stock": {"path": "stock.csv"}}
        self.settings = {"frequency": "monthly", "hierarchy": BY_ITEM, "models": ["naive"], "orders": orders}
        self.settings |= {"store": store, "backtest": {"windows": 1}, "gate": {"override": True}}
        self.deliver()

    def deliver(self, months=0, on_hand=0):
        self.now += months
        self.file = write_dataset(
            self.folder, SALES.filter(pl.col("date") <= MONTHS[self.now]), **self.settings
        )
        (self.folder / "stock.csv").write_text(f"item,on_hand\na,{on_hand}\nb,{on_hand}\n")

    def command(self, *words):
        return main([words[0], str(self.file), *map(str, words[1:])])

    def backfill(self, month):
        as_of = datetime.fromisoformat(f"{MONTHS[month + 1]}T03:00").replace(tzinfo=UTC)
        run = read(load_dataset(self.file), as_of=as_of, backfill=True)
        return perform(run, workflow(run.dataset, "runs"))

    def override(self, scale):
        cutoff, month = self.latest.manifest["cutoff"], str(MONTHS[self.now + 1])
        own = {"node": {"item": "a"}, "cutoff": cutoff, "frequency": "monthly", "start": month, "end": month}
        own |= {"set": None, "scale": scale, "author": "Buying", "reason": "Fair"}
        return save(self.store, "shop", [own], lambda others: None)[0]["id"]

    @property
    def latest(self):
        return published(self.store, "shop")

    def states(self):
        return [one.state for one in list_runs(self.store, "shop")]

    def assert_readers_agree(self):
        for cutoff in published_cutoffs(self.store, "shop"):
            run = published(self.store, "shop", cutoff)
            for table in ("forecasts", "orders", "track_record"):
                assert self.store.read(layout.stable_table("shop", table, cutoff)) == run.table(table)
        assert self.latest.folder == published(self.store, "shop", self.latest.manifest["cutoff"]).folder


@pytest.fixture
def shop(tmp_path):
    found = Shop(tmp_path, str(tmp_path / "store"))
    assert found.command("run") == 0
    return found


def test_a_past_cutoff_is_hindsight_and_the_issued_run_is_kept_and_scored(shop, capsys):
    shop.override(1.9)
    assert shop.command("revise") == 0
    first = shop.latest
    assert first.frame("orders")["order_quantity"].sum() > 0
    shop.deliver(months=1, on_hand=9000)
    assert shop.command("run", "--cutoff", MONTHS[12]) == 0  # the newest cutoff, but the sales have gone on
    assert "The forecast that was issued for this cutoff stands" in capsys.readouterr().out
    again = list_runs(shop.store, "shop")[-1]
    assert (again.state, shop.latest.folder) == ("hindsight", first.folder)
    assert not shop.backfill(12)["published"] and shop.latest.folder == first.folder

    assert shop.command("run") == shop.command("promote", "--run", again.id) == 0
    promoted = published(shop.store, "shop", again.cutoff)
    assert promoted.manifest["hindsight"] and promoted.frame("orders").is_empty()
    assert shop.command("prune", "--older-than", 0) == 0
    assert shop.states() == ["superseded", "issued", "published", "latest"]
    flags = "--cutoff", again.cutoff, "--issued", "--table", "orders", "--out", shop.folder / "out.parquet"
    assert shop.command("export", *flags) == 0
    assert pl.read_parquet(flags[-1]).equals(first.frame("orders"))
    assert shop.command("run") == 0
    assert shop.latest.frame("track_record").filter(level="total", metric="bias")["value"][0] > 0.25


def test_a_backfill_fills_a_gap_but_never_becomes_the_live_forecast(shop):
    live = shop.latest.folder
    shop.deliver(months=2)
    assert [shop.backfill(month)["published"] for month in (13, 14)] == [True, True]
    assert shop.latest.folder == live
    assert shop.command("run") == 0
    assert shop.states() == ["published", "published", "hindsight", "latest"]


@pytest.mark.parametrize("damage", [b"", b"{}", b'{"folder": 1', None])
def test_a_damaged_pointer_loses_no_run_and_is_restored(shop, damage):
    keys, folder = [layout.pointer("shop"), layout.pointer("shop", str(MONTHS[12]))], shop.latest.folder
    before = [*map(shop.store.read, keys)]
    for key in keys:
        shop.store.delete([key]) if damage is None else shop.store.write(key, damage)
    assert shop.latest.folder == folder
    assert shop.command("prune", "--older-than", 0) == 0
    assert [*map(shop.store.read, keys)] == before and shop.states() == ["latest"]


def test_pointers_without_copies_are_mended_by_promoting_their_run(shop, capsys):
    run_id = shop.latest.manifest["run_id"]
    shop.store.delete(shop.store.keys("shop/copies"))
    for key in (layout.pointer("shop"), layout.pointer("shop", str(MONTHS[12]))):
        shop.store.write(key, b"")
    assert shop.command("run") == 2 and "use `shelfcast promote`" in capsys.readouterr().err
    assert shop.command("prune", "--older-than", 0) == 0 and shop.states() == ["unclear"]
    assert shop.command("promote", "--run", run_id) == 0 and shop.states() == ["latest"]


def test_the_issued_run_of_an_earlier_release_is_told_from_the_rerun_that_replaced_it(shop):
    first = shop.latest
    shop.deliver(months=1)
    assert shop.command("run") == shop.command("run", "--cutoff", MONTHS[12]) == 0
    rerun = next(one for one in list_runs(shop.store, "shop") if one.state == "hindsight")
    pointer = {"format_version": 1, "cutoff": rerun.cutoff, "run_id": rerun.id, "folder": rerun.folder}
    shop.store.write(layout.pointer("shop", rerun.cutoff), json.dumps(pointer | {"withdrawn": []}).encode())
    assert shop.command("prune", "--older-than", 0) == 0
    assert issued(shop.store, "shop", rerun.cutoff).table("orders") == first.table("orders")


@contextlib.contextmanager
def failing(store, room, counted=lambda key: True):
    """All writes fail after `room` of those that are `counted`."""
    writes, full = itertools.count(), []

    def limited(write):
        def limit(self, key, *rest):
            if full or (counted(key) and next(writes) >= room):
                full.append(key)
                raise Unavailable("The disk is full.")
            return write(self, key, *rest)

        return limit

    with pytest.MonkeyPatch.context() as patch:
        for name in ("write", "write_if"):
            patch.setattr(type(store), name, limited(getattr(type(store), name)))
        yield


def test_a_failure_while_publishing_says_what_is_mixed_and_the_next_command_mends_it(shop, capsys):
    shop.deliver(on_hand=9000)
    with failing(shop.store, 0, lambda key: key.startswith("shop/tables/orders")):
        assert shop.command("run") == 2
    assert "but not yet in tables/orders, tables/projection, latest.json." in capsys.readouterr().err
    assert shop.command("runs") == 0
    shop.assert_readers_agree()
    assert shop.latest.frame("orders")["order_quantity"].sum() == 0


def test_a_store_that_may_not_be_changed_is_not_pruned(shop, monkeypatch, capsys):
    def refuse(*_, **__):
        raise OSError(30, "Read-only file system")

    assert shop.command("run") == 0
    monkeypatch.setattr("pathlib.Path.unlink", refuse)
    assert shop.command("prune", "--older-than", 0) == 2
    assert "Read-only file system" in capsys.readouterr().err


@pytest.mark.parametrize(("where", "seed"), [("folder", 0), ("s3", 1)])
def test_a_year_of_operation(request, tmp_path, where, seed):
    shop = Shop(tmp_path, request.getfixturevalue("s3_url") if where == "s3" else str(tmp_path / "store"))
    rng, was_issued, saved = random.Random(seed), {}, set()

    def past():
        return rng.randrange(11, shop.now)

    def change_settings():
        shop.settings |= rng.choice([{"rollups": ["quarter"]}, {"rollups": []}, {"quantiles": [0.1, 0.9]}])
        shop.deliver(on_hand=rng.randrange(300))
        shop.command("run")

    def revise():
        saved.add(shop.override(round(rng.uniform(1.1, 1.3), 6)))
        shop.command("revise")

    # These may issue another forecast for the newest cutoff. The others may change no issued one.
    issuing = [change_settings, revise, lambda: shop.command("rollback", "--revision")]
    others = [
        lambda: shop.command("run", "--cutoff", MONTHS[past()]),
        lambda: shop.backfill(rng.choice([shop.now, past()])),
        lambda: shop.command("revise", "--cutoff", MONTHS[past()]),
        lambda: shop.command("prune", "--older-than", 0),
        lambda: shop.store.write(layout.pointer("shop", rng.choice([None, *was_issued])), b"{"),
    ]

    def attempt(act, issues, faulty):
        before = read_pointer(shop.store, "shop")
        # Most writes are of a run's own files, so half of the faults are aimed at the others.
        counted = rng.choice([lambda key: True, lambda key: "/runs/" not in key])
        with (
            failing(shop.store, rng.randrange(40) if faulty else 10**6, counted),
            contextlib.suppress(UserError),
        ):
            act()
        assert shop.command("runs") == 0
        shop.assert_readers_agree()
        if issues:
            was_issued[shop.latest.manifest["cutoff"]] = shop.latest.folder, shop.latest.table("orders")
        else:
            assert shop.latest.folder == before["folder"]
        found = {cutoff: issued(shop.store, "shop", cutoff) for cutoff in was_issued}
        assert {cutoff: (one.folder, one.table("orders")) for cutoff, one in found.items()} == was_issued
        assert saved <= {one["id"] for one in read_overrides(shop.store, "shop")}

    extras = rng.sample(2 * [*issuing, *others], 16)
    for month in range(12):
        shop.deliver(months=1, on_hand=rng.randrange(300))
        attempt(lambda: shop.command("run"), True, month % 3 == 1)
        if shop.latest.manifest["cutoff"] != str(MONTHS[shop.now]):
            attempt(lambda: shop.command("run"), True, False)
        for act in extras[month::12]:
            attempt(act, act in issuing, rng.random() < 0.4)
        if month == 6:
            attempt(lambda: shop.command("rollback"), True, False)
    assert len(was_issued) == 12 and shop.latest.frame("track_record")["forecast_cutoff"].n_unique() >= 11
