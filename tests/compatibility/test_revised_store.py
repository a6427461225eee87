"""A store with orders, overrides and a revision, as an earlier release wrote it."""

import json
import shutil
import tarfile

import polars as pl
import pytest

from tests.compatibility.make import command
from tests.compatibility.make_revised import ARCHIVE, DATASETS, editor
from tests.compatibility.test_old_stores import assert_same, expected, export, known_fields, report
from tests.shop import read_table


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(folder := tmp_path_factory.mktemp("revised"), filter="data")
    return folder


@pytest.fixture(params=DATASETS)
def file(request, unpacked, tmp_path, monkeypatch):
    monkeypatch.delenv("SHELFCAST_STORE", raising=False)
    return shutil.copytree(unpacked / request.param, tmp_path / "moved") / "shop.yaml"


def answers(file, name):
    return json.loads((file.parent / "expected" / name / "answers.json").read_text())


@pytest.mark.parametrize("name", ["original", "revision"])
def test_every_table_and_the_report_are_as_they_were(file, name):
    run = "--run", answers(file, name)["run_id"]
    tables = [one.stem for one in file.parent.glob(f"expected/{name}/*.parquet")]
    assert len(tables) == 11
    for table in tables:
        assert_same(export(file, table, *run), expected(file, name, table))
    orders, page = expected(file, name, "orders")["order_quantity"], report(file, *run)
    assert f"{orders.sum():,.0f} units" in page and f"<strong>{orders.max():,.0f}</strong>" in page


def test_every_view_of_the_page_opens(file):
    client, routes = editor(file.parent), ("summary", "exceptions", "notes", "grid", "record", "discounts")
    found = {one: client.get(f"/api/datasets/shop/{one}").raise_for_status().json() for one in routes}
    assert "one_offs" in {one["kind"] for one in found["exceptions"]["exceptions"]}
    total = read_table(file).filter(level="total")["mean"].to_list()
    assert found["grid"]["nodes"][0]["mean"] == pytest.approx(total, rel=1e-3)
    assert "Run its cutoff again" in client.get("/api/datasets/shop/orders").json()["detail"]


def test_the_pages_overrides_are_listed_and_the_revision_can_be_taken_back(file):
    old = answers(file, "revision")["overrides"]
    assert known_fields(editor(file.parent).get("/api/datasets/shop/overrides").json(), old) == old
    command("rollback", file, "--revision")
    assert_same(read_table(file, "orders"), expected(file, "original", "orders"))


def test_another_revision_keeps_the_orders_of_the_run_that_it_revises(file):
    command("revise", file)
    tables = read_table(file, "orders"), expected(file, "revision", "orders")
    found, old = (one.sort("store", "item") for one in tables)
    # Another processor may order two nearly equal paths the other way round, which moves a quantile a little.
    drawn = ["safety_stock", "order_up_to", "order_quantity"]
    assert_same(found, old.drop(drawn), rel_tol=1e-5)
    assert_same(found, old.select(drawn), rel_tol=0.02, abs_tol=old["pack_size"].max())
    assert (found["order_quantity"] == old["order_quantity"]).mean() >= 0.9


def test_a_later_run_scores_the_revision(file):
    command("run", file, "--override-gate")
    assert read_table(file, "orders")["order_quantity"].sum() > 0
    assert set(read_table(file, "override_record")["override_reason"]) == {"Fair"}
    assert read_table(file, "override_record").height == 2


def test_the_revision_is_the_issued_forecast_and_outlasts_a_rerun_and_a_prune(file):
    cutoff = str(read_table(file)["cutoff"][0])
    command("run", file, "--cutoff", cutoff, "--override-gate")
    command("prune", file, "--older-than", "0")
    assert_same(export(file, "orders", "--cutoff", cutoff, "--issued"), expected(file, "revision", "orders"))


def test_its_assortment_moved_no_other_item(file):
    ended_or_new = pl.col("mean").eq(0) | pl.col("part/level").eq(0)
    parts = export(file, "explanation").drop_nulls(["store", "item"])
    others = parts.remove(ended_or_new.any().over("store", "item"))
    assert others.height and others["part/assortment"].abs().max() < 1e-4
