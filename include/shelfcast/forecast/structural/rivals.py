"""Which items lose sales when another is cheaper or promoted.

An item's rivals are sought among the most active items of its category, so the cost is linear in the items.
A pair has one coefficient for all stores. A sparse prior keeps only the pairs that the sales support.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from scipy import sparse, special

from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.panel import Panel
from shelfcast.forecast.structural.almanac import TINY
from shelfcast.forecast.structural.drivers import Kind, scaled
from shelfcast.forecast.structural.terms import against_held

_CANDIDATES = 40  # pairs of item and driver that are tried in a category
_CHANCE, _SIZE = 0.1, 0.5  # before any evidence: the share of pairs that compete, and their slopes' size
_LIKELY = 0.2  # a pair with a lower chance is dropped
_SWEEPS = 6
_POINTS = 160  # the history is summed into at most about this many
_SCHEMA = pl.Schema(
    {"node": pl.Int64, "rival": pl.Int64, "driver": pl.String, "slope": pl.Float32, "error": pl.Float32}
)


@dataclass(frozen=True)
class Rivals:
    # The log demand of `node` moves by `slope` times the `rival`'s `pressure` in that `driver`.
    pairs: pl.DataFrame

    @classmethod
    def none(cls) -> Self:
        return cls(pl.DataFrame(schema=_SCHEMA))

    def cross_elasticity(self, price: str | None, count: int) -> Floats:
        own = self.pairs.filter(pl.col("driver") == (price or ""))
        return np.bincount(own["node"].to_numpy(), own["slope"].to_numpy(), count).astype(float)

    def within(self, stated: Floats, price: str | None) -> Self:
        """With the cross elasticities of a node held to half of the elasticity that is `stated` for it."""
        share = np.fmin(-stated / 2 / (self.cross_elasticity(price, len(stated)) + TINY), 1)
        factor = np.where(self.pairs["driver"] == (price or ""), share[self.pairs["node"].to_numpy()], 1)
        return type(self)(self.pairs.with_columns(pl.col("slope") * factor.astype(np.float32)))

    def weights(self, panel: Panel) -> Iterator[tuple[str, sparse.csr_matrix, Floats]]:
        """For each driver: a matrix of nodes x rivals, and the rivals' pressure as rivals x dates."""
        for (name,), own in self.pairs.group_by("driver", maintain_order=True):
            rivals, column = np.unique(own["rival"].to_numpy(), return_inverse=True)
            shape = len(panel.start), len(rivals)
            matrix = sparse.csr_matrix((own["slope"].to_numpy(), (own["node"].to_numpy(), column)), shape)
            yield str(name), matrix, np.ascontiguousarray(pressure(panel, str(name), rivals).T)


def pressure(panel: Panel, name: str, rows: Indices) -> Floats:
    """Dates x rows: a flag's value, or the log price against the one that has held lately."""
    values = scaled(panel.known[name].values[rows], name == panel.price)
    if name == panel.price:
        return against_held(values, panel.length, panel.spans)
    return np.nan_to_num(values).clip(0, 1)


def summed(values: Floats, span: int) -> Floats:
    """The last `span` periods, summed into points."""
    grain = -(-span // _POINTS)
    return values[len(values) - span // grain * grain :].reshape(span // grain, grain, -1).sum(1)


@dataclass(frozen=True)
class Residue:
    """What a fit leaves for the rivals to explain. Arrays are points x series, from `summed`."""

    sold: Floats
    exposure: Floats  # all factors but the rivals'
    own: Floats  # the log effect of the series' own drivers


def find_rivals(
    panel: Panel, kinds: Mapping[str, Kind], rows: Indices, shelves: Indices, residue: Residue, span: int
) -> Rivals:
    """`shelves` has the codes of the `rows`' category, store and item. The `span` ends with the `panel`."""
    names, found = [name for name, kind in kinds.items() if kind in ("price", "flag")], [Rivals.none().pairs]
    order = np.argsort(shelves[0], kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(shelves[0, order])) + 1):
        store, item = (np.unique(codes[members], return_inverse=True)[1] for codes in shelves[1:])
        if len(members) == store.max() + 1:
            continue
        place = np.full((store.max() + 1, item.max() + 1), -1)
        place[store, item] = members
        found.append(_in_category(panel, names, rows, place, residue, span))
    return Rivals(pl.concat(found))


def _in_category(
    panel: Panel, names: list[str], rows: Indices, place: Indices, residue: Residue, span: int
) -> pl.DataFrame:
    """`place` is stores x items: each one's index among the `rows`, or -1."""
    listed, members = place >= 0, place[place >= 0]

    def spread(values: Floats) -> Floats:
        """From points x members to stores x items x points."""
        found = np.zeros((*place.shape, len(values)), np.float32)
        found[listed] = values.T
        return found

    sold, exposure, own = (spread(one[:, members]) for one in vars(residue).values())
    # Signed so that a rival's coefficient is positive, and without a driver that all items share.
    signs = {name: 1 if name == panel.price else -1 for name in names}
    grain = -(-span // _POINTS)
    terms = {
        name: sign / grain * spread(summed(pressure(panel, name, rows[members])[: panel.length], span))
        for name, sign in signs.items()
    }
    terms = {name: one for name, one in terms.items() if (_range(one, listed) > 1e-6).any()}
    if not terms:
        return Rivals.none().pairs
    design = np.concatenate(list(terms.values()), 1)
    activity = (np.tile(sold.sum(2), len(terms)) * _local(design).std(2)).sum(0)
    tried = np.argsort(-activity, kind="stable")[: min(_CANDIDATES, np.count_nonzero(activity))]
    if not len(tried):
        return Rivals.none().pairs
    driver, rival = np.divmod(tried, place.shape[1])
    slopes, errors = _select(
        sold, exposure, own, design[:, tried], rival != np.arange(place.shape[1])[:, None], driver
    )
    item, column = np.nonzero(slopes)
    store, pair = np.nonzero(listed[:, item] & listed[:, rival[column]])
    item, column = item[pair], column[pair]
    columns = {
        "node": rows[place[store, item]],
        "rival": rows[place[store, rival[column]]],
        "driver": np.array(list(terms))[driver[column]],
        "slope": slopes[item, column] * np.array([signs[name] for name in terms])[driver[column]],
        "error": errors[item, column],
    }
    return pl.DataFrame(columns, _SCHEMA)


def _range(values: Floats, listed: np.ndarray) -> Floats:
    """How far the items of a store differ, at each point."""
    where = listed[..., None]
    return values.max(1, where=where, initial=-np.inf) - values.min(1, where=where, initial=np.inf)


def _smooth(values: Floats) -> Floats:
    points = values.shape[-1]
    gaps = np.arange(points)[:, None] - np.arange(points)
    kernel = np.maximum(1 - np.abs(gaps) / max(points / 15, 6), 0).astype(np.float32)
    return values @ (kernel / kernel.sum(0))


def _local(values: Floats) -> Floats:
    return values - _smooth(values)


def _select(
    sold: Floats, exposure: Floats, own: Floats, design: Floats, allowed: np.ndarray, driver: Indices
) -> tuple[Floats, Floats]:
    """Items x candidates: the slopes, 0 unless selected, and their standard errors.

    The `design` is stores x candidates x points. The other arrays are stores x items x points.
    """
    local, own, slopes = _local(design), _local(own), np.zeros(allowed.shape, np.float32)
    count = design.shape[1]
    for number in range(3):  # Newton steps
        expected = exposure * np.exp((slopes @ design).clip(-4, 4))
        expected *= _smooth(sold) / (_smooth(expected) + TINY)
        damping = np.maximum(expected / (expected.mean(2, keepdims=True) + TINY), 1) ** -1
        miss, expected = (sold - expected) * damping, expected * damping
        noise = np.maximum(
            (miss**2).sum(2, keepdims=True) / (expected.sum(2, keepdims=True) + TINY),
            1e-3 * expected.mean(2, keepdims=True),
        )
        miss, weight = miss / (noise + TINY), expected / (noise + TINY)
        if number != 1:
            gram = np.zeros((len(slopes), count, count))
            for n in range(count):
                gram[:, n, n:] = gram[:, n:, n] = ((weight * local[:, n, None]) @ local[:, n:].mT).sum(0)
            # An item's own drivers are a free term, so that their misfit is not put down to a rival's.
            with_own, of_own = (
                ((weight * own) @ local.swapaxes(1, 2)).sum(0),
                (weight * own**2).sum((0, 2)) + 1e-6,
            )
            gram -= with_own[:, :, None] * with_own[:, None] / of_own[:, None, None]
        by_point = miss.transpose(2, 1, 0) @ local.transpose(2, 0, 1)
        by_point -= (miss * own).sum(0).T[..., None] * (with_own / of_own[:, None])
        # All stores share a week's weather, so the errors are judged by how the scores vary over time.
        blocks = np.add.reduceat(by_point, np.arange(0, len(by_point), 3))
        scatter = blocks.var(0) * len(blocks) / (gram.diagonal(0, 1, 2) + 1e-6)
        scatter = np.maximum(scatter, np.maximum(np.median(scatter, 1, keepdims=True), 1))
        score = by_point.sum(0) + (gram @ slopes[..., None])[..., 0]
        slopes, errors = _spike_and_slab(gram, score, scatter, allowed, driver)
    return slopes, errors


def _spike_and_slab(
    gram: Floats, score: Floats, scatter: Floats, allowed: np.ndarray, driver: Indices
) -> tuple[Floats, Floats]:
    """The slopes' posterior means and deviations, by coordinate ascent (Carbonetto and Stephens, 2012).

    A slope is 0, or else half-normal. The chance and the size of the latter are estimated for each `driver`.
    """
    same, information = driver[:, None] == driver, gram.diagonal(0, 1, 2).clip(0)
    chance, size = np.full(len(driver), _CHANCE), np.full(len(driver), _SIZE**2)
    means, squares, included = np.zeros((3, *score.shape))
    for _ in range(_SWEEPS):
        variance = 1 / (information / scatter + 1 / size)
        odds = special.logit(chance) + np.log(4 * variance / size) / 2 - np.where(allowed, 0, np.inf)
        for n in range(len(driver)):
            left = score[:, n] - np.einsum("ic,ic->i", gram[:, n], means) + information[:, n] * means[:, n]
            deviation = np.sqrt(variance[:, n])
            z = deviation * left / scatter[:, n]
            evidence = z**2 / 2 + special.log_ndtr(z)
            included[:, n], given = (
                special.expit(odds[:, n] + evidence),
                z + np.exp(-evidence) / np.sqrt(2 * np.pi),
            )
            means[:, n] = included[:, n] * deviation * given
            squares[:, n] = included[:, n] * variance[:, n] * (1 + z * given)
        found = included.sum(0) @ same
        chance = (found + 1) / (allowed.sum(0) @ same + 1 / _CHANCE)
        size = (squares.sum(0) @ same + 2 * _SIZE**2) / (found + 2)
    return (means * (included > _LIKELY)).astype(np.float32), np.sqrt((squares - means**2).clip(0))
