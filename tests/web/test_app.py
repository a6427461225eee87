import io
import json

import openpyxl
import polars as pl
import pytest
from fastapi import Header, HTTPException
from fastapi.testclient import TestClient

from shelfcast.results import review_cards
from shelfcast.store.folder import FolderStore
from shelfcast.web.app import create_app
from shelfcast.web.library import Library
from tests.shop import forecast, read_table, week, weekly_sales, write_dataset

SALES = weekly_sales(30)
SETTINGS = {"models": ["tsb", "naive"], "drivers": {"known": ["promo"]}}
NODE = {"state": "south", "store": "s4", "category": "c1", "item": "=1+1"}


def login(user: str | None = Header(None)):
    if user is None:
        raise HTTPException(401)
    return user


def get_paths(app):
    paths = [path for path, methods in app.openapi()["paths"].items() if "get" in methods]
    assert len(paths) > 15
    return [path.format(name="shop", file="main.js") for path in paths]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("web")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(review_cards, "_CELLS", 500)
        for cutoff in (27, 28, 29):
            file, run = forecast(folder, SALES, week(cutoff), **SETTINGS)
    write_dataset(folder, None, "empty.yaml", name="empty")
    app = create_app(Library(folder, lambda name: None), login, lambda user, name: user in ("admin", name))
    client = TestClient(app, headers={"user": "admin"})
    client.file, client.run = file, run
    return client


def get(client, route, node=None, **query):
    return client.get(
        f"/api/datasets/shop{route}", params=query | ({} if node is None else {"node": json.dumps(node)})
    )


def test_every_route_needs_a_login_and_each_dataset_its_access(client):
    paths = get_paths(client.app)
    assert {TestClient(client.app).get(path).status_code for path in paths} == {401}
    assert {client.get(path).status_code for path in paths if "orders" not in path} == {200}
    assert {client.get(path, headers={"user": "empty"}).status_code for path in paths if "shop" in path} == {
        403
    }
    assert client.get("/api/datasets", headers={"user": "empty"}).json() == {"datasets": ["empty"]}


def test_a_node_has_its_history_forecast_and_earlier_forecasts_and_reads_no_table(client, monkeypatch):
    keys, read = [], FolderStore.read
    monkeypatch.setattr(FolderStore, "read", lambda store, key: keys.append(key) or read(store, key))
    card = get(client, "/node", NODE, cutoff=str(week(28))).json()
    assert (sum("cards-" in key for key in keys), [key for key in keys if "tables" in key]) == (3, [])

    sales, table = SALES.filter(**NODE), read_table(client.file, cutoff=str(week(28))).filter(**NODE)
    assert [*card["sales"], *card["since"].values()] == sales["units"].to_list()
    assert card["drivers"][0]["values"][:30] == sales["promo"].to_list()
    assert (card["mean"], card["quantiles"]["p95"]) == (
        pytest.approx(table["mean"].to_list(), rel=1e-5),
        table["p95"].to_list(),
    )
    (earlier,) = card["earlier"]
    assert earlier["mean"] == pytest.approx(
        read_table(client.file, cutoff=str(week(27))).filter(**NODE)["mean"].to_list(), rel=1e-5
    )
    assert card["class"] == read_table(client.file, "series", str(week(28))).filter(**NODE)["class"][0]
    assert sum(card["models"].values()) == pytest.approx(1, rel=1e-4)
    assert (card["parents"][0], len(card["parents"]), card["splits"]) == ({}, 4, [])


def test_drilling_down_and_searching_list_the_largest_first(client):
    assert get(client, "/node").json()["splits"][:2] == ["category", "state"]
    below = get(client, "/nodes", {"state": "south"}, level="store/item").json()
    volumes = [one["forecast"] for one in below["nodes"]]
    assert (below["count"], volumes) == (8, sorted(volumes, reverse=True))
    assert sum(volumes) == pytest.approx(get(client, "/node", {"state": "south"}).json()["forecast"])
    assert [one["node"] for one in get(client, "/nodes", search="S4 1+").json()["nodes"]] == [NODE]
    for word in ("7", "007"):
        assert get(client, "/nodes", search=f"s4 {word}").json()["nodes"][0]["node"]["item"] == word


def test_only_a_csv_that_is_asked_for_with_a_byte_order_mark_has_one(client):
    plain = get(client, "/download").content
    assert plain.startswith(b"cutoff,")
    assert get(client, "/download", bom=True).content == b"\xef\xbb\xbf" + plain
    assert get(client, "/download", bom=True, format="xlsx").content.startswith(b"PK")


def test_a_download_is_the_selection_with_text_as_text(client):
    table = pl.read_csv(get(client, "/download", {"state": "south"}, level="store").content)
    assert table.group_by("level", maintain_order=True).len().rows() == [("state", 3), ("store", 6)]
    assert set(pl.read_csv(get(client, "/download", NODE).content)["item"]) == {"'=1+1"}
    sheet = openpyxl.load_workbook(
        io.BytesIO(get(client, "/download", search="1+1 s4", format="xlsx").content)
    ).active
    assert [(cell.value, cell.data_type) for cell in sheet["F"][1:]] == 3 * [("=1+1", "s")]


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("empty/node", 404),
        ("nowhere", 404),
        ("shop/node?cutoff=1999-01-04", 404),
        ("shop/node?cutoff=../empty", 422),
        (f"shop/node?cutoff={week(29)}&run=../x", 422),
        (f"shop/node?cutoff={week(29)}&run=1T1-a", 404),
        ('shop/node?node={"store":"s0"}', 404),
        ("shop/node?node=[1]", 400),
        ("shop/nodes?level=aisle", 400),
        ("shop/download?format=pdf", 422),
    ],
)
def test_a_wrong_address_gets_a_reason(client, path, status):
    response = client.get(f"/api/datasets/{path}")
    assert (response.status_code, "detail" in response.json()) == (status, True)
