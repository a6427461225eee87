"""The candidates of the blend: every model's forecast of every node, in every window."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats


@dataclass(frozen=True)
class Candidates:
    models: list[str]
    means: Floats  # windows x models x nodes x horizon; NaN where a model did not run
    failed: Flags  # windows x models x nodes: where the recent mean stands in for the model

    @classmethod
    def of(cls, forecasts: Mapping[str, Iterable[pl.DataFrame]], open_shares: Sequence[Floats]) -> Self:
        """`forecasts` has the tables of each model's jobs, and `open_shares` has each window's factors."""
        models = sorted(forecasts)
        means = np.full((len(open_shares), len(models), *open_shares[0].shape), np.nan, np.float32)
        failed = np.zeros(means.shape[:3], bool)
        for number, model in enumerate(models):
            for table in (one for one in forecasts[model] if one.height):
                cells = table["window"].to_numpy(), number, table["node"].to_numpy()
                means[cells], failed[cells] = table["mean"].to_numpy(), table["fell_back"].to_numpy()
        for mean, share in zip(means, open_shares, strict=True):
            mean *= share
        return cls(models, means, failed)

    def without_stand_ins(self, keep_last: bool = False) -> Floats:
        """The `means` with NaN for every failure. With `keep_last`, a node with nothing better keeps it."""
        dropped = self.failed
        if keep_last:
            dropped = dropped & (np.isfinite(self.means[..., 0]) & ~dropped).any(1, keepdims=True)
        return np.where(dropped[..., None], np.float32("nan"), self.means) if dropped.any() else self.means
