from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from shelfcast.cli import main
from tests.data.draft.drafting import drafted
from tests.shop import week, weekly_sales


def test_init_then_check_on_a_european_export(capsys):
    sales = weekly_sales(20).with_columns(
        pl.col("date").dt.strftime("%d.%m.%Y"), Turnover=pl.col("units") * 2.5
    )
    dataset, doubts = drafted(
        sales.rename({"date": "Week Start", "units": "Qty"}), separator=";", decimal_comma=True
    )
    assert (dataset.sales.date, dataset.sales.quantity, dataset.sales.revenue) == (
        "week start",
        "qty",
        "turnover",
    )
    assert dataset.hierarchy == {"location": ["state", "store"], "product": ["category", "item"]}
    assert (dataset.frequency, dataset.drivers.price, dataset.drivers.known) == ("weekly", "price", ["promo"])
    assert len(doubts) == 1

    capsys.readouterr()
    assert main(["check", "sales.yaml"]) == 0
    report = " ".join(capsys.readouterr().out.split())
    for part in (
        "is ready to forecast",
        f"Units {sales['units'].sum():,}",
        "store/item 20",
        "5 smooth",
        "future values missing",
    ):
        assert part in report
    assert sorted(path.name for path in Path().iterdir()) == [
        ".shelfcast.schema.json",
        "sales.csv",
        "sales.yaml",
    ]


def test_till_lines_are_drafted_weekly_without_their_receipt_numbers():
    rng = np.random.default_rng(0)
    times = [datetime(2023, 1, 2) + timedelta(minutes=int(n)) for n in np.sort(rng.integers(0, 200_000, 500))]
    lines = {"receipt no": np.arange(500) // 2, "time": times, "shop id": rng.integers(40_000, 40_003, 500)}
    dataset, doubts = drafted(
        pl.DataFrame(lines | {"sku": rng.integers(0, 9, 500), "kpl": rng.integers(1, 4, 500)})
    )
    assert (dataset.frequency, dataset.sales.date, dataset.sales.quantity) == ("weekly", "time", "kpl")
    assert dataset.hierarchy == {"location": ["shop id"], "product": ["sku"]}
    assert any("`quantity` is a guess" in doubt for doubt in doubts)


def test_wide_layout_is_recognised():
    dataset, _ = drafted("part,2023-01,2023-02,2023-03\nx,1,2,3\ny,0,1,0\n")
    assert (dataset.sales.layout, dataset.frequency, dataset.keys) == ("wide", "monthly", ["part"])
    assert main(["check", "sales.yaml"]) == 0


def test_an_ambiguous_file_is_marked_and_check_refuses_it_until_it_is_settled(capsys):
    _, doubts = drafted("date,item,units\n" + "".join(f"01/{month:02}/2023,a,1\n" for month in range(1, 7)))
    assert any("date_format: day_first" in doubt for doubt in doubts)
    assert main(["check", "sales.yaml"]) == 2
    assert main(["check", "sales.yaml", "--set", "sales.date_format=day_first"]) == 0
    assert "6 monthly" in capsys.readouterr().out


def test_awkward_column_names_survive_the_yaml():
    rows = "".join(f"{week(n)},{n % 2},{item},5,1\n" for n in range(8) for item in "ab")
    dataset, _ = drafted('date,"store: #1, [x]",class,no,"note\nschedule: x"\n' + rows)
    assert (dataset.keys, dataset.sales.quantity) == (["store: #1, [x]", "class key"], "no")
    assert main(["check", "sales.yaml"]) == 0


def test_init_never_overwrites(capsys):
    drafted(weekly_sales(5))
    Path("sales.yaml").write_text("mine")
    assert main(["init", "sales.csv"]) == 2
    assert ("--out" in capsys.readouterr().err, Path("sales.yaml").read_text()) == (True, "mine")


def test_check_lists_errors_and_exits_2(capsys):
    drafted(weekly_sales(5))
    with Path("sales.csv").open("a") as file:
        file.write(f"{week(1)},north,s0,c0,7,lots,2,0\n")
    assert main(["check", "sales.yaml"]) == 2
    assert "line 102: 'lots'" in capsys.readouterr().err


def test_misleading_names_do_not_mislead():
    header = "month,wk,StoreNumber,ItemCode,unit_weight,sales,out_of_stock," + ",".join(
        f"MarkDown{n}" for n in range(7)
    )
    rows = [
        f"{week(n):%Y-%m},{week(n)},{s},{i},0.5,{n},0" + 7 * ",1"
        for n in range(12)
        for s in "12"
        for i in "89"
    ]
    dataset, doubts = drafted("\n".join([header, *rows, "Total"]))
    assert (dataset.sales.date, dataset.sales.quantity, dataset.keys) == (
        "wk",
        "sales",
        ["storenumber", "itemcode"],
    )
    assert (dataset.frequency, dataset.drivers.in_stock) == ("weekly", None)
    assert any("out-of-stock" in doubt for doubt in doubts)


def test_a_group_and_a_flag_under_unknown_names_are_pointed_out():
    dataset, doubts = drafted(weekly_sales(20).rename({"category": "assortiment", "promo": "actie"}))
    assert dataset.hierarchy["product"] == ["assortiment", "item"]
    assert ["taken for a group" in doubts[0], "'actie' marks promotions" in doubts[1]] == [True, True]
