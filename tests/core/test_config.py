import pytest

from shelfcast.core.config import load_dataset, quantile_column
from shelfcast.core.config.load import parse_assignment
from shelfcast.core.discovery import discover
from shelfcast.core.errors import UserError
from tests.shop import write_dataset


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"horizn": 3}, "unknown setting 'horizn'. Did you mean 'horizon'?"),
        ({"sales": {"quantitiy": "x"}}, "sales: unknown setting 'quantitiy'. Did you mean 'quantity'?"),
        ({"models": ["lightgmb"]}, "Did you mean 'lightgbm'? Choose from: "),
        ({"models": {"lumpi": ["tsb"]}}, "Did you mean 'lumpy'?"),
        ({"models": []}, "at least one model"),
        ({"preset": "fastest"}, "Did you mean 'fast'?"),
        ({"reconciliation": "bottomup"}, "Did you mean 'bottom_up'?"),
        ({"frequency": "yearly"}, "'weekly'"),
        ({"horizon": 0}, "horizon: Input should be greater than or equal to 1"),
        ({"horizon": True}, "horizon: Input should be a valid integer"),
        ({"quantiles": [50]}, "quantiles.0"),
        ({"name": "../escape"}, "cannot name a DAG"),
        ({"schedule": "mondays"}, "not a cron expression"),
        ({"schedule": "0 3 31 2 *"}, "ever comes due"),
        ({"schedule": {"cron": "mondays"}}, "schedule.cron: 'mondays' is not a cron"),
        ({"schedule": {"cron": "0 3 * * 1", "timezone": "Tokyo"}}, "schedule.timezone: unknown time zone"),
        ({"schedule": {"cron": "0 3 * * 1", "assets": ["sales"]}}, "either `cron` or `assets`"),
        ({"hierarchy": {"product": ["class", "item"]}}, "rename: {class: new_name}"),
        ({"drivers": {"known": ["units"]}}, "'units' is given 2 roles"),
        ({"levels": ["stor"]}, "Did you mean 'store'?"),
        ({"plan": {"path": "plan.csv"}}, "Name drivers.price or drivers.known"),
        ({"events": [{"name": "Fair"}]}, "give 'Fair' either `dates` or `every`"),
        ({"events": [{"name": "Fair", "dates": ["03/04/2024"]}]}, "Write year, month and day"),
        ({"events": [{"name": "Fair", "dates": [20240304]}]}, "Write year, month and day"),
        ({"events": [{"name": "Fair", "every": "02-29"}]}, "not a day of every year"),
        ({"events": [{"name": "Fair", "dates": ["2024-03-04", "2024-03-05"]}]}, "give its length in `days`"),
        ({"events": 2 * [{"name": "Fair", "every": "03-04"}]}, "'Fair' is listed twice"),
        ({"store": "gs://bucket"}, "Give a local path or an s3:// address"),
    ],
)
def test_a_mistake_is_named_with_its_mend(tmp_path, settings, message):
    with pytest.raises(UserError) as error:
        load_dataset(write_dataset(tmp_path, None, **settings))
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name: a\n  horizon: [", "line 2 is not valid YAML"),
        ("horizon: 1\nhorizon: 2", "'horizon' is set twice"),
        ("", "must hold settings"),
        ("name: a", "frequency: this setting is required"),
    ],
)
def test_a_broken_file_is_explained(tmp_path, text, message):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(UserError, match=message):
        load_dataset(tmp_path / "bad.yaml")


def test_paths_are_relative_to_the_file(tmp_path):
    dataset = load_dataset(write_dataset(tmp_path / "a", None, attributes=[{"path": "../stores.csv"}]))
    assert dataset.sales.path == str(tmp_path / "a" / "sales.csv")
    assert dataset.attributes[0].path == str(tmp_path / "stores.csv")
    assert dataset.store == str(tmp_path / "a" / "shelfcast-store")


def test_overrides_take_dotted_keys_and_yaml_values(tmp_path):
    overrides = dict(map(parse_assignment, ["backtest.windows=2", "models={lumpy: [tsb]}", "sales.date=day"]))
    dataset = load_dataset(write_dataset(tmp_path, None), overrides)
    assert (dataset.backtest.windows, dataset.sales.date, dataset.sales.quantity) == (2, "day", "units")
    assert dataset.models_for("lumpy") == ["tsb"]
    assert "lightgbm" in dataset.models_for("smooth")


def test_levels_cross_the_dimensions_as_in_the_m5_competition(tmp_path):
    hierarchy = {"location": ["state", "store"], "product": ["category", "department", "item"]}
    levels = list(load_dataset(write_dataset(tmp_path, None, hierarchy=hierarchy)).chosen_levels)
    assert (len(levels), levels[0], levels[-1]) == (12, "total", "store/item")


def test_a_subset_of_levels_keeps_the_bottom(tmp_path):
    dataset = load_dataset(
        write_dataset(tmp_path, None, levels=["total", ["state", "store"], "category/state"])
    )
    assert list(dataset.chosen_levels) == ["total", "state/category", "store", "store/item"]


def test_quantile_columns_are_named_by_percent():
    names = [quantile_column(q) for q in (0.005, 0.05, 0.07, 0.1, 0.165, 0.5, 0.975)]
    assert names == ["p0_5", "p5", "p7", "p10", "p16_5", "p50", "p97_5"]


def test_discovery_reports_broken_and_clashing_files_and_keeps_the_rest(tmp_path):
    write_dataset(tmp_path, None, file="a.yaml")
    write_dataset(tmp_path, None, file="b.yml")
    write_dataset(tmp_path, None, file="c.yaml", name="other", horizon="soon")
    datasets, problems = discover(tmp_path)
    assert [path.name for path in datasets] == ["a.yaml"]
    assert "'shop' is taken by a.yaml" in problems[0]
    assert "c.yaml" in problems[1]
