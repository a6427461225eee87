"""Make a forecast or a backtest, or open a published forecast."""

from datetime import date
from typing import Any

from shelfcast.api.results import Backtest, Forecast
from shelfcast.api.settings import Settings, Source, dataset_from
from shelfcast.api.workspace import Workspace
from shelfcast.core.errors import Held
from shelfcast.core.periods import label_text, parse_cutoff
from shelfcast.core.threads import configure_libraries
from shelfcast.store import open_store
from shelfcast.store.publishing import open_run, published
from shelfcast.workflows.command import run_backtest, run_pipeline


def run(
    settings: Settings = None,
    *,
    sales: Source = None,
    plan: Source = None,
    stock: Source = None,
    cutoff: str | date | None = None,
    **changes: Any,
) -> Forecast:
    """Forecast, as `shelfcast run` does, but without publishing.

    `settings` is a mapping or the path of a dataset file, and any setting may also be given by keyword.
    `sales`, `plan` and `stock` are pandas or polars frames. A frame with the columns `unique_id`, `ds` and
    `y` needs only a `horizon`. Any other needs a `hierarchy` too, or its rows are summed into one series:

        shelfcast.run(
            sales={"path": frame, "date": "Week", "quantity": "Units"},
            hierarchy={"location": ["Store"], "product": ["Product"]},
            horizon=6,
        )
    """
    workspace = Workspace()
    with workspace.reporting():
        dataset = dataset_from(settings, changes | {"sales": sales, "plan": plan, "stock": stock}, workspace)
        configure_libraries()
        try:
            finished = run_pipeline(workspace.host(dataset), _text(cutoff))
        except Held as held:
            raise Held(
                f"The gate holds this forecast: {', and '.join(held.reasons)}. "
                'To look at it all the same, pass gate={"override": True}.'
            ) from None
        return Forecast(open_run(finished.store, finished.folder), workspace)


def backtest(
    settings: Settings = None, *, sales: Source = None, cutoff: str | date | None = None, **changes: Any
) -> Backtest:
    """Compare models and reconciliation methods over past cutoffs, as `shelfcast backtest` does.

    The arguments are those of `run`. The setting `backtest` names the `models`, `methods` and `cutoffs`.
    """
    workspace = Workspace()
    with workspace.reporting():
        dataset = dataset_from(settings, changes | {"sales": sales}, workspace)
        configure_libraries()
        return Backtest(run_backtest(workspace.host(dataset), _text(cutoff)), workspace)


def open(settings: Settings, *, cutoff: str | date | None = None, **changes: Any) -> Forecast:
    """Open the forecast that is published for the `cutoff`, or the latest one. The store is only read."""
    workspace = Workspace()
    with workspace.reporting():
        dataset, wanted = dataset_from(settings, changes, workspace), _text(cutoff)
        label = wanted and label_text(parse_cutoff(wanted), dataset.frequency)
        return Forecast(
            published(open_store(dataset.store, dataset.s3_connection), dataset.name, label), workspace
        )


def _text(cutoff: str | date | None) -> str | None:
    return cutoff.isoformat() if isinstance(cutoff, date) else None if cutoff is None else str(cutoff)
