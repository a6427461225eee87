"""The checks that every built-in model passes, for a model of your own. They need no test framework."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from pydantic import ValidationError

from shelfcast.core.arrays import Floats
from shelfcast.core.catalog import PRESETS
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError, suggest
from shelfcast.core.hierarchy import Hierarchy
from shelfcast.core.panel import Feature, Panel
from shelfcast.core.periods import Calendar
from shelfcast.forecast.models.base import Forecaster, Setup, create_model
from shelfcast.forecast.models.own.inspection import with_models_inspected
from shelfcast.forecast.models.rolling import Rolled, roll
from shelfcast.forecast.segment.pools import Pool
from shelfcast.forecast.structural.origins import Nodes, run_structural

__all__ = ["check_model"]

_HORIZON = 4
_ONE, _ZEROS, _CONSTANT, _SINGLE_SALE, _SHORT, _SPIKE, _RAGGED, _ORDINARY = range(8)  # the odd series


def check_model(model: Any, settings: Mapping[str, Any] | None = None, *, skip: Collection[str] = ()) -> None:
    """Raise an `AssertionError` that names each check that the model fails.

    `model` is anything that `models` may list, and `settings` are its `model_settings`.
    """
    if unknown := [name for name in skip if name not in CHECKS]:
        raise UserError(f"There is no check {unknown[0]!r}. {suggest(unknown[0], CHECKS)}")
    subject, failures = Subject.of(model, settings), []
    for name in (name for name in subject.checks if name not in skip):
        try:
            CHECKS[name](subject)
        except AssertionError as error:
            failures.append(f"\n  {name}: {error}")
    _require(not failures, f"{subject.name} fails these checks:{''.join(failures)}")


@dataclass
class Subject:
    """The model under test."""

    name: str
    setup: Setup

    @classmethod
    def of(cls, model: Any, settings: Mapping[str, Any] | None = None) -> "Subject":
        stated = {"name": "check", "frequency": "weekly", "horizon": _HORIZON, "sales": {"path": "none"}}
        try:
            named = Dataset.model_validate(stated | {"models": [model]})
            (name,) = named.models_for("smooth")
            added = {"model_settings": {name: dict(settings)}} if settings else {}
            dataset = with_models_inspected(Dataset.model_validate(named.as_json() | added))
        except ValidationError as error:
            raise UserError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        preset = replace(PRESETS["fast"], training_rows=10_000, trees=60)
        return cls(name, Setup(dataset.model_entry(name), preset, dataset.settings_for(name), device="cpu"))

    @property
    def checks(self) -> list[str]:
        """The names of those that apply to it."""
        entry = self.setup.entry
        applies = {"promotion": "known" in entry.drivers, "own_peak": entry.pooled and not entry.blind}
        return [name for name in CHECKS if applies.get(name, True)]

    @property
    def size(self) -> int:
        """Series enough to tell a mean by. Models that pool them, or see only the last value, need more."""
        return 3 if self.setup.entry.cost else 30

    def create(self, steps: int = 30) -> Forecaster:
        """`steps` is how long a network trains."""
        return create_model(
            self.name, replace(self.setup, preset=replace(self.setup.preset, neural_steps=steps))
        )

    def roll(self, model: Forecaster, panel: Panel, origins: list[int] | None = None) -> list[Rolled]:
        if self.name == "structural" and panel.structure is None:
            panel = structured(panel, origins)
        segments = np.where(np.arange(panel.length) >= panel.start[:, None], 0, -1).astype(np.int8)
        pool = Pool(segments, ["smooth"], np.ones(len(segments), bool))
        return list(roll(model, panel, pool, origins or [panel.length]))

    def forecast(self, panel: Panel, steps: int = 30) -> Floats:
        (result,) = self.roll(self.create(steps), panel)
        _require_forecasts(result)
        return result.means

    @cached_property
    def odd(self) -> tuple[Forecaster, Panel, Rolled]:
        """The model, fitted on the odd series, some ordinary ones, and drivers with gaps."""
        demand = _counts(9 if self.setup.entry.cost else 24, 60)
        demand[_ONE, :-1], demand[_SHORT, :-3], demand[_RAGGED, :25] = np.nan, np.nan, np.nan
        demand[_ZEROS], demand[_CONSTANT], demand[_SINGLE_SALE] = 0, 7, 0
        demand[_SINGLE_SALE, 40], demand[_SPIKE, 30] = 1, 1e6
        rng, shape = np.random.default_rng(3), (len(demand), 60 + _HORIZON)
        driver = np.where(rng.random(shape) < 0.3, np.nan, rng.random(shape)).astype("f4")
        panel = _panel(
            demand,
            known={"price": Feature(driver), "event": Feature(np.floor(3 * driver), categorical=True)},
            past={"visits": Feature(driver[::-1, :60])},
            static={"area": Feature(driver[:, 0])},
            price="price",
        )
        model, panel = self.create(steps=15), structured(panel)
        return model, panel, self.roll(model, panel)[0]


def _odd_series(subject: Subject) -> None:
    """A model may give up on an odd series, which then gets its recent mean."""
    result = subject.odd[2]
    _require(not result.fell_back[_ORDINARY:].any(), f"it failed on ordinary series: {_reasons(result)}")
    means = result.means.mean(1)
    _require(abs(means[_CONSTANT] - 7) <= 0.35 * 7, f"a constant 7 is forecast as {means[_CONSTANT]:.3g}")
    silent = means[[_ZEROS, _SINGLE_SALE]].mean()
    _require(silent < 1.5, f"series that sold once or never are forecast as {silent:.3g}")
    usual = means[[_ONE, _SHORT, _RAGGED, _ORDINARY]]
    _require(
        ((usual > 3) & (usual < 25)).all(), f"series that sell about 10 are forecast as {usual.round(1)}"
    )


def _other_series(subject: Subject) -> None:
    model, panel, result = subject.odd
    if result.fell_back[_SHORT:].all():
        return  # `odd_series` says why
    node = _SHORT + int(result.fell_back[_SHORT:].argmin())  # the short one, unless the model gave up on it
    demand = np.where(np.arange(len(panel.start))[:, None] == node, panel.demand, 1000 + panel.demand)
    changed, before = replace(panel, demand=demand, sales=np.nan_to_num(demand)), result.means[node]

    def require_unmoved(panel: Panel, tolerance: float) -> None:
        after = _predicted(model, panel, [node - 1, node])[1]
        _require(
            np.allclose(after, before, rtol=tolerance, atol=0),
            f"a forecast went from {before.mean():.5g} to {after.mean():.5g} when other series sold more",
        )

    require_unmoved(changed, 1e-4)
    if subject.name == "structural":
        # Its work is done before `predict`. It borrows its relatives' factors by design, but not their level.
        require_unmoved(structured(changed), 0.05)


def _stored_fit(subject: Subject) -> None:
    model, panel, result = subject.odd
    if not len(nodes := result.nodes[~result.fell_back]):
        return  # `odd_series` says why
    restored = subject.create()
    restored.load(model.save())
    _require(
        np.allclose(_predicted(restored, panel, nodes), result.means[nodes], rtol=1e-5, atol=0),
        "it forecasts differently once its fit is restored, as a what-if does. Seed its random numbers.",
    )


def _mean(subject: Subject) -> None:
    means = np.repeat([500, 20, 0.4], subject.size)
    demand = _counts(len(means), 80, means[:, None])
    masked = np.random.default_rng(1).random((subject.size, 79)) < 0.4
    demand[means == 20, 1:] += np.where(masked, np.nan, 0)
    found = subject.forecast(_panel(demand)).reshape(3, -1).mean(1)
    cases = (500, 0.2, "large series"), (20, 0.2, "series with NaN"), (0.4, 0.5, "series whose median is 0")
    for own, (mean, tolerance, kind) in zip(found, cases, strict=True):
        _require(abs(own - mean) <= tolerance * mean, f"{kind} have a mean of {mean}, but get {own:.3g}")


def _backtest(subject: Subject) -> None:
    demand = _counts(min(subject.size, 6), 40)
    changed = np.hstack([demand[:, :32], 50 * demand[:, 32:]])
    # The fit at 28 serves 30 too.
    first, second = (subject.roll(subject.create(5), _panel(one), [28, 30, 32]) for one in (demand, changed))
    for one, other in zip(first, second, strict=True):
        _require_forecasts(one)
        _require(
            np.array_equal(one.means, other.means),
            "two backtests on the same past differ. Seed its random numbers, and keep no state in the class.",
        )


def _lone_observation(subject: Subject) -> None:
    found = subject.roll(subject.create(), _panel([[5]], horizon=1))[0].means.item()
    _require(abs(found - 5) <= 0.051 * 5, f"a single sale of 5 is forecast as {found:.3g}")


def _promotion(subject: Subject) -> None:
    promo = np.random.default_rng(2).random((subject.size, 80 + _HORIZON)) < 0.25
    demand = _counts(subject.size, 80, 10 + 20 * promo[:, :80])
    means = subject.forecast(_panel(demand, known={"promo": Feature(promo.astype("f4"))}), steps=80)
    on, off = means[promo[:, 80:]].mean(), means[~promo[:, 80:]].mean()
    _require(
        on > 1.5 * off, f"the known driver `promo` triples sales, but it gets {on:.3g} against {off:.3g}"
    )


def _own_peak(subject: Subject) -> None:
    means = np.full((12, 161), 20.0)
    means[0, 6::52] = 200
    peak, *others = subject.forecast(structured(_panel(_counts(12, 161, means))), steps=15)[0, [1, 0, 2, 3]]
    _require(
        120 < peak < 260 and max(others) < 32,
        f"a yearly peak of 200 is forecast as {peak:.3g}, and the 20 around it as up to {max(others):.3g}",
    )


CHECKS: dict[str, Callable[[Subject], None]] = {
    check.__name__.removeprefix("_"): check
    for check in (
        _odd_series,
        _other_series,
        _stored_fit,
        _mean,
        _backtest,
        _lone_observation,
        _promotion,
        _own_peak,
    )
}


def structured(panel: Panel, origins: list[int] | None = None) -> Panel:
    """With a structural forecast, for series that have no total. The first of them stands in for one."""
    items = pl.DataFrame({"item": [f"{n:05}" for n in range(len(panel.start))]})
    hierarchy, whole = (
        Hierarchy.build(items, {"total": [], "item": ["item"]}),
        panel.take(np.r_[0, : len(items)]),
    )
    nodes = Nodes(hierarchy, hierarchy.level[None], np.arange(whole.length) >= whole.start[:, None])
    structure = run_structural(whole, nodes, origins or [panel.length]).structure
    return replace(panel, structure=structure.cut(slice(1, None), panel.length))


def _panel(sold: ArrayLike, horizon: int = _HORIZON, **features: Any) -> Panel:
    demand = np.array(sold, np.float32)
    dates = Calendar("weekly", np.datetime64("2022-01-03")).labels(np.arange(demand.shape[1] + horizon))
    return Panel("weekly", dates, np.isfinite(demand).argmax(1), np.nan_to_num(demand), demand, **features)


def _counts(series: int, length: int, mean: float | Floats = 10) -> Floats:
    return np.random.default_rng(0).poisson(mean, (series, length)).astype(float)


def _predicted(model: Forecaster, panel: Panel, nodes: ArrayLike) -> Floats:
    try:
        return np.maximum(model.predict(panel, np.asarray(nodes)), 0)
    except Exception as error:
        raise AssertionError(f"it cannot forecast other series than it was fitted on: {error!r}") from error


def _reasons(result: Rolled) -> str:
    return "; ".join(result.fallbacks)


def _require_forecasts(result: Rolled) -> None:
    _require(not result.fallbacks, f"it failed on ordinary series: {_reasons(result)}")


def _require(holds: object, otherwise: str) -> None:
    if not holds:  # and no `assert`, which `python -O` would drop
        raise AssertionError(otherwise)
