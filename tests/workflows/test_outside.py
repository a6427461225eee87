"""Outside forecasts, from their file to the table, the report and the summary."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from shelfcast.artifacts.folders.data import INGEST, INGESTED
from shelfcast.artifacts.folders.results import REPORT
from shelfcast.artifacts.outside import load_outside
from shelfcast.core.config import load_dataset
from shelfcast.core.errors import UserError
from shelfcast.data.prepare.outside import reader
from shelfcast.forecast.evaluate.scores import whole_levels
from shelfcast.stages.ingest import read
from shelfcast.store.publishing import published
from shelfcast.workflows.command import run_revision
from shelfcast.workflows.summary import summarise
from tests.shop import CROSSED, Ingestion, forecast, frame, read_table, week, weekly_sales, write_dataset

NAN = np.nan
# With 20 weeks, the reported windows are weeks 16 and 17, and 18 and 19.
SHORT = {"horizon": 2, "backtest": {"windows": 3}}
FLAT = frame(np.full((2, 20), 10.0))
NAIVE = {"models": ["naive"], "reconciliation": "bottom_up", "gate": {"override": True}}


def day(number, days=0):
    return week(number) + timedelta(days)


def ingested(folder, lines, header="item,date,forecast", settings=None, **source):
    (folder / "old.csv").write_text("\n".join([header, *(",".join(map(str, one)) for one in lines)]) + "\n")
    return Ingestion(folder, FLAT, outside_forecasts={"path": "old.csv"} | source, **SHORT, **settings or {})


def assert_means(found, expected):
    np.testing.assert_array_equal(load_outside(found.run, 0, "000")[1], expected)


@pytest.mark.parametrize("at_once", [1, 1000])
def test_each_window_takes_the_newest_version_made_by_its_first_period(tmp_path, monkeypatch, at_once):
    monkeypatch.setattr(reader, "_CELLS_AT_ONCE", at_once)
    versions = [(17, day(15), 1), (17, day(16, 6), 2), (17, day(17), 3), (18, day(17), 4), (18, day(18), "")]
    versions += [(19, day(19), 5), (15, day(14), 6)]
    lines = [("I0000 ", week(n), made, value) for n, made, value in versions] + [("x", week(17), week(1), 1)]
    found = ingested(
        tmp_path, lines, "Item,Date,Made On,Plan", {"history": 18}, made_on="made_on", value="Plan"
    )
    assert_means(found, [[NAN, 2, 4, NAN]])
    assert found.findings == {"unknown_series": 1}


def test_days_are_summed_and_a_week_that_lacks_one_is_unknown(tmp_path):
    days = [(16 + n // 7, n % 7) for n in range(24) if n % 7 != 6]  # never on a Sunday; week 19 is cut short
    lines = [(item, day(*one), 1.5) for item in ("i0000", "i0001") for one in days]
    lines.remove(("i0001", day(17, 2), 1.5))
    assert_means(ingested(tmp_path, lines), [[9, 9, 9, NAN], [9, NAN, 9, NAN]])


def test_a_wide_table_may_date_its_weeks_by_their_end(tmp_path):
    header = f"item,{day(16, 6)},{day(17, 6)},{day(18, 6)}"
    found = ingested(tmp_path, [("i0001", 1, "", 0)], header, layout="wide", date_marks="end")
    assert_means(found, [[1, NAN, 0, NAN]])


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["2023-04-01", "2023-05-01"], "are monthly, and cannot be split into weekly"),
        ([day(16, 3), day(17, 3)], "more than one weekly period"),
    ],
)
def test_periods_that_do_not_add_up_to_ours_are_refused(tmp_path, dates, message):
    with pytest.raises(UserError, match=message):
        ingested(tmp_path, [("i0000", one, 1) for one in dates])


@pytest.mark.parametrize(
    ("lines", "problem"),
    [
        ([], "has no rows, but the backtest scores the periods from 2023-04-24 to 2023-05-15"),
        ([("i0000", week(3), week(1), 1)], "covers 2023-01-23 to 2023-01-23, but"),
        ([("x", week(17), week(1), 1)], "has the keys of a series"),
        ([("i0000", week(17), week(17), 1)], "first period, 2023-04-24 or 2023-05-08"),
    ],
)
def test_it_says_why_there_is_nothing_to_compare(tmp_path, lines, problem):
    found = ingested(tmp_path, lines, "item,date,made,forecast", made_on="made")
    assert problem in found.run.read(INGESTED.findings).filter(check="not_compared")["examples"][0][0]


def test_a_key_under_another_name_and_a_garbled_number_are_found(tmp_path):
    found = ingested(tmp_path, [("i0000", week(16), 1), ("i0000", week(17), "lots")], "sku,date,forecast")
    assert found.findings == {"unjoined": 2, "unreadable_number": 1}


def test_repeated_cells_stop_the_run_and_name_the_mend(tmp_path):
    (tmp_path / "old.csv").write_text(f"item,date,forecast\ni0000,{week(17)},1\ni0000,{week(17)},2\n")
    with pytest.raises(UserError, match=r"'i0000' 2023-05-01.*`made_on`"):
        forecast(tmp_path, FLAT, hierarchy={"p": ["item"]}, outside_forecasts={"path": "old.csv"}, **SHORT)


def test_several_need_names_and_other_workflows_do_not_read_them(tmp_path):
    settings = {"hierarchy": {"p": ["item"]}, "outside_forecasts": [{"path": "absent.csv"}] * 2}
    with pytest.raises(UserError, match="Give each a `name`"):
        load_dataset(write_dataset(tmp_path, FLAT, **settings))
    dataset = load_dataset(tmp_path / "dataset.yaml", {"outside_forecasts": {"path": "absent.csv"}})
    for kind in ("backtests", "replays", "tunings"):
        assert not read(dataset, kind=kind).has(INGEST.outside.of(0))
    with pytest.raises(UserError, match=r"absent\.csv"):
        read(dataset)


def test_the_table_the_report_and_the_summary_tell_the_same_and_no_forecast_changes(tmp_path):
    units = np.full((2, 20), 10.0)
    units[0, 16:] = 12, 14, 14, 10  # so naive forecasts 10, 10, 14, 14
    frame(np.where(np.arange(20) < 17, NAN, [[13.0], [NAN]])).write_csv(tmp_path / "old.csv")
    (tmp_path / "late.csv").write_text(f"date,forecast\n{week(30)},5\n")
    sources = [{"name": "<b>ERP", "path": "old.csv", "value": "units"}, {"name": "late", "path": "late.csv"}]
    settings = {"hierarchy": {"product": ["item"]}} | SHORT | NAIVE
    file, run = forecast(tmp_path, frame(units), outside_forecasts=sources, **settings)
    table = read_table(file, "comparison")
    row = table.filter(level="item", metric="wape").drop("cutoff", "level", "metric").row(0)
    assert row == pytest.approx(("<b>ERP", 8 / 38, 5 / 38, 3, 38 / 90))
    verdict = "less accurate than “<b>ERP” at the level item (WAPE 21.1% against 13.2%)."
    summary, page = summarise(published(run.store, "shop")), run.read(REPORT.page).decode()
    for text in (verdict, "lead is unknown", "“late” was not compared: it covers 2023-07-31"):
        assert text in summary
        assert text.replace("<b>", "&lt;b&gt;") in page
    assert "<b>ERP" not in page

    plain, _ = forecast(tmp_path / "plain", frame(units), **settings)
    assert_frame_equal(read_table(file), read_table(plain), check_exact=True)
    assert_frame_equal(read_table(plain, "comparison"), table.clear())
    (tmp_path / "old.csv").unlink()
    run_revision(load_dataset(file))
    assert published(run.store, "shop").manifest["run_id"] != run.id
    assert_frame_equal(read_table(file, "comparison"), table)


def test_a_single_series_is_compared(tmp_path):
    (tmp_path / "old.csv").write_text(f"date,forecast\n{week(17)},15\n")
    rows, source = FLAT.filter(item="i0000").drop("item"), {"path": "old.csv"}
    file, _ = forecast(tmp_path, rows, hierarchy={}, outside_forecasts=source, **SHORT, **NAIVE)
    assert read_table(file, "comparison").row(0)[1:] == ("outside", "total", "wape", 0, 0.5, 1, 0.25)


def test_ours_is_what_the_metrics_state_without_a_plan(tmp_path):
    sales = weekly_sales()
    sales.write_csv(tmp_path / "old.csv")
    settings = {"models": ["structural"], "drivers": {"known": ["promo"]}, "clustering": {"as_level": True}}
    file, run = forecast(tmp_path, sales, outside_forecasts={"path": "old.csv", "value": "units"}, **settings)
    assert run.has(INGESTED.unplanned)
    table = read_table(file, "comparison").filter(pl.col("metric") != "closer")
    both = table.join(whole_levels(read_table(file, "metrics")), ["level", "metric"])
    assert both.height == 3 * len(run.dataset.forecast_levels)
    np.testing.assert_allclose(both["ours"], both["value"], rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(both["outside"], 0, atol=1e-9)


def test_partitions_give_the_same_figures_for_sources_of_every_level(tmp_path):
    sales = weekly_sales().with_columns(stocked=pl.int_range(pl.len()) % 11 > 0)
    sales = sales.remove((pl.col("store") == "s1") & (pl.col("item") == "a/b") & (pl.col("date") < week(38)))
    sales = sales.with_columns(pl.col("item").replace("007", "bond"))
    sources = []
    for keys in (["store", "item"], ["store"], ["item"], []):
        sources.append({"name": "by " + "/".join(keys), "path": str(tmp_path / f"{len(sources)}.csv")})
        old = sales.group_by(*keys, "date", maintain_order=True).agg(forecast=0.9 * pl.sum("units") + 2)
        old.filter(pl.int_range(pl.len()) % 7 > 0).write_csv(sources[-1]["path"])
    settings = NAIVE | {
        "hierarchy": CROSSED,
        "drivers": {"in_stock": "stocked"},
        "outside_forecasts": sources,
    }
    (whole, _), (split, run) = (
        forecast(tmp_path / name, sales, compute={"memory_gb": memory}, **settings)
        for name, memory in (("whole", 4), ("split", 0.00008))
    )
    assert run.partitioned
    table = read_table(whole, "comparison")
    assert table.group_by("forecast", maintain_order=True).agg(pl.n_unique("level"))["level"].to_list() == [
        4,
        2,
        2,
        1,
    ]
    assert_frame_equal(read_table(split, "comparison"), table)
