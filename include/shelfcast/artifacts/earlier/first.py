"""Layout 1. It has no partitions, no structural model and no stored windows, and appears as one partition."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from shelfcast.artifacts.earlier.overlay import Overlay
from shelfcast.artifacts.earlier.second import SecondLayout
from shelfcast.artifacts.folders.data import INGESTED, PART_NODES
from shelfcast.artifacts.folders.decisions import PART_ASSORTMENT, PART_OVERRIDES
from shelfcast.artifacts.folders.forecast import PART_STRUCTURE, RECONCILIATION, WINDOW, solved
from shelfcast.artifacts.partitions import only_partition
from shelfcast.artifacts.series import (
    ancestor_columns,
    backtest_origins,
    load_hierarchy,
    load_panel,
    load_segments,
)
from shelfcast.artifacts.windows import level_totals, window_files
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.engine.files import File, as_columns, frame
from shelfcast.engine.partition import partition_name
from shelfcast.engine.run import once
from shelfcast.forecast.evaluate.windows import unweighted_window

_ONLY = partition_name(0)


class FirstLayout(SecondLayout):
    def overlay(self, path: str) -> Overlay:
        match path.split("/"):
            case ["ingest"]:
                return Overlay(path, lambda: {"split": []}, self._ingest_files())
            case ["ingest", "all"]:
                return Overlay("ingest", _overview, {INGESTED.faults: pl.DataFrame})
            case ["narrow"]:
                return Overlay("scope", _overview)
            case ["ingest", _]:
                return self._nodes("ingest", self.dataset.chosen_levels)
            case ["narrow", "classes", *_]:
                return Overlay("scope")
            case ["narrow", _]:
                return self._nodes("scope", self.dataset.forecast_levels)
            case ["classify" | "combine" as stage, _]:
                return Overlay(stage)
            case ["jobs"]:
                return Overlay("plan")
            case ["windows", *_]:
                return self._windows()
            case ["structure", _]:
                return self._no_structure()
            case ["reconcile"]:
                return Overlay(path, self._one_method)
            case ["reconcile", window]:
                return self._solved(window)
            case ["evaluate", _]:
                return Overlay("reconcile")
            case ["assortment", _]:
                launches = partial(self._launches, "assortment")
                return Overlay(
                    "assortment",
                    files={PART_ASSORTMENT.launches: launches, PART_ASSORTMENT.transfers: pl.DataFrame},
                )
            case ["overrides", _]:
                return Overlay("overrides", files={PART_OVERRIDES.means: self._overridden})
        return Overlay(path)

    def _nodes(self, folder: str, levels: Mapping[str, Sequence[str]]) -> Overlay:
        def hierarchy() -> Hierarchy:
            return Hierarchy.build(self.as_stored(PART_NODES.series, folder), levels)

        files: dict[File[Any], Callable[[], Any]] = {
            PART_NODES.panel: partial(self._panel, folder),
            PART_NODES.nodes: lambda: hierarchy().nodes,
            PART_NODES.ancestors: lambda: pl.DataFrame(ancestor_columns(hierarchy())),
        }
        return Overlay(folder, files=files)

    @once
    def _windows(self) -> Overlay:
        part, files, totals = only_partition(self), dict[File[Any], Any](), []
        panel, hierarchy = load_panel(part), load_hierarchy(part)
        for number, origin in enumerate(backtest_origins(self)):
            window = unweighted_window(panel, hierarchy, load_segments(part)[:, origin - 1], origin)
            files |= window_files(number, window, np.zeros(len(window.weight)))
            totals.append(level_totals(part, window))
        return Overlay(None, lambda: {"weights": totals}, {file: partial(files.get, file) for file in files})

    def _no_structure(self) -> Overlay:
        def zeros() -> pl.DataFrame:
            shape = load_hierarchy(only_partition(self)).nodes.height, self.dataset.horizon
            return as_columns(WINDOW, [np.zeros(shape, bool)] * len(backtest_origins(self)))

        files: dict[File[Any], Callable[[], Any]] = {
            PART_STRUCTURE.zeros: zeros,
            PART_STRUCTURE.factors: pl.DataFrame,
            PART_STRUCTURE.shapes: lambda: [None],
        }
        return Overlay(None, files=files | self._refitted(_ONLY))

    def _one_method(self) -> dict[str, Any]:
        """Only the mix of the methods was stored, so it stands in for each."""
        count = len(self.receipt(RECONCILIATION.path)["summary"]["weights"])
        return {"by_window": [[1.0] + [0.0] * (count - 1)] * len(backtest_origins(self))}

    def _solved(self, window: str) -> Overlay:
        methods = list(self.receipt(RECONCILIATION.path)["summary"]["weights"])

        def means() -> pl.DataFrame:
            mix = self.as_stored(frame("means"), RECONCILIATION.path)[window]
            return pl.DataFrame(dict.fromkeys(methods, mix)).with_row_index("node")

        return Overlay(None, lambda: {"columns": methods}, {solved(0).means.of(_ONLY): means})

    def _overridden(self) -> pl.DataFrame:
        """Every series was stored, and not only those under an override."""
        return self.as_stored(PART_OVERRIDES.means).with_row_index("series")


def _overview() -> dict[str, Any]:
    return {"partitions": [_ONLY], "closed": [], "labels": {}, "grouped_by": []}
