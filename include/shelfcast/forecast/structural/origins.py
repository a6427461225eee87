"""Run the structural model over a panel at many origins, each from the history before it alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from shelfcast.core.arrays import Flags, Floats, Indices, observed_mean
from shelfcast.core.config import Dataset
from shelfcast.core.config.events import OwnEvent
from shelfcast.core.events import Event, events
from shelfcast.core.hierarchy import Hierarchy, group_codes, matching
from shelfcast.core.panel import Feature, OneOffs, Panel, Structure
from shelfcast.core.threads import in_parallel
from shelfcast.forecast.structural.almanac import Almanac
from shelfcast.forecast.structural.batch import Batch, Fitted, Layout
from shelfcast.forecast.structural.drivers import Kind, Response, driver_kinds, scaled
from shelfcast.forecast.structural.fit import Fit
from shelfcast.forecast.structural.plan import Responses
from shelfcast.forecast.structural.regression import PriceLimits, recent_span
from shelfcast.forecast.structural.rivals import Residue, Rivals, find_rivals
from shelfcast.forecast.structural.schedule import periods_in, schedule

_BATCH_CELLS, _BATCH_SERIES = 600_000, 5000
_ESTABLISHED = 200  # series, at most, that are fitted beside new ones


@dataclass(frozen=True)
class Decomposition:
    structure: Structure
    zeros: Flags  # windows x nodes x horizon: closed or stopped
    departure: Floats  # windows x nodes
    # The rest is as of the last origin, with a row per node.
    silent: Flags  # the `zeros` that no driver explains
    factors: dict[str, Floats]  # the level and every factor that multiplies it
    responses: Responses


@dataclass(frozen=True)
class Nodes:
    hierarchy: Hierarchy
    families: Indices  # tiers x nodes: the groups whose factors are pooled, widest first
    live: Flags  # nodes x periods
    # Codes of each series' category, store and item, by which its rivals are sought.
    shelves: Indices | None = None
    stated: Floats | None = None  # each node's price elasticity as the user states it, or NaN
    # Counts over all partitions: (nodes, nodes live at the first window).
    in_run: tuple[int, int] | None = None
    real: tuple[Indices, Indices] | None = None  # nodes and periods that a planner says were no one-off


def structural_nodes(
    hierarchy: Hierarchy,
    live: Flags,
    dataset: Dataset,
    stated: pl.DataFrame | None = None,
    in_run: tuple[int, int] | None = None,
) -> Nodes:
    """The nodes with the families that they borrow strength from: level, category and item."""
    product = [key for key in dataset.keys if key not in dataset.store_keys]
    keyed = hierarchy.nodes.select(pl.col("level", *product).fill_null(""))
    families = np.stack([hierarchy.level, group_codes(keyed, product[:-1]), group_codes(keyed, product)])
    store = group_codes(hierarchy.nodes[hierarchy.bottom], dataset.store_keys)
    shelves = np.stack([families[1, hierarchy.bottom], store, families[2, hierarchy.bottom]])
    return Nodes(hierarchy, families, live, shelves, stated_elasticities(hierarchy, stated), in_run)


def stated_elasticities(hierarchy: Hierarchy, stated: pl.DataFrame | None) -> Floats:
    """Each node's, or NaN, from the series' keys and `_elasticity`. An aggregate's members must all agree."""
    found = np.full(hierarchy.nodes.height, np.nan)
    if stated is not None:
        values = stated["_elasticity"].to_numpy()
        members = matching(hierarchy.nodes, stated, stated.drop("_elasticity").columns)
        filled = np.diff(members.indptr) > 0
        low, high = (
            extreme.reduceat(values[members.indices], members.indptr[:-1][filled])
            for extreme in (np.minimum, np.maximum)
        )
        found[filled] = np.where(low == high, low, np.nan)
    return found


def run_structural(
    panel: Panel, nodes: Nodes, windows: Sequence[int], own: Sequence[OwnEvent] = ()
) -> Decomposition:
    """`windows` are the origins that every live node needs a forecast from. The last is the cutoff."""
    count, horizon, hierarchy = len(panel.start), panel.horizon, nodes.hierarchy
    plan = schedule(panel, *(nodes.in_run or (count, int(nodes.live[:, windows[0] - 1].sum()))), windows)
    origins, places = plan.origins, np.searchsorted(plan.origins, windows)
    means, levels = (np.full((count, len(origins), *last), np.nan, np.float32) for last in ([horizon], []))
    zeros, departure = np.zeros((len(windows), count, horizon), bool), np.zeros((len(windows), count))
    kinds, rivals = driver_kinds(panel), Rivals.none()
    priced = np.ones_like(means) if "price" in kinds.values() else None
    structure = Structure(origins, means, levels, {}, priced)
    result = Decomposition(structure, zeros, departure, zeros[0].copy(), {}, Responses({}, rivals))
    competing = nodes.shelves is not None and bool({"price", "flag"} & set(kinds.values()))
    calendar = _calendar(panel, own)
    trading = (
        np.isfinite(panel.demand[hierarchy.level == 0]).any(0) if panel.trading is None else panel.trading
    )

    one_offs = OneOffs.none()
    for origin in sorted({*plan.fits, *windows}):
        served = plan.served(origin)
        own_windows, inside = np.flatnonzero(np.isin(places, served)), np.flatnonzero(np.isin(served, places))
        # A window that shares an earlier fit needs one of its own only for the nodes that began since.
        lacking = nodes.live[:, origin - 1] & np.isnan(levels[:, served[0]])
        one_offs = OneOffs.none() if origin in plan.fits else one_offs
        found = OneOffs.none()
        for part in (hierarchy.bottom, hierarchy.aggregates):
            found = found.joined(_passed_up(found, panel, hierarchy, origin))
            dates = _layout(panel, origins[served], inside, calendar, plan.history(origin))
            wanted = _with_established(np.arange(count)[part], lacking[part], nodes.live[part, origin - 1])
            # Each fit's residue gives the rivals for the next, so that the two are fitted in turn.
            seeking, residues = competing and part == hierarchy.bottom and origin in plan.fits[:-1], []
            for batch, fitted in _Fitting(panel, nodes, kinds, rivals, *dates, trading, found).run(
                wanted, seeking
            ):
                residues.append((batch, fitted.residue))
                kept = slice(None) if lacking[batch].all() else lacking[batch]
                rows = batch[kept]
                means[rows[:, None], served] = fitted.means[..., kept].transpose(2, 0, 1)
                if priced is not None and fitted.price_factors is not None:
                    priced[rows[:, None], served] = fitted.price_factors[..., kept].transpose(2, 0, 1)
                levels[rows[:, None], served] = fitted.levels[:, 0, kept].T
                zeros[own_windows[:, None], rows] = fitted.closed[..., kept].transpose(0, 2, 1)
                departure[own_windows[:, None], rows] = fitted.departure[:, kept]
                if origin in windows:
                    zeros[own_windows[0], rows] |= fitted.silent[:, kept].T
                spikes = fitted.one_offs
                new = lacking[node := batch[spikes.node]]
                found = found.joined(OneOffs(node[new], spikes.period[new] + dates[0], spikes.usual[new]))
                if origin == windows[-1]:
                    _keep(result, rows, fitted, count)
            if seeking and residues:
                rivals = _rivals(panel.until(origin), nodes, kinds, residues, dates[1].almanac)
        one_offs = one_offs.joined(found)
        if origin in windows:
            result.structure.one_offs[origin] = one_offs
    for flags in (*zeros, result.silent):
        flags[:] = passed_down(flags, hierarchy)
    result = replace(result, responses=replace(result.responses, rivals=rivals))
    if result.factors:
        effects = result.responses.effects(panel)
        result.factors.update({f"driver:{name}": effects.of_driver(name) for name in panel.known})
        result.factors.update({"rivals": effects.rivals} if rivals.pairs.height else {})
    return result


def _rivals(
    panel: Panel, nodes: Nodes, kinds: dict[str, Kind], residues: list[tuple[Indices, Any]], almanac: Almanac
) -> Rivals:
    assert nodes.shelves is not None
    rows, recent = np.concatenate([batch for batch, _ in residues]), recent_span(almanac)
    residue = Residue(*map(np.hstack, zip(*(vars(one).values() for _, one in residues), strict=True)))
    shelves = nodes.shelves[:, rows - nodes.hierarchy.bottom.start]
    found = find_rivals(panel, kinds, rows, shelves, residue, recent.stop - recent.start)
    return found if nodes.stated is None else found.within(nodes.stated, panel.price)


def forecast_once(panel: Panel, nodes: Nodes, wanted: Flags, own: Sequence[OwnEvent] = ()) -> Floats:
    """Nodes x horizon: the forecast from the end of the history alone, or NaN where it is not `wanted`."""
    means = np.full((len(wanted), panel.horizon), np.nan, np.float32)
    if not wanted.any():
        return means
    dates = _layout(panel, np.array([panel.length]), np.array([0]), _calendar(panel, own), panel.length)
    fitting = _Fitting(
        panel, nodes, driver_kinds(panel), Rivals.none(), *dates, panel.open_periods(), OneOffs.none()
    )
    for part in (nodes.hierarchy.bottom, nodes.hierarchy.aggregates):
        for batch, fitted in fitting.run(np.arange(len(wanted))[part][wanted[part]]):
            means[batch] = fitted.means[0].T
    return means


def _calendar(panel: Panel, own: Sequence[OwnEvent]) -> list[Event]:
    first, last = (panel.dates[n].astype("datetime64[Y]").item().year for n in (0, -1))
    return events(panel.holidays, own, range(first - 1, last + 2))


def _with_established(rows: Indices, lacking: Flags, live: Flags) -> Indices:
    """The `rows` that lack a forecast, and some of those that have one.

    A few days of sales cannot tell a price's effect from a holiday's. Fitted among themselves, new series
    would get absurd factors, so established ones are fitted with them for the group's estimate.
    """
    established = rows[live & ~lacking] if lacking.any() else rows[:0]
    return np.union1d(rows[lacking], established[:: len(established) // _ESTABLISHED + 1])


def passed_down(flags: Flags, hierarchy: Hierarchy) -> Flags:
    """Extend each aggregate's closure `flags` to its bottom series.

    A slow seller's own sales cannot show that its shop is closed on Sundays, but the shop's total can.
    """
    above = hierarchy.summing[hierarchy.aggregates].T @ flags[hierarchy.aggregates]
    return np.vstack([flags[hierarchy.aggregates], flags[hierarchy.bottom] | (above > 0)])


def _layout(
    panel: Panel, origins: Indices, windows: Indices, calendar: list[Event], history: int
) -> tuple[int, Layout]:
    """The first period that a fit sees, and its dates as counted from there."""
    first = max(int(origins[0]) - history, 0)
    dates = panel.dates[first : origins[-1] + panel.horizon]
    almanac = Almanac(panel.frequency, dates, int(origins[0]) - first, calendar, panel.fiscal)
    return first, Layout(almanac, origins - first, windows, panel.horizon)


class _Fitting:
    """One fit's view of the panel."""

    def __init__(
        self,
        panel: Panel,
        nodes: Nodes,
        kinds: dict[str, Kind],
        rivals: Rivals,
        first: int,
        layout: Layout,
        trading: Flags,
        removed: OneOffs,
    ) -> None:
        self._panel = panel.until(end := first + int(layout.origins[-1])).since(first)
        if panel.price in kinds and end < panel.length < end + panel.horizon:
            # Only the cutoff's forecast sees the planned prices, so that nothing is learned from them.
            prices = self._panel.known[panel.price].values.copy()
            prices[:, panel.length - first :] = np.nan
            self._panel = replace(self._panel, known=self._panel.known | {panel.price: Feature(prices)})
        self._families, self._first, self._layout, self._removed = nodes.families, first, layout, removed
        self._kinds, self._rivals, count = kinds, list(rivals.weights(self._panel)), len(panel.start)
        self._stated = np.full(count, np.nan) if nodes.stated is None else nodes.stated
        self._cross = rivals.cross_elasticity(panel.price, count)
        self._real = nodes.real
        self._first_series = nodes.hierarchy.bottom.start
        self._shut = ~trading[first : first + self._panel.length, None]

    def run(self, rows: Indices, with_residue: bool = False) -> Iterator[tuple[Indices, Fitted]]:
        rows = rows[np.lexsort(self._families[::-1, rows])]
        size = min(max(_BATCH_CELLS // self._layout.almanac.length, 50), _BATCH_SERIES)
        batches = np.array_split(rows, -(-len(rows) // size)) if len(rows) else []
        return zip(
            batches, in_parallel(lambda one: self._fit(one).fitted(with_residue), batches), strict=True
        )

    def _fit(self, rows: Indices) -> Fit:
        panel, removed = self._panel, self._removed
        sold = np.ascontiguousarray(panel.demand[rows].T, np.float32)
        if len(own := np.flatnonzero(np.isin(removed.node, rows) & (removed.period >= self._first))):
            order = np.argsort(rows)
            columns = order[np.searchsorted(rows, removed.node[own], sorter=order)]
            sold[removed.period[own] - self._first, columns] = removed.usual[own]
        seen = np.isfinite(sold)
        np.copyto(sold, 0, where=~seen)
        batch = Batch(
            sold,
            seen.astype(np.float32),
            seen | (self._shut & (np.arange(len(sold))[:, None] >= panel.start[rows])),
            {name: scaled(panel.known[name].values[rows], name == panel.price) for name in self._kinds},
            self._kinds,
            self._families[:, rows],
            panel.start[rows],
            bool(rows[0] < self._first_series),
            PriceLimits(self._stated[rows], self._cross[rows]),
            {
                name: np.ascontiguousarray((own @ pressure).T)
                for name, matrix, pressure in self._rivals
                if (own := matrix[rows]).nnz
            },
            self._real_cells(rows),
        )
        return Fit(batch, self._layout)

    def _real_cells(self, rows: Indices) -> tuple[Indices, Indices]:
        node, period = self._real or np.zeros((2, 0), np.int64)
        kept = (period >= self._first) & (period < self._first + self._layout.almanac.length)
        cell, column = np.nonzero(node[kept, None] == rows)
        return period[kept][cell] - self._first, column


def _passed_up(one_offs: OneOffs, panel: Panel, hierarchy: Hierarchy, origin: int) -> OneOffs:
    """Carry the bottom series' one-offs up to the aggregates in which they stand out from the noise.

    In a large aggregate they are part of the usual sales, since some member always has one.
    """
    if not len(one_offs.node):
        return OneOffs.none()
    excess = panel.demand[one_offs.node, one_offs.period] - one_offs.usual
    cells, shape = (
        (one_offs.node - hierarchy.bottom.start, one_offs.period),
        (hierarchy.summing.shape[1], origin),
    )
    summed = (hierarchy.summing[hierarchy.aggregates] @ sparse.csr_matrix((excess, cells), shape)).tocoo()
    recent = panel.demand[hierarchy.aggregates, max(origin - periods_in(panel, 1), 0) : origin]
    clear = np.abs(summed.data) > 2 * observed_mean(np.abs(np.diff(recent)), 0)[summed.row]
    node, period = summed.row[clear], summed.col[clear]
    return OneOffs(
        node, period, np.maximum(panel.demand[node, period] - summed.data[clear], 0).astype(np.float32)
    )


def _keep(result: Decomposition, rows: Indices, fitted: Fitted, count: int) -> None:
    """Copy one batch's factors and driver responses at the cutoff into the `result`."""
    result.silent[rows] = fitted.silent.T
    for name, factor in {"level": fitted.levels[0], **fitted.factors}.items():
        if name not in result.factors:
            result.factors[name] = np.full((count, len(factor)), name != "level", np.float32)
        result.factors[name][rows] = factor.T
    for name, response in fitted.responses.items():
        whole = vars(result.responses.by_driver.get(name, response.take(slice(0))))
        for field, values in ((field, one) for field, one in vars(response).items() if field != "kind"):
            # A later batch may have met more labels.
            padding = (0, max(len(values) - len(whole[field]), 0)), (0, count - whole[field].shape[1])
            if any(after for _, after in padding):
                neutral = field in ("labels", "places")
                whole = whole | {field: np.pad(whole[field], padding, constant_values=neutral)}
            whole[field][: len(values), rows] = values
        result.responses.by_driver[name] = Response(**whole)
