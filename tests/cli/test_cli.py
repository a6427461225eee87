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
