"""Leave out a store, an item or any other label that is named like a total and sums the others.

`sum_rows` finds the exact sums of a pivot table, by where they stand. This goes by the label and the date, so
it reaches all of a large file in any layout, and can tell a sum that is a little off from a coincidence.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.data.read.filters import as_yaml, without_values
from shelfcast.data.read.findings import Findings
from shelfcast.data.read.layouts.totals import SURELY, TOTAL_WORD
from shelfcast.data.read.sheet import Sheet
from shelfcast.data.read.values.text import fold, text

_ROWS = 500_000  # about this many are compared, on whole days
_OFF_UNITS, _OFF_SHARE = 3, 0.05  # how far a sum may be off
_WORD = (
    rf"{TOTAL_WORD}|\b(?:toutes|tutte|alla|allt|wszystk\w+|v[sš]echny|kaikki|t[uü]m|semua|все|усі|company"
    r"|chain|combined|aggregated?|consolidated|national|gesamt\w+|ttl|tot)\b|全店舗?|全部|全体|所有|总和|전체"
)
# Beside a word for a total these make no brand, as in "All stores".
_SUMMED = (
    r"(?i)\b(?:(?:store|shop|item|product|location|region|market|sale|sku|brand|channel|magasin|produit"
    r"|article|tienda|producto|loja|produto|winkel)s?|branches|categories|filialen|artikel|produkte|negozi"
    r"|prodotti|sklepy|butiker|магазины|товары|les|las|los|as|os|i)\b|门店|店舗|商品"
)
# Alone, each of these is also the name of a brand or a shop.
_BRAND = r"(?i)^\p{Latin}{1,7}$|^(?:combined|national|aggregates?)$"
_PERIOD, _UNITS, _OWN, _REST, _COUNT = "_period", "_units", "_own", "_rest", "_count"
_LABEL, _SPELT = "_label", "_spelt"


def without_totals(
    sheets: Sequence[Sheet], dataset: Dataset, labels: Mapping[str, pl.Series], findings: Findings
) -> list[Sheet]:
    """`sheets` are the sales in long layout, and `labels` has the distinct values of their text columns."""
    sales, kept = dataset.sales, list(sheets)
    stated = {*map(fold, sales.count_as_sales)}
    spellings = {}
    for column, values in labels.items():
        named = values.filter(_spaced(values).str.contains(_WORD))
        if column not in stated and (own := [one for one in named if fold(one) not in stated]):
            spellings[column] = pl.Series(column, own)
    if not spellings:
        return kept
    keys = [key for key in dataset.keys if all(key in sheet.schema for sheet in sheets)]
    cells = _cells(sheets, dataset, keys, spellings)
    suspects = {column: set(text(values)) for column, values in spellings.items()}
    # A grand total may add up only once the subtotals are gone.
    while found := next(_sums(cells, keys, suspects), None):
        column, names = found
        cells = cells.filter(~pl.col(column).is_in(names).fill_null(False))
        spelt = spellings[column].filter(text(spellings[column]).is_in(names))
        _report(kept, spelt, column in keys, findings)
        kept = [without_values(one, spelt) if one.schema.get(column) == pl.String else one for one in kept]
    for key in (one for one in keys if one in suspects):
        if names := _doubtful(cells, keys, key, suspects[key]):
            mend = [f"`filter: {as_yaml([{'column': key, 'not_in': names}])}`"]
            findings.add("doubtful_totals", sales.label, key, len(names), mend)
    return kept


def _spaced(labels: pl.Series) -> pl.Series:
    """With TotalUS and ALL_STORES as two words, and without marks such as those of **Total**."""
    apart = labels.str.replace_all(r"(\p{Ll})(\p{Lu})", "$1 $2")
    return apart.str.replace_all(r"[\W_]+", " ").str.strip_chars()


def _is_plain(names: pl.Series) -> pl.Series:
    """Whether each name says no more than "total", unlike "Total Care"."""
    rest = _spaced(names).str.replace_all(_WORD, "").str.replace_all(_SUMMED, "")
    return rest.str.strip_chars() == ""


def _cells(
    sheets: Sequence[Sheet], dataset: Dataset, keys: list[str], spellings: Mapping[str, pl.Series]
) -> pl.DataFrame:
    """The units by label and day, on some of the days on which each suspect has rows."""
    columns, quantity = [*dict.fromkeys([*keys, *spellings])], dataset.sales.quantity
    sheets = [sheet for sheet in sheets if all(sheet.schema.get(one) == pl.String for one in spellings)]
    counted = [_dates(sheet, spellings) for sheet in sheets]
    parts = [pl.DataFrame(schema=dict.fromkeys(columns, pl.String) | {_PERIOD: pl.Date, _UNITS: pl.Float64})]
    if not counted:
        return parts[0]
    days = pl.concat(one.select(_LABEL, _PERIOD, _COUNT) for one in counted).drop_nulls(_PERIOD)
    # Every label's last day comes first, then every label's last but one, and so on.
    turn = pl.col(_PERIOD).rank("dense", descending=True).over(_LABEL)
    turns = days.with_columns(turn=pl.when(pl.col(_LABEL).is_not_null()).then(turn)).group_by(_PERIOD)
    ordered = turns.agg(pl.min("turn"), pl.sum(_COUNT)).drop_nulls().sort("turn", _PERIOD)
    chosen = ordered.filter(pl.col(_COUNT).cum_sum() - pl.col(_COUNT) < _ROWS)[_PERIOD].implode()
    for sheet, dates in zip(sheets, counted, strict=True):
        if len(wanted := dates.filter(pl.col(_PERIOD).is_in(chosen))[_SPELT].unique()):
            batches = sheet.batches([sheet.date, *columns, quantity], columns)
            rows = pl.concat(batch.filter(pl.col(sheet.date).is_in(wanted.implode())) for batch in batches)
            day, units = sheet.instants(rows[sheet.date]).dt.date(), sheet.numbers(rows[quantity])
            labels = (text(rows[column]) for column in columns)
            parts.append(pl.DataFrame([*labels, day.alias(_PERIOD), units.alias(_UNITS)]))
    return pl.concat(parts).group_by(*columns, _PERIOD).sum()


def _dates(sheet: Sheet, spellings: Mapping[str, pl.Series]) -> pl.DataFrame:
    """The dates of each suspect label, and without a label the number of rows of each date."""
    date = pl.col(sheet.date).alias(_SPELT)
    parts = [pl.DataFrame(schema={_SPELT: sheet.schema[sheet.date], _LABEL: pl.String, _COUNT: pl.Int64})]
    for batch in sheet.batches([sheet.date, *spellings], spellings):
        parts.append(batch.group_by(date).agg(pl.len().cast(pl.Int64).alias(_COUNT)))
        for column, spelt in spellings.items():
            own = batch.filter(pl.col(column).is_in(spelt.to_list()))
            parts.append(own.select(date, pl.col(column).cast(pl.String).alias(_LABEL)).unique())
    found = pl.concat(parts, how="diagonal")
    return found.with_columns(sheet.instants(found[_SPELT]).dt.date().alias(_PERIOD))


def _compared(
    cells: pl.DataFrame, keys: list[str], column: str, suspects: Collection[str], pooled: bool = False
) -> Iterator[pl.DataFrame]:
    """Yield how close each suspect is to the sum of its siblings: without the other suspects, and with them.

    If `pooled`, the suspects are summed and judged as one.
    """
    sold, is_suspect = cells.filter(pl.col(_UNITS) != 0), pl.col(column).is_in(suspects).fill_null(False)
    own, others = sold.filter(is_suspect), sold.filter(~is_suspect)
    own = own.with_columns(pl.lit("").alias(column)) if pooled else own
    # A total's siblings share its other keys, but not one that is blank or that only totals have.
    beside = [key for key in keys if key != column]
    shared = own.group_by(column).agg(
        pl.col(key).is_in(others[key].unique().implode()).fill_null(False).mean() >= 0.5 for key in beside
    )
    for alike in shared.partition_by(beside) if beside else [shared]:
        scope = [key for key in beside if alike[key][0]]
        on = [*scope, _PERIOD]
        stated = own.join(alike, on=column, how="semi").group_by(column, *on).agg(pl.sum(_UNITS).alias(_OWN))
        for siblings, itself in ((others, 0), (sold, 1))[: 1 if pooled else 2]:
            sums = siblings.group_by(on).agg(pl.sum(_UNITS).alias(_REST), pl.n_unique(column).alias(_COUNT))
            pairs = stated.join(sums, on=on).with_columns(
                pl.col(_REST) - itself * pl.col(_OWN), pl.col(_COUNT) - itself
            )
            yield _closeness(pairs.filter(pl.col(_COUNT) > 0), column, scope)


def _closeness(pairs: pl.DataFrame, column: str, scope: list[str]) -> pl.DataFrame:
    own, rest, series = pl.col(_OWN), pl.col(_REST), [column, *scope]
    off, slack = own - rest, _OFF_SHARE * rest.abs()
    moves = pairs.with_columns(
        _own_move=own - own.mean().over(series), _rest_move=rest - rest.mean().over(series)
    )
    found = moves.group_by(column).agg(
        _close=(off.abs() <= slack).mean() >= 0.8,
        _near=(off.abs() <= slack.clip(_OFF_UNITS)).mean() >= 0.8,
        # Two sellers of one size differ by about the root of their units, just by chance.
        _steady=off.std() < 0.5 * (own + rest).abs().mean().sqrt(),
        _large=(own >= 0.8 * rest).mean() >= 0.5,
        _several=(pl.col(_COUNT) > 1).mean() >= 0.5,
        _varied=own.n_unique() >= SURELY,
        _likeness=pl.corr("_own_move", "_rest_move").fill_nan(None).clip(-1, 1),
        _moves=pl.len() - pl.struct(series).n_unique(),
    )
    # Whether it rises and falls with its siblings, by Fisher's test. Too few periods say neither.
    likeness, weight = pl.col("_likeness"), (pl.col("_moves").cast(pl.Float64) - 2).clip(0).sqrt()
    evidence = (likeness.clip(-0.999, 0.999).arctanh() - np.arctanh(0.5)) * weight
    return found.with_columns(
        _follows=(evidence > 2).fill_null(False),
        _apart=(evidence < -1).fill_null(False),
        _plain=_is_plain(found[column]),
    )


def _sums(
    cells: pl.DataFrame, keys: list[str], suspects: Mapping[str, Collection[str]]
) -> Iterator[tuple[str, list[str]]]:
    """Yield a column and those of its labels that are sums."""
    for column, names in suspects.items():
        for found in _compared(cells, keys, column, names):
            if (sums := found.filter(_adds_up())).height:
                yield column, sums[column].to_list()


def _adds_up() -> pl.Expr:
    is_ = pl.col
    by_size = is_("_close") & is_("_several") & ~is_("_apart") & (is_("_plain") | is_("_varied"))
    # With one sibling, or with a few units, the size may be chance. Its ups and downs are not.
    return by_size | (is_("_near") & is_("_steady") & is_("_follows"))


def _doubtful(cells: pl.DataFrame, keys: list[str], key: str, suspects: Collection[str]) -> list[str]:
    """The labels that do not add up, and yet are hardly a store or a product."""
    names = set[str]()
    for found in _compared(cells, keys, key, suspects):
        brand = _spaced(found[key]).str.contains(_BRAND)
        like_a_sum = pl.col("_large") & pl.col("_several") & pl.col("_follows")
        names |= {*found.filter(pl.col("_plain") & (~brand | like_a_sum))[key]}
    # Subtotals of groups that no key names add up only together.
    left = {*cells[key].unique()} & {*suspects}
    if len(left) > 1 and any(
        one.filter(_adds_up()).height for one in _compared(cells, keys, key, left, True)
    ):
        names |= left
    return sorted(names)


def _report(sheets: Sequence[Sheet], spelt: pl.Series, quoted: bool, findings: Findings) -> None:
    column = spelt.name
    for sheet in (one for one in sheets if one.schema.get(column) == pl.String):
        rows = sheet.collect([column], pl.col(column).is_in(spelt.implode()))
        shown = rows.unique(column, keep="first", maintain_order=True)
        findings.add(
            "total_key", sheet.name, column, rows.height, sheet.examples(shown, column if quoted else None)
        )
