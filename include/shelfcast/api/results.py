"""What the calls from Python return."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, cast

import pandas as pd
import polars as pl

from shelfcast.api.settings import Source, plan_from
from shelfcast.api.workspace import Workspace
from shelfcast.artifacts.opening import run_of
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError, suggest
from shelfcast.core.tables import ALL_TABLES
from shelfcast.results.assembling import table_content
from shelfcast.stages.discount import Question, which_discount
from shelfcast.stages.what_if import replan_run
from shelfcast.store.history import find_run
from shelfcast.store.publishing import Publication
from shelfcast.web.review import Review
from shelfcast.workflows.summary import backtest_lines, describe_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MADE_BY = {
    "what_ifs": "`what_if(plan)`",
    "discounts": "`discounts(items)`",
    "backtests": "`shelfcast.backtest`",
    "replays": "`shelfcast replay`",
}


class Forecast:
    """A finished forecast. `shelfcast.run` and `shelfcast.open` give one."""

    def __init__(self, finished: Publication, workspace: Workspace) -> None:
        self._finished, self._workspace, self._review = finished, workspace, Review(finished)
        self._tried: dict[str, Publication] = {}  # the last what-if and the last discount, by kind

    @property
    def cutoff(self) -> str:
        """The last period that it saw."""
        return str(self._finished.manifest["cutoff"])

    def table(self, name: str = "forecasts") -> pd.DataFrame:
        """Any table that `shelfcast export` has."""
        if name not in ALL_TABLES:
            raise UserError(f"There is no table {name!r}. {suggest(name, ALL_TABLES)}")
        kind, holder = ALL_TABLES[name].kind, self._finished
        if kind in self._tried:
            holder = self._tried[kind]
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
        """Forecast again under another plan, by the fitted responses. Returns the table `what_if`."""
        with self._workspace.reporting():
            run = run_of(self._finished)
            self._tried["what_ifs"] = replan_run(
                run, plan_from(plan, run.dataset, self._workspace), self._workspace.store
            )
        return self.table("what_if")

    def discounts(
        self,
        items: Mapping[str, object] | None = None,
        *,
        start: str | date | None = None,
        end: str | date | None = None,
        flags: str | Sequence[str] = (),
        stock: float | None = None,
        stock_each: float | None = None,
        salvage: float = 0,
    ) -> pd.DataFrame:
        """Try each depth of a discount on the `items`, such as {"item": "cola"}. Returns `discounts`."""
        if not isinstance(items or {}, Mapping):
            raise UserError('Name the items by their keys, as in discounts({"item": "cola"}).')
        named = {name: _texts(values) for name, values in (items or {}).items()}
        first, last = (None if one is None else str(one) for one in (start, end))
        question = Question(named, first, last, _texts(flags), stock, stock_each, salvage)
        with self._workspace.reporting():
            self._tried["discounts"] = which_discount(run_of(self._finished), question, self._workspace.store)
        return self.table("discounts")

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


def _texts(values: object) -> list[str]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return [str(one) for one in cast(Iterable[object], values if several else [values])]
