"""What the calls from Python return."""

from typing import TYPE_CHECKING

import pandas as pd
import polars as pl

from shelfcast.api.settings import Source, plan_from
from shelfcast.api.workspace import Workspace
from shelfcast.artifacts.opening import run_of
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError, suggest
from shelfcast.core.tables import ALL_TABLES
from shelfcast.results.assembling import table_content
from shelfcast.stages.what_if import replan_run
from shelfcast.store.history import find_run
from shelfcast.store.publishing import Publication
from shelfcast.web.review import Review
from shelfcast.workflows.summary import backtest_lines, describe_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MADE_BY = {
    "what_ifs": "`what_if(plan)`",
    "backtests": "`shelfcast.backtest`",
    "replays": "`shelfcast replay`",
}


class Forecast:
    """A finished forecast. `shelfcast.run` and `shelfcast.open` give one."""

    def __init__(self, finished: Publication, workspace: Workspace) -> None:
        self._finished, self._workspace, self._review = finished, workspace, Review(finished)
        self._what_if: Publication | None = None

    @property
    def cutoff(self) -> str:
        """The last period that it saw."""
        return str(self._finished.manifest["cutoff"])

    def table(self, name: str = "forecasts") -> pd.DataFrame:
        """Any table that `shelfcast export` has."""
        if name not in ALL_TABLES:
            raise UserError(f"There is no table {name!r}. {suggest(name, ALL_TABLES)}")
        kind, holder = ALL_TABLES[name].kind, self._finished
        if kind == "what_ifs" and self._what_if:
            holder = self._what_if
        elif kind != "runs":
            try:
                holder = find_run(holder.store, holder.manifest["dataset"], None, kind, self.cutoff)
            except UserError as error:
                if type(error) is not UserError:  # the store has failed
                    raise
                raise UserError(f"The table {name!r} comes from {_MADE_BY[kind]}. Use that first.") from None
        return _frame(holder, name)

    def plot(self, /, **keys: object) -> "Figure":
        """Draw one node's history, backtest, forecast and ranges. Without keys, it is the total."""
        from shelfcast.api.plot import draw, find_node

        hierarchy = Dataset.model_validate(self._finished.manifest["settings"]).hierarchy
        card = self._review.card(find_node(self._review, hierarchy, keys))
        assert card
        return draw(card)

    def what_if(self, plan: Source) -> pd.DataFrame:
        """Forecast again under another plan, from the fitted models. Returns the table `what_if`."""
        with self._workspace.reporting():
            run = run_of(self._finished)
            self._what_if = replan_run(
                run, plan_from(plan, run.dataset, self._workspace), self._workspace.store
            )
        return self.table("what_if")

    def __repr__(self) -> str:
        return describe_result(self._finished)


class Backtest:
    """A finished backtest. `shelfcast.backtest` gives one."""

    def __init__(self, finished: Publication, workspace: Workspace) -> None:
        self._finished, self._workspace = finished, workspace

    def table(self, name: str = "backtest") -> pd.DataFrame:
        """The table `backtest` or `ranks`."""
        if name not in (own := self._finished.manifest["tables"]):
            raise UserError(f"A backtest has no table {name!r}. {suggest(name, own)}")
        return _frame(self._finished, name)

    def __repr__(self) -> str:
        return "\n".join(backtest_lines(self._finished))


def _frame(finished: Publication, name: str) -> pd.DataFrame:
    return pl.read_parquet(table_content(finished, name)).to_pandas()
