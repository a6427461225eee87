"""Read an override's amount. A signed percentage is a change, and what could mean two things is reported."""

from collections.abc import Callable

import polars as pl

from shelfcast.data.read.values.numbers import Notation

_TIMES = r"(?i)^[x×*]\s*([^x×*]+)$|^([^x×*]+?)\s*[x×]$"
_FACTOR = r"^(\d+([.,]\d\d?)?|0?[.,]\d+)$"  # no separator in it can mark thousands
# Below these bare factors lie the shares (0.2 for a fifth more), and above them the percentages (20).
_LEAST, _TOO_LARGE = 0.5, 5


def stated_factor(written: pl.Series) -> pl.Series:
    """The number in text such as x20 or 0,2x, which can only be a factor."""
    number = written.str.extract(_TIMES, 1).fill_null(written.str.extract(_TIMES, 2))
    readable = pl.when(number.str.contains(_FACTOR)).then(number.str.replace(",", "."))
    return pl.select(readable.cast(pl.Float64, strict=False)).to_series()


def read_amounts(
    rows: pl.DataFrame, cells: pl.DataFrame, report: Callable[[str, str, pl.Expr], None], due: pl.Expr
) -> pl.DataFrame:
    """The `rows` with `scale` as a factor, and `set` in units. Only the `due` ones need be clear."""
    scale, units = Notation.of(cells["scale"], rows["scale"]), Notation.of(cells["set"], rows["set"])
    number, times = pl.col("scale"), pl.lit(stated_factor(scale.written))
    # A spreadsheet's -20% is -0.2 once its format is lost, and no factor is negative.
    is_change = scale.is_change | number.is_between(-1, 0, "none")
    bare = times.is_null() & ~is_change & ~scale.percent
    steep = bare & ~scale.signed & number.is_between(0, _LEAST, "none")
    unclear = (bare & (scale.signed | (number >= _TOO_LARGE))) | (scale.percent & ~is_change & (number <= 1))
    report("steep_cut", "scale", due & steep)
    report("unclear_scale", "scale", due & unclear)
    report("unclear_set", "set", due & (units.percent != units.signed) & (pl.col("set") >= 0))
    factor = pl.when(is_change).then(1 + number).otherwise(number)
    report("out_of_range", "scale", (factor < 0) & ~(due & unclear))
    report("out_of_range", "set", pl.col("set") < pl.when(units.is_change).then(-1).otherwise(0))
    return rows.with_columns(
        scale=pl.when(units.is_change).then(1 + pl.col("set")).otherwise(factor),
        set=pl.when(~units.is_change).then("set"),
    )
