"""How each series responds to one known driver: a price, a flag, a number or a label."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from shelfcast.core.arrays import Flags, Floats, Indices
from shelfcast.core.panel import Panel
from shelfcast.core.periods import Spans
from shelfcast.forecast.structural.almanac import TINY
from shelfcast.forecast.structural.cycles import LEAST, SURE
from shelfcast.forecast.structural.shrinkage import Evidence, Relatives, effects
from shelfcast.forecast.structural.terms import campaign_places, number_terms, price_terms

Kind = Literal["price", "flag", "number", "label"]
_LABEL = 0.1  # the usual size of a label's effect, before any evidence
_MOST_LABELS = 400
_NEARLY_ALWAYS = 0.8


@dataclass(frozen=True)
class Response:
    """Arrays have the series last. One that the driver's kind has no use for has no rows."""

    kind: Kind
    slopes: Floats  # of log demand, for each of its terms
    loadings: Floats  # each slope's error, as `error_loadings` gives it
    own: Floats  # the share of each slope that rests on the series' own sales, and not on its relatives'
    scale: Floats  # of a number: its mean, its standard deviation, and the lowest and highest value believed
    labels: Floats  # a factor for each label, or for a flag's off and on. 0 is a closure.
    places: Floats  # of a flag: a factor for each of the `campaign_places`

    @classmethod
    def unfitted(cls, kind: Kind, history: Floats) -> Self:
        none = np.ones((0, history.shape[1]), np.float32)
        labels = {"flag": 2, "label": max(min(int(np.nanmax(history, initial=0)) + 1, _MOST_LABELS), 2)}
        scale = _scale(history) if kind == "number" else none
        return cls(
            kind, none, none, none, scale, np.ones((labels.get(kind, 0), none.shape[1]), np.float32), none
        )

    @property
    def by_source(self) -> Floats:
        """The `loadings`, as terms x independent sources of error x series."""
        terms, series = self.slopes.shape
        return self.loadings.reshape(terms, len(self.loadings) // max(terms, 1), series)

    @property
    def errors(self) -> Floats:
        """The slopes' standard errors."""
        return np.linalg.norm(self.by_source, axis=1)

    def terms(self, values: Floats, length: int, spans: Spans, origin: int) -> list[Floats]:
        """From `scaled` values, of which `length` are history. A missing value has no effect."""
        if self.kind == "price":
            return price_terms(values, length, spans, origin)
        if self.kind == "number":
            centre, deviation, low, high = self.scale
            return number_terms(
                np.nan_to_num((values.clip(low, high) - centre) / np.maximum(deviation, 1e-12))
            )
        return [np.nan_to_num(values).clip(0, 1)] if self.kind == "flag" else []

    def of_labels(self, values: Floats) -> Floats:
        """Look up the factor of each label code in `values`. An unknown or missing code gets 1."""
        factor = np.ones(values.shape, np.float32)
        if len(self.labels) == 2:
            for code in np.flatnonzero((self.labels != 1).any(1)):
                np.copyto(factor, self.labels[code], where=values == code)
        elif len(self.labels):
            np.copyto(factor, self.labels[0], where=values == 0)
            period, series = np.nonzero((values > 0) & (values < len(self.labels)))
            factor[period, series] = self.labels[values[period, series].astype(np.int64), series]
        return factor

    def of_places(self, values: Floats, spans: Spans) -> Floats:
        if not len(self.places):
            return np.ones(values.shape, np.float32)
        return np.take_along_axis(self.places, campaign_places(values, spans)[0], 0)

    def take(self, columns: Indices | slice) -> Self:
        return replace(self, **{name: one[:, columns] for name, one in vars(self).items() if name != "kind"})


def observed(values: Floats, sold: Floats, kind: Kind) -> Flags:
    """The periods of the history in which a driver's value is evidence.

    A flag is taken to be off where a series has no row. If a store nearly always has some share of its items
    on offer, a share of zero in a week without sales only says that the store sent nothing.
    """
    known = np.isfinite(values := values[: len(sold)])
    if kind == "flag":
        selling = known & (sold > 0)
        is_share = (selling & (values > 0) & (values < 1)).sum(0) > _NEARLY_ALWAYS * selling.sum(0)
        known &= ~is_share | selling | (values > 0)
    return known


def error_group(name: str, kind: Kind) -> str:
    """Prices and flags often come together, so the sum of their effects is known better than either is."""
    return f"number:{name}" if kind == "number" else "promotion"


def error_loadings(covariance: Floats, groups: Sequence[str]) -> list[Floats]:
    """For each term, sources x series: its row of the Cholesky factor of its group's `covariance`."""
    found: dict[int, Floats] = {}
    for group in set(groups):
        terms = np.flatnonzero(np.array(groups) == group)
        # A stated elasticity has no variance, which the factorisation cannot bear.
        root = np.linalg.cholesky(covariance[:, terms[:, None], terms] + 1e-9 * np.eye(len(terms)))
        found |= dict(zip(terms.tolist(), root.transpose(1, 2, 0).astype(np.float32), strict=True))
    return [found[term] for term in range(len(groups))]


def driver_kinds(panel: Panel) -> dict[str, Kind]:
    """With the price first. A flag may also be the share of an aggregate's members that have it."""

    def kind(name: str) -> Kind:
        if panel.known[name].categorical:
            return "label"
        history = panel.known[name].values[:, : panel.length]
        low, high = (extreme.reduce(history, None, initial=0) for extreme in (np.fmin, np.fmax))
        return "flag" if low >= 0 and high <= 1 + 1e-5 else "number"

    price: dict[str, Kind] = {panel.price: "price"} if panel.price and panel.price in panel.known else {}
    return price | {name: kind(name) for name in panel.known if name != panel.price}


def scaled(values: Floats, is_price: bool) -> Floats:
    """Transpose a driver to periods x series. A price is logged, so that its slope is an elasticity."""
    values = np.ascontiguousarray(values.T, np.float32)
    return np.log(np.maximum(values, 1e-12)) if is_price else values


def _scale(history: Floats) -> Floats:
    """All series share one deviation, so that their slopes can be pooled."""
    sample = history[:: len(history) // 60 + 1]
    given = np.isfinite(sample)
    centre = np.where(given, sample, 0).sum(0) / np.maximum(given.sum(0, np.float32), 1)
    deviation = float(np.sqrt((np.where(given, sample - centre, 0) ** 2).sum() / max(given.sum(), 1)))
    low, high = (np.nan_to_num(extreme.reduce(history)) for extreme in (np.fmin, np.fmax))
    low, high = np.clip(low, centre - 4 * deviation, centre), np.clip(high, centre, centre + 4 * deviation)
    return np.stack([centre, np.full_like(centre, deviation), low, high])


def label_factors(
    codes: Floats | Indices, count: int, sold: Floats, expected: Floats, noise: Floats, relatives: Relatives
) -> Floats:
    """Codes x series: the factor by which sales differ from those `expected`. Code 0 means no label."""
    # The base rate in `expected` has the labels' mean effect in it. The periods without one show how much.
    plain, some = codes == 0, 0.1 * expected.sum(0) + TINY
    expected = expected * (((sold * plain).sum(0) + some) / ((expected * plain).sum(0) + some))
    period, column = np.nonzero((codes > 0) & (codes < count))
    stretches, series = 4, sold.shape[1]  # the history is cut into parts, to check that an effect recurs
    cell = (
        period * stretches // len(codes) * count + codes[period, column].astype(np.int64)
    ) * series + column
    units, due = (
        np.bincount(cell, one[period, column], stretches * count * series).astype(np.float32)
        for one in (sold, expected)
    )
    evidence = Evidence(units.reshape(stretches, count, series), due.reshape(stretches, count, series))
    return np.maximum(1 + effects(evidence, noise, relatives, _LABEL, once=True), LEAST)


def with_closures(response: Response, codes: Floats, sales: Floats, expected: Floats) -> Response:
    """Return `response` with a factor of 0 for each label, or state of a flag, that means "closed".

    That is one under which a series never sold, although sales were expected. `expected` is in Poisson
    counts.
    """
    labels, sold, selling = response.labels.copy(), sales > 0, expected.any(0).sum()
    sure = SURE + np.log(max(len(labels), 1))  # a Bonferroni correction for testing every label
    for code in range(len(labels)):
        marked = codes == code
        periods = np.flatnonzero(marked.any(1))
        marked = marked[periods]
        due = np.einsum("tn,tn->n", marked, expected[periods])
        unsold = ~(marked & sold[periods]).any(0)
        # A slow seller has little evidence of its own, but nothing at all sells in a closed shop.
        widely = (due > 0).sum() > selling / 2 and len(periods) > 1
        everywhere = widely and unsold.all() and due.sum() > sure / 2
        labels[code, everywhere | (unsold & (due > sure) & (marked.sum(0) > 1))] = 0
    return replace(response, labels=labels)
