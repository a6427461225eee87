"""Find the node that a user names, and draw its card."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import polars as pl
from matplotlib import dates as mdates
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from pandas.api.types import is_list_like

from shelfcast.core.errors import UserError, suggest
from shelfcast.report.cards import node_name
from shelfcast.web.review import Node, Review

_SALES, _FORECAST = "#444444", "#1f6fb2"
_HORIZONS_SHOWN = 18  # of history at most, so that the forecast stays wide enough to read


def find_node(review: Review, hierarchy: Mapping[str, Sequence[str]], given: Mapping[str, object]) -> Node:
    """A dimension's name stands for its finest key, and the keys above a given one may be left out."""
    if not given:
        return review.top()
    names = {name: keys[-1] for name, keys in hierarchy.items()} | {key: key for key in review.keys}
    if unknown := [name for name in given if name not in names]:
        others = suggest(unknown[0], review.keys) if review.keys else "These sales are a single series."
        raise UserError(f"There is no key {unknown[0]!r}. {others}")
    if several := [name for name, value in given.items() if is_list_like(value)]:
        raise UserError(f"A plot shows one node, so give one value for {several[0]!r} in each call.")
    wanted = {names[name]: str(value) for name, value in given.items()}
    for key, value in wanted.items():
        if value not in (known := review.nodes[key].drop_nulls().unique().sort().to_list()):
            near = ", ".join(map(repr, get_close_matches(value, known) or known[:3]))
            raise UserError(f"No {key} {value!r} is forecast. It may have retired, or be spelt like {near}.")
    above = {key for keys in hierarchy.values() for n, key in enumerate(keys) if wanted.keys() & keys[n:]}
    levels = [
        name for name, keys in review.levels.items() if wanted.keys() <= set(keys) <= above | wanted.keys()
    ]
    rows = review.nodes.filter(
        pl.col("level").is_in(levels[:1]), *(pl.col(k) == pl.lit(v) for k, v in wanted.items())
    )
    if rows.height != 1:
        found = "; ".join(node_name(one["node"]) for one in review.describe(rows.head(3)))
        raise UserError(
            f"{wanted} names {rows.height} nodes ({found}). Add the keys that tell them apart."
            if rows.height
            else f"No node {wanted} is forecast. The levels are {', '.join(review.levels)}."
        )
    return dict(review.describe(rows)[0]["node"])


def draw(card: Mapping[str, Any]) -> Figure:
    future = np.array(card["future"], "datetime64[m]")
    shown = slice(-max(_HORIZONS_SHOWN * len(future), 110), None)
    past = np.array(card["dates"], "datetime64[m]")[shown]
    figure, axes = plt.subplots(figsize=(10, 3.8), layout="constrained")
    plt.close(figure)  # or a notebook would show it twice
    axes.plot(past, np.array(card["sales"], float)[shown], color=_SALES, linewidth=1, label="Sales")
    if backtest := card["backtest"][shown]:
        earlier = past[-len(backtest) :], np.array(backtest, float)
        axes.plot(*earlier, color=_FORECAST, linewidth=1, linestyle="--", label="Backtest")
    axes.plot(future, card["mean"], color=_FORECAST, linewidth=2, marker=".", label="Forecast")
    quantiles = list(card["quantiles"].items())
    for number, ((low, lower), (high, upper)) in enumerate(
        zip(quantiles[: len(quantiles) // 2], quantiles[::-1], strict=False)
    ):
        style: dict[str, Any] = {
            "color": _FORECAST,
            "alpha": min(0.15 * (number + 1), 0.5),
            "label": f"{low} to {high}".replace("_", "."),
        }
        if len(future) > 1:
            axes.fill_between(future, lower, upper, linewidth=0, **style)
        else:
            axes.vlines(future, lower, upper, linewidth=8, **style)
    axes.set_title(node_name(card["node"]), loc="left", parse_math=False)  # a name may hold dollar signs
    axes.set_ylabel("Units")
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    axes.xaxis.set_major_formatter(mdates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    return figure
