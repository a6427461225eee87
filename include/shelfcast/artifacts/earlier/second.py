"""Layout 2. It has the stock and the terms in one file, and nothing about faults of the feed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.earlier.overlay import Overlaid, Overlay
from shelfcast.artifacts.folders.data import INGEST, INGESTED
from shelfcast.artifacts.folders.decisions import PART_ASSORTMENT
from shelfcast.artifacts.folders.forecast import JOBS
from shelfcast.core.catalog import MODELS, WHERE
from shelfcast.core.config.orders import AMOUNTS, TERMS
from shelfcast.data.prepare.planner.supply import NAMELESS, UNREADABLE
from shelfcast.data.prepare.planner.terms import ASSIGNED
from shelfcast.engine.files import File, frame
from shelfcast.engine.run import Run

_STOCK = replace(frame("stock"), folder=INGEST.path)


class SecondLayout(Overlaid):
    def overlay(self, path: str) -> Overlay:
        match path.split("/"):
            case ["ingest"]:
                return Overlay(path, files=self._ingest_files())
            case ["ingest", "all"]:
                return Overlay(path, files={INGESTED.faults: pl.DataFrame})
            case ["jobs"]:
                return Overlay(path, self._responding)
            case ["reconcile"]:
                return Overlay(path, lambda: {"repeatable": True})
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

    def _responding(self) -> dict[str, list[str]]:
        models = {job["model"] for job in self.receipt(JOBS.path)["summary"]["jobs"] if not job["alone"]}
        return {"responding": sorted(name for name in models & MODELS.keys() if MODELS[name].sees_plan)}

    def _launches(self, folder: str) -> pl.DataFrame:
        """That release ordered as if each new series were on sale for the whole horizon."""
        new = self.as_stored(PART_ASSORTMENT.launches, folder)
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
