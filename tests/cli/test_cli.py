import csv
import subprocess
import sys

import openpyxl
import polars as pl
import pytest

from shelfcast.cli import main
from tests.shop import week, weekly_sales, write_dataset


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    file = write_dataset(tmp_path_factory.mktemp("cli"), weekly_sales(20), models=["tsb"])
    assert main(["run", str(file)]) == 0
    assert main(["run", str(file), "--cutoff", str(week(15)), "--set", "quantiles=[0.975]"]) == 0
    return str(file)


def test_export_takes_the_latest_cutoff_unless_told(shop, tmp_path):
    out = tmp_path / "out.parquet"
    assert main(["export", shop, "--out", str(out)]) == 0
    assert pl.read_parquet(out)["cutoff"][0] == week(19)
    assert main(["export", shop, "--cutoff", str(week(15)), "--out", str(out)]) == 0
    assert pl.read_parquet(out).columns[-3:] == ["mean", "p97_5", "unlisted_mean"]


def test_no_command_writes_over_a_source_or_into_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for folder in ("drop/2024", "far", "lake/a"):
        (tmp_path / folder).mkdir(parents=True)
    for link, target in {
        "drop/far": "../far",
        "way": "drop",
        "link.csv": "sales.csv",
        "plan.csv": "real.csv",
    }.items():
        (tmp_path / link).symlink_to(target)
    (tmp_path / "page.html").symlink_to("dataset.yaml")
    file = write_dataset(
        tmp_path,
        weekly_sales(3),
        plan={"path": "plan.csv"},
        attributes=[{"path": "drop"}, {"path": "lake/**/s*"}],
        drivers={"known": ["promo"]},
        orders={"lead_time": 1, "stock": {"path": "stock.xlsx"}},
    )

    def refused(*command):
        assert main([*map(str, command)]) == 2
        return "Choose another --out" in capsys.readouterr().err

    read = "sales.csv link.csv real.csv stock.xlsx drop/new/x.csv way/2024/x.csv far/x.csv lake/a/b/s.csv"
    assert all(refused("export", file, "--out", out) for out in read.split())
    unread = "out.csv drop/_out/x.csv lake/a/x.csv drop2/x.csv"
    assert not any(refused("export", file, "--out", out) for out in unread.split())
    assert refused("export", file, "--supplier", "A", "--out", "stock.xlsx")
    assert [refused("report", file, "--out", out) for out in ("page.html", "lake/s.html", "drop/r.html")] == [
        True,
        True,
        False,
    ]
    assert refused("init", "sal*", "--out", "sales.yaml")
    assert refused("init", "sales.csv", "--out", "link.csv")


def test_a_workbook_keeps_text_as_text(shop, tmp_path):
    assert main(["export", shop, "--table", "series", "--out", str(tmp_path / "out.xlsx")]) == 0
    header, *cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active["E"]
    assert header.value == "item"
    assert {(cell.value, cell.data_type) for cell in cells} == {
        (item, "s") for item in ("007", "7", "a/b", "=1+1")
    }


def test_a_csv_holds_no_formula(shop, tmp_path):
    assert main(["export", shop, "--out", str(tmp_path / "out.csv")]) == 0
    with (tmp_path / "out.csv").open(encoding="utf-8-sig") as file:
        assert {row["item"] for row in csv.DictReader(file)} == {"", "007", "7", "a/b", "'=1+1"}


def test_a_run_ends_with_a_summary_and_store_is_relative_to_the_shell(shop, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["run", shop, "--store", "here"]) == 0
    summary = capsys.readouterr().out
    for text in ("5 smooth", "2, of 2 + 3 stores", "against seasonal naive", str(tmp_path / "here" / "shop")):
        assert text in summary


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.yaml"], "Cannot read the dataset file missing.yaml"),
        (["run", "SHOP", "--set", "preset"], "write KEY=VALUE"),
        (["run", "SHOP", "--set", "horizon.x=1"], "has no settings inside it"),
        (["run", "SHOP", "--cutoff", "../x"], "is not a date"),
        (["run", "SHOP", "--store", "SHOP"], "Cannot write to the store"),
        (["export", "SHOP", "--out", "out.pdf"], "End its name with .parquet, .csv, .xlsx"),
        (["export", "SHOP", "--cutoff", "2020-01-06", "--out", "out.csv"], "has no forecast for 2020-01-06"),
        (["up", "--port", "99999"], "Cannot listen on port 99999"),
    ],
)
def test_a_mistake_exits_2_with_a_message(shop, capsys, arguments, message):
    assert main([shop if word == "SHOP" else word for word in arguments]) == 2
    assert message in capsys.readouterr().err


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "shelfcast", "--help"], capture_output=True, text=True
    )
    assert "export" in done.stdout
    assert not [name for name in ("numpy", "polars", "pydantic", "airflow") if name in done.stderr]
