"""Any accepted spelling of a panel ingests to the same panel, with its totals."""

import tempfile
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.data.read.spellings import DATES, FLAGS, NUMBERS, Spelling
from tests.shop import Ingestion, week

ITEMS = [
    "007",
    "7",
    "NA",
    "a/b",
    "Total",
    "x, y; z|",
    'the "best"',
    '12" pizza',
    "=1+1",
    "茶",
    "Молоко",
    "1e3",
]
DRIVERS = {"price": "price", "known": ["promo"]}
seeded = settings(max_examples=80, derandomize=True, deadline=None, database=None)

spellings = st.builds(
    Spelling,
    container=st.sampled_from(["csv", "csv", "csv.gz", "zip", "xlsx", "xls"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    delimiter=st.sampled_from(",;\t|"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    dates=st.sampled_from(list(DATES)),
    numbers=st.sampled_from(list(NUMBERS)),
    flags=st.sampled_from(FLAGS[:3]),
    currency=st.sampled_from(["{}", "${}", "{} €"]),
    header=st.sampled_from(["{}", " {} "]),
    **dict.fromkeys(["upper", "title", "margins", "total", "quote_all"], st.booleans()),
)


@st.composite
def panels(draw):
    items = draw(st.lists(st.sampled_from(ITEMS), min_size=2, max_size=4, unique=True))
    quarters = st.integers(0, 40_000).map(lambda n: n / 4)
    rows = [
        (week(n), item, draw(quarters), draw(quarters) + 1, draw(st.integers(0, 1)))
        for n in range(draw(st.integers(3, 5)))
        for item in items
        if item == items[0] or draw(st.booleans())
    ]
    return pl.DataFrame(
        draw(st.permutations(rows)), ["date", "item", "units", "price", "promo"], orient="row"
    )


def ingested(content, path="sales.parquet", drivers=DRIVERS, **sales):
    with tempfile.TemporaryDirectory() as folder:
        return Ingestion(Path(folder), content, sales={"path": path, **sales}, drivers=drivers)


def assert_same(found, clean):
    assert found.series.equals(clean.series)
    assert found.dates == clean.dates
    assert found.panel.to_frame().equals(clean.panel.to_frame())
    assert found.findings.keys() - {"skipped"} == clean.findings.keys()


@seeded
@given(panels(), spellings)
def test_long_layout(sales, spelling):
    found = ingested(spelling.write(spelling.cells(sales)), f"sales.{spelling.container}")
    assert_same(found, ingested(sales))
    assert found.panel.sales[0].sum() == pytest.approx(sales["units"].sum())
    assert found.findings.get("skipped", 0) == 2 * spelling.title + spelling.margins + spelling.total


@settings(seeded, max_examples=50)
@given(panels(), spellings)
def test_wide_layout(sales, spelling):
    sales = sales.filter(pl.col("item") != "Total").sort("date")
    if sales["date"].n_unique() < 3:
        return
    typed, days = spelling.container.startswith("xls"), sales["date"].unique(maintain_order=True)
    number = (lambda value: value) if typed else NUMBERS[spelling.numbers]
    table = sales.pivot("date", index="item", values="units").rows()
    rows = [[item, *("" if units is None else number(units) for units in cells)] for item, *cells in table]
    header = ["Item", *(day if typed else DATES[spelling.dates](day) for day in days)]
    found = ingested(spelling.write([header, *rows]), f"sales.{spelling.container}", {}, layout="wide")
    assert_same(found, ingested(sales, drivers={}))
