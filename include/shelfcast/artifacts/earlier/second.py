"""Layout 2. It has relative prices, the stock and the terms in one file, and no faults of the feed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.earlier.overlay import Overlaid, Overlay
from shelfcast.artifacts.earlier.prices import absolute_prices, driver_factors
from shelfcast.artifacts.folders.data import INGEST, INGESTED, INGESTION, NARROWING, PART_NODES
from shelfcast.artifacts.folders.decisions import PART_ASSORTMENT
from shelfcast.artifacts.folders.forecast import PART_STRUCTURE
from shelfcast.artifacts.partitions import nodes_in, partition
from shelfcast.artifacts.series import (
    as_ingested,
    in_perimeter,
    load_hierarchy,
    load_panel,
    load_segments,
    panel_from,
)
from shelfcast.artifacts.structure import response_files
from shelfcast.core.arrays import Floats, ratio
from shelfcast.core.catalog import WHERE
from shelfcast.core.config.orders import AMOUNTS, TERMS
from shelfcast.core.periods import SPANS
from shelfcast.data.prepare.planner.supply import NAMELESS, UNREADABLE
from shelfcast.data.prepare.planner.terms import ASSIGNED
from shelfcast.engine.files import File, frame
from shelfcast.engine.partition import SHARED, partition_name
from shelfcast.engine.run import Files, Run, once
from shelfcast.forecast.segment.classify import DORMANT
from shelfcast.forecast.structural.origins import run_structural, structural_nodes

_STOCK = replace(frame("stock"), folder=INGEST.path)


class SecondLayout(Overlaid):
    def overlay(self, path: str) -> Overlay:
        match path.split("/"):
            case ["ingest"]:
                return Overlay(path, files=self._ingest_files())
            case ["ingest", "all"]:
                return Overlay(path, files={INGESTED.faults: pl.DataFrame})
            case ["ingest" | "narrow", name] if name != "classes":
                return Overlay(path, files={PART_NODES.panel: partial(self._panel, path)})
            case ["structure", name]:
                return Overlay(
                    path, files=self._refitted(name) | {PART_STRUCTURE.factors: partial(self._factors, name)}
                )
            case ["assortment", _]:
                launches = partial(self._launches, path)
                return Overlay(
                    path, files={PART_ASSORTMENT.launches: launches, PART_ASSORTMENT.transfers: pl.DataFrame}
                )
        return Overlay(path)

    def _ingest_files(self) -> dict[File[Any], Callable[[], Any]]:
        in_sales = {"in_sales": self.dataset.drivers.columns}
        files: dict[File[Any], Callable[[], Any]] = {
            INGEST.reading: lambda: in_sales | self.as_stored(INGEST.reading)
        }
        return files | ({INGEST.lots: self._lots, INGEST.terms: self._terms} if Run.has(self, _STOCK) else {})

    def _panel(self, folder: str) -> pl.DataFrame:
        stored, column = (
            self.as_stored(PART_NODES.panel, folder),
            f"known:number:{self.dataset.drivers.price}",
        )
        if column not in stored:
            return stored
        prices = absolute_prices(stored[column].to_numpy(), SPANS[self.dataset.frequency])
        if len(latest := self._latest_prices(folder)):
            own, width = prices[-len(latest) :], latest.shape[1]
            own[:, :-width] *= ratio(latest[:, :1], own[:, -width, None], 1)
            own[:, -width:] = latest
        return stored.with_columns(pl.Series(column, prices))

    def _latest_prices(self, folder: str) -> Floats:
        """In money, for the series whose panel is in the `folder`: the last half year and the horizon."""
        stage, _, name = folder.partition("/")
        if name == SHARED:
            return np.zeros(0)
        part = partition(self, name or partition_name(0), INGESTION if stage == INGESTION else NARROWING)
        return as_ingested(part).read(PART_NODES.prices)["latest"].to_numpy()[in_perimeter(part)]

    def _factors(self, name: str) -> pl.DataFrame:
        """The drivers' factors were left to be worked out from their responses."""
        folder, part = (PART_STRUCTURE / name).path, partition(self, name)
        factors = self.as_stored(PART_STRUCTURE.factors, folder)
        if not Run.has(self, PART_STRUCTURE.responses / name):
            return factors
        panel = panel_from(self, self.as_stored(nodes_in(part).panel / name), part.source)
        return factors.hstack(driver_factors(self.as_stored(PART_STRUCTURE.responses, folder), panel))

    def _refitted(self, name: str) -> dict[File[Any], Callable[[], Any]]:
        """Its responses could have the wrong sign, so a what-if gets new ones from the stored sales."""
        files = PART_STRUCTURE.responses, PART_STRUCTURE.rivals
        return {file: partial(lambda one: self._response_files(name)[one], file) for file in files}

    @once
    def _response_files(self, name: str) -> Files:
        part = partition(self, name)
        panel, live = load_panel(part), load_segments(part) != DORMANT
        nodes = structural_nodes(load_hierarchy(part), live, self.dataset)
        return response_files(run_structural(panel, nodes, [panel.length], self.dataset.events).responses)

    def _launches(self, folder: str) -> pl.DataFrame:
        """That release kept no price of a new series, and ordered as if it were on sale throughout."""
        new = self.as_stored(PART_ASSORTMENT.launches, folder)
        new = new.with_columns(_price=np.nan) if new.height else new
        return new.with_columns(_on_sale=np.ones((new.height, self.dataset.horizon))) if new.height else new

    def _lots(self) -> pl.DataFrame:
        """All rows of a series agree on its stock."""
        stock = self.as_stored(_STOCK)
        amounts = [one for one in AMOUNTS if one in stock]
        rows = stock.filter(pl.any_horizontal(pl.col(amounts).is_not_null()))
        by_series = rows.group_by(pl.lit(0).alias("_"), *self.dataset.keys)
        lots = by_series.agg(pl.first(WHERE), pl.max(*amounts)).drop("_")
        return lots.with_columns(pl.lit(False).alias(one) for one in (UNREADABLE, NAMELESS))

    def _terms(self) -> pl.DataFrame:
        unstated = dict.fromkeys(TERMS, pl.Float64) | dict.fromkeys(ASSIGNED.values(), pl.String)
        stated = self.as_stored(_STOCK).drop(WHERE, *AMOUNTS, strict=False)
        terms = pl.concat([pl.DataFrame(schema=unstated), stated], how="diagonal")
        return terms.with_columns(lead_time_days=0 * pl.col("lead_time"))
