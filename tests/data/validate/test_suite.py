import html
import json
import re
from datetime import datetime, time
from pathlib import Path

import pytest

from shelfcast.artifacts.folders.data import VALIDATION
from shelfcast.core.checks import CHECKS, plausibility, store
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.data.read.findings import Findings
from shelfcast.stages.validate import validate
from shelfcast.workflows.in_process import ingest
from tests.shop import BY_ITEM, Ingestion, week, write_dataset

GOOD = "date,item,units,price\n" + "".join(f"{week(n)},a,3,1.5\n" for n in range(6))


def judged(folder, text, **settings):
    run = Ingestion(folder, text, **settings).run
    validate(run)
    return run


def test_results_are_stored_with_the_run(tmp_path):
    run = judged(tmp_path, GOOD)
    results = json.loads(Path(run.store.url(f"{run.folder}/validate/results.json")).read_text())
    assert run.summary(VALIDATION)["errors"] == run.summary(VALIDATION)["warnings"] == []
    assert all(
        suite["success"] and suite["statistics"]["evaluated_expectations"] for suite in results.values()
    )


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (f"{week(2)},a,many,1\n", "column 'units': values that are not numbers: 1 (line 8: 'many')"),
        (f"{week(2)},a,inf,1\n", "values that are not numbers: 1 (line 8: 'inf')"),
        (f"\n{week(2)},,1,1\n", "column 'item': blank values: 1 (line 9)"),
        (f'{week(2)},"two\nlines",1,1\n{week(2)},a,,1\n', "column 'units': blank values: 1 (line 10)"),
        ("2023-02-30,a,1,1\n", "column 'date': values that are not dates: 1 (line 8: '2023-02-30')"),
        (f"{week(2)},a,1,-2\n", "column 'price': negative prices: 1 (line 8: '-2')"),
    ],
)
def test_a_bad_row_is_named_by_file_column_and_line(tmp_path, extra, message):
    with pytest.raises(UserError) as error:
        judged(tmp_path, GOOD + extra, drivers={"price": "price"})
    assert "sales.csv" in str(error.value)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (GOOD.replace(",3,", ",0,"), {}, "nothing was sold"),
        (GOOD, {"frequency": "daily"}, "the data is coarser"),
        (GOOD, {"cutoff": str(week(1))}, "At least 3 are needed"),
    ],
)
def test_data_that_cannot_be_forecast_is_refused(tmp_path, text, settings, message):
    with pytest.raises(UserError, match=message):
        judged(tmp_path, text, **settings)


def test_an_attribute_table_may_not_contradict_itself(tmp_path):
    (tmp_path / "items.csv").write_text("item,brand\na,x\na,y\n")
    with pytest.raises(UserError, match=r"items.csv.*describe one key differently: 2 \(line 2: 'a'; line 3"):
        judged(tmp_path, GOOD, attributes=[{"path": "items.csv"}])


def test_a_plan_must_use_the_dates_of_the_sales(tmp_path):
    (tmp_path / "plan.csv").write_text("date,price\n2023-02-15,1\n")
    with pytest.raises(UserError, match=r"plan.csv.*between the sales' periods"):
        judged(tmp_path, GOOD, drivers={"price": "price"}, plan={"path": "plan.csv"})


def test_warnings_let_the_run_go_on(tmp_path):
    warnings = judged(tmp_path, GOOD + f"{week(7)},a,-1,1\n{week(8)},a,3,1\n").summary(VALIDATION)["warnings"]
    assert "negative quantities: 1" in warnings[0]
    assert f"periods without any row: 1 ({week(6)}, after the period at line 7)" in warnings[1]


def test_bad_values_after_the_cutoff_do_not_stop_an_earlier_run(tmp_path):
    run = judged(tmp_path, GOOD + f"{week(6)},a,many,1\n", cutoff=str(week(5)))
    assert run.summary(VALIDATION)["errors"] == []


def test_only_a_scheduled_run_needs_fresh_sales(tmp_path):
    def run(weeks_on, scheduled, **validation):
        dataset = load_dataset(write_dataset(tmp_path, GOOD, hierarchy=BY_ITEM, validation=validation))
        validate(ingest(dataset, as_of=datetime.combine(week(6 + weeks_on), time(3)), scheduled=scheduled))

    run(1, True), run(9, False), run(9, True, max_staleness=9), run(9, True, severity={"stale": "warning"})
    with pytest.raises(
        UserError, match=rf"missing before this run's date: 2 \({week(5)}, the last, from line 7"
    ):
        run(2, True)


def test_a_warning_can_be_made_an_error_and_an_error_a_warning(tmp_path):
    with pytest.raises(UserError, match="negative quantities"):
        judged(tmp_path, GOOD + f"{week(2)},a,-1,1\n", validation={"severity": {"returns": "error"}})
    run = judged(tmp_path, GOOD + f"{week(2)},,9,1\n", validation={"severity": {"blank": "warning"}})
    assert "blank values: 1 (line 8)" in run.summary(VALIDATION)["warnings"][0]


def test_every_check_in_the_catalog_is_run(tmp_path):
    dataset = load_dataset(write_dataset(tmp_path, GOOD, hierarchy=BY_ITEM))
    validate(run := ingest(dataset, as_of=datetime(2023, 2, 13), scheduled=True))
    suites = json.loads(run.store.read(f"{run.folder}/validate/results.json")).values()
    assert {
        one["expectation_config"]["meta"]["check"] for suite in suites for one in suite["results"]
    } == set(CHECKS) - {*plausibility.CHECKS, *store.CHECKS}


def expecting(folder, *expectations, text=GOOD + f"{week(5)},b,900,7\n"):
    return judged(folder, text, validation={"expectations": list(expectations)})


def test_users_add_their_own_expectations(tmp_path):
    price = {
        "type": "expect_column_values_to_be_between",
        "column": "Price",
        "max_value": 5,
        "severity": "warning",
    }
    mean = {
        "type": "expect_column_mean_to_be_between",
        "column": "units",
        "max_value": 10,
        "severity": "warning",
    }
    warnings = expecting(tmp_path, price, mean).summary(VALIDATION)["warnings"]
    assert (
        "'Price': rows that fail your expect_column_values_to_be_between(max_value=5): 1 (line 8: 7.0)"
        in warnings[0]
    )
    assert "found 131.1" in warnings[1]
    with pytest.raises(UserError, match="line 8: 'b'"):
        expecting(
            tmp_path, {"type": "expect_column_values_to_be_in_set", "column": "item", "value_set": ["a"]}
        )


@pytest.mark.parametrize(
    ("expectation", "message"),
    [
        (
            {"type": "expect_column_values_to_be_betwen", "column": "units"},
            "Did you mean 'expect_column_values_to_be_between'",
        ),
        (
            {"type": "expect_column_values_to_be_between", "column": "units", "max": 1},
            "max extra fields not permitted",
        ),
        ({"type": "expect_column_values_to_be_unique", "column": "unit"}, "Did you mean 'units'"),
        ({"type": "expect_column_mean_to_be_between", "column": "item", "min_value": 1}, "cannot be checked"),
    ],
)
def test_a_mistake_in_an_expectation_is_explained(tmp_path, expectation, message):
    with pytest.raises(UserError, match=message):
        expecting(tmp_path, expectation)


def test_the_data_docs_page_keeps_text_as_text_and_loads_nothing(tmp_path):
    markup = "<img src=x onerror=alert(1)>"
    known = {
        "type": "expect_column_values_to_be_in_set",
        "column": "item",
        "value_set": ["a"],
        "severity": "note",
    }
    seen = {
        "type": "expect_column_distinct_values_to_be_in_set",
        "column": "item",
        "value_set": ["a"],
        "severity": "note",
    }
    run = expecting(tmp_path, known, seen, text=GOOD + f"{week(5)},{markup},1,7\n")
    page = run.store.read(f"{run.folder}/validate/data_docs.html").decode()
    assert html.escape(markup) in page
    assert "values must belong to this set" in page
    assert not re.search(r"<(img|script|link)|(src|href)=[\"']?http", page)


def test_a_finding_that_no_check_would_report_is_refused():
    with pytest.raises(KeyError):
        Findings().add("undeclared", "sales.csv", None, 1)
    with pytest.raises(ValueError, match="not declared as counted"):
        Findings().add("gaps", "sales.csv", None, 1)
