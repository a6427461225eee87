"""From an export to a published forecast, with no edit to the draft."""

import io
from pathlib import Path

import polars as pl
import pytest

from shelfcast.cli import main
from shelfcast.workflows.check import check
from tests.data.draft.drafting import EXPORTS, drafted


def published():
    assert main(["run", "sales.yaml", "--set", "preset=fast"]) == 0
    assert main(["export", "sales.yaml", "--out", "out.parquet"]) == 0
    return pl.read_parquet("out.parquet")


@pytest.mark.parametrize(
    ("name", "frequency", "series", "units", "drivers"),
    [
        ("column_per_product", "daily", {"product": ["AX1", "BX2", "CX3"]}, 7958, []),
        ("money_as_units", "monthly", {"productcode": ["P0", "P1", "P2"]}, 2595, ["priceeach"]),
        ("no_quantity_column", "daily", {"item": ["Bun", "Soup", "Tart", "Tea"]}, 846, []),
        ("year_month_columns", "monthly", {"make": ["Alder", "Birch"]}, 7241, []),
        ("numeric_key", "daily", {"warengruppe": ["1", "2", "3"]}, 109_531.16, []),
        ("single_series", "daily", {}, 90_996, []),
        ("holiday_as_product", "daily", {"store": ["1"]}, 773_567, ["stateholiday"]),
        ("fuel_price", "weekly", {"store": ["1", "2", "3"]}, 3_239_485.5, []),
    ],
)
def test_an_export_is_forecast_as_drafted(name, frequency, series, units, drivers):
    dataset, _ = drafted((EXPORTS / f"{name}.csv").read_text())
    assert (dataset.frequency, dataset.keys, dataset.drivers.ahead) == (frequency, list(series), drivers)
    checked, forecasts = check(dataset), published()
    assert checked.units == pytest.approx(units)
    assert {key: sorted(forecasts[key].drop_nulls().unique()) for key in series} == series
    assert forecasts.filter(level="total")["mean"].mean() == pytest.approx(units / checked.periods, rel=0.25)


def test_no_buyer_is_printed_or_stored(capsys):
    dataset, _ = drafted((EXPORTS / "shopify.csv").read_text())
    assert (dataset.keys, dataset.sales.quantity) == (["lineitem name"], "lineitem quantity")
    assert main(["check", "sales.yaml"]) == 0
    assert published()["lineitem name"].drop_nulls().n_unique() == 3

    texts = [*capsys.readouterr()]
    for file in (one for one in Path().rglob("*") if one.is_file() and one.name != "sales.csv"):
        content = file.read_bytes()
        is_table = file.suffix == ".parquet"
        texts.append(str(pl.read_parquet(io.BytesIO(content)).rows()) if is_table else str(content))
    assert any("Blue Mug" in text for text in texts[2:])
    assert not any("Buyer 1" in text or "Made-up" in text for text in texts)
