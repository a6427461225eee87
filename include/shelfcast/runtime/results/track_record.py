"""Score earlier published forecasts, and their overrides, against what has sold since.

An earlier forecast is scored piece by piece, as it was stored. The pieces' sums are then added up.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self, TypeVar

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats, ratio
from shelfcast.core.config import Dataset, quantile_column
from shelfcast.core.errors import Unavailable, UserError
from shelfcast.core.hierarchy import Hierarchy, key_columns, matching, positions
from shelfcast.core.panel import Panel
from shelfcast.core.partitions import Split
from shelfcast.forecast.evaluate.actuals import override_terms, score_overrides
from shelfcast.forecast.evaluate.naive import seasonal_naive
from shelfcast.forecast.evaluate.scores import Forecast, beside_naive, summarise, tally, whole_levels
from shelfcast.forecast.evaluate.windows import Window, unweighted_window
from shelfcast.runtime.partition import SHARED, partitions
from shelfcast.runtime.results.later_sales import origin_of, sales_since, shared_sales, sums_for_shared
from shelfcast.runtime.results.pieces import forecast_piece, piece_names
from shelfcast.runtime.run import Run, progress
from shelfcast.runtime.scoring import in_level_order
from shelfcast.runtime.series import date_type, history_length, load_hierarchy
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
    return {name: previous.frame(name).drop("cutoff") for name in tables} if previous else tables


def cutoff_of(run: Run, earlier: Publication) -> pl.Expr:
    return pl.lit(datetime.fromisoformat(earlier.manifest["cutoff"])).cast(date_type(run))


def launched_since(run: Run, origin: int) -> pl.DataFrame:
    """Today's series that began at `origin` or later, with their `_start` and what they `_sold` since."""
    found = []
    for part in partitions(run, "ingest", shared=False):
        hierarchy, panel = load_hierarchy(part), part.read("ingest", "panel", ["start", "demand"])
        new = hierarchy.bottom.start + np.flatnonzero(panel["start"].to_numpy()[hierarchy.bottom] >= origin)
        sold = np.nan_to_num(panel["demand"].to_numpy()[new, origin:])
        found.append(hierarchy.nodes[new].with_columns(_start=panel["start"][new], _sold=pl.Series(sold)))
    return pl.concat(found)


@dataclass(frozen=True)
class Scoring:
    """Scores one earlier forecast. `launched` has the series that began selling after its cutoff."""

    run: Run
    earlier: Publication
    settings: Dataset
    origin: int
    launched: pl.DataFrame

    @classmethod
    def of(cls, run: Run, earlier: Publication, launched: pl.DataFrame) -> Self:
        origin = origin_of(run, earlier.manifest["cutoff"])
        assert origin
        settings = Dataset.model_validate(earlier.manifest["settings"])
        return cls(run, earlier, settings, origin, launched.filter(pl.col("_start") >= origin))

    def score_piece(self, name: str) -> Sums:
        """Sum the errors of one piece. The shared piece needs all others' sums, so `tables` scores it."""
        table, settings = forecast_piece(self.earlier, name), self.settings
        *_, (bottom, keys) = (levels := self._split.local(settings.forecast_levels)).items()
        if table.is_empty():
            return {}
        hierarchy = Hierarchy.build(key_columns(table.filter(level=bottom, step=1), keys), levels)
        panel, segment = (
            sales_since(self.run, hierarchy, settings.horizon),
            np.zeros(hierarchy.nodes.height, np.int8),
        )
        window, rows = unweighted_window(panel, hierarchy, segment, self.origin), hierarchy.bottom
        series = hierarchy.nodes[rows]
        planned = positions(self.launched, series, self.run.dataset.keys) >= 0
        found, mean = self._sums(table, hierarchy, panel, window, planned)
        terms = override_terms(
            self.earlier.frame("overrides"), series, settings.keys, window.actual[rows], mean[rows]
        )
        found |= {"overrides": pl.DataFrame({"terms": terms}), "planned": pl.DataFrame({"planned": planned})}
        if SHARED in piece_names(self.earlier):
            found["shared"] = sums_for_shared(self._shared().nodes, hierarchy, panel, segment, self.origin)
        return found

    def tables(self, pieces: Sequence[Sums]) -> dict[str, pl.DataFrame]:
        """Add up the `pieces` into the earlier forecast's rows of `track_record` and `override_record`."""
        pieces, levels = [one for one in pieces if one], list(self.settings.forecast_levels)
        overrides = self.earlier.frame("overrides")
        terms = (
            np.sum([one["overrides"]["terms"].to_numpy() for one in pieces], 0)
            if overrides.height
            else np.zeros((0, 4))
        )
        if SHARED in piece_names(self.earlier):
            hierarchy, planned = (
                self._shared(),
                np.any([one["planned"]["planned"].to_numpy() for one in pieces], 0),
            )
            segment, parts = np.zeros(hierarchy.nodes.height, np.int8), (one["shared"] for one in pieces)
            panel, window = shared_sales(self.run, parts, segment, self.origin, self.settings.horizon)
            pieces.insert(
                0, self._sums(forecast_piece(self.earlier, SHARED), hierarchy, panel, window, planned)[0]
            )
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
            "track_record": scores.with_columns(steps=pl.lit(steps, pl.Int32)),
            "override_record": score_overrides(overrides, terms, self.settings.keys),
        }

    @property
    def _split(self) -> Split:
        return Split(self.earlier.manifest["stages"]["ingest"].get("split", []), pl.DataFrame())

    def _shared(self) -> Hierarchy:
        keys = list(self.settings.forecast_levels.values())[-1]
        nodes = forecast_piece(self.earlier, SHARED, ["level", *keys, "step"]).filter(step=1).drop("step")
        return Hierarchy.from_ancestors(nodes, [])

    def _sums(
        self, table: pl.DataFrame, hierarchy: Hierarchy, panel: Panel, window: Window, planned: np.ndarray
    ) -> tuple[Sums, Floats]:
        """Tally the errors of the forecast in `table` and of seasonal naive, and return its means too.

        `planned` says which rows of `launched` that forecast had listed.
        """
        settings, nodes = self.settings, hierarchy.nodes
        table = nodes.join(table, nodes.columns, nulls_equal=True, maintain_order="left_right")
        columns = table.select("mean", *map(quantile_column, settings.quantiles))
        values = columns.to_numpy().reshape(nodes.height, settings.horizon, -1)
        forecast = Forecast(values[..., 0], values[..., 1:], settings.quantiles)
        naive = Forecast(seasonal_naive(panel.until(self.origin)))
        found = {"ours": tally(hierarchy, window, forecast), "naive": tally(hierarchy, window, naive)}
        if "unlisted_mean" in table.columns and not settings.rescoped:
            expected = window.comparable(forecast.mean) + table["unlisted_mean"].to_numpy().reshape(
                forecast.mean.shape
            )
            found["unlisted"] = self._with_unlisted(
                hierarchy, window, expected, self.launched.filter(~planned)
            )
        return found, forecast.mean

    def _with_unlisted(
        self, hierarchy: Hierarchy, window: Window, expected: Floats, new: pl.DataFrame
    ) -> pl.DataFrame:
        """The sums by level for `bias_with_unlisted`.

        The other metrics cover only the series that a forecast listed. This one also sets what it expected of
        later launches against what those `new` series sold.
        """
        sold = new["_sold"].to_numpy()[:, self.origin - history_length(self.run) :][:, : expected.shape[1]]
        actual = (
            window.actual[:, : sold.shape[1]] + matching(hierarchy.nodes, new, self.run.dataset.keys) @ sold
        )
        terms = {"missed": expected[:, : sold.shape[1]] - actual, "sold": actual}
        sums = {name: np.bincount(hierarchy.level, np.nansum(one, 1)) for name, one in terms.items()}
        return pl.DataFrame({"level": hierarchy.level_names} | sums)
