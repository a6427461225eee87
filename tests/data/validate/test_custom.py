"""The values in a user's expectation suit their column, however YAML typed them."""

import re
from datetime import datetime, timedelta

import pytest

from shelfcast.artifacts.folders.data import VALIDATION
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.stages.validate import judge
from shelfcast.workflows.in_process import ingest
from tests.shop import BY_ITEM, write_dataset

ITEMS = "9", "010", "NO"
BETWEEN, IN, NOT_IN = "values_to_be_between", "values_to_be_in_set", "values_to_not_be_in_set"


def errors(folder, rules, frequency="daily"):
    """Each rule's message, or None. The sales are those of three items, from 8 to 11 January."""
    hours = range(0, 96, 1 if frequency == "hourly" else 24)
    times = [datetime(2024, 1, 8) + timedelta(hours=n) for n in hours]
    text = "date,item,units\n" + "".join(f"{time},{item},3\n" for time in times for item in ITEMS)
    file = write_dataset(folder, text, hierarchy=BY_ITEM, frequency=frequency, horizon=1)
    entries = (
        f"{{type: expect_column_{kind}, column: {rest}, notes: rule{n}.}}"
        for n, (kind, rest, *_) in enumerate(rules)
    )
    file.write_text(f"{file.read_text()}validation: {{expectations: [{', '.join(entries)}]}}\n")
    judge(run := ingest(load_dataset(file)))
    found = run.summary(VALIDATION)["errors"]
    return [next((one for one in found if f"rule{n}." in one), None) for n in range(len(rules))]


DAILY = [
    (BETWEEN, "date, min_value: 2024-01-10", r": 6 \(line 2: '2024-01-08'"),
    (BETWEEN, "date, min_value: '2024-01-08', max_value: 2024-01-11", None),
    (BETWEEN, "date, max_value: 2024-01-11, strict_max: true", ": 3 "),
    (NOT_IN, "date, value_set: [2024-01-09, '2024-01-10']", ": 6 "),
    ("max_to_be_between", "date, min_value: 2024-01-12", "found 2024-01-11"),
    ("min_to_be_between", "date, max_value: 2024-01-08", None),
    ("distinct_values_to_contain_set", "date, value_set: [2024-01-09]", None),
    ("unique_value_count_to_be_between", "date, min_value: 4, max_value: 4", None),
    (IN, "item, value_set: [9, 010, NO]", None),
    (IN, "item, value_set: [9, 10, NO]", r": 4 \(line 3: '010'"),
    (BETWEEN, "item, min_value: 9, max_value: 10", r": 4 \(line 4: 'NO'"),
    (BETWEEN, "item, max_value: 9", ": 8 "),
    ("max_to_be_between", "item, max_value: 9", "found 10"),
    ("value_lengths_to_be_between", "item, max_value: 3", None),
    (IN, "units, value_set: [3, 4.5, null]", None),
    (NOT_IN, "units, value_set: ['3']", ": 12 "),
]
HOURLY = [
    (BETWEEN, "date, max_value: 2024-01-11", None),
    (BETWEEN, "date, max_value: 2024-01-10", r": 72 \(line 218: '2024-01-11'"),
    (BETWEEN, "date, max_value: 2024-01-11 22:00", r": 3 \(line 287: '2024-01-11 23:00'"),
    (BETWEEN, "date, min_value: 2024-01-08T02:00:00", ": 6 "),
    (NOT_IN, "date, value_set: [2024-01-09]", ": 72 "),
    (NOT_IN, "date, value_set: [2024-01-09 05:00:00]", ": 3 "),
]


@pytest.mark.parametrize(("frequency", "rules"), [("daily", DAILY), ("hourly", HOURLY)])
def test_values_are_compared_as_the_user_means_them(tmp_path, frequency, rules):
    for (*rule, expected), found in zip(rules, errors(tmp_path, rules, frequency), strict=True):
        assert re.search(expected, found or "") if expected else found is None, (rule, found)


@pytest.mark.parametrize("value", ["10/01/2024", "2024-01-10T00:00:00Z"])
def test_a_doubtful_date_is_refused(tmp_path, value):
    with pytest.raises(UserError, match=r"expectation 1: write .* as a date like"):
        errors(tmp_path, [(NOT_IN, f"date, value_set: [{value}]")])
