"""The parts of the manual that are generated from the code."""

import re

import pytest

from docs.generate import PAGES, SECTIONS, rewritten
from shelfcast.core.checks import CHECKS

TEXTS = {page.name: page.read_text("utf-8") for page in PAGES}


def test_the_manual_is_up_to_date():
    assert not [name for name, text in TEXTS.items() if rewritten(text) != text], "Run `make docs`."
    assert not [name for name, made in SECTIONS.items() if made() not in "".join(TEXTS.values())]


def test_only_what_stands_between_the_markers_is_rewritten():
    start, rest = "Before\n<!-- generated: doubts -->\n", "stale\n<!-- end -->\nAfter\n"
    assert rewritten(start + rest) == f"{start}\n{SECTIONS['doubts']()}\n\n<!-- end -->\nAfter\n"
    with pytest.raises(ValueError, match="has no `<!-- end -->`"):
        rewritten(start + start + rest)


def test_every_check_has_one_row_under_its_outcome():
    listed = SECTIONS["checks"]()
    assert sorted(re.findall(r"^\| `(\w+)` \|", f"{listed}\n{SECTIONS['doubts']()}", re.M)) == sorted(CHECKS)
    examples = "no_sales", "blank", "vanished", "returns", "skipped"
    for name, part in zip(examples, listed.split("### ")[1:], strict=True):
        assert f"| `{name}` |" in part
