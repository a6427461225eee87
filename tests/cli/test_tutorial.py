"""The tutorial's commands, and what it says that they print. The system tests press its buttons."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from shelfcast.cli import main
from shelfcast.web.app import create_app
from shelfcast.web.library import Library

ROOT = Path(__file__).parents[2]
# Figures that may differ a little between machines.
ESTIMATE = (
    r"\d\.\d{3}|(?<=adding \+)\d+|[\d,]+(?= units of)|(?<=units of )\d+|\d+(?= lines)|(?<=worth )[\d,.]+"
)


def review_and_override():
    library = Library(Path("include/datasets"), lambda name: None)
    client = TestClient(create_app(library, lambda: "admin", lambda *_: True, lambda user, name: user))
    first = client.get("/api/datasets/shops/exceptions").json()["exceptions"][0]
    assert (first["kind"], first["node"]["product"], first["before"]) == ("one_offs", "Cola", 636)
    node = {"category": "Drinks", "product": "Sparkling wine"}
    proposal = {"node": node, "start": "2025-12-29", "scale": 2.5, "reason": "A tasting"}
    client.post("/api/datasets/shops/overrides", json=proposal).raise_for_status()


def test_the_tutorial(tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SHELFCAST_STORE", raising=False)
    printed = Path("examples/shops.csv").read_text()
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL):
        if kind == "sh":
            if "revise" in block:
                review_and_override()
            assert {main(shlex.split(line)[1:]) for line in block.splitlines()} == {0}
            printed = capsys.readouterr().out
            continue
        if block.startswith("orders:"):
            with Path("include/datasets/shops.yaml").open("a") as file:
                file.write(block)
            continue
        for line in block.splitlines():
            found = re.search(r"([\d.,]+)".join(map(re.escape, re.split(ESTIMATE, line))), printed)
            assert found, line
            stated, got = (
                [float(one.replace(",", "")) for one in figures]
                for figures in (re.findall(ESTIMATE, line), found.groups())
            )
            assert got == pytest.approx(stated, rel=0.1), line
    written = {one.name for one in tmp_path.iterdir()}
    assert {"forecasts.xlsx", "why.xlsx", "report.html", "order.xlsx"} <= written
