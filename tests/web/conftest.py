import pytest

from shelfcast.core.config import load_dataset
from shelfcast.workflows.command import run_pipeline
from tests.web.week import Week, write_week


@pytest.fixture(scope="session")
def forecast_week(tmp_path_factory):
    file = write_week(tmp_path_factory.mktemp("week"))
    run_pipeline(load_dataset(file))
    return file.parent


@pytest.fixture
def chain(forecast_week, tmp_path):
    return Week(forecast_week, tmp_path / "week")
