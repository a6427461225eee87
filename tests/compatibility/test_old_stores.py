"""Stores that earlier releases wrote, moved to another folder. Columns and fields may be added, no more."""

import json
import re
import shutil
import tarfile
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shelfcast.core.config import load_dataset
from tests.compatibility.make import CUTOFFS, command, review_client
from tests.shop import read_table

VERSIONS = [1]


@pytest.fixture(scope="module", params=VERSIONS, ids="v{}".format)
def unpacked(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    with tarfile.open(Path(__file__).with_name(f"v{request.param}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(params=CUTOFFS)
def file(request, unpacked, tmp_path, monkeypatch):
    """A dataset file, with a copy of its store that the test may write to."""
    monkeypatch.delenv("SHELFCAST_STORE", raising=False)
    return shutil.copytree(unpacked / request.param, tmp_path / "moved") / f"{request.param}.yaml"


def export(file, table, *flags):
    command("export", file, "--table", table, "--out", out := file.with_name("out.parquet"), *flags)
    return pl.read_parquet(out)


def expected(file, folder, table):
    return pl.read_parquet(file.parent / "expected" / folder / f"{table}.parquet")


def report(file, *flags):
    command("report", file, "--out", out := file.with_name("out.html"), *flags)
    return out.read_text()


def facts(page):
    return json.loads(re.search(r'id="facts">(.*?)</script>', page)[1])


def assert_same(found, old, **tolerance):
    assert_frame_equal(found.select(old.columns), old, check_exact=not tolerance, **tolerance)


def known_fields(found, old):
    if isinstance(old, dict):
        return {name: known_fields(found[name], one) for name, one in old.items()}
    if isinstance(old, list):
        return [known_fields(*pair) for pair in zip(found, old, strict=True)]
    return pytest.approx(found) if isinstance(old, float) else found


def test_every_table_is_exported_as_it_was(file):
    tables = [(one.parent.name, one.stem) for one in file.parent.glob("expected/2*/*.parquet")]
    assert len(tables) >= 26
    for cutoff, table in tables:
        assert_same(export(file, table, "--cutoff", cutoff), expected(file, cutoff, table))
    for cutoff in {cutoff for cutoff, _ in tables}:
        assert_same(
            export(file, "forecasts", "--cutoff", cutoff, "--issued"), expected(file, cutoff, "forecasts")
        )


def test_the_reports_show_the_forecast_its_what_if_and_the_backtest(file):
    first, second, _ = CUTOFFS[file.stem]
    for cutoff in (first, second):
        page = report(file, "--cutoff", cutoff)
        total = expected(file, cutoff, "forecasts").filter(level="total")["mean"].sum()
        assert f"{total:,.0f}" in page.partition('id="facts"')[0]
        assert (facts(page)["cutoff"], facts(page)["state"]) == (cutoff, "published")
        assert ("What if: other.csv" in page) == (cutoff == second)
    assert f"{file.stem}: backtest up to {second}" in report(file, "--backtest")


def test_the_review_routes_give_the_same_figures(file):
    client, base = review_client(file.parent), f"/api/datasets/{file.stem}"
    routes = json.loads((file.parent / "expected/routes.json").read_text())
    assert routes[base] == {"latest": CUTOFFS[file.stem][1], "cutoffs": CUTOFFS[file.stem][:2]}
    for path, old in routes.items():
        assert known_fields(client.get(path).raise_for_status().json(), old) == old, path
    download = client.get(f"{base}/download", params={"level": "store"}).content
    assert_same(pl.read_csv(download), pl.read_csv(file.parent / "expected/download.csv"))
    assert facts(client.get(f"{base}/report").text)["cutoff"] == CUTOFFS[file.stem][1]


def test_a_what_if_on_an_old_run_finds_the_true_lift(file):
    cutoff = CUTOFFS[file.stem][1]
    shutil.rmtree(Path(load_dataset(file).store, file.stem, "what_ifs"))  # or export might find the old one
    command("what-if", file, "--plan", file.with_name("other.csv"))
    table = export(file, "what_if")
    old = expected(file, cutoff, "what_if")
    assert_same(table, old.select(pl.exclude(pl.Float32, pl.Float64), "published_mean"), rel_tol=1e-6)
    assert export(file, "uplift")["uplift"][0] == pytest.approx(table.filter(level="total")["uplift"].sum())
    item = table.filter(level="item", item="007")
    assert (item["mean"] / item["published_mean"]).max() == pytest.approx(2, rel=0.15)  # as was planted
    assert_same(read_table(file), expected(file, cutoff, "forecasts"))


def test_a_later_run_publishes_and_scores_the_old_forecasts(file):
    first, second, later = CUTOFFS[file.stem]
    command("run", file, "--cutoff", later, "--set", "models=[lightgbm]")
    assert set(read_table(file)["cutoff"].cast(pl.String)) == {later}
    for table in ("track_record", "override_record"):
        old = expected(file, "later", table)
        found = read_table(file, table)
        if table == "track_record":
            found = found.filter(pl.col("metric").is_in(old["metric"].to_list()))
        assert_same(found, old, rel_tol=1e-5)

    sales = pl.read_csv(file.with_name("sales.csv"), columns=["date", "units"], try_parse_dates=True)
    sold = sales.group_by("date").agg(pl.sum("units"))
    card = review_client(file.parent).get(f"/api/datasets/{file.stem}/node").json()
    scores = read_table(file, "track_record").filter(level="total", metric="wape")
    for cutoff, wape, earlier in zip((first, second), scores["value"], card["earlier"], strict=True):
        total = expected(file, cutoff, "forecasts").filter(level="total").join(sold, "date").sort("date")
        assert wape == pytest.approx((total["mean"] - total["units"]).abs().sum() / total["units"].sum())
        assert earlier["mean"] == pytest.approx(total["mean"].to_list(), rel=1e-5)


def test_its_assortment_adds_only_its_launches(file):
    parts = export(file, "explanation").filter(pl.col("mean") > 0)
    assert parts.height and parts.filter(level=parts["level"][-1])["part/assortment"].min() > -1e-4
