"""`check` doubts a hand-written dataset file that misreads the sales."""

from pathlib import Path

import pytest
import yaml

from shelfcast.cli import main
from tests.data.draft.drafting import EXPORTS

MONEY = {"path": "money_as_units.csv", "date": "orderdate", "quantity": "sales"}
SHOP = {"path": "shopify.csv", "date": "created at", "quantity": "lineitem quantity"}


def checked(capsys, sales, keys, frequency="daily", **more):
    """The exit code, and what was printed."""
    settings = {
        "name": "shop",
        "frequency": frequency,
        "horizon": 3,
        "sales": sales | {"path": str(EXPORTS / sales["path"])},
        "hierarchy": {"product": keys} if keys else {},
    }
    Path("shop.yaml").write_text(yaml.safe_dump(settings | more))
    return main(["check", "shop.yaml"]), " ".join("".join(capsys.readouterr()).split())


@pytest.mark.parametrize(
    ("sales", "keys", "more", "said"),
    [
        (
            MONEY,
            ["productcode"],
            {"frequency": "monthly"},
            ["'SALES' looks like money", "`quantity: quantityordered`"],
        ),
        (
            {"path": "no_quantity_column.csv", "quantity": "transaction"},
            ["item"],
            {},
            ["'Transaction' looks like an identifier", "`count_lines: true`"],
        ),
        (
            {"path": "column_per_product.csv", "quantity": "ax1"},
            ["weekday name"],
            {},
            ["'Weekday Name' goes by the date", "only 'AX1' is read", "`sales.item_columns`"],
        ),
        (
            {"path": "holiday_as_product.csv", "quantity": "sales"},
            ["stateholiday"],
            {},
            ["'StateHoliday' goes by the date", "`drivers.known`"],
        ),
        (SHOP, ["subtotal"], {}, ["The key 'Subtotal' looks like an amount"]),
        ({"path": "no_quantity_column.csv", "count_lines": True}, ["transaction"], {}, ["numbers receipts"]),
        (SHOP, ["name"], {}, ["150 rows make 149 series", "'name' has 149 values"]),
        (
            {"path": "shopify.csv", "date": "created at", "count_lines": True},
            ["lineitem name"],
            {},
            ["`quantity: lineitem quantity`"],
        ),
        (
            {"path": "fuel_price.csv", "quantity": "weekly_sales"},
            ["store"],
            {"frequency": "weekly", "drivers": {"price": "fuel_price"}},
            ["The price 'Fuel_Price'", "`drivers.past`"],
        ),
    ],
)
def test_a_wrong_reading_is_not_called_ready(capsys, sales, keys, more, said):
    code, printed = checked(capsys, sales, keys, **more)
    assert (code, [part for part in ["may be misread", *said] if part not in printed]) == (0, [])


def test_a_right_reading_is_ready_and_shows_its_largest_series(capsys):
    _, printed = checked(capsys, MONEY | {"quantity": "quantityordered"}, ["productcode"], "monthly")
    assert ("is ready" in printed, "Largest 'P1' 892 'P2' 862 'P0' 841" in printed) == (True, True)


@pytest.mark.parametrize("severity", [{}, {"personal_key": "error"}])
def test_a_key_of_people_is_named_without_its_values(capsys, severity):
    settings = {"drivers": {"price": "lineitem price"}, "validation": {"severity": severity}}
    _, printed = checked(capsys, SHOP, ["billing name"], **settings)
    assert ("'billing name' seems to be about people" in printed, "Buyer" in printed) == (True, False)


@pytest.mark.parametrize(
    ("severity", "code", "verdict"), [("note", 0, "is ready"), ("error", 2, "has errors")]
)
def test_a_doubt_follows_its_severity(capsys, severity, code, verdict):
    validation = {"severity": {"quantity_like_money": severity}}
    found, printed = checked(capsys, MONEY, ["productcode"], "monthly", validation=validation)
    assert (found, verdict in printed, "looks like money" in printed) == (code, True, True)
