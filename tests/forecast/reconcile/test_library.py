"""hierarchicalforecast's reconcilers, by name."""

from dataclasses import replace

import numpy as np
import pytest

from shelfcast.core.catalog import LIBRARY_RECONCILIATIONS, RECONCILIATIONS
from shelfcast.core.errors import UserError
from shelfcast.forecast.reconcile.methods import reconcile, require_suitable
from tests.forecast.reconcile.problems import CROSSED, TREE, random_problem


def with_earlier(problem):
    noise = np.random.default_rng(0).normal(1, 0.1, problem.residuals.shape)
    return replace(problem, earlier=problem.base[:, :1] * noise)


@pytest.mark.parametrize("method", [name for name in LIBRARY_RECONCILIATIONS if name[3:] in RECONCILIATIONS])
def test_it_equals_our_method_of_that_name_on_a_crossed_hierarchy(method):
    problem = with_earlier(random_problem(4, CROSSED, 300, sparse=False))
    np.testing.assert_allclose(reconcile(method, problem), reconcile(method[3:], problem), rtol=1e-5)


@pytest.mark.parametrize("method", LIBRARY_RECONCILIATIONS)
def test_sparse_and_retired_series_get_coherent_means_that_are_never_negative(method):
    problem = with_earlier(random_problem(4, TREE))
    live = problem.hierarchy.summing @ (np.arange(len(problem.selling)) > 0) > 0
    mean = reconcile(method, replace(problem, live=live, base=problem.base * live[:, None]))
    np.testing.assert_allclose(mean, problem.hierarchy.summing @ mean[problem.hierarchy.bottom])
    assert mean.min() >= 0 == mean[~live].max() < mean[live].max()


@pytest.mark.parametrize("method", ["hf_erm", "hf_emint"])
def test_erm_learns_a_bias_and_leaves_a_new_series_its_forecast(method):
    problem = random_problem(4, TREE, sparse=False)
    base = problem.summed(problem.base[problem.hierarchy.bottom])
    known = problem.summed(base[problem.hierarchy.bottom] * (np.arange(len(problem.selling)) > 0)[:, None])
    mean = reconcile(method, replace(problem, base=known, earlier=known, residuals=known))
    np.testing.assert_allclose(mean, 2 * known, rtol=0.02, atol=1e-6)
    mean, new = (
        reconcile(method, replace(problem, base=base, earlier=known, residuals=known)),
        -len(problem.selling),
    )
    np.testing.assert_allclose(mean[new], base[new])


@pytest.mark.parametrize(
    ("method", "nodes", "windows", "message"),
    [
        ("hf_mint_ols", 7300, 3, "holds 7,216 nodes in 2.5 GB. This hierarchy has 7,300"),
        ("hf_erm", 10, 0, "too short"),
        ("hf_mint_sample", 18, 3, "more residuals than nodes"),
    ],
)
def test_what_it_cannot_hold_or_learn_is_refused(method, nodes, windows, message):
    require_suitable(method, 10, 6, 3, 2.5)
    with pytest.raises(UserError, match=message):
        require_suitable(method, nodes, 6, windows, 2.5)
