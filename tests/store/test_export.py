import csv
import io
import tempfile
import tracemalloc
from datetime import date

import openpyxl
import polars as pl
import pytest

from shelfcast.core.errors import Unavailable
from shelfcast.store.export import encode_table
from shelfcast.store.purchase_order import purchase_order


def as_order(table):
    return purchase_order("shop-2024-01-01-Acme", "Acme", table.with_columns(order_date=date(2024, 1, 2)))


WRITERS = pytest.mark.parametrize("write", [lambda table: encode_table(table, ".xlsx"), as_order])


@WRITERS
def test_text_stays_text_and_a_long_one_costs_its_row_nothing(write):
    texts = ["=1+1", "{=A1}", "007", "http://127.0.0.1/", "<r>&</r>", " Köln ", 40_000 * "x"]
    sheet = openpyxl.load_workbook(io.BytesIO(write(pl.DataFrame({"item": texts, "units": 5})))).active
    cells = [row[0] for row in sheet.rows if row[1].value == 5]
    assert [(one.value, one.data_type, one.hyperlink) for one in cells] == [
        (text[:32_767], "s", None) for text in texts
    ]


@WRITERS
def test_a_workbook_does_not_hold_its_cells(write):
    table = pl.DataFrame({f"c{n}": range(3000) for n in range(6)})
    write(table.head(1))  # imports
    tracemalloc.start()
    try:
        write(table)
        assert tracemalloc.get_traced_memory()[1] < 1_500_000  # the cells would take twice this
    finally:
        tracemalloc.stop()


def test_a_number_that_excel_lacks_is_an_error_cell():
    content = encode_table(pl.DataFrame({"value": [float("nan"), float("inf")], "units": 5}), ".xlsx")
    sheet = openpyxl.load_workbook(io.BytesIO(content), data_only=True).active
    assert list(sheet.values)[1:] == [("#NUM!", 5), ("#DIV/0!", 5)]


def test_temporary_files_are_removed_and_a_lack_of_room_is_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    encode_table(table := pl.DataFrame({"a": [1]}), ".xlsx")
    tmp_path.rmdir()  # fails unless it is empty
    with pytest.raises(Unavailable, match="TMPDIR"):
        encode_table(table, ".xlsx")


def test_pythons_csv_module_reads_an_export():
    text = encode_table(pl.DataFrame({"store": ["Köln"]}), ".csv").decode()
    assert list(csv.DictReader(io.StringIO(text))) == [{"store": "Köln"}]
