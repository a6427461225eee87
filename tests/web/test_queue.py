"""The queue of exceptions, and what planners say of past sales."""

from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

from shelfcast.results.assembling import table_content
from shelfcast.store.publishing import published
from shelfcast.web.queue import with_notes
from tests.shop import week
from tests.web import week as planted
from tests.web.week import COLA, LAST


def queue(chain):
    return chain.get("/exceptions")["exceptions"]


def cola(chain):
    return next((one for one in queue(chain) if (one["kind"], one["node"]) == ("one_offs", COLA)), None)


def test_it_is_ranked_by_money_and_has_nothing_but_what_was_planted(chain):
    wine, bulk = queue(chain)
    assert (wine["node"]["item"], bulk["node"], bulk["date"]) == ("Wine", COLA, str(week(LAST - 3)))
    assert wine["stake"] < bulk["stake"]
    assert (wine["money"], bulk["money"]) == pytest.approx((180 * 30, 800 * 2), rel=0.05)


def test_weeks_that_follow_each_other_are_one_entry_and_one_correction(chain, monkeypatch):
    for n in (LAST - 20, LAST - 19, LAST - 18):
        monkeypatch.setitem(planted.BULK, ("Hill", "Cola", n), 0)
    chain.run()
    (empty,) = (one for one in queue(chain) if one["node"] == {"store": "Hill", "item": "Cola"})
    span = str(week(LAST - 20)), str(week(LAST - 18))
    assert (empty["date"], empty["until"], empty["before"]) == (*span, 0) and empty["after"] > 250
    saved = chain.post("/notes", exception=empty["id"], real=True).json()["demand"]
    assert (saved["start"], saved["end"]) == span


def test_a_note_has_its_author_holds_in_later_runs_and_can_be_withdrawn(chain):
    saved = chain.post("/notes", exception=cola(chain)["id"], note="A festival").json()
    chain.run(later=1)
    assert [(one["author"], one["note"]) for one in cola(chain)["notes"]] == [("ann", "A festival")]
    assert chain.post(f"/notes/{saved['id']}/withdraw", "bob").status_code == 204
    assert cola(chain)["notes"] == []
    assert chain.get("/notes")["notes"][0]["withdrawn_by"] == "bob"


@pytest.mark.parametrize(
    ("kind", "before", "after", "holds"),
    [
        ("bias", 110, 165, True),
        ("bias", 100, 190, False),
        ("bias", 150, 100, False),
        ("changes", 100, 155, True),
        ("changes", 150, 200, False),
    ],
)
def test_a_note_holds_until_the_facts_change(kind, before, after, holds):
    note = {"exception": {"id": "a", "before": 100, "after": 150}}
    (found,) = with_notes([{"id": "a", "kind": kind, "before": before, "after": after}], [note])
    assert bool(found["notes"]) == holds


def test_two_people_who_note_at_once_both_keep_their_notes(chain):
    identifier = cola(chain)["id"]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda user: chain.post("/notes", user, exception=identifier, note=user), "abcd"))
    assert sorted(one["note"] for one in cola(chain)["notes"]) == list("abcd")


@pytest.mark.parametrize("memory", [8, 0.00005], ids=["whole", "partitioned"])
def test_the_next_run_learns_from_a_one_off_that_was_real(chain, memory):
    before = chain.table("forecasts", **COLA)["mean"].mean()
    chain.post("/notes", exception=cola(chain)["id"], real=True).raise_for_status()
    assert chain.run(**{"compute.memory_gb": memory}).partitioned == (memory < 1)
    assert cola(chain) is None and queue(chain)[0]["node"]["item"] == "Wine"
    assert chain.table("forecasts", **COLA)["mean"].mean() > 1.1 * before == pytest.approx(110, rel=0.05)


@pytest.mark.parametrize("memory", [8, 0.00005], ids=["whole", "partitioned"])
def test_the_next_run_leaves_out_a_period_that_was_no_real_demand(chain, memory, monkeypatch):

    sales, lately = planted.sales(LAST + 1), (pl.col("date") > week(LAST - 8)) & (pl.col("store") == "Hill")
    monkeypatch.setattr(
        planted, "sales", lambda weeks: sales.with_columns(units=pl.col("units") * (1 + lately))
    )
    settings, hill = (
        {"compute.memory_gb": memory, "gate.override": True, "rules.sudden_changes": "demand"},
        {"store": "Hill"},
    )
    chain.run(**settings)
    assert chain.table("forecasts", **hill, item="Cola")["mean"].mean() > 170
    span = {"start": str(week(LAST - 7)), "end": str(week(LAST))}
    saved = chain.post("/notes", node=hill, real=False, note="Booked twice", **span).json()
    chain.run(**settings)
    assert chain.table("forecasts", **hill, item="Cola")["mean"].mean() == pytest.approx(100, rel=0.1)
    history = pl.read_parquet(table_content(published(chain.store, "shop"), "history"))
    assert history.filter(lately)["sales"].min() > 0
    assert history["demand"].null_count() == history.filter(lately)["demand"].null_count() == 8 * 5
    chain.post(f"/notes/{saved['id']}/withdraw")
    chain.run(**settings)
    assert chain.table("forecasts", **hill, item="Cola")["mean"].mean() > 170


def test_the_last_periods_of_the_whole_business_can_be_left_out(chain):
    before = chain.table("forecasts", level="total")["mean"].sum()
    chain.post(
        "/notes", node={}, real=False, start=str(week(LAST - 1)), end=str(week(LAST))
    ).raise_for_status()
    chain.run()
    assert chain.table("forecasts", level="total")["mean"].sum() == pytest.approx(before, rel=0.05)


@pytest.mark.parametrize(
    ("note", "status"),
    [
        ({"exception": "gone"}, 404),
        ({"note": "Of nothing"}, 422),
        ({"node": COLA, "start": str(week(LAST))}, 422),
        ({"node": COLA, "start": str(week(LAST + 1)), "real": False}, 400),
        ({"node": COLA, "start": str(week(9)), "end": str(week(8)), "real": False}, 400),
        ({"node": {"store": "Moon"}, "start": str(week(9)), "real": False}, 404),
        ({"node": COLA, "start": str(week(9)), "real": False, "user": "viewer"}, 403),
    ],
)
def test_a_wrong_note_is_refused(chain, note, status):
    assert (chain.post("/notes", **note).status_code, chain.get("/notes")["notes"]) == (status, [])


def test_sales_cannot_be_both_real_and_not(chain):
    chain.post("/notes", exception=cola(chain)["id"], real=True)
    answer = chain.post(
        "/notes", "bob", node={"store": "Harbour"}, start=str(week(50)), end=str(week(LAST)), real=False
    )
    assert (answer.status_code, "ann has said" in answer.json()["detail"]) == (400, True)


def test_a_search_finds_words_by_their_start_and_else_inside(chain):
    def found(words):
        return {one["node"]["item"] for one in chain.get("/nodes", search=words)["nodes"]}

    assert (found("cola harbour"), found("choc"), found("ocol"), found("(")) == (
        {"Cola"},
        {"Hot chocolate"},
        {"Hot chocolate"},
        found("alert"),
    )
