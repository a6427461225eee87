"""Forecast series without sales from earlier launches, or from a predecessor.

The baseline for a launch is its category's sales per series in that store. A Poisson regression on earlier
launches predicts a multiplier for the baseline, and its cross-validated errors set the variance.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.core.arrays import Flags, Floats, Indices, last_index, observed_mean, ratio
from shelfcast.core.config import Dataset
from shelfcast.core.hierarchy import group_codes, matching
from shelfcast.core.panel import Panel
from shelfcast.data.read.values.numbers import numbers_or_text
from shelfcast.forecast.features.running import Means

_FEWEST, _MOST = 10, 20_000  # earlier launches to learn from
_PRIOR = 5  # the strength of the priors, as a number of launches
_UNKNOWN_SPREAD = 1.5  # the squared coefficient of variation when there are too few earlier launches
_FOLDS = 4
_HALF_LIFE = 2  # an earlier launch counts half after this many times `spans.recent` periods


@dataclass(frozen=True)
class Launches:
    mean: Floats  # new series x horizon, as if each started at the first step
    spread: float  # the variance is mean + spread * mean²


def forecast_launches(
    history: Panel, live: Flags, means: Floats, series: pl.DataFrame, new: pl.DataFrame, dataset: Dataset
) -> pl.DataFrame:
    """The `new` series' means and variances: those `_inherited` from a predecessor, or else `from_launches`.

    `means` is the forecast of the established `series`, which gives a launch its season.
    """
    alike = from_launches(history, live, series, new, dataset)
    age = np.maximum(np.arange(dataset.horizon) - new["start"].to_numpy()[:, None], 0)
    mean = np.take_along_axis(alike.mean, age, 1) * category_profile(means, series, new, dataset)
    inherited = new["_inherited"].to_numpy()
    mean = np.where(np.isnan(inherited), mean, inherited) * new["_on_sale"].to_numpy()
    return new.select(
        *list(dataset.forecast_levels.values())[-1],
        "^like_.*$",
        "_cluster",
        "_on_sale",
        "_price",
        _start="start",
        _basis=pl.Series(np.where(np.isnan(inherited[:, 0]), "launches", "predecessor")),
        _mean=pl.Series(mean),
        _variance=pl.Series(mean + alike.spread * mean**2),
    )


def from_launches(
    history: Panel, live: Flags, series: pl.DataFrame, new: pl.DataFrame, dataset: Dataset
) -> Launches:
    """Forecast the `new` series from how earlier launches sold.

    `history` and `live` (series x periods) cover the bottom `series`. Both frames have the keys, the
    attributes, `_price` and `_cluster`.
    """
    horizon, start = history.horizon, history.start
    earlier = np.flatnonzero(
        (start >= max(min(history.spans.recent, history.length // 4), 1)) & (start < history.length)
    )
    earlier = earlier[np.argsort(start[earlier], kind="stable")[-_MOST:]]
    periods = start[earlier, None] + np.arange(horizon)
    sold = np.where(
        periods < history.length,
        history.demand[earlier[:, None], periods.clip(max=history.length - 1)],
        np.nan,
    )
    observed = np.isfinite(sold).any(1)
    earlier, sold = earlier[observed], sold[observed]

    everything = pl.concat([series, new.select(series.columns)])
    rows = np.append(earlier, series.height + np.arange(new.height))
    at = np.append(start[earlier], np.full(new.height, history.length))
    expected, features = _describe(history, live, everything, rows, at, dataset)
    past, coming = slice(len(earlier)), slice(len(earlier), None)
    if len(earlier) < _FEWEST or not np.nansum(sold):
        return Launches(expected[coming, None].repeat(horizon, 1), _UNKNOWN_SPREAD)

    curve = _age_curve(sold, expected[past])
    exposure = expected[past] * (np.isfinite(sold) @ curve)
    recency = 0.5 ** ((history.length - start[earlier]) / (_HALF_LIFE * history.spans.recent))
    share, weight = np.nansum(sold, 1) / exposure, np.sqrt(exposure) * recency
    share = np.minimum(share, 3 * np.quantile(share[share > 0], 0.99))

    def predict(learning: Indices, wanted: Indices | slice) -> Floats:
        return _regression(features[learning], share[learning], weight[learning], features[wanted])

    # Cross-validate by item, because one item's launches in several stores are strongly correlated.
    fold = group_codes(everything[rows[past]], dataset.finest_keys[-1:])
    fold = (fold if fold.max() >= _FOLDS else np.arange(len(earlier))) % _FOLDS
    unseen = np.empty(len(earlier))
    for number in range(_FOLDS):
        unseen[fold == number] = predict(np.flatnonzero(fold != number), np.flatnonzero(fold == number))
    fitted = np.where(np.isfinite(sold), (unseen * expected[past])[:, None] * curve, np.nan)
    excess = np.nansum(((sold - fitted) ** 2 - fitted) / fitted) / np.nansum(fitted)
    spread = (len(earlier) * max(excess, 0.25) + _PRIOR * _UNKNOWN_SPREAD) / (len(earlier) + _PRIOR)
    return Launches(
        (predict(np.arange(len(earlier)), coming) * expected[coming])[:, None] * curve, float(spread)
    )


def from_predecessors(
    history: Panel, means: Floats, series: pl.DataFrame, new: pl.DataFrame, dataset: Dataset
) -> Floats:
    """New series x horizon: the predecessor's forecast or, if it has stopped selling, its last base rate.

    Where it never sold in that store, its mean over the stores stands in. NaN without a predecessor.
    """
    finest, found = dataset.finest_keys, np.full((new.height, history.horizon), np.nan)
    named = np.flatnonzero(new.select(pl.any_horizontal(pl.col("^like_.*$").is_not_null())).to_series())
    likes = new[named].select(pl.col(f"like_{key}").alias(key) for key in finest)
    exact = likes.with_columns(likes[key].fill_null(new[key][named]) for key in finest)
    for wanted in (likes, exact):
        members = matching(wanted, series, finest)
        used = np.unique(members.indices)
        demand, recent = history.demand[used], history.spans.recent
        end = last_index(demand > 0)[:, -1] + 1
        last_rate = np.nan_to_num(Means(demand, np.arange(len(used))).before(end, recent))
        own = np.where(
            (end > history.length - recent)[:, None] & means[used].any(1, keepdims=True),
            means[used],
            last_rate[:, None],
        )
        mean = ratio(members[:, used] @ own, np.asarray(members.sum(1)))
        found[named] = np.where(np.isnan(mean), found[named], mean)
    return found


def category_profile(means: Floats, series: pl.DataFrame, new: pl.DataFrame, dataset: Dataset) -> Floats:
    """New series x horizon: the category's forecast at each step, divided by its mean over the horizon."""
    codes = group_codes(pl.concat([series, new.select(series.columns)]), shelf_keys(dataset)[1])
    totals = _summing(codes, series.height) @ means
    totals = np.where(totals.any(1, keepdims=True), totals, means.sum(0))[codes[series.height :]]
    return ratio(totals, totals.mean(1, keepdims=True), 1)


def shelf_keys(dataset: Dataset) -> tuple[list[str], list[str], list[str]]:
    """The keys of a store, of a category and of an item."""
    product = [key for key in dataset.keys if key not in dataset.store_keys]
    return dataset.store_keys, product[:-1], product


def _summing(codes: Indices, count: int) -> sparse.csr_matrix:
    return sparse.csr_matrix(
        (np.ones(count, np.float32), (codes[:count], np.arange(count))), (codes.max() + 1, count)
    )


def _describe(
    history: Panel, live: Flags, everything: pl.DataFrame, rows: Indices, at: Indices, dataset: Dataset
) -> tuple[Floats, sparse.csr_matrix]:
    """For the launches of `rows` at the periods `at`: the expected rate, and the regression's features."""
    counted, window = live & np.isfinite(history.demand), 2 * history.spans.recent
    demand, (store, category, item) = np.where(counted, history.demand, 0), shelf_keys(dataset)

    def rate(keys: list[str], prior: Floats | float) -> tuple[Floats, Floats]:
        """Units per live series and period, shrunk toward `prior`; and how many series there were."""
        codes = group_codes(everything, keys)
        used, own = np.unique(codes[rows], return_inverse=True)
        summing = _summing(codes, len(demand))[used]
        units, count = (Means(summing @ one, own).before(at, window) for one in (demand, counted))
        return (units + 0.2 * prior) / (count + 0.2), count

    total, _ = rate([], max(float(demand.mean()), 1e-6))
    in_category, _ = rate(category, total)
    expected, _ = rate([*store, *category], in_category * rate(store, total)[0] / total)
    elsewhere, stores = rate(item, in_category) if item else (in_category, np.zeros(len(rows)))
    price = pl.col("_price").fill_nan(None).log()
    against = everything.select((price - price.mean().over(category or pl.lit(0))).fill_null(0)).to_series()[
        rows
    ]
    numbers = [
        np.log(total),  # launches need not rise and fall with the other series
        np.log(expected / total),
        np.log(elsewhere / in_category),
        np.log1p(stores),
        1.0 * (stores > 0),
    ]
    numbers.append(against.to_numpy().clip(-3, 3))
    labels = []
    for column in everything[rows].drop("_price"):
        values = column if column.name in (*dataset.keys, "_cluster") else numbers_or_text(column)
        if values.dtype.is_float():
            numbers.append((values.rank() / max(values.count(), 1)).fill_null(0.5).to_numpy())
        else:
            codes = values.cast(pl.String).rank("dense").fill_null(0).to_numpy()
            labels.append(sparse.csr_matrix((np.ones(len(rows)), (np.arange(len(rows)), codes))))
    centred = np.column_stack(numbers) - np.mean(numbers, 1)
    return expected, sparse.hstack([centred, *labels], "csr")


def _age_curve(sold: Floats, expected: Floats) -> Floats:
    """A sales multiplier for each period since launch, with mean 1.

    Ages are pooled in bins that double in length, and each bin is shrunk toward no effect.
    """
    span = np.ceil(np.log2(np.arange(sold.shape[1]) + 1)).astype(int)
    relative = sold / np.sqrt(expected)[:, None]
    due = (
        np.where(np.isfinite(sold), np.sqrt(expected)[:, None], np.nan)
        * observed_mean(relative.ravel())
        / np.sqrt(expected).mean()
    )
    prior = 2 * _PRIOR * observed_mean(due.ravel()) * np.bincount(span)
    curve = (
        (np.bincount(span, np.nansum(relative, 0)) + prior) / (np.bincount(span, np.nansum(due, 0)) + prior)
    )[span]
    return curve / curve.mean()


def _regression(
    features: sparse.csr_matrix, share: Floats, weight: Floats, wanted: sparse.csr_matrix
) -> Floats:
    from sklearn.linear_model import PoissonRegressor

    if not (usual := np.average(share, weights=weight)):
        return np.ones(wanted.shape[0])
    model = PoissonRegressor(alpha=_PRIOR / len(share), max_iter=500).fit(features, share / usual, weight)
    return usual * np.minimum(model.predict(wanted), share.max() / usual)
