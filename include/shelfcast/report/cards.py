"""A card holds all that is shown of one node: history, forecast, drivers, class and models."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

SHOWN = 12  # rows of a table in the report
PART = "part/"  # before the name of a part of the explanation; no key of a hierarchy has a slash
PARTS = (
    "level", "weekday", "season", "event", "driver", "rivals", "closure", "models", "reconciliation",
    "assortment", "override",
)  # fmt: skip


def part_order(name: str) -> tuple[int, str]:
    return PARTS.index(name.partition("/")[0]), name


def plain(values: Iterable[float | None]) -> list[float | None]:
    """For JSON: six significant digits, and None for NaN."""
    return [None if value is None or np.isnan(value) else float(f"{value:.6g}") for value in values]


def card_view(about: Mapping[str, Any], card: Mapping[str, Any]) -> dict[str, Any]:
    """`about` is what all of a run's cards share."""
    weights = zip(about["models"], plain(card["weights"]), strict=True)
    return {
        "dates": about["dates"],
        "sales": plain(card["sales"]),
        "backtest": plain(card.get("backtest", [])),
        "future": about["future"],
        "mean": plain(card["mean"]),
        "model_mean": plain(card["model_mean"])
        if card.get("model_mean", card["mean"]) != card["mean"]
        else None,
        "unlisted_mean": plain(card["unlisted_mean"]) if any(card.get("unlisted_mean", ())) else None,
        "quantiles": {name: plain(card[name]) for name in about["quantiles"]},
        "parts": {
            name.removeprefix(PART): plain(units)
            for name, units in card.items()
            if name.startswith(PART) and any(units)
        },
        "last_year": plain(card["last_year"]) if "last_year" in card else None,
        "drivers": [one | {"values": plain(card[f"driver_{n}"])} for n, one in enumerate(about["drivers"])],
        "models": {name: weight for name, weight in weights if weight},
        **{name: card[name] for name in ("class", "status", "cluster")},
        **dict(zip(("adi", "cv2"), plain([card["adi"], card["cv2"]]), strict=True)),
    }


def node_name(node: Mapping[str, str | None]) -> str:
    return " · ".join(value for value in node.values() if value is not None) or "Total"


def largest_of(table: pl.DataFrame, size: pl.Expr, most: int = SHOWN) -> pl.DataFrame:
    return table.sort(size, descending=True, maintain_order=True).head(most)


def largest_rows(
    table: pl.DataFrame, size: pl.Expr, keys: list[str], most: int = SHOWN
) -> list[dict[str, Any]]:
    """The largest rows by `size`, each with one `_name` in place of its `keys`."""
    rows = largest_of(table, size, most).to_dicts()
    return [{"_name": node_name({key: row.pop(key) for key in keys}), **row} for row in rows]
