"""Plans as people write them: changes in percent, ranges of dates, and whole categories or brands."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.partitions import series_partitions
from shelfcast.artifacts.series import load_hierarchy, load_panel, load_series
from shelfcast.core.config import DriverTable, load_dataset
from shelfcast.data.prepare.drivers.what_if_plan import read_plan
from shelfcast.data.read.findings import Findings
from shelfcast.stages.ingest.fetching import checksumming_fetch
from shelfcast.workflows.in_process import ingest
from tests.shop import Ingestion, week, write_dataset

ITEMS = {"cola": ("drinks", "Acme"), "soda": ("drinks", "Best"), "gum": ("sweets", "Acme")}
SALES = pl.DataFrame(
    [(week(n), s, c, i, 5, 2.0, 0) for n in range(10) for s in "NS" for i, (c, _) in ITEMS.items()],
    ["date", "store", "category", "item", "units", "price", "promo"],
    orient="row",
)
SETTINGS = {
    "hierarchy": {"location": ["store"], "product": ["category", "item"]},
    "drivers": {"price": "price", "known": ["promo"]},
    "attributes": [{"path": "items.csv"}],
}
NONE = [np.nan] * 3


def day(number):
    """Counted from the first Monday of the horizon."""
    return week(10) + timedelta(number)


def with_files(folder, plan=""):
    (folder / "items.csv").write_text("item,brand\n" + "".join(f"{i},{b}\n" for i, (_, b) in ITEMS.items()))
    (folder / "plan.csv").write_text(plan.replace(" / ", "\n") + "\n")
    return SETTINGS | ({"plan": {"path": "plan.csv"}} if plan else {})


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Reads a what-if's file. It gives the values by driver and series, and the examples by check."""
    folder = tmp_path_factory.mktemp("plans")
    run = Ingestion(folder, SALES, **with_files(folder)).run

    def plan(text):
        with_files(folder, text)
        findings, series = Findings(), run.read(INGEST.series)
        source, fetch = (
            DriverTable(path=str(folder / "plan.csv")),
            checksumming_fetch(run.dataset, run.connections, {}),
        )
        reading, numbering = run.read(INGEST.reading), run.read(INGEST.numbering)
        found = read_plan(run.dataset, source, fetch, reading, series, numbering, findings)
        names = (series["store"] + " " + series["item"]).to_list()
        by_name = {driver: dict(zip(names, one, strict=True)) for driver, one in found.items()}
        return by_name, dict(findings.to_frame().select("check", "examples").rows())

    return plan


def assert_only(found, expected):
    for name, values in found.items():
        assert_allclose(values, expected.get(name, expected.get(name[2:], NONE)), rtol=1e-6, err_msg=name)


def test_a_change_in_percent_for_a_brand(read):
    plan, findings = read(f"date,brand,price / {day(7)},acme,-20%")
    assert_only(plan["price"], dict.fromkeys(["cola", "gum"], (np.nan, -0.8, np.nan)))
    assert not findings


@pytest.mark.parametrize(
    ("rows", "expected", "checks"),
    [
        (f"{day(0)},{day(13)},-20%", [-0.8, -0.8, np.nan], []),
        (f"{day(3)},{day(8)},-35%", [-0.8, -0.9, np.nan], []),  # four days of a week, and then two
        (f"{day(-30)},{day(6)},+10%", [-1.1, np.nan, np.nan], []),
        (f"{day(7)},,1.5", [np.nan, 1.5, 1.5], []),
        (f"{day(7)},9999-12-31,1.5", [np.nan, 1.5, 1.5], []),
        ("2023-W12,2023-W12,1.5", [np.nan, 1.5, np.nan], []),
        (f"{day(3)},{day(8)},1.5", [1.5, np.nan, np.nan], ["part_of_period"]),
        (f"{day(0)},{day(1)},1 / cola,{day(2)},{day(6)},1.7", [1.5, np.nan, np.nan], []),
        (f"{day(0)},{day(20)},-10% / cola,{day(7)},{day(13)},-30%", [-0.9, -0.7, -0.9], []),
        (f"{day(0)},,3 / cola,{day(14)},,4", [3, 3, 4], []),
        (f"{day(0)},{day(13)},3 / cola,{day(7)},{day(20)},4", [3, np.nan, 4], ["unclear_overlap"]),
        (f"{day(0)},{day(6)},3 / cola,{day(0)},{day(6)},4", NONE, ["unclear_overlap"]),
        (f"{day(3)},{day(2)},1.5", NONE, ["backwards"]),
        (f"{day(0)},soon,1.5", NONE, ["unreadable_date"]),
        (f"{day(40)},{day(50)},1.5", NONE, []),
    ],
)
def test_ranges_count_to_the_day(read, rows, expected, checks):
    plan, findings = read(f"item,start,end,price / cola,{rows}")
    assert_only(plan["price"], {"cola": expected})
    assert list(findings) == checks


def test_a_range_under_other_names_whose_end_settles_the_date_format(read):
    plan, findings = read("Valid from,Valid to,promo / 03/03/2023,26/03/2023,1")
    assert_only(plan["promo"], dict.fromkeys(ITEMS, (1, 1, np.nan)))
    assert "assumed_column" in findings


@pytest.mark.parametrize(("header", "when"), [("date", day(0)), ("start,end", f"{day(0)},{day(6)}")])
def test_the_most_specific_row_wins_for_each_driver(read, header, when):
    rows = [
        "N,,cola,,1.25,",
        ",,,,-5%,0",
        ",drinks,,,-10%,1",
        ",drinks,,Acme,-20%,",
        ",sweets,,,3,",
        ",,gum,,4,",
    ]
    plan, findings = read(
        f"{header},store,category,item,brand,price,promo" + "".join(f" / {when},{r}" for r in rows)
    )
    prices = {"N cola": 1.25, "S cola": -0.8, "soda": -0.9, "gum": 4}
    assert_only(plan["price"], {name: [one, np.nan, np.nan] for name, one in prices.items()})
    assert_only(plan["promo"], {item: [item != "gum", np.nan, np.nan] for item in ITEMS})
    assert not findings


def test_an_unclear_overlap_names_both_lines_until_a_row_settles_it(read):
    text = f"date,category,brand,price / {day(0)},drinks,,-10% / {day(0)},,Acme,-20%"
    assert read(text)[1] == {"unclear_overlap": ["line 2: '-10%' against line 3: '-20%'"]}
    assert not read(f"{text} / {day(0)},drinks,Acme,-25%")[1]
    assert not read(text.replace("-20%", "-10%"))[1]


@pytest.mark.parametrize(("row", "check"), [(",Acme,", "unjoined"), (",,Nobody", "unplaced")])
def test_a_row_that_chooses_by_something_unknown_is_reported(read, row, check):
    assert list(read(f"date,item,maker,brand,price / {day(0)},{row},-20%")[1]) == [check]


def test_the_products_of_one_series_are_averaged_and_win_over_their_store(tmp_path):
    plan = f"start,end,store,item,promo / {day(0)},,N,,1 / {day(7)},,N,cola,1 / {day(7)},,N,soda,0"
    settings = with_files(tmp_path, plan) | {"hierarchy": {"location": ["store"], "product": ["category"]}}
    promo = Ingestion(tmp_path, SALES, **settings).bottom.known["promo"].values
    assert promo[:, -3:].tolist() == [[1, 0.5, 0.5], [1, 1, 1], [0, 0, 0], [0, 0, 0]]


def test_a_range_for_a_new_series_launches_it(tmp_path):
    plan = f"start,end,store,item,price / {day(7)},,N,tea,3 / {day(0)},,,cola,1"
    entries = Ingestion(tmp_path, SALES, **with_files(tmp_path, plan)).run.read(INGEST.assortment)
    assert entries.select("store", "item", "start", "_price").rows() == [("N", "tea", 1, 3)]


@pytest.mark.parametrize("memory", [1, 0.00004])
def test_the_datasets_plan_in_one_partition_and_in_several(tmp_path, memory):
    plan = f"start,end,store,brand,price / {day(3)},{day(13)},,Acme,-35% / {day(7)},,S,Acme,1"
    file = write_dataset(tmp_path, SALES, **with_files(tmp_path, plan), compute={"memory_gb": memory})
    run, found = ingest(load_dataset(file)), {}
    assert run.partitioned == (memory < 1)
    for part in series_partitions(run):
        series, prices = (
            load_series(part),
            load_panel(part).known["price"].values[load_hierarchy(part).bottom],
        )
        found |= zip(series["store"] + " " + series["item"], prices[:, -3:], strict=True)
    north, south = [1.6, 1.3, 2], [1.6, 1, 1]
    assert len(found) == 6
    assert_only(found, {"N cola": north, "N gum": north, "S cola": south, "S gum": south, "soda": [2, 2, 2]})
