"""A buyer's week through the routes: look, change, download, place. A placed order is counted once."""

import io
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import openpyxl
import polars as pl
import pytest

from shelfcast.cli import main
from shelfcast.core.config import load_dataset
from shelfcast.workflows.command import run_pipeline
from tests.shop import week, write_dataset
from tests.web.week import COLA, FUTURE, LAST, WINE, Week


def acme(chain):
    return next(one for one in chain.get("/orders")["suppliers"] if one["supplier"] == "Acme")


def place(chain, user="ann", **more):
    return chain.post("/orders/placed", user, **{"supplier": "Acme", "seen": acme(chain)["mark"]} | more)


def change(chain, quantity, user="ann", **more):
    return chain.post(
        "/orders/changes", user, **{"node": COLA, "quantity": quantity, "reason": "A fair"} | more
    )


def cola(chain):
    return chain.table("orders", **COLA).row(0, named=True)


def with_files(chain, on_hand=10, on_order=None, incoming=None):
    """What the user's own files say of Harbour's cola. Returns the settings that read them."""
    stock, own = (
        pl.read_csv(chain.folder / "stock.csv"),
        pl.all_horizontal(pl.col(key) == one for key, one in COLA.items()),
    )
    stock = stock.with_columns(
        on_hand=pl.when(own).then(on_hand).otherwise("on_hand"), on_order=own * (on_order or 0)
    )
    stock.write_csv(chain.folder / "stock.csv")
    lines = [f"Harbour,Cola,{week(LAST + step)},{units}" for step, units in (incoming or {}).items()]
    (chain.folder / "in.csv").write_text(
        "\n".join(["store,item,date,quantity", f"Hill,Wine,{week(LAST + 4)},0", *lines])
    )
    return {"orders.incoming": {"path": "in.csv"}}


def test_the_view_has_every_line_of_the_table_and_what_runs_out(chain):
    book, table = chain.get("/orders"), chain.table("orders")
    ordered = table.filter(pl.col("order_quantity") > 0)
    assert sum(one["value"] for one in book["suppliers"]) == pytest.approx(table["value"].sum())
    assert (
        sum(chain.get("/orders/lines", supplier=one["supplier"])["count"] for one in book["suppliers"])
        == ordered.height
    )
    assert (acme(chain)["min_value"], acme(chain)["below_minimum"]) == (500, False)
    first = book["running_out"]["lines"][0]
    assert (first["node"], first["runs_out"], first["missed"]) == (
        COLA,
        FUTURE[0],
        pytest.approx(190, rel=0.1),
    )
    line = chain.get("/orders/line", COLA)
    assert [one["expected_stock"] for one in line["projection"]] == chain.table("projection", **COLA)[
        "expected_stock"
    ].to_list()


def test_a_changed_quantity_is_in_the_download_and_the_commands_and_can_be_withdrawn(chain, tmp_path):
    before, suggested = acme(chain)["value"], cola(chain)["order_quantity"]
    saved = change(chain, 600).json()
    assert acme(chain)["value"] == pytest.approx(before + 0.5 * (600 - suggested))
    chain.revise()
    content = chain.client.get("/api/datasets/shop/orders/download?supplier=Acme").content
    rows = list(openpyxl.load_workbook(io.BytesIO(content)).active.values)
    assert [row[4] for row in rows if row[:2] == ("Harbour", "Cola")] == [600]
    assert main(["export", str(chain.file), "--supplier", "Acme", "--out", str(tmp_path / "o.csv")]) == 0
    assert pl.read_csv(tmp_path / "o.csv").filter(**COLA)["order_quantity"].item() == 600
    chain.post(f"/orders/{saved['id']}/withdraw")
    assert acme(chain)["value"] == before


def test_an_order_that_is_cut_beneath_the_minimum_says_so(chain):
    for line in chain.get("/orders/lines", supplier="Acme")["lines"]:
        change(chain, 6 * (line["node"] == COLA), node=line["node"]).raise_for_status()
    assert (acme(chain)["value"], acme(chain)["below_minimum"]) == (3, True)


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ({"quantity": 7}, 400, "Order 6 or 12"),
        ({"quantity": -6}, 422, "too small"),
        ({"quantity": 6, "reason": ""}, 422, "blank"),
        ({"quantity": 6, "node": {"store": "Harbour"}}, 404, "single series"),
        ({"quantity": 6, "user": "viewer"}, 403, "edit access"),
    ],
)
def test_a_wrong_quantity_is_refused(chain, body, status, words):
    answer = change(chain, **body)
    assert (answer.status_code, words in answer.json()["detail"], acme(chain)["changed"]) == (status, True, 0)


def test_nobody_replaces_or_places_what_they_have_not_seen(chain):
    mark, his = acme(chain)["mark"], change(chain, 60, "bob").json()
    assert "bob has just changed this line to 60" in change(chain, 12).json()["detail"]
    assert "has changed since" in place(chain, seen=mark).json()["detail"]
    assert change(chain, 12, replaces=his["id"]).status_code == 201
    assert (acme(chain)["changed"], chain.get("/orders/line", COLA)["order_quantity"]) == (1, 12)


def test_an_order_is_placed_once_however_many_place_it_and_then_stays_as_it_was(chain):
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda user: place(chain, user), "abcd"))
    assert sorted(one.status_code for one in answers) == [201, 400, 400, 400]
    assert change(chain, 6, node=WINE).status_code == 400
    assert chain.get("/summary")["unpublished"]["orders"] == 1


def test_a_revision_and_a_rerun_do_not_order_it_again_and_a_withdrawn_mark_frees_it(chain):
    before, placed = cola(chain), place(chain).json()
    for again in (chain.revise, chain.run):
        again()
        now = cola(chain)
        assert (now["on_order"], now["placed_in_page"], now["order_quantity"]) == (
            *[before["order_quantity"]] * 2,
            0,
        )
        assert (acme(chain)["placed"]["counted"], chain.get("/summary")["unpublished"]["orders"]) == (True, 0)
    assert chain.client.get(f"/api/datasets/shop/orders/download?placed={placed['id']}").is_success
    chain.post(f"/orders/{placed['id']}/withdraw")
    assert chain.get("/summary")["unpublished"]["orders"] == 1
    chain.revise()
    assert cola(chain) == before


@pytest.mark.parametrize(
    ("then", "now", "on_order", "from_page"),
    [
        ({}, {}, 120, 120),
        ({}, {"incoming": {3: 120}}, 120, 0),
        ({}, {"incoming": {4: 96}}, 96, 0),
        ({}, {"on_order": 120}, 120, 0),
        ({}, {"on_order": 120, "incoming": {3: 120}}, 120, 0),
        ({}, {"on_hand": 100}, 0, 0),
        ({"incoming": {4: 120}}, {"incoming": {4: 120}}, 240, 120),
        ({"incoming": {4: 120}}, {"incoming": {4: 120, 3: 120}}, 240, 0),
        ({"incoming": {1: 120}}, {"incoming": {1: 120}}, 240, 120),
        ({"incoming": {1: 120}}, {"on_hand": 100}, 120, 120),
        ({"on_order": 120}, {"on_order": 120}, 120, 0),
    ],
    ids=[
        "not shown", "shown", "confirmed later and smaller", "shown without a date", "shown in both files",
        "came early", "only an older order", "beside an older order", "an older one is overdue",
        "an older one came", "a steady flow without dates",
    ],
)  # fmt: skip
def test_next_week_it_counts_until_the_files_show_it_and_never_twice(chain, then, now, on_order, from_page):
    if then:
        chain.run(**with_files(chain, **then))
    change(chain, 120)
    place(chain).raise_for_status()
    chain.run(later=1, **with_files(chain, **now))
    assert (cola(chain)["on_order"], cola(chain)["placed_in_page"]) == (on_order, from_page)


def test_a_cut_line_does_not_come_back_as_a_second_order(chain):
    change(chain, 0)
    placed = place(chain).json()
    chain.revise()
    assert (acme(chain)["placed"]["id"], place(chain, "bob").status_code) == (placed["id"], 400)


def test_a_run_that_missed_last_weeks_mark_sends_nothing_until_it_is_republished(chain, monkeypatch):
    place(chain).raise_for_status()
    with monkeypatch.context() as patch:  # as if it had begun just before the mark
        patch.setattr("shelfcast.artifacts.from_page.on_their_way", lambda *_: [])
        chain.run(later=1)
    assert "Republish first" in chain.client.get("/api/datasets/shop/orders/download?supplier=Acme").text
    chain.revise()
    assert acme(chain)["placed"] is None and cola(chain)["placed_in_page"] > 0


@pytest.mark.parametrize(
    ("due", "between", "withdraw", "now", "on_order", "from_page"),
    [
        (2, {}, False, {"on_hand": 210}, 120, 120),
        (4, {"on_hand": 200}, False, {"incoming": {4: 120}}, 120, 0),
        (4, {}, False, {"incoming": {4: 300}}, 420, 120),
        (4, {}, True, {"incoming": {4: 120}}, 120, 0),
    ],
    ids=["the first came", "the first came early", "only the first is shown", "the first was withdrawn"],
)
def test_two_weeks_orders_are_told_apart(chain, due, between, withdraw, now, on_order, from_page):
    change(chain, 300)
    first = place(chain, arrives=str(week(LAST + due))).json()
    chain.run(later=1, **with_files(chain, **between))
    change(chain, 120)
    place(chain).raise_for_status()
    if withdraw:
        chain.post(f"/orders/{first['id']}/withdraw")
    chain.run(later=2, **with_files(chain, **now))
    assert (cola(chain)["on_order"], cola(chain)["placed_in_page"]) == (on_order, from_page)


def test_once_shown_it_does_not_come_back_when_it_has_left_the_files(chain):
    place(chain, arrives=str(week(LAST + 4))).raise_for_status()
    chain.run(later=1, **with_files(chain, on_order=cola(chain)["order_quantity"]))
    chain.run(later=2, **with_files(chain, on_hand=0))
    assert cola(chain)["on_order"] == 0
    assert chain.table("orders", store="Hill", item="Cola")["placed_in_page"].item() > 0


def test_it_counts_in_a_partitioned_run_and_ends_with_its_delivery_date(chain):
    assert "before the order" in place(chain, arrives=str(week(LAST))).json()["detail"]
    units = cola(chain)["order_quantity"]
    place(chain, arrives=str(week(LAST + 2))).raise_for_status()
    chain.run(later=1, **{"compute.memory_gb": 0.00005})
    assert cola(chain)["placed_in_page"] == units
    chain.run(later=2)
    assert (cola(chain)["on_order"], chain.get("/orders")["placed"]) == (0, [])


def test_an_hourly_order_that_arrives_on_its_own_day_counts(tmp_path):
    hours = pl.datetime_range(datetime(2024, 1, 1), datetime(2024, 1, 22, 8), "1h", eager=True)
    settings = {"frequency": "hourly", "hierarchy": {}, "models": ["structural"], "orders": {"lead_time": 4}}
    (tmp_path / "first").mkdir()
    file = write_dataset(
        tmp_path / "first", pl.DataFrame({"date": hours, "units": 5}), horizon=12, **settings
    )
    run_pipeline(load_dataset(file))
    shop = Week(tmp_path / "first", tmp_path / "second")
    (order,) = shop.get("/orders")["suppliers"]
    placed = shop.post("/orders/placed", supplier="", seen=order["mark"], arrives="2024-01-22").json()
    assert placed["arrives"] == "2024-01-22T13:00"
    shop.revise()
    assert shop.table("orders")["placed_in_page"].item() == order["units"] > 0


def test_a_warehouses_order_is_placed_and_its_deliveries_are_not(chain):
    (chain.folder / "central.csv").write_text("item,on_hand\nCola,50\nWine,500\n")
    settings = {"orders.warehouse": {"name": "Central", "lead_time": 1, "stock": {"path": "central.csv"}}}
    chain.run(**settings)
    central = {"store": "Central", "item": "Cola"}
    change(chain, 1200, node=central, is_warehouse=True).raise_for_status()
    assert chain.get("/orders/line", central, is_warehouse=True)["projection"]
    sending = next(one for one in chain.get("/orders")["suppliers"] if one["from_warehouse"])
    assert place(chain, supplier="Central", seen=sending["mark"]).status_code == 400
    place(chain).raise_for_status()
    chain.revise()
    assert chain.table("orders").filter(pl.col("placed_in_page") > 0, item="Cola")[
        "store", "placed_in_page"
    ].rows() == [("Central", 1200)]
