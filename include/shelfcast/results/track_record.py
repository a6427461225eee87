"""Score earlier published forecasts, and their overrides, against what has sold since.

An earlier forecast is scored piece by piece, as it was stored. The pieces' sums are then added up.
"""

import io
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import polars as pl

from shelfcast.artifacts.earlier.manifests import split_of
from shelfcast.artifacts.folders.data import PART_NODES
from shelfcast.artifacts.partitions import ingested_partitions
from shelfcast.artifacts.published import forecast_piece, piece_names
from shelfcast.artifacts.series import date_type, history_length, load_hierarchy
from shelfcast.core.arrays import Flags, Floats, ratio
from shelfcast.core.config import Dataset, quantile_column
from shelfcast.core.errors import Unavailable, UserError
from shelfcast.core.hierarchy import Hierarchy, group_codes, key_columns, matching, positions
from shelfcast.core.panel import Panel
from shelfcast.core.partitions import Split
from shelfcast.engine.partition import SHARED
from shelfcast.engine.run import Run, progress
from shelfcast.forecast.evaluate.actuals import (
    handovers,
    later_panel,
    override_terms,
    same_keys,
    score_overrides,
    unknown_since,
)
from shelfcast.forecast.evaluate.naive import seasonal_naive
from shelfcast.forecast.evaluate.scores import (
    Prediction,
    beside_naive,
    in_level_order,
    summarise,
    tally,
    whole_levels,
)
from shelfcast.forecast.evaluate.windows import Window, unweighted_window
from shelfcast.results.later_sales import origin_of, series_since, shared_sales, sums_for_shared
from shelfcast.store.publishing import Publication

T = TypeVar("T")
Sums = dict[str, pl.DataFrame]
_METRICS = ["wrmsse", "wape", "bias", "coverage"]


def unless_damaged(read: Callable[..., T], *arguments: Any) -> T | None:
    """Call `read`, or warn and return None: an old run's missing or altered file must not stop today's."""
    try:
        return read(*arguments)
    except Unavailable:
        raise
    except UserError as error:
        progress.warning("warning: an earlier forecast is left out: %s", error)
        return None


def carried_over(run: Run, previous: Publication | None) -> dict[str, pl.DataFrame]:
    """The previous run's `track_record` and `override_record`, or empty ones."""
    dated: dict[str, Any] = {"forecast_cutoff": date_type(run)}
    scores = {
        "steps": pl.Int32,
        "level": pl.String,
        "metric": pl.String,
        "value": pl.Float64,
        "seasonal_naive": pl.Float64,
    }
    texts = [*run.dataset.keys, "override_author", "override_reason", "override_source"]
    figures = dict.fromkeys(("override_actual", "override_model_error", "override_error"), pl.Float64)
    overrides = dict.fromkeys(texts, pl.String) | {"periods": pl.Int32} | figures
    tables = {
        "track_record": pl.DataFrame(schema=dated | scores),
        "override_record": pl.DataFrame(schema=dated | overrides),
    }
    if not previous:
        return tables
    # Rows that were scored under other keys keep those, in columns of their own.
    return {
        name: pl.concat(
            [table, previous.frame(name).drop("cutoff").cast({"forecast_cutoff": date_type(run)})],
            how="diagonal_relaxed",
        )
        for name, table in tables.items()
    }


def cutoff_of(run: Run, earlier: Publication) -> pl.Expr:
    return pl.lit(datetime.fromisoformat(earlier.manifest["cutoff"])).cast(date_type(run))


def key_values(series: pl.LazyFrame, keys: Sequence[str]) -> dict[str, pl.Series]:
    return {key: series.select(pl.col(key).unique()).collect()[key] for key in keys}


def changes_since(
    earlier: Publication, today: Mapping[str, pl.Series]
) -> tuple[dict[str, str], pl.DataFrame, pl.DataFrame]:
    """How the series differ from an `earlier` forecast's. `today` has the `key_values` of today's.

    Returns today's names for its keys; the `value`s of its finest keys that it did not know, by today's
    `key`; and the series that it planned to launch.
    """
    settings = Dataset.model_validate(earlier.manifest["settings"])
    series = pl.scan_parquet(io.BytesIO(earlier.table("series")))
    names = same_keys(then := key_values(series, settings.keys), today)
    new = [
        pl.DataFrame({"value": today[now].filter(~today[now].is_in(then[key].implode()))}).with_columns(
            key=pl.lit(now)
        )
        for key, now in names.items()
        if key in settings.finest_keys and not (settings.perimeter and key in settings.store_keys)
    ]
    none = pl.DataFrame(schema={"value": pl.String, "key": pl.String})
    return names, pl.concat([none, *new]), series.filter(status="planned").collect()


def launched_since(run: Run, origin: int, new: pl.DataFrame) -> pl.DataFrame:
    """Today's series that began at `origin` or later, or have one of the `new` values of a key.

    Each has its `_start`, the period of its `_first` sale, and what it `_sold` since the origin.
    """
    found = []
    for part in ingested_partitions(run):
        hierarchy, panel = load_hierarchy(part), part.read(PART_NODES.panel, ["start", "demand"])
        series, wanted = (
            hierarchy.nodes[hierarchy.bottom],
            panel["start"].to_numpy()[hierarchy.bottom] >= origin,
        )
        for (key,), own in new.group_by("key"):
            wanted |= series[key].is_in(own["value"].implode()).to_numpy()
        rows = hierarchy.bottom.start + np.flatnonzero(wanted)
        sold = np.nan_to_num(panel["demand"].to_numpy()[rows])
        first = np.where(sold.any(1), (sold > 0).argmax(1), sold.shape[1])
        found.append(
            hierarchy.nodes[rows].with_columns(
                _start=panel["start"][rows], _first=pl.Series(first), _sold=pl.Series(sold[:, origin:])
            )
        )
    return pl.concat(found)


def comparable_levels(settings: Dataset, names: Collection[str]) -> dict[str, list[str]]:
    """The levels of a forecast with these `settings` that can be scored, if only the keys `names` remain."""
    levels = {name: list(keys) for name, keys in settings.forecast_levels.items()}
    if set(settings.finest_keys) <= set(names):  # its series can be found, and all else is summed from them
        return levels
    left = [keys for keys in levels.values() if set(keys) <= set(names) and not settings.rescoped]
    return {name: keys for name, keys in levels.items() if left and set(keys) <= set(left[-1])}


@dataclass(frozen=True)
class Scoring:
    """Scores one earlier forecast. `changes_since` gives its `names`, `new` and `planned`."""

    run: Run
    earlier: Publication
    names: dict[str, str]
    new: pl.DataFrame
    planned: pl.DataFrame
    launched: pl.DataFrame  # from `launched_since`, for this forecast and others

    @cached_property
    def settings(self) -> Dataset:
        return Dataset.model_validate(self.earlier.manifest["settings"])

    @cached_property
    def origin(self) -> int:
        origin = origin_of(self.run, self.earlier.manifest["cutoff"])
        assert origin
        return origin

    @cached_property
    def levels(self) -> dict[str, list[str]]:
        return comparable_levels(self.settings, self.names)

    @cached_property
    def pieces(self) -> list[str]:
        """The pieces with the finest of the `levels`: the shared one, if the partitions' key is gone."""
        if not self._split.local(self.levels):
            return [SHARED] * bool(self.levels)
        return [name for name in piece_names(self.earlier) if name != SHARED]

    def score_piece(self, name: str) -> Sums:
        """Sum the errors of one piece. The shared piece needs all others' sums, so `tables` scores it."""
        table, settings = forecast_piece(self.earlier, name), self.settings
        *_, (bottom, keys) = (levels := self._split.local(self.levels) or self.levels).items()
        if table.is_empty():
            return {}
        hierarchy = Hierarchy.build(key_columns(table.filter(level=bottom, step=1), keys), levels)
        table, rows = self._in_order(table, hierarchy), hierarchy.bottom
        series, mean = hierarchy.nodes[rows], table["mean"].to_numpy().reshape(-1, settings.horizon)[rows]
        sales, lost, listed = self._sales(series, mean)
        panel, segment = (
            later_panel(hierarchy, sales, settings.horizon),
            np.zeros(hierarchy.nodes.height, np.int8),
        )
        window = unweighted_window(panel, hierarchy, segment, self.origin)
        terms = override_terms(self._overrides, series, self._keys, window.actual[rows], mean)
        found = self._sums(table, hierarchy, panel, window, listed) | {
            "overrides": pl.DataFrame({"terms": terms}),
            "listed": pl.DataFrame({"listed": listed}),
            "lost": pl.DataFrame({"lost": [int(lost.sum())]}),
        }
        if self._has_shared:
            found["shared"] = sums_for_shared(self._shared().nodes, hierarchy, panel, segment, self.origin)
        return found

    def _sales(self, series: pl.DataFrame, mean: Floats) -> tuple[Panel, Flags, Flags]:
        """What the `series` have sold; which of them cannot be followed to the end, since they are gone or
        have a new code; and which of the `launched` are these series, under either code."""
        launched, origin, length = self.launched, self.origin, history_length(self.run)
        names = {key: now for key, now in self.names.items() if key in self._keys}
        dimensions = ([key for key in one if key in names] for one in self.settings.hierarchy.values())
        finest = [one[-1] for one in dimensions if one]
        bottom, found = series_since(self.run, series, finest, names)
        # A launch that has not happened is the forecast's error. A history that has gone is not.
        planned = matching(series, self.planned, self._keys).getnnz(1) > 0
        since = np.where(found | planned, length, 0)
        listed = np.zeros(launched.height, bool)
        if self._same_keys:
            listed = positions(launched, series, self._keys) >= 0
        for key in finest:
            own = launched[names[key]].is_in(self.new.filter(key=names[key])["value"].implode()).to_numpy()
            if own.any():
                item = group_codes(new := launched.filter(own), [names[key]])
                first = new.group_by(names[key]).agg(pl.min("_first")).sort(names[key])["_first"].to_numpy()
                sold = np.bincount(item, self._sold(new).sum(1)).astype(float)
                stops, heirs = handovers(group_codes(series, [key]), bottom, mean, origin, first, sold)
                since, listed[own] = np.minimum(since, stops), listed[own] | heirs[item]
        lost = since < length
        return unknown_since(bottom, since, mean, origin) if lost.any() else bottom, lost, listed

    def unscored(self, pieces: Sequence[Sums]) -> list[str]:
        """What the `tables` leave out."""
        lost = sum(one["lost"].item() for one in pieces if one)
        levels = ", ".join(name for name in self.settings.forecast_levels if name not in self.levels)
        keys = ", ".join(repr(key) for key in self.settings.keys if key not in self.names)
        series = f"{lost:,} series that have left the sales or seem to go on under a new code"
        return [series] * bool(lost) + [
            f"the levels {levels}, since the sales no longer have the values of {keys}"
        ] * bool(levels)

    def tables(self, pieces: Sequence[Sums]) -> dict[str, pl.DataFrame]:
        """Add up the `pieces` into the earlier forecast's rows of `track_record` and `override_record`."""
        pieces, levels = [one for one in pieces if one], list(self.levels)
        if not pieces:
            return {}
        overrides = self._overrides
        terms = (
            np.sum([one["overrides"]["terms"].to_numpy() for one in pieces], 0)
            if overrides.height
            else np.zeros((0, 4))
        )
        if self._has_shared:
            hierarchy, listed = (
                self._shared(),
                np.any([one["listed"]["listed"].to_numpy() for one in pieces], 0),
            )
            segment, parts = np.zeros(hierarchy.nodes.height, np.int8), (one["shared"] for one in pieces)
            panel, window = shared_sales(self.run, parts, segment, self.origin, self.settings.horizon)
            table = self._in_order(forecast_piece(self.earlier, SHARED), hierarchy)
            pieces.insert(0, self._sums(table, hierarchy, panel, window, listed))
        ours, naive = (
            summarise(in_level_order((one[name] for one in pieces), levels)) for name in ("ours", "naive")
        )
        scores = whole_levels(beside_naive(ours, naive)).filter(pl.col("metric").is_in(_METRICS))
        if "unlisted" in pieces[0]:
            sums = pl.concat(one["unlisted"] for one in pieces).group_by("level").agg(pl.all().sum())
            sums = sums.filter(pl.col("level") != levels[-1]).sort(pl.col("level").cast(pl.Enum(levels)))
            bias = pl.Series(ratio(sums["missed"].to_numpy(), sums["sold"].to_numpy())).fill_nan(None)
            scores = pl.concat(
                [scores, sums.select("level", metric=pl.lit("bias_with_unlisted"), value=bias)],
                how="diagonal",
            )
        steps = min(history_length(self.run) - self.origin, self.settings.horizon)
        return {
            "track_record": scores.drop("scored", "undefined").with_columns(steps=pl.lit(steps, pl.Int32)),
            "override_record": score_overrides(overrides, terms, self.settings.keys),
        }

    def entered(self, table: pl.DataFrame, rows: pl.DataFrame, partly: bool) -> pl.DataFrame:
        """A track record with new `rows` from `tables`. If they only `partly` score the forecast, the rest
        stays as it was last scored."""
        cutoff, replaced = cutoff_of(self.run, self.earlier), pl.repeat(True, table.height, eager=True)
        if partly:
            same = ["level", "metric"] if "metric" in rows else ["override_source"]
            replaced = pl.Series(positions(table, rows.unique(same), same) >= 0)
        kept = table.remove((pl.col("forecast_cutoff") == cutoff) & replaced)
        return pl.concat([kept, rows.with_columns(forecast_cutoff=cutoff)], how="diagonal_relaxed")

    @property
    def _split(self) -> Split:
        return Split(split_of(self.earlier), pl.DataFrame())

    @property
    def _has_shared(self) -> bool:
        """Whether some of the `levels` are added up from all pieces."""
        return bool(self._split.local(self.levels) and self._split.shared(self.levels))

    @property
    def _keys(self) -> list[str]:
        """The keys of the finest level that can be scored."""
        return [key for key in self.settings.keys if key in list(self.levels.values())[-1]]

    @property
    def _same_keys(self) -> bool:
        return self._keys == self.settings.keys == self.run.dataset.keys

    @property
    def _overrides(self) -> pl.DataFrame:
        """The overrides on nodes of the levels that can be scored."""
        finer = (pl.col(key).is_null() for key in self.settings.keys if key not in self._keys)
        return self.earlier.frame("overrides").filter(True, *finer)

    def _shared(self) -> Hierarchy:
        nodes = forecast_piece(self.earlier, SHARED, ["level", *list(self.levels.values())[-1], "step"])
        return Hierarchy.from_ancestors(
            nodes.filter(pl.col("level").is_in(list(self.levels)), step=1).drop("step"), []
        )

    def _in_order(self, table: pl.DataFrame, hierarchy: Hierarchy) -> pl.DataFrame:
        return hierarchy.nodes.join(
            table, hierarchy.nodes.columns, nulls_equal=True, maintain_order="left_right"
        )

    def _sold(self, launched: pl.DataFrame) -> Floats:
        """Their sales in the forecast's periods so far."""
        sold: Floats = launched["_sold"].to_numpy()
        return sold[:, self.origin - history_length(self.run) :][:, : self.settings.horizon]

    def _sums(
        self, table: pl.DataFrame, hierarchy: Hierarchy, panel: Panel, window: Window, listed: np.ndarray
    ) -> Sums:
        """Tally the errors of the forecast in `table` and of seasonal naive.

        `listed` says which rows of `launched` that forecast had listed.
        """
        settings, nodes = self.settings, hierarchy.nodes
        columns = table.select("mean", *map(quantile_column, settings.quantiles))
        values = columns.to_numpy().reshape(nodes.height, settings.horizon, -1)
        forecast = Prediction(values[..., 0], values[..., 1:], settings.quantiles)
        naive = Prediction(seasonal_naive(panel.until(self.origin)))
        found = {"ours": tally(hierarchy, window, forecast), "naive": tally(hierarchy, window, naive)}
        if "unlisted_mean" in table.columns and not settings.rescoped and self._same_keys:
            expected = window.comparable(forecast.mean) + table["unlisted_mean"].to_numpy().reshape(
                forecast.mean.shape
            )
            found["unlisted"] = self._with_unlisted(
                hierarchy,
                window,
                expected,
                self.launched.filter(~listed).filter(pl.col("_start") >= self.origin),
            )
        return found

    def _with_unlisted(
        self, hierarchy: Hierarchy, window: Window, expected: Floats, new: pl.DataFrame
    ) -> pl.DataFrame:
        """The sums by level for `bias_with_unlisted`.

        The other metrics cover only the series that a forecast listed. This one also sets what it expected of
        later launches against what those `new` series sold.
        """
        sold = self._sold(new)
        actual = (
            window.actual[:, : sold.shape[1]] + matching(hierarchy.nodes, new, self.run.dataset.keys) @ sold
        )
        terms = {"missed": expected[:, : sold.shape[1]] - actual, "sold": actual}
        sums = {name: np.bincount(hierarchy.level, np.nansum(one, 1)) for name, one in terms.items()}
        return pl.DataFrame({"level": hierarchy.level_names} | sums)
