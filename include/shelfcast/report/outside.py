"""What the report and the command's summary say about each outside forecast."""

from collections.abc import Iterable, Mapping
from typing import Any

import polars as pl

_LEADS = {
    True: "Each window took the newest version that was made by its first period.",
    False: "Its lead is unknown, and may be shorter than ours.",
}
_EVEN = 0.01  # a smaller difference, as a share of the larger error, decides nothing


def outside_facts(notes: Iterable[Mapping[str, Any]], comparison: pl.DataFrame) -> list[dict[str, Any]]:
    found = []
    for note in notes:
        name, levels = note["name"], _levels(comparison.filter(pl.col("forecast") == note["name"]))
        if note["problem"]:
            words = {"verdict": f"“{name}” was not compared: {note['problem']}.", "basis": ""}
        else:
            words = {"verdict": _verdict(name, levels), "basis": _basis(levels[-1], note["lead_known"])}
        found.append({"name": name, "levels": levels} | words)
    return found


def _levels(rows: pl.DataFrame) -> list[dict[str, Any]]:
    """From the top down to the source's own level."""
    levels: dict[str, dict[str, Any]] = {}
    for row in rows.to_dicts():
        level = levels.setdefault(row["level"], {one: row[one] for one in ("level", "cells", "units_share")})
        level[row["metric"]] = [row["ours"], row["outside"]]
    return list(levels.values())


def _verdict(name: str, levels: list[dict[str, Any]]) -> str:
    *above, own = levels
    ours, outside = own["wape"]
    if ours is None:
        return f"Nothing sold in the cells that “{name}” forecast, so neither forecast has a WAPE."
    word = {1: "more accurate than", 0: "about as accurate as", -1: "less accurate than"}[_winner(own)]
    text = (
        f"Shelfcast was {word} “{name}” at the level {own['level']} (WAPE {ours:.1%} against {outside:.1%})"
    )
    for side, word in ((-1, "less"), (1, "more")):
        if side != _winner(own) and (other := [one["level"] for one in above if _winner(one) == side]):
            text += f", but {word} accurate at {', '.join(other)}"
    return f"{text}."


def _winner(level: Mapping[str, Any]) -> int:
    ours, outside = level["wape"]
    return 0 if abs(ours - outside) <= _EVEN * max(ours, outside) else 1 if ours < outside else -1


def _basis(own: Mapping[str, Any], lead_known: bool) -> str:
    share = "" if own["units_share"] is None else f", with {own['units_share']:.1%} of the backtest's units"
    return f"Cells compared: {own['cells']:,}{share}. {_LEADS[lead_known]}"
