"""What holds for every method."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from shelfcast.core.catalog import LIBRARY_RECONCILIATIONS, NEURAL_RECONCILIATIONS, RECONCILIATIONS
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Feature
from shelfcast.forecast.neural.training import Regimen
from shelfcast.forecast.reconcile import hiforead, methods, nnd
from shelfcast.forecast.reconcile.choose import method_weights, try_methods
from shelfcast.forecast.reconcile.history import PanelHistory
from shelfcast.forecast.reconcile.nnd_network import Disaggregator
from tests.forecast.reconcile.problems import CROSSED, TREE, make_problem, random_problem
from tests.shop import make_window

METHODS = [name for name in RECONCILIATIONS[1:] if name not in LIBRARY_RECONCILIATIONS]
every_method = pytest.mark.parametrize("method", METHODS)
FOUR = [("a", "1"), ("a", "2"), ("b", "3"), ("b", "4")]
NAN = np.nan


def reconcile(method, problem, steps=2):
    if method in NEURAL_RECONCILIATIONS:
        pairs = nnd.links(method, problem.path, problem.middle)
        regimen = Regimen(steps, 32, 1e-2, seed=0)
        weights = nnd.train_networks(
            problem.history.whole(), problem.hierarchy, pairs, regimen, torch.device("cpu")
        )
        problem = replace(problem, networks={method: weights})
    mean = methods.reconcile(method, problem)
    np.testing.assert_allclose(mean, problem.hierarchy.summing @ mean[problem.hierarchy.bottom], rtol=1e-12)
    assert mean.min() >= 0
    return mean


@every_method
def test_results_add_up_are_never_negative_and_leave_retired_series_out(method):
    for seed in range(8):
        problem = random_problem(seed, CROSSED if seed % 2 else TREE, periods=[0, 1, 12, 200][seed // 2])
        selling = np.random.default_rng(seed).random(len(problem.selling)) < 0.8
        live = problem.hierarchy.summing @ selling > 0
        mean = reconcile(method, replace(problem, live=live, base=problem.base * live[:, None]))
        assert not mean[~live].any()


@pytest.mark.parametrize("method", [name for name in METHODS if name not in NEURAL_RECONCILIATIONS])
def test_the_order_of_rows_does_not_matter(method):
    for seed in range(5):
        problem = random_problem(seed)
        hierarchy, rng = problem.hierarchy, np.random.default_rng(seed)
        rows = np.lexsort([rng.random(len(hierarchy.level)), hierarchy.level])
        series = rows[hierarchy.bottom] - hierarchy.bottom.start
        reordered = Hierarchy(hierarchy.nodes[rows], hierarchy.summing[rows][:, series])
        shuffled = replace(
            problem,
            hierarchy=reordered,
            history=PanelHistory(problem.history.whole().take(rows), reordered),
            base=problem.base[rows],
            residuals=problem.residuals[rows],
        )
        np.testing.assert_allclose(reconcile(method, shuffled), reconcile(method, problem)[rows], atol=1e-6)


@pytest.mark.parametrize(
    "method", [name for name in METHODS if name.startswith(("mint", "bottom", "middle"))]
)
def test_coherent_forecasts_are_left_alone(method):
    for seed in range(5):
        problem = random_problem(seed, periods=200 if seed % 2 else 5)
        base = problem.summed(problem.base[problem.hierarchy.bottom])
        np.testing.assert_allclose(reconcile(method, replace(problem, base=base)), base, atol=1e-7)


@every_method
def test_a_panel_of_zeros_stays_zero(method):
    assert not reconcile(method, make_problem(FOUR, TREE, np.zeros((4, 9)), residuals=np.zeros((7, 9)))).any()


@every_method
def test_a_branch_of_zeros_stays_near_zero_and_young_series_get_their_share(method):
    history = [9 * [10], 6 * [NAN] + 3 * [10], 9 * [0], 9 * [0]]
    residuals = np.random.default_rng(0).normal(size=(7, 9)) * [[1], [1], [0], [1], [1], [0], [0]]
    residuals[4, :6] = NAN
    base = [[21], [20], [0], [10], [10], [0], [0]]
    mean = reconcile(method, make_problem(FOUR, TREE, history, base, residuals))[:, 0]
    np.testing.assert_allclose(mean[3:5], 10, atol=3.5)
    assert mean[2] < 0.5


@pytest.mark.parametrize("method", [name for name in METHODS if name != "bottom_up"])
def test_children_that_forecast_zero_share_their_parent(method):
    base = [[12], [8], [4], [0], [0], [0], [0]]
    mean = reconcile(method, make_problem(FOUR, TREE, np.tile([[3], [1], [1], [1]], 9), base))[:, 0]
    assert mean[3:].min() > 0
    assert 5 < mean[0] <= 12 + 1e-9


@every_method
@pytest.mark.parametrize("levels", [None, ["item"]])
def test_a_hierarchy_of_one_series(method, levels):
    problem = make_problem([("a", "1")], TREE, [9 * [5]], levels=levels)
    base = np.array([[7.0], [6], [5]])[-len(problem.base) :].repeat(2, 1)
    mean = reconcile(method, replace(problem, base=base, residuals=np.tile([1.0, -1, 0, 2], (len(base), 1))))
    assert 5 - 1e-6 <= mean.min() <= mean.max() <= base.max() + 1e-6
    assert mean.min() == pytest.approx(mean.max(), rel=1e-12)


@pytest.mark.parametrize("method", ["mint_var", "mint_shrink", "mint_sample"])
def test_a_series_that_never_erred_keeps_its_forecast(method):
    problem = random_problem(3, TREE, periods=50, sparse=False)
    problem.residuals[-1] = 0
    np.testing.assert_allclose(reconcile(method, problem)[-1], problem.base[-1], rtol=1e-6)


def test_tree_methods_follow_the_stated_path_through_a_crossed_hierarchy():
    tree = {"path": ["total", "category", "state/category"], "middle": "category"}
    problem = random_problem(1, sparse=False, tree=tree)
    assert problem.path == ["total", "category", "state/category", "store/item"]
    kept = (problem.hierarchy.nodes["level"] == "category").to_numpy()
    for method in ("middle_out", "nnd", "nnd_iterative"):
        np.testing.assert_allclose(reconcile(method, problem)[kept], problem.base[kept])
    assert random_problem(1).path == ["total", "state", "store", "store/category", "store/item"]


def test_hiforead_borrows_from_above_as_far_as_the_seasons_agree():
    time = np.arange(70)
    weekly, other = 10 + 5 * np.sin(2 * np.pi * time / 7), 10 + 0.05 * np.sin(2 * np.pi * time / 5)
    history = np.array([3 * weekly, weekly, other, other])
    base = np.array([[120], [50], [30], [10], [10], [5], [15]])
    problem = make_problem(FOUR, TREE, history, base)
    found = {name: mean[:, 0] for name, mean in hiforead.stages(problem).items()}
    assert found["top_down"][0] == pytest.approx(120)
    assert found["aligned"][1:3] == pytest.approx([found["top_down"][1], 30])
    gap = 120 - found["aligned"][1:3].sum()
    assert found["mint"][1:3] == pytest.approx(found["aligned"][1:3] + gap / 3)
    assert found["scaled"][:3] == pytest.approx(found["mint"][:3])
    assert found["scaled"][3] / found["scaled"][4] == pytest.approx(3, rel=0.05)


def test_jaccard():
    sets = np.array([[7, 4, NAN], [7, 30, NAN], [NAN, NAN, NAN]])
    assert hiforead.jaccard(sets, sets[[1, 1, 2]]).tolist() == [1 / 3, 1, 0]


@pytest.mark.parametrize("method", NEURAL_RECONCILIATIONS)
def test_nnd_gives_a_promoted_item_more_of_the_forecast_aggregate(method):
    rng = np.random.default_rng(0)
    promo = 1.0 * (rng.random((4, 204)) < 0.3)
    promo[:, 200:] = np.eye(4)
    summing = make_problem(FOUR, TREE, np.ones((4, 3))).hierarchy.summing
    known = {"promo": Feature(summing @ promo / summing.sum(1).A)}
    history = rng.poisson(20 + 40 * promo[:, :200])
    mean = reconcile(
        method, make_problem(FOUR, TREE, history, np.full((7, 4), 120), features={"known": known}), 80
    )
    np.testing.assert_allclose(mean[0], 120)
    np.testing.assert_allclose(mean[3:], 20 + 40 * np.eye(4), atol=11)


def test_the_nnd_loss_weighs_fit_and_coherence_equally():
    network = Disaggregator(torch.tensor([0, 0, 0]), 4, 0, 1)
    loss = network.loss(torch.tensor([[2.0, 3, 9]]), torch.tensor([[1.0, 1, NAN]]))
    assert loss.item() == 0.5 * (1 + 4) + 0.5 * 3**2


def wrong_at(problem, rows):
    base = problem.summed(np.full((len(problem.selling), 2), 10.0))
    window = make_window(base.copy())
    base[rows] *= 1.5
    return window, replace(problem, base=base)


def test_auto_leans_toward_what_earlier_windows_favour_and_never_looks_at_its_own():
    problem = make_problem(FOUR, TREE, np.ones((4, 9)))
    above, below = (
        wrong_at(problem, rows) for rows in (problem.hierarchy.aggregates, problem.hierarchy.bottom)
    )

    def bottom_up(*windows):
        return method_weights("auto", [try_methods("auto", *one)[1] for one in windows])[-1][0]

    assert bottom_up(*4 * [above]) > 0.7 > 0.3 > bottom_up(*4 * [below])
    assert bottom_up(above, above, above, below) == bottom_up(*4 * [above])
