import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from shelfcast.core.errors import UserError
from tests.shop import SETTINGS, Ingestion, item_sales, week, weekly_sales

NAN = np.nan


def rows(*lines, columns=("date", "item", "units")):
    return pl.DataFrame([(week(n), *rest) for n, *rest in lines], list(columns), orient="row")


def test_csv_parquet_and_a_folder_of_shuffled_parts_give_one_panel(tmp_path):
    sales, settings = weekly_sales(12), {"hierarchy": SETTINGS["hierarchy"], "drivers": {"price": "price"}}
    (tmp_path / "drops").mkdir()
    shuffled = sales.sample(fraction=1, shuffle=True, seed=1)
    shuffled.head(100).write_csv(tmp_path / "drops" / "a.csv")
    shuffled.slice(100).write_parquet(tmp_path / "drops" / "b.parquet")
    expected = Ingestion(tmp_path, sales, **settings)
    assert expected.panel.sales[0].sum() == sales["units"].sum()
    for path, content in (("sales.parquet", sales), ("drops", None), ("drops/*.*", None)):
        found = Ingestion(tmp_path, content, sales={"path": path}, **settings)
        assert found.series.equals(expected.series)
        assert found.panel.to_frame().equals(expected.panel.to_frame())


def test_keys_are_text(tmp_path):
    text = "date,item,units\n" + "".join(f"2023-01-02,{item},1\n" for item in ("007", "7", "NA", "7.0"))
    assert Ingestion(tmp_path, text).series["item"].to_list() == ["007", "7", "7.0", "NA"]


def test_absent_is_not_always_zero(tmp_path):
    found = Ingestion(tmp_path, rows((0, "a", 5), (1, "b", 2), (3, "a", 1), (4, "b", 3)))
    # b does not exist in week 0, and nothing at all is recorded in week 2.
    assert_array_equal(found.bottom.demand, [[5, 0, NAN, 1, 0], [NAN, 2, NAN, 0, 3]])
    assert_array_equal(found.panel.demand[0], [5, 2, NAN, 1, 3])


def test_a_stock_out_is_masked_and_not_missed_from_the_total(tmp_path):
    sales = item_sales([week(n) for n in range(4)], [4, 6, 0, 5], stock=[True, True, False, True])
    found = Ingestion(tmp_path, sales, drivers={"in_stock": "stock"})
    assert_array_equal(found.panel.demand, [[4, 6, 5, 5], [4, 6, NAN, 5]])


def test_lines_are_summed_and_returns_netted_down_to_zero(tmp_path):
    found = Ingestion(tmp_path, rows((0, "a", 5), (0, "a", 2), (1, "a", 3), (1, "a", -1), (2, "a", -4)))
    assert found.bottom.sales.tolist() == [[7, 2, 0]]
    assert found.findings == {"returns": 2, "repeated_lines": 2}


def test_attribute_tables_supply_keys_and_features(tmp_path):
    (tmp_path / "products.csv").write_text("sku,item,brand,grams\n1,tea,x,50\n2,tea,y,50\n3,jam,z,200\n")
    sales = rows((0, 1, 1), (0, 2, 10), (0, 3, 100), (0, 4, 1000), columns=("date", "code", "units"))
    found = Ingestion(tmp_path, sales, attributes=[{"path": "products.csv", "rename": {"sku": "code"}}])
    assert found.series.rows() == [("(unknown)", None), ("jam", "200"), ("tea", "50")]
    assert found.bottom.sales.tolist() == [[1000], [100], [11]]
    assert_array_equal(found.bottom.static["grams"].values, [NAN, 200, 50])
    assert found.findings == {"unmatched": 1}


def test_a_repeated_attribute_row_does_not_multiply_sales(tmp_path):
    (tmp_path / "items.csv").write_text("item,brand\na,x\na,x\n")
    found = Ingestion(tmp_path, rows((0, "a", 3)), attributes=[{"path": "items.csv"}])
    assert (found.bottom.sales.tolist(), found.findings) == ([[3]], {})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,item,units\n", "has a header but no rows"),
        ("date,item,unit\n2023-01-02,a,1\n", "no column 'units'. Did you mean 'unit'?"),
        ("date,itme,units\n2023-01-02,a,1\n", "no column 'item'. Did you mean 'itme'?"),
        ("date,item,units,units\n2023-01-02,a,1,2\n", "2 columns named 'units'"),
        ("date,item,units\nsoon,a,1\n", "line 2: 'soon'"),
        (b"PAR1 cut short", "cannot be read"),
        (None, "No data file was found"),
    ],
)
def test_an_unusable_file_is_explained(tmp_path, content, message):
    with pytest.raises(UserError) as error:
        Ingestion(tmp_path, content)
    assert "sales.csv" in str(error.value)
    assert message in str(error.value)


def test_an_item_that_stays_out_of_stock_leaves_the_total(tmp_path):
    sales = item_sales([week(n) for n in range(30)], [9, 9] + 28 * [0], stock=[True, True] + 28 * [False])
    assert Ingestion(tmp_path, sales, drivers={"in_stock": "stock"}).panel.demand[0].tolist() == 15 * [
        9
    ] + 15 * [0]
