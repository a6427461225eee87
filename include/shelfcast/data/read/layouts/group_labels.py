"""Group labels that are written once, with blanks beneath them."""

from collections.abc import Collection

import polars as pl


def filled_down(rows: pl.DataFrame, blanks: pl.DataFrame) -> pl.DataFrame:
    """Forward-fill label columns, which are ordered from coarse to fine.

    A new label in one column stops the filling of the finer ones, whose labels belong to the previous group.
    """
    starts, filled = pl.repeat(False, rows.height, eager=True), []
    for column in rows:
        starts = starts | ~blanks[column.name]
        source = pl.select(pl.when(starts).then(pl.int_range(rows.height)).forward_fill()).to_series()
        filled.append(column.gather(source))
    return pl.DataFrame(filled)


def written_once(labels: pl.DataFrame, suspected: Collection[str] = ()) -> list[str]:
    """Which columns of `labels` (text, in the file's order) seem to need filling.

    The `suspected` ones also count if they are only given on the first line of each order.
    """
    found: list[str] = []
    starts = pl.int_range(labels.height, eager=True) == 0  # of the groups that the columns so far make
    for position, column in enumerate(labels):
        given, finer = column.is_not_null(), labels.columns[position + 1 :]
        if given.all():
            starts = starts | column.ne_missing(column.shift()) if position == 0 or found else starts
            continue
        if not finer:
            break
        # A row with nothing to the right is a heading or a sum, and says nothing of this column.
        live = given | labels.select(pl.any_horizontal(pl.col(finer).is_not_null())).to_series()
        rows = pl.DataFrame({"group": starts.cum_sum(), "label": column}).filter(live)
        if _heads_groups(rows, column.name in suspected):
            found.append(column.name)
            starts = starts | given
        elif not rows["label"].has_nulls():
            starts = starts | (given & column.ne_missing(column.forward_fill().shift()))
    return found


def _heads_groups(rows: pl.DataFrame, one_will_do: bool) -> bool:
    """Whether the labels look written once: nearly every group starts with one, and few are repeated."""
    firsts, given = rows.unique("group", keep="first")["label"], rows.drop_nulls()
    return (
        firsts.count() >= 0.9 * len(firsts)
        and rows["label"].null_count() >= (1 if one_will_do else max(0.2 * rows.height, 2))
        and given.n_unique() >= 0.8 * given.height
        and (one_will_do or len(firsts) == 1 or given.height > len(firsts))
    )


def on_first_lines(cells: pl.DataFrame, orders: Collection[str]) -> list[str]:
    """The columns that are blank on exactly those lines that continue an order, as web shops write them.

    `cells` are text, and `orders` the columns that might number the orders.
    """
    gapped = [one for one in cells if one.has_nulls() and one[0] is not None]
    continued = []
    for order in (cells[name] for name in orders if gapped):
        lines, distinct = order.is_null() | order.eq_missing(order.shift()), order.drop_nulls().n_unique()
        if lines.sum() >= 3 and distinct > 3 and distinct >= 0.95 * int((~lines).sum()):
            continued.append(lines)
    return [
        column.name
        for column in gapped
        if any(lines.name != column.name and (lines == column.is_null()).all() for lines in continued)
    ]
