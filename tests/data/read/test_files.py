import gzip
from datetime import datetime, timedelta

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from shelfcast.core.errors import UserError
from tests.data.read.spellings import workbook, zipped
from tests.shop import CROSSED, Ingestion, week

HEADER = "date,item,units\n"
BODY = "".join(f"{week(n)},{item},{n + 1}\n" for n in range(3) for item in "ab")
CLEAN = [[1, 2, 3], [1, 2, 3]]
TABLE = [["date", "item", "units"], *([week(n), item, n + 1] for n in range(3) for item in "ab")]


def refusal(folder, content, **settings):
    with pytest.raises(UserError) as error:
        Ingestion(folder, content, **settings)
    return str(error.value)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Crème brûlée", "Müsli", "Jamón"]),
        ("cp1252", ["Café"]),
        ("cp1250", ["Żółty ser", "Śmietana", "Bułka pszenna", "Mąka"]),
        ("cp1251", ["Молоко", "Хлеб ржаной", "Сметана"]),
        ("cp932", ["牛乳", "ヨーグルト", "おにぎり"]),
    ],
)
def test_a_windows_code_page_is_read_and_the_guess_reported(tmp_path, encoding, names):
    content = (HEADER + "".join(f"{week(0)},{name},1\n" for name in names)).encode(encoding)
    found = Ingestion(tmp_path, content)
    assert found.series["item"].to_list() == sorted(names)
    assert "assumed_encoding" in found.findings
    assert Ingestion(tmp_path, content, sales={"encoding": encoding}).findings == {}


def test_a_file_of_two_encodings_is_refused(tmp_path):
    content = (HEADER + f"{week(0)},Café,1\n").encode() + f"{week(1)},Café,1\n".encode("cp1252")
    assert "line 3, is not valid utf-8" in refusal(tmp_path, content)


@pytest.mark.parametrize(
    ("text", "skipped"),
    [
        ("sep=,\n" + HEADER + BODY, 1),
        ("Item,all\nDate,2023\n\n" + HEADER + BODY, 3),
        (HEADER + BODY + ",,12\n", 1),
        (HEADER + BODY + ",Total,12\n\nExported on 2023-01-30 by the till system\n", 3),
        (HEADER + BODY[:30] + HEADER + BODY[30:], 1),
        ((HEADER + BODY).replace("\n", ",\n"), 0),
        (HEADER + BODY.replace("\n", ",\n"), 0),
        (HEADER + BODY.replace(",a,", ', "a", '), 0),
        (HEADER + BODY.replace(",a,", ',="a",').rstrip(), 0),
    ],
)
def test_rows_that_are_not_data_are_left_out_and_counted(tmp_path, text, skipped):
    found = Ingestion(tmp_path, text)
    assert (found.series["item"].to_list(), found.bottom.sales.tolist()) == (["a", "b"], CLEAN)
    assert found.findings == ({"skipped": skipped} if skipped else {})


def test_a_last_row_that_lost_its_date_is_no_footer(tmp_path):
    assert Ingestion(tmp_path, HEADER + BODY + ",a,5\n").findings == {"blank": 1}
    assert Ingestion(tmp_path, HEADER + BODY + "2023-01-\n").findings == {"unreadable_date": 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + BODY + f"{week(3)},a,1,5\n", "line 8, has 4 cells under a header of 3"),
        (HEADER + f'{week(0)},a,"1\n' + BODY, "line 2, has a quote that is not closed"),
        (
            HEADER + "01/02/2023,a,1\n01/03/2023,a,1\n",
            "column 'date': the dates can be read in 2 ways (line 2",
        ),
        (HEADER + "01/02/2023,a,1\n", "`date_format: day_first` or `date_format: month_first`"),
        (HEADER + f'{week(0)},a,"1,234"\n', "column 'units': values whose separator could mark thousands"),
        (HEADER + f"{week(0)},a,1.234\n", "(line 2: '1.234'). Beside its path, set `decimal: \".\"`"),
        ("item,2023-01-02,2023-01-09\na,1,2\n", "set `layout: wide`"),
        (gzip.compress((HEADER + BODY).encode(), mtime=0)[:-20], "cannot be unpacked"),
        (zipped({"photo.png": b""}), "No data file was found"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 256)), "is not"),
        (workbook({"2022": TABLE, "2023": TABLE}), "2 sheets that could be meant: 2022, 2023"),
    ],
)
def test_what_cannot_be_read_safely_is_refused_with_its_mend(tmp_path, content, message):
    assert message in refusal(tmp_path, content)


def test_settings_resolve_what_is_ambiguous(tmp_path):
    text = HEADER + '01/02/2023,a,"1,234"\n01/03/2023,a,5\n'
    found = Ingestion(tmp_path, text, frequency="monthly", sales={"date_format": "day_first", "decimal": "."})
    assert (found.dates[:2], found.bottom.sales.tolist()) == (["2023-02-01", "2023-03-01"], [[1234, 5]])
    found = Ingestion(tmp_path, text, frequency="daily", sales={"date_format": "%m/%d/%Y", "decimal": ","})
    assert (found.dates[:2], found.bottom.sales[0, 0]) == (["2023-01-02", "2023-01-03"], pytest.approx(1.234))


def test_a_drop_with_an_ambiguous_date_follows_the_other_drops(tmp_path):
    (tmp_path / "drops").mkdir()
    for n in range(3):
        (tmp_path / "drops" / f"{n}.csv").write_text(f"{HEADER}{week(n):%d/%m/%Y},a,{n + 1}\n")
    found = Ingestion(tmp_path, None, sales={"path": "drops"})
    assert (found.bottom.sales.tolist(), found.findings) == ([[1, 2, 3]], {"assumed_format": 2})


def test_the_worksheet_with_the_columns_is_found_or_named(tmp_path):
    book = workbook({"Notes": [["About", "this export"]], "Data": TABLE})
    found = Ingestion(tmp_path, book)
    assert (found.bottom.sales.tolist(), found.findings) == (CLEAN, {"passed_over": 1})
    book = workbook({"First": TABLE[:3], "Rest": [TABLE[0], *TABLE[3:]]})
    assert Ingestion(tmp_path, book, sales={"sheet": ["First", "Rest"]}).bottom.sales.tolist() == CLEAN
    assert "Did you mean 'Rest'?" in refusal(tmp_path, book, sales={"sheet": "rest"})


def test_a_number_cell_is_never_read_with_the_text_cells_decimal_comma(tmp_path):
    book = workbook({"Data": [TABLE[0], [week(0), 7, 1.234], [week(1), 7, "2,5"], [week(2), 7, "3,5"]]})
    found = Ingestion(tmp_path, book)
    assert (found.series["item"].to_list(), found.findings) == (["7"], {"unreadable_number": 1})


def test_a_wide_total_row_and_column_are_left_out(tmp_path):
    text = f"item,{week(0)},{week(1)},{week(2)},Total\na,1,2,3,6\nb,1,2,3,6\nTotal,2,4,6,12\n"
    found = Ingestion(tmp_path, text, sales={"layout": "wide"})
    assert (found.bottom.sales.tolist(), found.findings) == (CLEAN, {"skipped": 1, "passed_over": 1})
    # One that does not add up may be a brand.
    assert Ingestion(tmp_path, text.replace("Total,2", "Total,9"), sales={"layout": "wide"}).findings == {
        "passed_over": 1
    }


def test_a_mistyped_date_in_a_wide_header_is_refused(tmp_path):
    text = f"item,{week(0)},2023-01-99,{week(2)}\na,1,2,3\n"
    assert "'2023-01-99' stands among the dates" in refusal(tmp_path, text, sales={"layout": "wide"})


@pytest.mark.parametrize("year", [2204, 1900])
def test_a_mistyped_year_is_refused_by_its_line(tmp_path, year):
    message = refusal(tmp_path, HEADER + BODY + f"{year}-01-09,a,1\n")
    assert f"1 (line 8: '{year}-01-09')" in message
    assert "limits.gap_days" in message


def test_a_lone_row_a_year_ahead_does_not_become_the_cutoff(tmp_path):
    rows = pl.DataFrame({"date": [*map(week, range(20)), week(70)], "item": "a", "units": 1})
    assert "line 22" in refusal(tmp_path, rows)
    assert Ingestion(tmp_path, rows, limits={"gap_days": 400}).run.cutoff == str(week(70))
    assert Ingestion(tmp_path, rows, str(week(19))).panel.length == 20


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [("nodes", 2, "has 3 nodes"), ("cells", 17, "3 nodes x 6 periods"), ("horizon", 2, "3 periods is past")],
)
def test_a_limit_is_named_when_it_is_passed(tmp_path, limit, value, message):
    refused = refusal(tmp_path, HEADER + BODY, limits={limit: value})
    assert message in refused
    assert f"limits.{limit}" in refused
    assert Ingestion(tmp_path, HEADER + BODY, limits={limit: value + 1}).bottom.sales.tolist() == CLEAN


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a.csv": content})])
def test_an_archive_may_not_unpack_without_bound(tmp_path, pack):
    assert "limits.unpacked_mb" in refusal(tmp_path, pack(b"0" * 2_000_000), limits={"unpacked_mb": 1})
    assert "limits.compression_ratio" in refusal(tmp_path, pack(b"0" * 210_000_000))


def test_keys_that_differ_only_in_case_and_sell_together_are_a_question(tmp_path):
    assert Ingestion(tmp_path, HEADER + BODY + f"{week(2)},A,1\n").findings == {"similar_keys": 2}


def test_a_pivot_table_loses_its_subtotals_and_notes_and_nothing_else(tmp_path):
    header = "store,item,Jan 2023,Feb 2023,Mar 2023,Q1 2023,Apr 2023\n"
    north = "N,a,1,2,3,6,4\nN,Acme Total,5,0,0,5,0\nN Total,,6,2,3,11,4\n"
    south = "S,a,1,1,1,3,1\nS,b,0,0,0,0,0\nS Total,,1,1,1,3,1\n"
    text = header + north + header + south + "Total (4 rows),,7,3,4,14,5\nSource: the tills\n"
    found = Ingestion(tmp_path, text, frequency="monthly", hierarchy=CROSSED, sales={"layout": "wide"})
    assert (found.series.height, found.panel.sales[0].tolist()) == (4, [7, 3, 4, 5])
    assert found.findings == {"skipped": 5, "passed_over": 1}


@pytest.mark.parametrize(
    "months", ["Jan 2023,Fbe 2023,Mar 2023", "Jan 2023,Feb 2023,Mar 2023*", "Jan 2023,Feb 2023,Feb 2023"]
)
def test_a_wide_month_is_never_lost_to_its_name(tmp_path, months):
    assert "stands among the dates" in refusal(
        tmp_path, f"item,{months}\na,1,2,3\n", sales={"layout": "wide"}
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + BODY + f"date,units,item\n{week(3)},4,5\n", "line 8, is a second header that differs"),
        (
            workbook({"H1": TABLE, "H2": [["date", "item", "qty"], *TABLE[1:]]}),
            "2 sheets that could be meant",
        ),
        (
            HEADER + "".join(f"2023-01-{d:02},a,1\n" for d in (1, 8, 15, 16, 22, 29)),
            "not on a Sunday, as the rest are: 1 (line 5",
        ),
    ],
)
def test_parts_that_do_not_match_the_rest_are_refused(tmp_path, content, message):
    assert message in refusal(tmp_path, content)


def test_odd_parquet_types_are_read_ignored_or_refused_by_name(tmp_path):
    def parquet(**columns):
        pq.write_table(
            pa.table({"item": [b"a\xff"], "units": [1], "wait": [timedelta(1)], **columns}),
            tmp_path / "sales.csv",
        )

    parquet(date=pa.array([datetime(2023, 1, 1, 18, 30)], pa.timestamp("ms", "+05:30")))
    found = Ingestion(tmp_path, None)
    assert (found.run.cutoff, found.series["item"].to_list()) == ("2023-01-02", ["a\\xff"])
    parquet(date=[[1, 2]])
    assert "column 'date', holds list" in refusal(tmp_path, None)


def test_long_numeric_ids_in_a_workbook_stay_apart(tmp_path):
    book = workbook(
        {"Data": [TABLE[0], *([week(0), item, 1] for item in (1234567890123456, 1234567890123457, "x"))]}
    )
    assert Ingestion(tmp_path, book).series["item"].to_list() == ["1234567890123456", "1234567890123457", "x"]
