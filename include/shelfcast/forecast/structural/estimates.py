"""The fitted responses as people read them: elasticities and factors, with 90% ranges and their evidence.

Arrays are periods x series, or have an entry per series.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from shelfcast.core.arrays import Flags, Floats, ratio
from shelfcast.core.panel import Panel
from shelfcast.forecast.structural.almanac import Almanac
from shelfcast.forecast.structural.drivers import Response, scaled
from shelfcast.forecast.structural.regression import FLAG_BELIEF, PRICE_BELIEF, belief, recent_span
from shelfcast.forecast.structural.rivals import Rivals
from shelfcast.forecast.structural.terms import PRICE_TERMS

_Z = 1.645  # standard errors on each side of a 90% range
_MOVED = 0.005  # a smaller change of the log price is rounding
_UNLEARNED = 0.75  # an error above this share of the prior's deviation shows that the sales told little
_CLEAR_LABEL = 0.1  # a label's effect that a series' own sales give this closely counts as its own
_FIGURES = dict.fromkeys(("value", "low", "high"), pl.Float64)
ESTIMATES = pl.Schema(
    {"_row": pl.Int64}
    | dict.fromkeys(("driver", "effect", "label"), pl.String)
    | {"at": pl.Float64, "measure": pl.String}
    | _FIGURES
    | {"periods": pl.Int32, "basis": pl.String}
)


@dataclass(frozen=True)
class _History:
    """One driver's values, and where the fit used them."""

    panel: Panel
    values: Floats
    seen: Flags  # in the whole fit, from which labels are learned
    recent: Flags  # in the regression
    alone: bool  # then all evidence is the series' own, though the fit passes it through its groups

    def periods(self, active: Flags) -> Floats:
        return (active & self.recent).sum(0)

    def basis(self, error: Floats, prior: Floats | float, own: Floats, periods: Floats) -> np.ndarray:
        is_own = (periods > 0) & ((own >= 0.5) | self.alone)
        unlearned = (error > _UNLEARNED * prior) | (self.alone & (periods == 0))
        return np.select([unlearned, is_own], ["prior", "own"], "relatives")


def estimates(
    responses: Mapping[str, Response],
    panel: Panel,
    stated: Floats,
    labels: Mapping[str, Sequence[str]],
    history: int,
    alone: bool,
) -> pl.DataFrame:
    """For each `_row` of the `panel`, which the `responses` share. The fit saw `history` periods."""
    seen = np.isfinite(panel.demand.T) & (np.arange(panel.length) >= panel.length - history)[:, None]
    recent, found = seen.copy(), [pl.DataFrame(schema=ESTIMATES)]
    recent[: recent_span(Almanac(panel.frequency, panel.dates, panel.length, [], panel.fiscal)).start] = False
    for name, response in responses.items():
        values = scaled(panel.known[name].values[:, : panel.length], name == panel.price)
        used = _History(panel, values, seen, recent, alone)
        match response.kind:
            case "price":
                effects = _of_price(response, used, stated)
            case "flag":
                effects = _of_flag(response, used)
            case "number":
                effects = _of_number(response, used)
            case "label":
                effects = _of_labels(response, used, labels.get(name, ()))
        found += [one.with_columns(driver=pl.lit(name)) for one in effects]
    table = pl.concat(found, how="diagonal_relaxed").cast(ESTIMATES)
    return table.fill_nan(None).sort("_row", maintain_order=True)


def _effect(effect: str, measure: str, kept: Flags | bool = True, **columns: np.ndarray) -> pl.DataFrame:
    rows = pl.DataFrame(columns).with_row_index("_row").filter(kept)
    return rows.with_columns(effect=pl.lit(effect), measure=pl.lit(measure))


def _factor(value: Floats, error: Floats) -> dict[str, Floats]:
    """The `error` is that of its logarithm."""
    return {"value": value, "low": value * np.exp(-_Z * error), "high": value * np.exp(_Z * error)}


def _of_price(response: Response, used: _History, stated: Floats) -> Iterator[pl.DataFrame]:
    length, priors = used.panel.length, np.sqrt(PRICE_BELIEF.covariance.diagonal())
    terms = response.terms(used.values, length, used.panel.spans, length)
    slopes, errors, given = response.slopes.astype(float), response.errors.astype(float), np.isfinite(stated)
    slopes[:2, given], errors[:2, given] = stated[given], 0
    low, high = slopes - _Z * errors, slopes + _Z * errors
    # The fit's limits: no elasticity is positive, and a dip takes back at most half of the discount's effect.
    high[:2], low[2:] = np.minimum(high[:2], 0), np.maximum(low[2:], 0)
    high[2:] = np.maximum(np.minimum(high[2:], -low[1] / 2), slopes[2:])
    for n, name in enumerate(PRICE_TERMS):
        periods = used.periods(np.abs(terms[n]) > _MOVED)
        basis = np.where(
            given & (n < 2), "stated", used.basis(errors[n], priors[n], response.own[n], periods)
        )
        yield _effect(
            name, "elasticity", value=slopes[n], low=low[n], high=high[n], periods=periods, basis=basis
        )


def _of_flag(response: Response, used: _History) -> Iterator[pl.DataFrame]:
    on = used.values > 0.5
    places, periods = response.of_places(used.values, used.panel.spans), used.periods(on)
    first = response.places[1] if len(response.places) else 1  # for a series that has had no campaign
    shape = np.where(periods > 0, (places * on * used.recent).sum(0) / np.maximum(periods, 1), first)
    prior, open_ = np.sqrt(FLAG_BELIEF.covariance[0, 0]), response.labels > 0
    basis = used.basis(response.errors[0], prior, response.own[0], periods)
    lift = _factor(np.exp(response.slopes[0]) * shape, response.errors[0])
    yield _effect("lift", "factor", open_[0] & open_[1], **lift, periods=periods, basis=basis)
    for code, state in enumerate(("off", "on")):
        yield _closure(used, code, ~open_[code]).with_columns(label=pl.lit(state))


def _closure(used: _History, code: int, closed: Flags) -> pl.DataFrame:
    periods, zero = ((used.values == code) & used.seen).sum(0), np.zeros(len(closed))
    basis = np.where(periods > 0, "own", "relatives")
    return _effect("closure", "factor", closed, **_factor(zero, zero), periods=periods, basis=basis)


def _of_number(response: Response, used: _History) -> Iterator[pl.DataFrame]:
    """Against the series' mean value: at its extremes, and a standard deviation to either side."""
    centre, deviation, low, high = response.scale
    line = response.terms(used.values, used.panel.length, used.panel.spans, used.panel.length)[0]
    priors = belief("number", line[used.recent.any(1)]).covariance.diagonal()[:, None]
    points = [
        (low, low < centre),
        (centre - deviation, centre - deviation > low),
        (centre + deviation, centre + deviation < high),
        (high, high > centre),
    ]
    for at, kept in points:
        terms = np.concatenate(response.terms(at[None], 1, used.panel.spans, 1))
        # Only each slope's own error is stored. A line's and its hinges' partly cancel, so this errs wide.
        error, prior = (np.sqrt((one * terms**2).sum(0)) for one in (response.errors**2, priors))
        periods = used.periods((used.values - (centre + at) / 2) * np.sign(at - centre) >= 0)
        basis = used.basis(error, prior, (response.own * (terms != 0)).max(0), periods)
        factor = _factor(np.exp((response.slopes * terms).sum(0)), error)
        yield _effect("response", "factor", kept, at=at, **factor, periods=periods, basis=basis)


def _of_labels(response: Response, used: _History, names: Sequence[str]) -> Iterator[pl.DataFrame]:
    """The fit keeps no errors of labels, so these come from the noise in the series' own sales."""
    sold = np.where(used.seen, used.panel.demand.T, np.nan)
    plain = ratio(sold, response.of_labels(used.values))
    steps = np.diff(plain, axis=0) ** 2 / 2
    mean, variance = (ratio(np.nansum(one, 0), np.isfinite(one).sum(0)) for one in (plain, steps))
    for code, (name, factor) in enumerate(zip(names, response.labels[1:], strict=False), 1):
        periods = ((used.values == code) & used.seen).sum(0)
        error = np.minimum(np.sqrt(ratio(variance, mean**2 * periods)), 10)
        own = used.alone | (error <= np.maximum(_CLEAR_LABEL, np.abs(np.log(factor + 1e-12)) / 2))
        basis = np.select([own & (periods > 0), factor != 1], ["own", "relatives"], "prior")
        lift = _effect("lift", "factor", factor > 0, **_factor(factor, error), periods=periods, basis=basis)
        yield from (one.with_columns(label=pl.lit(name)) for one in (lift, _closure(used, code, factor == 0)))


def rival_estimates(rivals: Rivals, price: str | None) -> pl.DataFrame:
    """For each `node`, `rival` and `driver`. The ranges stop where a rival's promotion would help."""
    slope, reach = pl.col("slope").cast(pl.Float64), _Z * pl.col("error")
    is_price = pl.col("driver").eq_missing(pl.lit(price, pl.String))
    figures = {"value": slope, "low": slope - reach, "high": slope + reach}
    return rivals.pairs.filter(slope != 0).select(
        "node",
        "rival",
        "driver",
        measure=pl.when(is_price).then(pl.lit("elasticity")).otherwise(pl.lit("factor")),
        **{
            name: pl.when(is_price).then(one.clip(0)).otherwise(one.clip(upper_bound=0).exp())
            for name, one in figures.items()
        },
    )
