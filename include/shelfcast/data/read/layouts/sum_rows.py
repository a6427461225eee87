"""Find the total and subtotal rows of a table.

A row is a suspect if a label says "total" or is missing. It is confirmed if its values add up.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.data.read.layouts.outline import outline_levels
from shelfcast.data.read.layouts.totals import SURELY, TOTAL_WORD, agree, without_total_word

_ROUNDS = 5
_PATTERNS = 20
# The matching sums must hold this many bits in all to be convincing. A 2 is often the sum of its neighbours
# by chance, but a 256 is not.
_BITS = 8


@dataclass(frozen=True)
class SumRows:
    found: Flags
    sure: bool  # the matches are too large or too many to be a coincidence
    levels: Indices  # for groups that head their rows in one column: 1 for the outermost, else 0


@dataclass(frozen=True)
class _Suspects:
    rows: Flags
    named: Flags  # has a word for a total
    plain: Flags  # such as "Total" or "North Total", and not "Total Care"
    kinds: Indices  # rows with the same pattern of labels share a kind, and are judged together
    scope: pl.DataFrame  # the labels that a sum's rows would share; null for any


def sum_rows(labels: pl.DataFrame, values: Floats, whole: bool = True) -> SumRows:
    """Find the rows that are sums of others, given text `labels` and `values` as rows x columns.

    `whole` is False if these are only the table's first rows.
    """
    labels = labels.select(pl.all().str.to_lowercase())
    suspects, sold = _suspects(labels), np.nan_to_num(values).any(1)
    found, sure = _verified(suspects, labels, values, np.zeros(len(values), bool))
    unnamed = labels.select(pl.all_horizontal(pl.all().is_null())).to_series().to_numpy()
    levels, rest = np.zeros(len(values), np.int64), sold & ~found & ~unnamed
    # A grand total above or below the groups belongs to none of them.
    rest[[end for end in np.flatnonzero(rest)[[0, -1]] if suspects.plain[end]] if rest.any() else []] = False
    levels[rest] = outline_levels(labels.filter(rest), np.nan_to_num(values[rest]), whole)
    if levels.any():
        found, sure = _verified(suspects, labels, values, found | (levels != 0))[0], True
    return SumRows(found, sure, np.maximum(levels, 0))


def _suspects(labels: pl.DataFrame) -> _Suspects:
    named, plain, gaps = np.zeros((3, labels.height), bool)
    spelt = pl.concat([column.unique().alias("") for column in labels])
    if not spelt.has_nulls() and not spelt.str.contains(TOTAL_WORD).any():  # as in most tables
        return _Suspects(named, named, named, np.zeros(labels.height, np.int64), labels)
    scope, kinds = [], []
    for column in labels:
        rest = without_total_word(column)
        named |= rest.is_not_null().to_numpy()
        of_group = rest.is_in(column.unique().implode())
        # With several label columns, a subtotal such as "North Total" is recognised by the blanks in the
        # others. A product such as "Colgate Total" has none.
        plain |= ((rest == "") | (of_group & (labels.width == 1))).fill_null(False).to_numpy()
        # A column that is mostly empty is one of remarks, and its gaps say nothing.
        gap = column.is_null() & (column.count() >= len(column) / 3)
        gaps |= gap.to_numpy()
        own = pl.when(rest.is_null()).then(column).when(of_group).then(rest)
        scope.append(own.alias(column.name))
        kinds.append(pl.when(rest.is_not_null()).then(column).when(~gap).then(pl.lit("")).alias(column.name))
    kind = pl.select(kinds).select(pl.struct(pl.all()).rank("dense")).to_series().to_numpy()
    return _Suspects(named | gaps, named, plain | (named & gaps), kind.astype(np.int64), pl.select(scope))


def _verified(suspects: _Suspects, labels: pl.DataFrame, values: Floats, found: Flags) -> tuple[Flags, bool]:
    """Return the rows that are confirmed as sums, and whether the evidence is convincing.

    Whether a suspect adds up depends on which other rows count as data. So the test is repeated, with
    unconfirmed suspects treated as data in the later rounds.
    """
    filled, proven, kinds = np.nan_to_num(values), np.zeros(len(values), bool), suspects.kinds
    sold, left_out = filled.any(1), suspects.rows
    for turn in range(_ROUNDS):
        rows = np.flatnonzero(suspects.rows & sold & ~found)
        if not len(rows):
            break
        adds_up, of_several = np.zeros((2, len(rows)), bool)
        for summed, count in _candidates(suspects, labels, filled, ~left_out & ~found, found, rows):
            fits = _fits(values[rows], summed, count, suspects.plain[rows])
            adds_up, of_several = adds_up | fits, of_several | (fits & (count > 1))
        found, before = found.copy(), found.sum()
        share = np.bincount(kinds[rows], adds_up) / np.maximum(np.bincount(kinds[rows]), 1)
        for kind in np.flatnonzero(share >= 0.8):
            own = kinds[rows] == kind
            several, plain = filled[rows[own & of_several]], suspects.plain[rows[own][0]]
            # A row with a missing label cannot be a sale, so it needs less proof than one named "Total Care".
            unlabelled = not suspects.named[rows[own][0]] and own.sum() > 1 and len(several) > 0
            if plain or unlabelled or _variety(several) >= SURELY:
                found[rows[own & adds_up]] = True
                found |= (kinds == kind) & ~sold
                proven[rows[own & (adds_up if _variety(filled[rows[own]]) >= SURELY else of_several)]] = True
        if turn > 1 and found.sum() == before:
            break
        left_out = suspects.plain if turn == 0 else found
    sure = bool(np.abs(np.log2(np.abs(np.unique(filled[proven][filled[proven] != 0])))).sum() >= _BITS)
    # The subtotal of a group without sales has no numbers to check, so its label decides.
    return found | (suspects.plain & ~sold & found.any()), sure


def _variety(values: Floats) -> int:
    return len(np.unique(values[values != 0]))


def _fits(stated: Floats, summed: Floats, count: Indices, plain: Flags) -> Flags:
    """Whether each `stated` row matches its candidate sum. A few columns may differ, such as averages."""
    members = np.maximum(count, 1)[:, None]
    same = np.where(
        plain[:, None], agree(stated, summed, members, True), agree(stated, summed, members, False)
    )
    given = np.isfinite(stated)
    # A year may be repeated beside the sums, and a price averaged.
    mean = summed / members
    other = given & ~same & ~np.isclose(stated, mean)
    averaged = (other & (np.abs(stated - mean) < 0.5 * np.abs(mean))).sum(1)
    hits = (given & same & (stated != 0)).sum(1)
    allowed = (count > 1) * (hits // 5 + np.minimum(averaged, np.minimum(hits, 2)))
    return np.asarray((count > 0) & (hits > 0) & (other.sum(1) <= allowed))


def _candidates(
    suspects: _Suspects, labels: pl.DataFrame, values: Floats, leaves: Flags, found: Flags, rows: Indices
) -> Iterator[tuple[Floats, Indices]]:
    """Yield candidate sums for each of `rows`, with the number of data rows (`leaves`) in each sum."""
    size = len(values)
    table = np.column_stack([values, values.any(1)]) * leaves[:, None]
    running = np.vstack([np.zeros(table.shape[1]), table.cumsum(0)])

    def split(sums: Floats) -> tuple[Floats, Indices]:
        return sums[:, :-1], np.round(sums[:, -1]).astype(np.int64)

    # By place: the rows above or below it, as far as the next sum, the next of its kind, or the table's edge.
    yield split(running[-1] - table[rows])
    # A total that wrongly includes subtotals.
    yield values.sum(0) - values[rows], np.full(len(rows), size - 1)
    alike = suspects.scope.select(pl.all().is_null())
    pattern = alike.select(pl.struct(pl.all()).rank("dense")).to_series().to_numpy()
    common = [one for one, _ in pl.Series(pattern[rows]).value_counts(sort=True).head(_PATTERNS).rows()]
    stops = [~leaves, found, np.zeros(size, bool), *((pattern == one) & suspects.rows for one in common)]
    for stop in stops:
        edges = np.concatenate([[-1], np.flatnonzero(stop), [size]])
        yield split(running[rows] - running[edges[np.searchsorted(edges, rows) - 1] + 1])
        yield split(running[edges[np.searchsorted(edges, rows, "right")]] - running[rows + 1])
    # By run: the adjacent rows above or below it that share one label.
    for column in labels:
        runs = column.rle_id().to_numpy()
        above, below = runs[np.maximum(rows - 1, 0)], runs[np.minimum(rows + 1, size - 1)]
        yield split(running[rows] - running[np.minimum(np.searchsorted(runs, above), rows)])
        yield split(running[np.maximum(np.searchsorted(runs, below, "right"), rows + 1)] - running[rows + 1])
    # By label: all rows that share what it names, wherever they stand.
    for one in common:
        own = pattern[rows] == one
        named = alike.row(int(rows[own][0]), named=True)
        if shared := [column for column, is_null in named.items() if not is_null]:
            both = pl.concat([labels.select(shared), suspects.scope.select(shared)[rows]])
            groups = both.select(pl.struct(pl.all()).rank("dense")).to_series().to_numpy()
            sums = np.zeros((groups.max() + 1, table.shape[1]))
            np.add.at(sums, groups[:size], table)
            itself = table[rows] * (groups[size:] == groups[rows])[:, None]
            yield split((sums[groups[size:]] - itself) * own[:, None])
