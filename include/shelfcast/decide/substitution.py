"""Learn what share of a launch's units its category loses, and what share of an ended item's it gains.

A *shelf* is a category in one store. From one block of about four weeks to the next, its established items

    change = growth x their units - taken x the launches' gain + handed_on x the ended items' loss.

The growth is season and trend, and two comparisons remove it: of a shelf with the category's other shelves at
that time, and of the whole category with itself at that time of other years. A busy month lifts the launch
and its neighbours alike, so the numbers of launches and ends are instruments for their units.
"""

from collections.abc import Iterable

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, Indices, observed_mean, ratio, row_blocks
from shelfcast.core.hierarchy import group_codes, grouping_matrix, key_columns
from shelfcast.core.panel import Panel

SHARES = "_taken", "_handed_on"
_SUMS = "_size", "_change", "_launched", "_ended", "_launches", "_ends"
_BLOCKS_A_YEAR = 13
_SILENT = 2  # blocks without a sale before a launch and after an end, so a pause at the edge is neither
_SPREADS = np.append(0, np.geomspace(0.03, 0.5, 9))  # the standard deviations that a prior may have
_ROUNDS = 10


def shelf_changes(history: Panel, series: pl.DataFrame, shelf: list[str]) -> pl.DataFrame:
    """A row for each `shelf` and block, with sums over these `series` that add up over partitions."""
    width = max(history.spans.year // _BLOCKS_A_YEAR, 1)
    count, codes = history.length // width, group_codes(series, shelf)
    block, summing = np.arange(_SILENT + 1, max(count - _SILENT, 0)), grouping_matrix(codes).tocsc()
    sums = np.zeros((len(_SUMS), summing.shape[0], len(block)))
    for rows in row_blocks(history.sales) if len(block) else ():
        sales, demand = (
            one[rows, -count * width :].reshape(-1, count, width) for one in (history.sales, history.demand)
        )
        for total, terms in zip(sums, _terms(sales, demand, block), strict=True):
            total += summing[:, rows] @ terms
    shelves = key_columns(series, shelf)[np.unique(codes, return_index=True)[1].repeat(len(block))]
    when = np.tile(block, sums.shape[1])
    columns = {"_block": when, "_season": when % (history.spans.year // width)}
    columns |= {name: one.ravel() for name, one in zip(_SUMS, sums, strict=True)}
    return pl.DataFrame(columns).hstack(shelves.get_columns())


def _terms(sales: Floats, demand: Floats, block: Indices) -> list[Floats]:
    """What each series adds to the `_SUMS` between each `block` and the one before it.

    The `sales` and the `demand` are series x blocks x the periods of a block.
    """
    _, count, width = sales.shape
    sold = sales.reshape(len(sales), -1) > 0
    first, end = sold.argmax(1)[:, None] / width, count - sold[:, ::-1].argmax(1)[:, None] / width
    # An item seldom begins or ends with a block, so its event is divided between two changes.
    begins, stops = ((1 - np.abs(edge - block)).clip(0) for edge in (first, end))
    gain = sales[:, block].sum(2) - sales[:, block - 1].sum(2)
    before, after = (width * observed_mean(demand[:, one]) for one in (block - 1, block))
    stays = (first <= block - 1) & (end >= block + 1) & np.isfinite(before + after)
    # The size is of both blocks, since the noise of one alone would be correlated with the change.
    size, change = np.where(stays, (before + after) / 2, 0), np.where(stays, after - before, 0)
    return [size, change, -gain * (begins > stops), -gain * (stops > begins), begins, stops]


def estimate_shares(changes: Iterable[pl.DataFrame], store: list[str], category: list[str]) -> pl.DataFrame:
    """The SHARES of each `category`, from the `shelf_changes` of all partitions."""
    when = [*category, "_block", "_season"]
    shelves = pl.concat(changes).group_by(*store, *when).agg(pl.sum(*_SUMS)).filter(pl.col("_size") > 0)
    if shelves.is_empty():
        return shelves.select(*category, *(pl.col("_size").alias(one) for one in SHARES))
    shelves = shelves.sort(*when, *store)
    events = ((pl.col(one) * pl.col("_size")).sum() / pl.sum("_size") for one in _SUMS[4:])
    chain = shelves.group_by(when, maintain_order=True).agg(pl.sum(*_SUMS[:4]), *events)
    among_stores = _evidence(shelves, category, "_block")
    among_years = _evidence(chain, category, "_season")
    precision, score = (a + b for a, b in zip(among_stores, among_years, strict=True))
    shares = np.zeros(score.shape)
    for n in [0, 1] * _ROUNDS:  # in turn, since launches and ends often come together
        rest = score[:, n] - precision[:, n, 1 - n] * shares[:, 1 - n]
        shares[:, n] = _shrunk(precision[:, n, n], rest).clip(0, 1)
    first = np.unique(group_codes(chain, category), return_index=True)[1]
    return chain[first].select(*category, *map(pl.Series, SHARES, shares.T))


def _evidence(rows: pl.DataFrame, category: list[str], alike: str) -> tuple[Floats, Floats]:
    """By category, the precision (2 x 2) of the shares and the precision times their estimate.

    The `rows` of a category that are `alike` have one growth.
    """
    group, own = group_codes(rows, [*category, alike]), group_codes(rows, category)
    sums, by_group, by_category = rows.select(_SUMS).to_numpy(), grouping_matrix(group), grouping_matrix(own)
    size, units, events = sums[:, :1], sums[:, 1:4], sums[:, 4:]
    weight = size / (by_group @ size)[group]
    units = units - weight * (by_group @ units)[group]
    events = (events - (by_group @ (weight * events))[group]).round(9)
    change, free = units[:, :1], (1 - weight).round(9)
    # A few rows may be quiet by chance, so none counts as less noisy than its category.
    usual = ratio(by_category @ change**2, by_category @ (size * free), 0)[own] * size
    noise = np.maximum(ratio(change**2, free, 0), np.maximum(usual, size))

    def moments(values: Floats) -> Floats:
        products = (events[:, :, None] * values[:, None]).reshape(len(values), -1)
        return (by_category @ products).reshape(-1, 2, values.shape[1])

    slopes = moments(units[:, 1:])
    weighted = slopes.transpose(0, 2, 1) @ np.linalg.pinv(moments(events * noise), 1e-9, hermitian=True)
    return weighted @ slopes, (weighted @ moments(change))[:, :, 0]


def _shrunk(precision: Floats, score: Floats) -> Floats:
    """Posterior means, where the categories lie around a common share, and that lies around zero.

    The two variances maximise the marginal likelihood, less Akaike's cost of one for each that is not zero.
    """
    best, found = 0.0, np.zeros(len(score))
    for apart in _SPREADS**2:
        kept = 1 / (1 + apart * precision)
        own = (apart * kept * score**2 + np.log(kept)).sum() / 2 - (apart > 0)
        pooled_precision, pooled_score = kept @ precision, kept @ score
        for common in _SPREADS**2:
            mean = common * pooled_score / (1 + common * pooled_precision)
            gain = own + (mean * pooled_score - np.log1p(common * pooled_precision)) / 2 - (common > 0)
            if gain > best:
                best, found = gain, kept * (mean + apart * score)
    return found
