"""Recognise totals: by the words for them in many languages, and by checking that the numbers add up."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from shelfcast.core.arrays import Floats
from shelfcast.data.read.values.numbers import numbers, weigh_decimals

_WORDS = (
    r"(?:grand |sub-? ?|sous-|gran |genel |ara |общий |промежуточный )?"
    r"(?:tota(?:le?s?|al|lt|lsumma|ux)|итого?|toplamı?)(?: (?:g[eé]n[eé]ral[e]?|geral|complessivo|parziale))?"
    r"|(?:eind|sub)totaal|(?:gesamt|teil|zwischen|end|del|slut)?(?:summ[ae]|ergebnis)|(?:ins)?gesamt|sum"
    r"|suma(?: końcowa)?|razem|ogółem|celkem|celkový součet|spolu|ukupno|(?:vég)?összes(?:en)?|végösszeg"
    r"|(?:kaikki )?yhteensä|i alt|soma|jumlah|всего|всього|разом|общо|σύνολο"
    r"|overall|all|alle|tous|todos|todas|tutti"
)
# This matches more than footers.TOTAL does, so a match counts only if its numbers also add up.
TOTAL_WORD = (
    rf"(?i)^(?:{_WORDS})\b|\b(?:{_WORDS})\W*$|合計|合计|総計|总计|小計|小计|集計|汇总|합계|총합계|소계|요약"
)
SURELY = 3  # without a label that says "total", this many distinct values must add up


def without_total_word(labels: pl.Series) -> pl.Series:
    """Strip the word for a total from each label: "North Total" and "Total for North" become "North".

    "Grand Total" becomes an empty string, and a label without such a word becomes null.
    """
    rest = labels.str.replace(TOTAL_WORD, "").str.strip_chars(" :-\u2013()[]*.")
    rest = rest.str.replace(r"(?i)^(for|of|für|de|pour|по) ", "")
    return pl.select(pl.when(labels.str.contains(TOTAL_WORD)).then(rest)).to_series()


def amounts(columns: Sequence[pl.Series], decimal: str | None = None) -> Iterator[Floats]:
    """Yield the columns as an array of rows x columns, with NaN where there is no number.

    If the decimal mark is ambiguous, one array is yielded for each mark.
    """
    spelt = [column for column in columns if column.dtype == pl.String]
    cells = pl.concat([pl.Series(dtype=pl.String), *spelt], rechunk=True)
    if not cells.str.contains(r"[^0-9]").any():  # whole numbers, as units mostly are
        yield np.column_stack([column.cast(pl.Float64, strict=False).to_numpy() for column in columns])
        return
    evidence = weigh_decimals(cells.unique())
    for mark in decimal or evidence.mark or (".," if len(evidence.ambiguous) else "."):
        read = iter(np.split(numbers(cells, mark).to_numpy(), max(len(spelt), 1)))
        yield np.column_stack(
            [next(read) if column.dtype == pl.String else numbers(column).to_numpy() for column in columns]
        )


def agree(stated: Floats, summed: Floats, count: Floats | int, rounded: bool) -> np.ndarray:
    """Whether each stated total equals the sum of its `count` parts, within a tolerance.

    `rounded` widens the tolerance, for a sheet that shows rounded figures but sums the exact ones.
    """
    slack = 0.5 * np.sqrt(np.asarray(count) + 1.0)
    whole = (stated == np.round(stated)) & (np.abs(summed - np.round(summed)) < 1e-6)
    loose = np.minimum(slack, 0.05 * np.abs(stated)) if rounded else np.where(whole, 0, 0.01 * slack)
    return np.abs(stated - summed) <= loose + 1e-6 + 1e-9 * np.abs(stated)


def sum_columns(values: Floats, named: np.ndarray, unnamed_too: bool) -> np.ndarray:
    """Flag the columns that are the sum of all the others, or of a run of adjacent ones.

    Only the columns `named` as totals are tested, unless `unnamed_too` is set.
    """
    values, found = np.nan_to_num(values), np.zeros(len(named), bool)
    if not len(values):
        return found
    sizes = values.sum(0)
    # Small sums first: a grand total is the sum of what is left once the subtotals are gone.
    for column in sorted(np.flatnonzero(named | unnamed_too), key=lambda one: (abs(sizes[one]), named[one])):
        own = values[:, column]
        if not own.any() or (not named[column] and len(np.unique(own[own != 0])) < SURELY):
            continue
        parts = np.flatnonzero(~found & (np.arange(len(named)) != column))
        plain = parts[~named[parts]]
        runs = [parts, plain]
        for side in (parts[parts < column][::-1], parts[parts > column]):
            near = np.abs(np.cumsum(sizes[side]) - sizes[column]) <= 0.02 * abs(sizes[column])
            runs += [side[: end + 1] for end in np.flatnonzero(near)[:20]]
        least = 1 if named[column] else 2
        for run in (run for run in runs if np.count_nonzero(sizes[run]) >= least):
            summed = values[:, run].sum(1)
            fits = agree(own, summed, len(run), bool(named[column]))[(own != 0) | (summed != 0)]
            found[column] |= fits.mean() >= (0.9 if named[column] else 0.98)
    return found
