"""The schema must accept what Shelfcast accepts, or an editor would mark sound files."""

import json
import re
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft202012Validator

from shelfcast.cli import main
from shelfcast.core.config import load_dataset
from shelfcast.core.config.schema import schema_text
from shelfcast.core.errors import UserError
from tests.shop import weekly_sales

ROOT = Path(__file__).parents[2]
LEAST = {"name": "shop", "frequency": "weekly", "horizon": 6, "sales": {"path": "sales.csv"}}
SHORT_FORMS = """
holidays: US
combination: average
uncertainty: gaussian
hierarchy:
fiscal: {pattern: 445, year_start: 2023-01-29}
events: [{name: fair, dates: 2024-05-12}]
sales: {path: a.csv, fill_down: 2024, filter: {column: 7, not_in: [1, true]}}
"""


def problems(settings):
    as_an_editor_reads_it = json.loads(json.dumps(settings, default=str))
    return [
        one.message
        for one in Draft202012Validator(json.loads(schema_text())).iter_errors(as_an_editor_reads_it)
    ]


def loads(folder, settings):
    (folder / "shop.yaml").write_text(yaml.safe_dump(settings))
    try:
        return bool(load_dataset(folder / "shop.yaml"))
    except UserError:
        return False


def test_it_accepts_the_short_forms_and_every_example_of_the_manual(tmp_path):
    pages = [page.read_text() for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md"))]
    examples = [yaml.safe_load(one) for page in pages for one in re.findall(r"```yaml\n(.*?)```", page, re.S)]
    keyed = LEAST | {"hierarchy": {"location": ["store"], "product": ["item"]}}
    sound = [keyed | one for one in examples if isinstance(one, dict) and loads(tmp_path, keyed | one)]
    assert len(sound) > 15
    assert loads(tmp_path, short := LEAST | yaml.safe_load(SHORT_FORMS))
    assert [message for one in (*sound, short) for message in problems(one)] == []


@pytest.mark.parametrize(
    "mistake",
    [{"horizn": 3}, {"preset": "quick"}, {"models": ["lgbm"]}, {"sales": {"pth": "a"}}, {"horizon": 0}],
)
def test_it_marks_a_mistake(mistake):
    assert problems(LEAST | mistake)


def test_init_points_editors_to_the_schema_that_the_command_prints(tmp_path, capsys):
    weekly_sales(10).write_csv(tmp_path / "sales.csv")
    assert main(["init", str(tmp_path / "sales.csv"), "--out", str(tmp_path / "shop.yaml")]) == 0
    text, _ = (tmp_path / "shop.yaml").read_text(), capsys.readouterr()
    assert main(["schema"]) == 0
    named = re.match(r"# yaml-language-server: \$schema=(.+)", text)[1]
    assert (tmp_path / named).read_text() == capsys.readouterr().out
    assert problems(yaml.safe_load(text)) == []
