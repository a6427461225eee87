"""What stands in a column without a role is never printed or stored."""

import io
import re

import polars as pl
import pytest

from shelfcast.artifacts.folders.data import INGESTED
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.workflows.command import run_pipeline
from tests.data.read.shapes import Read
from tests.shop import QUICK, week, write_dataset

PERSON = "Zoë Quixley,quixley@example.org,+44 20 7946 0958,9 Quixley Road"
PERSONAL = re.compile(rb"quixley|7946 0958", re.I)
HEADER = "date,item_name,quantity,status,name,email,phone,street\n"
BODY = "".join(f"{week(n)},{item},{n + 1},paid,{PERSON}\n" for n in range(20) for item in "aab")


@pytest.mark.filterwarnings("ignore:.*(condition_parser|row_condition)")
def test_a_run_keeps_nothing_about_the_buyers(tmp_path, capfd, caplog):
    text = (
        f"Exported by {PERSON}\n{HEADER}{BODY}{week(3)},a,-1,paid,{PERSON}\n"
        f"{week(3)},a,1,Quixley left,{PERSON}\n"
        f"{week(3)},a,quixley@example.org,paid\nTotal,,630,,{PERSON}\nPrepared by Zoë Quixley\n"
    )
    expectations = [
        {
            "type": "expect_column_values_to_be_between",
            "column": "quantity",
            "max_value": 5,
            "severity": "warning",
        }
        | {"row_condition": 'col("item_name")=="a"', "condition_parser": "great_expectations"},
        {"type": "expect_column_to_exist", "column": "email"},
    ]
    file = write_dataset(
        tmp_path,
        text.encode("cp1252"),
        sales={"quantity": "quantity", "filter": [{"column": "status", "in": ["paid", "sent"]}]},
        validation={"expectations": expectations, "severity": {"unreadable_number": "warning"}},
        store="store",
        gate={"override": True},
        **(QUICK | {"hierarchy": {"product": ["item_name"]}}),
    )
    run = run_pipeline(load_dataset(file))
    found = {"skipped", "assumed_encoding", "filtered", "repeated_lines", "returns", "unreadable_number"}
    assert found <= set(run.read(INGESTED.findings)["check"])
    assert not PERSONAL.search("".join([*capfd.readouterr(), caplog.text]).encode())
    stored = [one for one in (tmp_path / "store").rglob("*") if one.is_file()]
    assert len(stored) > 10
    for one in stored:
        content = one.read_bytes()
        if content.startswith(b"PAR1"):
            content = str(pl.read_parquet(io.BytesIO(content)).rows()).encode()
        assert not PERSONAL.search(content), one


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        (f"{HEADER}{BODY}{week(3)},a,1,paid,{PERSON},London\n", ""),
        (f'{HEADER}{week(3)},a,1,paid,"{PERSON}\n{BODY}', ""),
        (BODY, ""),
        (HEADER + BODY, "header_row: 2"),
        (HEADER + BODY, "header_rows: 2"),
        (HEADER + BODY, "filter: {column: name, in: [x]}"),
        (HEADER + BODY, "item_columns: {key: product}, quantity: sold"),
    ],
)
def test_a_refusal_quotes_no_row(text, settings):
    with pytest.raises(UserError) as error:
        Read(text, settings, ["item_name", *["product"] * ("product" in settings)], "weekly")
    assert not PERSONAL.search(str(error.value).encode())
