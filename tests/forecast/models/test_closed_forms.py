"""The models that work on all series at once, against statsforecast's, which take one at a time."""

import numpy as np
import pytest
from statsforecast import models

from shelfcast.core.panel import impute
from shelfcast.forecast.models.intermittent import _Intermittent
from tests.forecast.models.helpers import counts, make_model
from tests.shop import make_panel


@pytest.fixture
def panel():
    demand = counts(80, 70, 0.8)
    demand[np.arange(70) < np.arange(80)[:, None]] = np.nan
    demand[::3][np.random.default_rng(1).random((27, 70)) < 0.2] = np.nan
    return make_panel(demand, horizon=9, frequency="daily")


def test_tsb(panel):
    class Library(_Intermittent):
        method = models.TSB(alpha_d=0.1, alpha_p=0.1)

    ours, nodes = make_model("tsb"), np.arange(80)
    np.testing.assert_allclose(ours.predict(panel, nodes), Library("tsb", ours.setup).predict(panel, nodes))


@pytest.mark.parametrize(("name", "season"), [("naive", 1), ("seasonal_naive", 7)])
def test_naive(panel, name, season):
    found = make_model(name).predict(panel, np.arange(80))
    for ours, filled in zip(found, impute(panel.demand, panel.spans), strict=True):
        y = filled[np.isfinite(filled)]
        library = models.SeasonalNaive(season if len(y) >= season else 1)
        np.testing.assert_allclose(ours, library.forecast(y, 9)["mean"] if len(y) else np.nan)
