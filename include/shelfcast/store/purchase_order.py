"""One supplier's order, as a table and as a workbook that can be sent."""

import io
import re
from typing import Any

import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.store.export import worksheet
from shelfcast.store.publishing import Publication

_TITLES = {
    "order_date": "Order date", "arrival_date": "Delivery date", "order_quantity": "Quantity",
    "pack_size": "Pack size", "packs": "Packs", "cost": "Unit cost", "value": "Value",
}  # fmt: skip
# The attributes by which a supplier knows an item.
_ITEM_NAME = re.compile(
    r"((item|product|article)[ _])?(description|name)|(supplier[ _])?sku|ean|gtin|upc|barcode"
)
_FIRST_ROW = 4  # of the lines' header
_MONEY = {"cost": {"num_format": "#,##0.00##"}, "value": {"num_format": "#,##0.00"}}


def supplier_lines(run: Publication, lines: pl.DataFrame) -> pl.DataFrame:
    """What a supplier is shown of these rows of `orders`: no forecast and no stock."""
    dataset = Dataset.model_validate(run.manifest["settings"])
    keys = [key for key in dataset.keys if key != "supplier" and key in lines and lines[key].count()]
    lines = lines.with_columns(packs=(pl.col("order_quantity") / pl.col("pack_size")).round())
    known = pl.read_parquet(io.BytesIO(run.file("ingest/series.parquet")))
    item = next((key for key in reversed(keys) if key not in dataset.store_keys), None)
    names = [one for one in known.columns if item and _ITEM_NAME.fullmatch(one) and one not in lines]
    if item and names:
        lines = lines.join(known.select(item, *names).unique(item, keep="first"), item, "left")
    return lines.select(*keys, *names, *(one for one in _TITLES if lines[one].count())).sort(
        "arrival_date", *keys
    )


def purchase_order(reference: str, supplier: str, lines: pl.DataFrame) -> bytes:
    from xlsxwriter.utility import xl_range

    buffer, timed = io.BytesIO(), isinstance(lines.schema["order_date"], pl.Datetime)
    with worksheet(buffer, lines, "Order", _FIRST_ROW + 1) as (book, sheet):

        def style(**properties: Any) -> Any:
            return book.add_format(properties)

        sheet.write(0, 0, "Purchase order", style(bold=True, font_size=16))
        sheet.write_row(1, 0, ["Supplier", supplier])
        sheet.write_row(2, 0, ["Reference", reference])
        for column, values in enumerate(lines):
            name = values.name
            title, align = _TITLES.get(name, name.capitalize()), "right" if name in _TITLES else "left"
            sheet.write(_FIRST_ROW, column, title, style(bold=True, bottom=1, align=align))
            longest = max(map(len, values.drop_nulls()), default=0) if values.dtype == pl.String else 0
            sheet.set_column(column, column, min(max(longest + 2, 16 if timed else 13), 50))
        styles = [style(**_MONEY[name]) if name in _MONEY else None for name in lines.columns]
        for number, row in enumerate(lines.iter_rows(), _FIRST_ROW + 1):
            for column, value in enumerate(row):
                sheet.write(number, column, value, styles[column])
        last = _FIRST_ROW + lines.height
        for column, values in enumerate(lines):
            total = style(bold=True, top=1, **_MONEY.get(values.name, {}))
            if values.name in ("order_quantity", "packs", "value"):
                cells = xl_range(_FIRST_ROW + 1, column, last, column)
                sheet.write_formula(last + 1, column, f"=SUM({cells})", total, round(float(values.sum()), 6))
            else:
                sheet.write(last + 1, column, None if column else "Total", total)
        sheet.freeze_panes(_FIRST_ROW + 1, 0)
        sheet.repeat_rows(_FIRST_ROW)
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
    return buffer.getvalue()
