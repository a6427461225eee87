"""Share out what several lines compete for: a warehouse's stock, a budget, or a supplier's minimum value.

An order is raised by a few whole packs at a time, and each such increase is a *rung*. Each further rung of a
line is worth less than the one before, so the best rungs of all lines can be taken in turn.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices, blocks, ratio
from shelfcast.decide.orders.packs import Packs
from shelfcast.decide.orders.stakes import Stakes

_RUNGS = 24  # of a line in one round; a large order takes several packs a rung at first
_SLACK = 1 + 1e-9


@dataclass(frozen=True)
class Offers:
    """A row for each line."""

    stakes: Stakes
    wanted: Floats  # its order, if nothing limited it
    packs: Packs

    def sales(self, rows: Indices, less: Floats, more: Floats) -> Floats:
        """The units that a rung is expected to sell in its cycle."""
        return _in_blocks(self.stakes, rows, lambda own, at: own.lost(less[at]) - own.lost(more[at]))

    def gain(self, rows: Indices, less: Floats, more: Floats) -> Floats:
        """What a rung earns. Units beyond the wanted order also wait until their turn to sell."""
        stakes, wanted = self.stakes, self.wanted[rows]
        ahead = stakes.spare[rows] + _in_blocks(stakes, rows, lambda own, at: own.left(wanted[at]))
        queue = [ahead + np.maximum(one - wanted, 0) for one in (less, more)]
        cycles = ratio(queue[1] ** 2 - queue[0] ** 2, 2 * stakes.rate[rows], 0)
        return (
            _in_blocks(stakes, rows, lambda own, at: own.cost(less[at]) - own.cost(more[at]))
            - stakes.leftover[rows] * cycles
        )


Worth = Callable[[Indices, Floats, Floats], Floats]


def share_stock(offers: Offers, pool: Indices, available: Floats) -> Floats:
    """The orders, cut to each pool's `available` units. Each goes where it is likeliest to sell."""
    short = (np.bincount(pool, offers.wanted, len(available)) > available * _SLACK)[pool]
    start = np.where(short, 0, offers.wanted)
    return best_within(offers, offers.sales, start, offers.wanted, np.ones(len(pool)), pool, available)


def reach_minimums(offers: Offers, start: Floats, cost: Floats, group: Indices, minimum: Floats) -> Floats:
    """Add the best units to `start` until each group's value reaches its `minimum`, if it can.

    Nothing is added that would probably expire or outlast its sale.
    """
    sellable = offers.packs.down(offers.stakes.sellable[:, offers.stakes.sellable.shape[1] // 2])
    most = np.maximum(np.where(offers.stakes.rate > 0, sellable, 0), offers.wanted)
    units = best_within(offers, offers.gain, start, most, cost, group, minimum)
    # Nothing more fits beneath the minimum, so any one rung passes it.
    more = offers.packs.up(units + offers.packs.size)
    rows = np.flatnonzero(below(units, cost, group, minimum)[group] & (more <= most * _SLACK))
    rows = rows[np.argsort(-offers.gain(rows, units[rows], more[rows]), kind="stable")]
    best = rows[np.unique(group[rows], return_index=True)[1]]
    units[best] = more[best]
    return units


def below(units: Floats, cost: Floats, group: Indices, minimum: Floats) -> Flags:
    return np.bincount(group, units * cost, len(minimum)) * _SLACK < minimum


def best_within(
    offers: Offers, worth: Worth, start: Floats, most: Floats, price: Floats, group: Indices, limit: Floats
) -> Floats:
    """Raise the orders from `start` toward `most` by the rungs that are worth most for their `price`, until
    no more fits within each group's `limit`."""
    units = start.copy()
    while True:
        room = limit * _SLACK - np.bincount(group, units * price, len(limit))
        top = offers.packs.down(np.minimum(most, units + room[group] / price))
        if not len(lines := np.flatnonzero(top > units * _SLACK)):
            return units
        rows, less, more = _rungs(lines, units[lines], top[lines], offers.packs.take(lines))
        spent = (more - less) * price[rows]
        score = (worth(rows, less, more) / spent).astype(np.float32)
        # Where rungs are worth the same, the lines get equal shares of what they want.
        order = np.lexsort((ratio(less, offers.wanted[rows], 1), -_never_rising(score, rows), group[rows]))
        rows, more, total = rows[order], more[order], spent[order].cumsum()
        first = np.searchsorted(group[rows], group[rows])
        fits = total - (total - spent[order])[first] <= room[group[rows]]
        fits[first] = True  # by the choice of `top`, whatever the rounding of the sums
        np.maximum.at(units, rows[fits], more[fits])


def _rungs(lines: Indices, low: Floats, high: Floats, packs: Packs) -> tuple[Indices, Floats, Floats]:
    """Each rung's line, and the order before and after it."""
    ladder = np.column_stack([low, packs.up(np.linspace(low, high, _RUNGS + 1, axis=1)[:, 1:])])
    row, rung = np.nonzero(ladder[:, 1:] > ladder[:, :-1] * _SLACK)
    return lines[row], ladder[row, rung], ladder[row, rung + 1]


def _never_rising(score: Floats, rows: Indices) -> Floats:
    """Rounding must not put a line's later rung before its earlier one."""
    rung = np.arange(len(rows)) - np.searchsorted(rows, rows)
    for number in range(1, rung.max() + 1):
        at = np.flatnonzero(rung == number)
        score[at] = np.minimum(score[at], score[at - 1])
    return score


def _in_blocks(stakes: Stakes, rows: Indices, work: Callable[[Stakes, slice], Floats]) -> Floats:
    found = (work(stakes.take(rows[at]), at) for at in blocks(len(rows), stakes.need.shape[1]))
    return np.concatenate([np.zeros(0), *found])
