"""The method on one page gives what a run does."""

import numpy as np
import pytest

from shelfcast.artifacts.decided import reconciled_outlook
from shelfcast.artifacts.forecasts import load_reconciled
from shelfcast.artifacts.observed import load_observed
from shelfcast.artifacts.partitions import only_partition, partitions
from shelfcast.artifacts.series import load_hierarchy
from shelfcast.core.hierarchy import positions
from shelfcast.forecast import pipeline
from tests.shop import forecast
from tests.workflows.test_partitioned import CUTOFF, DRIVERS, LOCAL, SALES, both


@pytest.mark.parametrize(
    "settings",
    [
        DRIVERS,
        {"drivers": {"in_stock": "stocked"}, "train_per": "cluster", "reconciliation": "mint_shrink"},
        {
            "horizon": 4,
            "temporal_reconciliation": True,
            "uncertainty": "conformal",
            "models": ["structural", "tsb"],
        },
    ],
    ids=["drivers without a plan", "stock-outs and clusters", "over time"],
)
def test_a_run_in_one_partition_has_its_means_and_its_distribution(tmp_path, settings):
    _, run = forecast(tmp_path, SALES, CUTOFF, gate={"override": True}, **settings)
    found, part = pipeline.forecast(load_observed(run), run.dataset), only_partition(run)
    assert len(found.means) == 4
    for number, mean in enumerate(found.means):
        np.testing.assert_allclose(mean, load_reconciled(part, number), rtol=1e-5, atol=1e-7)
    published = reconciled_outlook(part).predictive
    np.testing.assert_allclose(found.distribution.variance, published.variance, rtol=1e-4, atol=1e-7)


def test_a_partitioned_run_has_its_means(tmp_path):
    (_, whole), (_, split) = both(tmp_path, reconciliation="mint_shrink", **LOCAL)
    observed = load_observed(whole)
    found, nodes = pipeline.forecast(observed, whole.dataset), observed.hierarchy.nodes
    for part in partitions(split):
        rows = positions(load_hierarchy(part).nodes, nodes, nodes.columns)
        for number, mean in enumerate(found.means):
            np.testing.assert_allclose(load_reconciled(part, number), mean[rows], rtol=1e-4, atol=1e-4)
