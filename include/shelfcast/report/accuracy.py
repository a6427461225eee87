"""The report's tables of accuracy, from a `metrics` table."""

from typing import Any

import polars as pl

_SHOWN = ("wrmsse", "wape", "bias", "coverage")


def accuracy_tables(metrics: pl.DataFrame) -> dict[str, list[dict[str, Any]]]:
    level, kind, cluster, step = (
        pl.col(name).is_not_null() for name in ("level", "class", "cluster", "step")
    )
    return {
        "level": _by(metrics.filter(level, ~kind, ~cluster, ~step), "level"),
        "class": _by(metrics.filter(kind), "class"),
        "step": _by(metrics.filter(~level, step), "step"),
    }


def _by(metrics: pl.DataFrame, column: str) -> list[dict[str, Any]]:
    def figure(name: str, metric: str) -> pl.Expr:
        return pl.col(name).filter(metric=metric).first().fill_nan(None)

    figures = {metric: figure("value", metric) for metric in _SHOWN}
    table = metrics.group_by(name=column, maintain_order=True).agg(
        **figures, naive=figure("seasonal_naive", "wrmsse")
    )
    return table.drop_nulls("wrmsse").to_dicts()
