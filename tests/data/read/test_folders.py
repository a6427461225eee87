"""Folders, globs, zips and a lakehouse's tables, on a disk and on a real S3 server."""

import bz2
import functools
import io
import json
import struct
import sys
import zlib

import openpyxl
import polars as pl
import pytest
from deltalake import DeltaTable, write_deltalake

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.core.config import Source
from shelfcast.core.config.quality import Limits
from shelfcast.core.errors import UserError
from shelfcast.data.read.files.folders import data_files
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.open_source import open_source
from shelfcast.store import open_store
from shelfcast.store.fetch import storage_of
from tests.data.read.shapes import Read
from tests.data.read.spellings import workbook, zipped
from tests.shop import Ingestion, item_sales, week

HEADER = "date,item,quantity\n"


@pytest.fixture(params=["folder", "s3"])
def store(request, tmp_path):
    return open_store(request.getfixturevalue("s3_url") if request.param == "s3" else str(tmp_path / "a [b]"))


def put(store, files, folder=""):
    for name, content in files.items():
        store.write(folder + name, content.encode() if isinstance(content, str) else content)


opener = functools.cache(open_store)  # a client is slow to make


def fetched(path):
    storage = storage_of(path, opener)
    return data_files(path, storage.named(path), storage, Findings())


def names(store, path):
    try:
        return [one.removeprefix(store.url("x")[:-1]) for one, _ in fetched(store.url(path))]
    except UserError as error:
        assert "No data file" in str(error)
        return []


def rows(store, path):
    source = Source(path=store.url(path))
    (sheet,) = open_source(fetched(source.path), source, [], Limits(), Findings())
    return sorted(sheet.collect(["item", "quantity"]).select("item", "quantity").rows())


def files_of(folder):
    return {str(one.relative_to(folder)): one.read_bytes() for one in folder.rglob("*") if one.is_file()}


@pytest.fixture(scope="module")
def delta(tmp_path_factory):
    """Its second version has replaced the first."""
    folder = tmp_path_factory.mktemp("delta")
    for units in (100, 1):
        table = pl.DataFrame({"date": week(0), "item": ["a", "b %/é"], "quantity": [units, 2 * units]})
        write_deltalake(folder, table.to_arrow(), partition_by=["item"], mode="overwrite")
    DeltaTable(folder).create_checkpoint()
    return files_of(folder)


def test_a_path_finds_the_same_files_on_s3_as_on_a_disk(s3_url, tmp_path):
    keys = (
        "sales.csv old_sales.csv a/sales.csv a-b/sales.csv a/b/sales.csv a/old_sales.csv .h/sales.csv .s.csv"
    )
    keys += " .h/.s.csv a/.h/sales.csv ~$s.csv _e/e.csv [x]/sales.csv [y].csv y.csv c.md"
    disk, bucket = open_store(str(tmp_path)), open_store(s3_url)
    for store in (disk, bucket):
        put(store, dict.fromkeys(keys.split(), "x"), "drop/")
    paths = (
        "**/sales.csv ** **/* * *.csv */sales.csv */*/* a**/sales.csv **.csv a/** **/b/** .*/* .*.csv ?/s*"
    )
    for path in [*paths.split(), "[!a]/*", "[x]", "[x]/*.csv", "[y].csv", "[xy].csv", "a", "", "y.csv", "no"]:
        assert names(bucket, f"drop/{path}") == names(disk, f"drop/{path}"), path
    assert names(bucket, "drop/**/sales.csv") == [
        f"drop/{one}sales.csv" for one in ("[x]/", "a/b/", "a/", "a-b/", "")
    ]
    assert names(bucket, "drop/a") == ["drop/a/b/sales.csv", "drop/a/old_sales.csv", "drop/a/sales.csv"]


def test_a_linked_folder_is_read_once(tmp_path):
    store = open_store(str(tmp_path))
    put(store, {"drop/2024/a.csv": "x", "far/b.csv": "x"})
    for link, target in {"latest": "2024", "store": "../far", "up": ".."}.items():
        (tmp_path / "drop" / link).symlink_to(target)
    assert names(store, "drop") == ["drop/2024/a.csv", "drop/store/b.csv"]


def test_a_delta_table_is_read_in_its_current_version_however_it_is_reached(store, delta):
    put(store, delta, "lake/sales/")
    put(store, {"top.zip": zipped(delta), "in.zip": zipped({f"t/{k}": v for k, v in delta.items()})})
    for path in ("lake/sales", "lake", "lake/sales/*/*.parquet", "lake/**/*.parquet", "top.zip", "in.zip"):
        assert rows(store, path) == [("a", 1), ("b %/é", 2)], path
    assert rows(store, "lake/sales/item=a") == [("a", 1)]
    replaced = json.loads(
        next(one for one in delta[f"_delta_log/{0:020}.json"].splitlines() if b"item=a" in one)
    )
    with pytest.raises(UserError, match="not a whole partition of its current version"):
        rows(store, f"lake/sales/{replaced['add']['path']}")


def test_a_delta_table_is_ingested_with_the_same_checksum_each_time(tmp_path, delta):
    put(open_store(str(tmp_path)), delta, "t/")
    first, second = (Ingestion(tmp_path, None, sales={"path": "t", "quantity": "quantity"}) for _ in range(2))
    assert (first.bottom.sales.tolist(), first.findings) == ([[1], [2]], {})
    assert first.run.summary(INGEST)["inputs"] == second.run.summary(INGEST)["inputs"]


def test_deletion_vectors_and_renamed_columns_are_applied(tmp_path):
    """As Databricks writes a table by default."""
    data = io.BytesIO()
    pl.DataFrame({"col-1": ["a", "b", "c"], "col-2": [1, 2, 3]}).write_parquet(data)
    bitmap = struct.pack("<IQIIIHHIH", 1681511377, 1, 0, 12346, 1, 0, 0, 16, 1)  # row 1 is deleted
    vector = b"\1" + struct.pack(">I", len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    fields = [
        {"name": name, "type": kind, "nullable": True,
         "metadata": {"delta.columnMapping.id": n, "delta.columnMapping.physicalName": f"col-{n}"}}
        for n, name, kind in ((1, "item", "string"), (2, "quantity", "long"))
    ]  # fmt: skip
    features = ["deletionVectors", "columnMapping"]
    log = [
        {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": features,
                      "writerFeatures": features}},
        {"metaData": {"id": "t", "format": {"provider": "parquet", "options": {}}, "partitionColumns": [],
                      "schemaString": json.dumps({"type": "struct", "fields": fields}),
                      "configuration": {"delta.columnMapping.mode": "name"}}},
        {"add": {"path": "p.parquet", "partitionValues": {}, "size": data.tell(), "modificationTime": 0,
                 "dataChange": True, "stats": '{"numRecords": 3}',
                 "deletionVector": {"storageType": "u", "pathOrInlineDv": 20 * "0", "offset": 1,
                                    "sizeInBytes": len(bitmap), "cardinality": 1}}},
    ]  # fmt: skip
    store = open_store(str(tmp_path))
    files = {"p.parquet": data.getvalue(), f"_delta_log/{0:020}.json": "\n".join(map(json.dumps, log))}
    put(store, files | {"deletion_vector_00000000-0000-0000-0000-000000000000.bin": vector}, "t/")
    assert rows(store, "t") == [("a", 1), ("c", 3)]
    put(store, files, "lost/")
    with pytest.raises(UserError, match=r"The Delta table .*lost cannot be read"):
        rows(store, "lost")


def test_a_delta_table_that_cannot_be_read_is_refused_by_name(tmp_path, delta, monkeypatch):
    store = open_store(str(tmp_path))
    put(store, {name: content for name, content in delta.items() if "item=a" not in name}, "part/")
    with pytest.raises(UserError, match="lists files that are not in its folder: 1"):
        rows(store, "part")
    put(store, {"p.parquet": "x", f"_delta_log/{0:020}.json": "{"}, "torn/")
    with pytest.raises(UserError, match=r"The Delta table .*torn cannot be read"):
        rows(store, "torn")
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(UserError, match=r"is a Delta table.*shelfcast\[delta\]"):
        rows(store, "part")


@pytest.mark.parametrize(
    ("kind", "mark"),
    [("Iceberg", "metadata/00001-9c12.metadata.json"), ("Hudi", ".hoodie/hoodie.properties")],
)
def test_other_lakehouses_are_refused_by_name(store, kind, mark):
    files = {mark: "{}", "data/a.parquet": "x"}
    put(store, files | {"t.zip": zipped(files)}, "lake/t/")
    for path in ("lake", "lake/t/data", "lake/t/data/*.parquet", "lake/t/data/a.parquet", "lake/t/t.zip"):
        with pytest.raises(UserError, match=f"is an Apache {kind} table"):
            rows(store, path)


def test_a_file_without_a_tables_ending_is_read_passed_over_or_stops_the_run():
    def read(name, content):
        found = Read(zipped({"a.csv": f"{HEADER}2024-01-01,a,1\n", name: content}))
        return found.sales["a"], found.findings

    more = f"{HEADER}2024-01-02,a,2\n"
    for name in ("b.dat", "b", "a.csv.1", "_day=2/b.csv"):
        assert read(name, more) == ([1, 2], {})
    harmless = {
        "a.csv.bak": more,
        "b.csv.part": more,
        "a.done": "",
        "x.png": b"\0",
        "info.json": '{"rows": 1}',
    }
    for name, content in harmless.items():
        assert read(name, content) == ([1], {"passed_over": 1})
    records = item_sales([*map(week, range(5))]).write_json()
    for name, content in {"b.json": records, "b.csv.bz2": bz2.compress(more.encode())}.items():
        assert read(name, content) == ([1], {"unread_file": 1})


def test_a_worksheet_with_more_such_rows_is_not_passed_over():
    table, more = [["date", "item", "quantity"], [week(0), "a", 1]], [[week(1), "a", 2], [week(2), "a", 2]]
    for other in (more, [["Datum", "Artikel", "Menge"], *more]):
        with pytest.raises(UserError, match="2 sheets that could be meant: H1, H2"):
            Read(workbook({"H1": table, "H2": other}))
    book, hidden = (
        openpyxl.load_workbook(io.BytesIO(workbook({"H1": table, "H2": table + more}))),
        io.BytesIO(),
    )
    book["H2"].sheet_state = "hidden"
    book.save(hidden)
    with pytest.raises(UserError, match=r"H1, H2 \(hidden\)"):
        Read(hidden.getvalue())
    others = {"Sums": [["week", "all"], [week(0), 1]], "Copy": table[1:]}
    assert Read(workbook({"H1": table} | others)).findings == {"passed_over": 2}


def test_a_guessed_encoding_never_splits_a_series_or_defeats_a_filter():
    def file(day, encoding, *items):
        return (HEADER + "".join(f"2024-01-0{day},{item},1\n" for item in items)).encode(encoding)

    few = file(2, "cp1250", "Kečup")
    for first in (file(1, "cp1250", "Kečup", "Řízek", "Šťáva"), file(1, "utf-8", "Kečup")):
        files = {"sales1": first, "sales2": few}
        with pytest.raises(UserError, match=r"its encoding cannot be told.*Set `encoding`"):
            Read(files)
        assert Read(files, "encoding: cp1250").sales["Kečup"] == [1, 1]
    with pytest.raises(UserError, match="if it is cp1250"):
        Read(few, "filter: {column: item, not_in: [Kečup]}")
