"""Clean up text: column names, keys and blank cells."""

import unicodedata
from collections.abc import Callable

import polars as pl

_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_PADDING = f" \t\r\n\u00a0\u202f\u2007\u3000{_INVISIBLE}"
# These mean "no value", but only in a column of numbers or flags. A key spelt NA is a real key.
NOTHING = ["na", "n/a", "#n/a", "nan", "null", "none", "\\n", "-", "\u2013", "\u2014"]


def fold(name: str) -> str:
    """Normalise a name for comparison, ignoring case, extra spaces and invisible characters."""
    visible = name.translate(dict.fromkeys(map(ord, _INVISIBLE)))
    return " ".join(unicodedata.normalize("NFC", visible).casefold().split())


def is_typed(dtype: pl.DataType) -> bool:
    """Whether the file itself says what the values are."""
    return dtype.is_numeric() or dtype.is_temporal() or dtype == pl.Boolean


def text(values: pl.Series) -> pl.Series:
    """Trimmed text; null where there is none."""
    if values.dtype.is_float():  # ids that went through a float column: 7.0 is 7
        return values.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if is_typed(values.dtype):
        return values.cast(pl.String)
    return by_distinct(values, _trimmed)


def blank(values: pl.Series, markers: bool = False) -> pl.Series:
    """With `markers`, the usual ways of writing "no value" are blank too."""
    if is_typed(values.dtype):
        return (values.fill_nan(None) if values.dtype.is_float() else values).is_null()
    nothing = ["", *NOTHING] if markers else [""]
    return by_distinct(values, lambda v: _trimmed(v).fill_null("").str.to_lowercase().is_in(nothing))


def by_distinct(values: pl.Series, read: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """Apply `read` once to each distinct value, since a column may have millions of rows but few values."""
    values = values if values.dtype == pl.Categorical else values.cast(pl.String)
    distinct = values.unique()
    meanings = pl.DataFrame({"spelt": distinct, "meant": read(distinct.cast(pl.String))})
    if len(distinct) == 1:
        return meanings["meant"].new_from_index(0, len(values)).alias(values.name)
    spelt = values.to_frame("spelt")
    return spelt.join(meanings, on="spelt", how="left", nulls_equal=True, maintain_order="left")[
        "meant"
    ].alias(values.name)


def _trimmed(values: pl.Series) -> pl.Series:
    bare = pl.col("value").str.strip_chars(_PADDING)
    # ="007" is how exports stop Excel from dropping the zeros.
    wrapped = bare.str.starts_with('="') & bare.str.ends_with('"')
    bare = pl.when(wrapped).then(bare.str.strip_prefix('="').str.strip_suffix('"')).otherwise(bare)
    bare = bare.str.replace_all("\u00a0", " ", literal=True).str.replace_all("\r\n", "\n", literal=True)
    trimmed = values.to_frame("value").select(bare.str.normalize("NFC")).to_series()
    return trimmed.set(trimmed.eq_missing(""), None).alias(values.name)
