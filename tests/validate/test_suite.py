import json
from pathlib import Path

import pytest

from shelfcast.errors import UserError
from shelfcast.stages.validate import validate
from tests.data import Ingestion, week

GOOD = "date,item,units,price\n" + "".join(f"{week(n)},a,3,1.5\n" for n in range(6))


def judged(folder, text, **settings):
    run = Ingestion(folder, text, **settings).run
    validate(run)
    return run


def test_results_are_stored_with_the_run(tmp_path):
    run = judged(tmp_path, GOOD)
    results = json.loads(Path(run.store.url(f"{run.folder}/validate/results.json")).read_text())
    assert run.summary("validate")["errors"] == run.summary("validate")["warnings"] == []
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
    warnings = judged(tmp_path, GOOD + f"{week(7)},a,-1,1\n{week(8)},a,3,1\n").summary("validate")["warnings"]
    assert "negative quantities: 1" in warnings[0]
    assert f"periods without any row: 1 ({week(6)})" in warnings[1]


def test_bad_values_after_the_cutoff_do_not_stop_an_earlier_run(tmp_path):
    run = judged(tmp_path, GOOD + f"{week(6)},a,many,1\n", cutoff=str(week(5)))
    assert run.summary("validate")["errors"] == []
