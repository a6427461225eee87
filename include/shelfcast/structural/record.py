"""Run the structural model over a panel at many origins, each from the history before it alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from shelfcast.config.events import OwnEvent
from shelfcast.events import Event, events
from shelfcast.hierarchy import Hierarchy
from shelfcast.panel import Flags, Floats, Indices, OneOffs, Panel, Structure, observed_mean
from shelfcast.structural.almanac import Almanac
from shelfcast.structural.drivers import Response, scaled
from shelfcast.structural.fit import Batch, Fit, Fitted, Layout
from shelfcast.threads import in_parallel

# Budgets are counts, so that results repeat on any machine.
_FITTED_CELLS, _FORECAST_CELLS = 300_000_000, 40_000_000
_FITS, _ORIGINS = (2, 12), (12, 400)  # the fewest and the most, beside those that are asked for
_BATCH_CELLS, _BATCH_SERIES = 1_000_000, 5000
_RECORD_YEARS, _HISTORY_YEARS, _LEAST_PERIODS = 4, 6, 60


@dataclass(frozen=True)
class Record:
    structure: Structure
    silent: dict[int, Flags]  # by origin, nodes x horizon: stopped, or closed on that weekday
    closed: dict[int, Flags]  # the same, where a driver marks a closure
    # The rest is as of the last origin, with a row per node.
    factors: dict[str, Floats]  # with the level, and without the drivers'
    responses: dict[str, Response]


@dataclass(frozen=True)
class Nodes:
    hierarchy: Hierarchy
    families: Indices  # tiers x nodes: the groups that share their factors, from the widest
    live: Flags  # nodes x periods


def run_structural(panel: Panel, nodes: Nodes, wanted: Sequence[int], own: Sequence[OwnEvent] = ()) -> Record:
    """The factors are fitted at the `wanted` origins and at some earlier ones. In between, only the level
    moves on."""
    count, horizon, hierarchy = len(panel.start), panel.horizon, nodes.hierarchy
    fits, origins = _schedule(panel, int(nodes.live[:, wanted[0] - 1].sum()), wanted)
    means, levels = (np.full((count, len(origins), *last), np.nan, np.float32) for last in ([horizon], []))
    record = Record(Structure(origins, means, levels, {}), {}, {}, {}, {})
    first, last = (panel.dates[n].astype("datetime64[Y]").item().year for n in (0, -1))
    calendar = events(panel.holidays, own, range(first - 1, last + 2))
    trading = np.isfinite(panel.demand[hierarchy.level == 0]).any(0)

    for origin, end in zip(fits, [*fits[1:], np.inf], strict=True):
        served = np.flatnonzero((origins >= origin) & (origins < end))
        silent, closed = np.zeros((2, count, horizon), bool)
        one_offs = OneOffs.none()
        for part in (hierarchy.bottom, hierarchy.aggregates):
            rows = np.arange(count)[part][nodes.live[part, origin - 1]]
            one_offs = one_offs.joined(_passed_up(one_offs, panel, hierarchy, origin))
            fitting = _Fitting(panel, nodes.families, origins[served], calendar, trading, one_offs)
            for batch, fitted in fitting.run(rows):
                means[batch[:, None], served] = fitted.means.transpose(2, 0, 1)
                levels[batch[:, None], served] = fitted.levels[:, 0].T
                silent[batch] = fitted.silent.T
                closed[batch] = closed_by_drivers(fitted.responses, panel.until(origin), batch)
                found = fitted.one_offs
                one_offs = one_offs.joined(
                    OneOffs(batch[found.series], found.period + fitting.first, found.usual)
                )
                if origin == wanted[-1]:
                    _keep(record, batch, fitted, count)
        if origin in wanted:
            record.structure.one_offs[origin] = one_offs
            record.silent[origin], record.closed[origin] = (
                passed_down(one, hierarchy) for one in (silent, closed)
            )
    return record


def closed_by_drivers(responses: dict[str, Response], panel: Panel, rows: Indices | slice) -> Flags:
    """Rows x horizon."""
    closed = np.zeros((len(panel.start[rows]), panel.horizon), bool)
    for name, response in responses.items():
        closed |= response.of_labels(panel.known[name].values[rows, panel.length :].T).T == 0
    return closed


def passed_down(flags: Flags, hierarchy: Hierarchy) -> Flags:
    """A slow seller cannot show that its shop is closed on Sundays, but the shop's total can."""
    above = hierarchy.summing[hierarchy.aggregates].T @ flags[hierarchy.aggregates]
    return np.vstack([flags[hierarchy.aggregates], flags[hierarchy.bottom] | (above > 0)])


def _schedule(panel: Panel, live: int, wanted: Sequence[int]) -> tuple[list[int], Indices]:
    """The origins at which the factors are fitted, and all origins."""
    spans, length = panel.spans, wanted[-1]
    earliest = min(max(length - _history(panel, _RECORD_YEARS), min(spans.recent, length // 3), 2), wanted[0])
    cells = max(live, 1) * min(length, _history(panel, _HISTORY_YEARS))

    def spaced(count: int, limits: tuple[int, int], least: int) -> Indices:
        return np.arange(earliest, length, max(-(-(length - earliest) // np.clip(count, *limits)), least))

    fits = np.union1d(wanted, spaced(_FITTED_CELLS // cells - len(wanted), _FITS, spans.recent // 6 + 1))
    origins = spaced(_FORECAST_CELLS // (len(panel.start) * panel.horizon), _ORIGINS, 1)
    return fits.tolist(), np.union1d(fits, origins)


def _history(panel: Panel, years: int) -> int:
    """In periods. Hourly data learns its year from fewer, and monthly data needs more."""
    return max(years * panel.spans.year // (2 if panel.frequency == "hourly" else 1), _LEAST_PERIODS)


class _Fitting:
    """One fit's view of the panel."""

    def __init__(
        self,
        panel: Panel,
        families: Indices,
        origins: Indices,
        calendar: list[Event],
        trading: Flags,
        removed: OneOffs,
    ) -> None:
        self.first = first = max(int(origins[0]) - _history(panel, _HISTORY_YEARS), 0)
        self._panel, self._families, self._removed = (
            panel.until(int(origins[-1])).since(first),
            families,
            removed,
        )
        self._shut = ~trading[first : origins[-1], None]
        almanac = Almanac(panel.frequency, self._panel.dates, int(origins[0]) - first, calendar)
        self._layout = Layout(almanac, origins - first, panel.horizon)

    def run(self, rows: Indices) -> Iterator[tuple[Indices, Fitted]]:
        rows = rows[np.lexsort(self._families[::-1, rows])]
        size = min(max(_BATCH_CELLS // self._layout.almanac.length, 50), _BATCH_SERIES)
        batches = np.array_split(rows, -(-len(rows) // size)) if len(rows) else []
        return zip(batches, in_parallel(self._fit, batches), strict=True)

    def _fit(self, rows: Indices) -> Fitted:
        panel, removed = self._panel, self._removed
        sold = np.ascontiguousarray(panel.demand[rows].T, np.float32)
        if len(own := np.flatnonzero(np.isin(removed.node, rows) & (removed.period >= self.first))):
            order = np.argsort(rows)
            columns = order[np.searchsorted(rows, removed.node[own], sorter=order)]
            sold[removed.period[own] - self.first, columns] = removed.usual[own]
        seen = np.isfinite(sold)
        np.copyto(sold, 0, where=~seen)
        batch = Batch(
            sold,
            seen.astype(np.float32),
            seen | (self._shut & (np.arange(len(sold))[:, None] >= panel.start[rows])),
            {name: scaled(one.values[rows], name == panel.price) for name, one in panel.known.items()},
            {name for name, one in panel.known.items() if one.categorical},
            panel.price,
            self._families[:, rows],
        )
        return Fit(batch, self._layout).fitted()


def _passed_up(one_offs: OneOffs, panel: Panel, hierarchy: Hierarchy, origin: int) -> OneOffs:
    """The bottom series' one-offs, in the aggregates where they stand out. In a large one they are part of
    the usual sales, since some member always has one."""
    if not len(one_offs.node):
        return OneOffs.none()
    excess = panel.demand[one_offs.node, one_offs.period] - one_offs.usual
    cells, shape = (
        (one_offs.node - hierarchy.bottom.start, one_offs.period),
        (hierarchy.summing.shape[1], origin),
    )
    summed = (hierarchy.summing[hierarchy.aggregates] @ sparse.csr_matrix((excess, cells), shape)).tocoo()
    recent = panel.demand[hierarchy.aggregates, max(origin - _history(panel, 1), 0) : origin]
    clear = np.abs(summed.data) > 2 * observed_mean(np.abs(np.diff(recent)), 0)[summed.row]
    node, period = summed.row[clear], summed.col[clear]
    return OneOffs(
        node, period, np.maximum(panel.demand[node, period] - summed.data[clear], 0).astype(np.float32)
    )


def _keep(record: Record, rows: Indices, fitted: Fitted, count: int) -> None:
    for name, factor in {"level": fitted.levels[0], **fitted.factors}.items():
        if name not in record.factors:
            record.factors[name] = np.full((count, len(factor)), name != "level", np.float32)
        record.factors[name][rows] = factor.T
    for name, response in fitted.responses.items():
        whole = record.responses[name] = record.responses.get(name, Response.neutral(count)).with_room(
            response
        )
        for part in (one.name for one in fields(Response)):
            values = getattr(response, part)
            getattr(whole, part)[(*map(slice, values.shape[:-1]), rows)] = values
