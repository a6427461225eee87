"""What a run keeps of the notes and the placed orders of the Forecasts page."""

import polars as pl

from shelfcast.artifacts.folders.data import INGEST
from shelfcast.artifacts.folders.decisions import GATHERED
from shelfcast.artifacts.folders.results import REVISION
from shelfcast.artifacts.published import stored
from shelfcast.core.config.orders import OPEN
from shelfcast.decide.corrections import correction_rows, fits
from shelfcast.decide.orders.placed import ORDER
from shelfcast.decide.page_overrides import with_present_keys
from shelfcast.engine.run import Files, Run, progress
from shelfcast.store.journal import Entry
from shelfcast.store.notes import corrections
from shelfcast.store.pointers import read_pointer
from shelfcast.store.publishing import open_run
from shelfcast.store.purchases import on_their_way, placed_lines

_FIGURES = "order_quantity", "on_hand", "arrival_date", "is_warehouse", OPEN


def correction_files(run: Run, notes: list[Entry], series: pl.DataFrame) -> Files:
    due = [one for one in corrections(notes) if fits(one, run.dataset)]
    if lost := len(corrections(notes)) - len(due):
        progress.warning(
            "warning: notes on past sales that were made with other keys or periods, and are left out: %d",
            lost,
        )
    return {INGEST.corrections: correction_rows(due, run.dataset, series)} if due else {}


def load_corrections(run: Run) -> pl.DataFrame | None:
    return run.read(INGEST.corrections) if run.has(INGEST.corrections) else None


def placed_orders(run: Run, purchases: list[Entry], series: pl.DataFrame) -> pl.DataFrame | None:
    """The lines of the orders that are on their way. The `purchases` are those in force.

    `_shown` marks those that the user's files have shown in an earlier run. They are the files' from then on,
    also when they have come early and are gone from them.
    """
    if not run.dataset.orders or not (orders := on_their_way(purchases, run.cutoff)):
        return None
    keys = run.dataset.keys
    frames = (
        placed_lines(run.store, one).with_row_index("_row").with_columns(pl.lit(one["id"]).alias(ORDER))
        for one in orders
    )
    lines = pl.concat([pl.DataFrame(schema=dict.fromkeys(keys, pl.String)), *frames], how="diagonal_relaxed")
    lines = with_present_keys(lines.select(*keys, *_FIGURES, ORDER, "_row"), run.dataset, series)
    source = pl.element().struct[ORDER]  # an order that was open then may have been withdrawn since
    standing = source.is_null() | source.is_in([one["id"] for one in purchases])
    lines = lines.with_columns(pl.col(OPEN).list.filter(standing))
    shown, pointer = lines.select(ORDER, "_row").clear(), read_pointer(run.store, run.dataset.name)
    if pointer and (last := open_run(run.store, pointer["folder"])).has(GATHERED.shown.path):
        shown = stored(last, GATHERED.shown)
    marked = lines.join(shown.with_columns(_shown=True), [ORDER, "_row"], "left", maintain_order="left")
    return marked.with_columns(pl.col("_shown").fill_null(False))


def load_placed(run: Run) -> pl.DataFrame | None:
    file = REVISION.placed if run.has(REVISION) else INGEST.placed
    return run.read(file) if run.has(file) else None
