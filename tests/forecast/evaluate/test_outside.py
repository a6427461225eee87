"""The arithmetic of the comparison with an outside forecast, against figures worked out by hand."""

import numpy as np
import polars as pl
import pytest

from shelfcast.data.prepare.outside.versions import Newest
from shelfcast.forecast.evaluate.outside import compare, our_side, paired, tally_levels

NAN = np.nan
ITEMS = pl.DataFrame({"item": ["a", "b", "c"]})


def scores(cells, levels, units):
    table = compare("erp", tally_levels(cells, levels, horizon=2), levels, units)
    return {(level, metric): rest for _, level, metric, *rest in table.rows()}


def test_only_cells_that_all_three_sides_have_count_at_every_level():
    actual, mean = np.array([[10, 20], [NAN, 10], [30, 30]]), np.array([[13.0, 16], [99, 15], [1, 1]])
    outside = np.array([[50, 9], [16, 28.0]])  # of b and a. It lacks c.
    cells = paired(our_side(ITEMS, actual, mean, 0 * mean), ITEMS[[1, 0]], outside)
    found = scores(cells, {"total": [], "item": ["item"]}, units=100)
    # We miss by +3, -4 and +5, and they by +6, +8 and -1.
    assert found["item", "wape"] == pytest.approx([12 / 40, 15 / 40, 3, 0.4])
    assert found["item", "bias"][:2] == pytest.approx([4 / 40, 13 / 40])
    assert found["item", "rmse"][:2] == pytest.approx([(12.5**0.5 + 5) / 2, (50**0.5 + 1) / 2])
    assert found["item", "closer"][:2] == [0.5, 0.5]
    # The totals are 10 and 30, against our 13 and 31, and their 16 and 37.
    assert found["total", "wape"] == pytest.approx([4 / 40, 13 / 40, 2, 0.4])
    assert found["total", "closer"][:2] == [1, 0]


def test_an_aggregate_loses_the_share_of_stock_outs_and_launches():
    actual, mean = np.array([[10, 10], [NAN, 10], [NAN, NAN]]), np.array([[12.0, 12], [4, 4], [0, 0]])
    ours = our_side(ITEMS, actual, mean, launched=np.array([[0, 0], [0, 0], [0, 16]])).by([])
    cells = paired(ours, pl.DataFrame(height=1), np.array([[20.0, 44]]))
    assert cells.terms["outside"].tolist() == [[20 * 12 / 16, 44 * 16 / 32]]
    assert scores(cells, {"total": []}, 30)["total", "wape"] == pytest.approx([6 / 30, 7 / 30, 2, 1])


def test_a_tie_counts_for_neither_and_no_sales_give_no_wape():
    mean = np.full((3, 2), 0.1)
    cells = paired(our_side(ITEMS, 0 * mean, mean, 0 * mean), ITEMS, mean.astype(np.float32))
    found = scores(cells, {"item": ["item"]}, 0)
    assert (found["item", "closer"], found["item", "wape"]) == ([0, 0, 6, None], [None, None, 6, None])


@pytest.mark.parametrize("order", [1, -1])
def test_the_newest_version_wins_in_any_order_and_only_its_repeats_count(order):
    newest = Newest(1, 2)
    for date, made, value in [(0, 1, 5), (0, 1, 6), (0, 2, 7), (1, 3, 8), (1, 3, 8)][::order]:
        newest.add(*(np.array([one]) for one in (0, date, made, value)))
    assert (newest.values.tolist(), newest.rows.tolist()) == ([[7, 8]], [[1, 2]])
