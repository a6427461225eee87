"""The labels in a sales file's columns: one cheap pass, which tells whether any needs a closer look."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

import polars as pl

from shelfcast.data.read.sheet import LINE, Sheet
from shelfcast.data.read.values.numbers import is_numbers

_SAMPLE_CELLS = 100_000
_FEW = 30


def words(label: str) -> list[str]:
    """Split a name or a label into lower-case words without accents. StoreNumber gives two words."""
    return re.findall(r"[^\W\d_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)))


def plain(text: str) -> str:
    apart = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i").replace("ł", "l"))
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", apart))


def label_columns(sheet: Sheet, free: Iterable[str]) -> list[str]:
    """Those of the `free` columns whose first rows repeat some words, unlike numbers, ids and comments."""
    spelt = [column for column in free if sheet.schema[column] == pl.String]
    if not spelt:
        return []
    rows = sheet.head(spelt, _SAMPLE_CELLS // len(spelt)).drop(LINE)
    repeating = (one for one in rows if one.n_unique() <= max(rows.height / 2, _FEW))
    return [one.name for one in repeating if not one.str.contains(r"\d").any() or not is_numbers(one)]


def labels_in(sheets: Sequence[Sheet], columns: Collection[str]) -> dict[str, pl.Series]:
    """The distinct values of those `columns` that hold text, as they are spelt."""
    found = {column: pl.Series(column, dtype=pl.String) for column in columns}
    for sheet in sheets:
        own = [column for column in columns if sheet.schema.get(column) == pl.String]
        for batch in sheet.batches(own, coded=own) if own else ():
            for column in own:
                found[column] = pl.concat([found[column], batch[column].unique().cast(pl.String)]).unique()
    return {column: values.drop_nulls() for column, values in found.items()}
