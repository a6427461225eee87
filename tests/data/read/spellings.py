"""Write one table of sales in the many ways that people export it."""

import csv
import gzip
import io
import zipfile
from dataclasses import dataclass
from datetime import date

import xlsxwriter
import xlwt

DATES = {
    "iso": str,
    "day_first": lambda day: f"{day:%d/%m/%Y}",
    "month_first": lambda day: f"{day.month}/{day.day}/{day.year}",
    "dotted": lambda day: f"{day:%d.%m.%Y}",
    "named": lambda day: f"{day:%d %b %Y}",
    "iso_week": lambda day: f"{day:%G-W%V}",
    "timestamp": lambda day: f"{day}T00:00:00",
    "serial": lambda day: str((day - date(1899, 12, 30)).days),
}
NUMBERS = {
    "plain": lambda value: f"{value:.2f}",
    "comma": lambda value: f"{value:.2f}".replace(".", ","),
    "grouped": lambda value: f"{value:,.2f}",
    "grouped_comma": lambda value: f"{value:,.2f}".translate(str.maketrans(",.", ".,")),
    "spaced": lambda value: f"{value:,.2f}".translate(str.maketrans(",.", "\u00a0,")),
}
FLAGS = [("0", "1"), ("no", "yes"), ("FALSE", "TRUE"), ("", "x")]


@dataclass(frozen=True)
class Spelling:
    container: str = "csv"  # or csv.gz, zip, xlsx, xls
    encoding: str = "utf-8"
    delimiter: str = ","
    line_end: str = "\n"
    dates: str = "iso"
    numbers: str = "plain"
    flags: tuple[str, str] = FLAGS[0]
    currency: str = "{}"
    header: str = "{}"
    upper: bool = False
    title: bool = False
    margins: bool = False  # a blank first column, and blank rows
    total: bool = False
    quote_all: bool = False

    def cells(self, sales):
        """`sales` has date, item, units, price and promo. A workbook holds its dates and numbers as such."""
        typed, number = self.container.startswith("xls"), NUMBERS[self.numbers]
        header = [self.header.format(name.upper() if self.upper else name) for name in sales.columns]
        rows = [
            [day, item, units, price, self.flags[promo]]
            if typed
            else [
                DATES[self.dates](day),
                item,
                number(units),
                self.currency.format(number(price)),
                self.flags[promo],
            ]
            for day, item, units, price, promo in sales.rows()
        ]
        if self.margins:
            rows.insert(len(rows) // 2, [])
        if self.total:
            rows.append(
                ["Grand Total", "", sales["units"].sum() if typed else number(sales["units"].sum()), "", ""]
            )
        rows = [*([["Sales report, by week; all items"], []] if self.title else []), header, *rows]
        return [["", *row] if self.margins and row else row for row in rows]

    def write(self, rows):
        if self.container.startswith("xls"):
            return workbook({"Sales": rows}, self.container)
        text = io.StringIO()
        quoting = csv.QUOTE_ALL if self.quote_all else csv.QUOTE_MINIMAL
        csv.writer(text, delimiter=self.delimiter, lineterminator=self.line_end, quoting=quoting).writerows(
            rows
        )
        content = text.getvalue().encode(self.encoding)
        if self.container == "zip":
            return zipped(
                {"export/sales.csv": content, "__MACOSX/._sales.csv": b"\0", "readme.txt": b"Hello"}
            )
        return gzip.compress(content) if self.container == "csv.gz" else content


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(sheets, kind="xlsx"):
    buffer = io.BytesIO()
    book = xlwt.Workbook() if kind == "xls" else xlsxwriter.Workbook(buffer, {"strings_to_formulas": False})
    dated = xlwt.easyxf(num_format_str="yyyy-mm-dd") if kind == "xls" else book.add_format({"num_format": 14})
    for title, rows in sheets.items():
        sheet = book.add_sheet(title) if kind == "xls" else book.add_worksheet(title)
        for r, row in enumerate(rows):
            for c, cell in enumerate(row):
                sheet.write(r, c, cell, *([dated] if isinstance(cell, date) else []))
    book.save(buffer) if kind == "xls" else book.close()
    return buffer.getvalue()
