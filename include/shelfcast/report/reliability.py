"""Say in plain words whether one can order from a forecast, and where not to trust it."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.core.periods import SPANS
from shelfcast.report.render import UNITS, percent, units

SPAN, CLASS = "/span", "/class"  # groups of the tallies; no key has a slash
_GOOD, _FAIR = 0.3, 0.6  # the largest errors of those grades, as shares of the sales
_BIASED = 0.15
_WORSE = 1.1  # times a simple rule's error, beyond which the forecast loses a grade
_DOUBTFUL = 1.5  # times the error of all series, from which a group is named
_BY_CHANCE = 2.25  # three standard deviations of one absolute error, as a share of its mean
_MATERIAL, _NAMED = 0.01, 4  # a named group's least share of the sales, and how many are named
_HEADLINES = {
    "good": "You can order from this forecast",
    "fair": "You can order from this forecast, with safety stock",
    "poor": "This forecast is only a rough guide for {}",
    "unknown": "It is too early to tell how far off this forecast is",
}
_CLASSES = {
    "smooth": "Steady sellers",
    "erratic": "Items whose sales swing widely",
    "intermittent": "Slow sellers",
    "lumpy": "Items that sell seldom and in bursts",
    "cold_start": "New items",
    "retired": "Items that had stopped selling",
}
Verdict = dict[str, Any]  # docs/review.md lists its fields


def reliability(
    tallies: pl.DataFrame | None, dataset: Dataset, facts: Mapping[str, Any], ordering: bool
) -> Verdict:
    """`facts` are the report's. With `ordering`, the spans of the `tallies` are those of the orders."""
    spans = pl.DataFrame() if tallies is None else tallies.filter(group=SPAN)
    if tallies is None or spans.is_empty() or not spans["sold"].sum():
        return _verdict("unknown", dataset, ["That takes a longer history with sales in it."])
    sums, unit = spans.drop("group", "name").sum().row(0, named=True), UNITS[dataset.frequency]
    error, bias = sums["error"] / sums["sold"], sums["forecast"] / sums["sold"] - 1
    low, high = (int(one) for one in spans["name"].cast(int).sort()[[0, -1]])
    span = f"{low} to {high} {unit}s" if low < high else _periods(low, unit)
    span = f"the {span.removeprefix('one ')} that an order has to cover" if ordering else span
    off, sold = (units(sums[name] / sums["cases"]) for name in ("error", "sold"))
    sentences = [
        f"For {_series(dataset)}, over {span}, it was typically off by {off} units on sales of {sold}, "
        f"which is {percent(error)}."
    ]
    rules = {
        "last year's sales": sums["last_year"] / sums["sold"],
        f"the average of the last {SPANS[dataset.frequency].recent} {unit}s": sums["recent"] / sums["sold"],
    }
    rules = {name: one for name, one in rules.items() if one >= 0}  # not NaN
    sentences.append(
        f"Going by {_listed([f'{name} was {percent(one)} off' for name, one in rules.items()])}."
    )
    sentences += [_outside(one, unit) for one in facts["outside"] if one["levels"] and None not in _pair(one)]
    if beaten := error > _WORSE * min(rules.values()):
        sentences.append("So a simple rule has done better.")
    if abs(bias) > _BIASED:
        sentences.append(f"Taken together, it was {percent(abs(bias))} too {'high' if bias > 0 else 'low'}.")
    if error > _GOOD and sums["chance"] > sums["error"] / 2:
        chance = percent(min(sums["chance"] / sums["sold"], error))
        sentences.append(f"With so few sales, chance alone puts any forecast {chance} off.")
    if dataset.keys and (levels := facts["accuracy"]["level"]) and levels[0]["wape"] is not None:
        whole = "The total" if levels[0]["name"] == "total" else f"The sum of one {levels[0]['name']}"
        sentences.append(f"{whole} was {percent(levels[0]['wape'])} off in a typical {unit}.")
    marks = (error > _GOOD or abs(bias) > _BIASED) + (error > _FAIR) + beaten
    found = _verdict(("good", "fair", "poor", "poor")[marks], dataset, sentences, error)
    windows = facts["overall"]["windows"]
    dates = "one date" if windows == 1 else f"{windows} dates"
    tried = f"{dates} in the last {_periods(windows * dataset.horizon, unit).removeprefix('one ')}"
    return found | {"doubts": _doubts(tallies, dataset, error, sums["sold"]), "tried": tried}


def from_accuracy(dataset: Dataset, levels: Sequence[Mapping[str, Any]]) -> Verdict:
    """For a run that stored only its errors by level and period."""
    if not levels or (error := levels[-1]["wape"]) is None:
        return _verdict("unknown", dataset, ["That takes a longer history with sales in it."])
    text = f"For {_series(dataset)} in one {UNITS[dataset.frequency]}, it was typically {percent(error)} off."
    return _verdict(("good", "fair", "poor")[(error > _GOOD) + (error > _FAIR)], dataset, [text], error)


def _verdict(grade: str, dataset: Dataset, sentences: list[str], error: float | None = None) -> Verdict:
    headline = _HEADLINES[grade].format(_series(dataset))
    return {
        "grade": grade,
        "headline": headline,
        "error": error,
        "sentences": sentences,
        "doubts": [],
        "tried": None,
    }


def _doubts(tallies: pl.DataFrame, dataset: Dataset, error: float, sold: float) -> list[str]:
    """The groups that are much further off than the rest, by the units that this comes to."""
    own, size = pl.col("error"), pl.max_horizontal("sold", "forecast")
    groups = tallies.filter(
        pl.col("group") != SPAN,
        own > (1 + _BY_CHANCE / pl.col("cases").sqrt()) * error * pl.col("sold"),
        size >= _MATERIAL * sold,
        own > max(_DOUBTFUL * error, _GOOD) * pl.col("sold"),
    )
    # A category of one item has that item's figures, and the item says more.
    order = pl.col("group").replace_strict({key: n for n, key in enumerate(dataset.keys)}, default=-1)
    groups = groups.sort(order, descending=True, maintain_order=True).unique(
        ["cases", "sold"], keep="first", maintain_order=True
    )
    found = []
    for row in groups.sort(own - error * pl.col("sold"), descending=True).head(_NAMED).to_dicts():
        name = _CLASSES[row["name"]] if row["group"] == CLASS else f"The {row['group']} {row['name']}"
        gap = row["forecast"] - row["sold"]
        side = f", mostly too {'high' if gap > 0 else 'low'}" * (abs(gap) > row["error"] / 2)
        off = f"{percent(row['error'] / row['sold'])} off{side}" if row["sold"] else "forecast, but not sold"
        found.append(f"{name}: {off}.")
    return found


def _outside(compared: Mapping[str, Any], unit: str) -> str:
    ours, theirs = _pair(compared)
    return (
        f"Your own forecast “{compared['name']}” was {percent(theirs)} off by "
        f"{compared['levels'][-1]['level']} and {unit}, where this one was {percent(ours)} off."
    )


def _pair(compared: Mapping[str, Any]) -> list[Any]:
    return list(compared["levels"][-1]["wape"])


def _series(dataset: Dataset) -> str:
    keys = sorted(dataset.finest_keys, key=lambda key: key in dataset.store_keys)
    return " in ".join(f"one {key.replace('_', ' ')}" for key in keys) or "the total"


def _periods(count: int, unit: str) -> str:
    return f"one {unit}" if count == 1 else f"{count} {unit}s"


def _listed(parts: Sequence[str]) -> str:
    return ", and going by ".join(parts)
