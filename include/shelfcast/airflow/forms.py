"""The fields of the trigger forms, and the settings that they change."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from airflow.sdk import Param

from shelfcast.core.catalog import MODELS, PRESETS, RECONCILIATIONS
from shelfcast.core.config import Dataset
from shelfcast.core.config.own_models import NAME
from shelfcast.core.errors import UserError

_DATE = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?$"
_SETTINGS = {
    "preset": "preset",
    "models": "models",
    "reconciliation": "reconciliation",
    "override_gate": "gate.override",
    "trials": "tuning.trials",
    "cutoffs": "backtest.cutoffs",
    "periods": "replay.periods",
    "compared_models": "backtest.models",
    "methods": "backtest.methods",
}


def trigger_form(dataset: Dataset, *fields: str) -> dict[str, Param]:
    models = [*MODELS, *dataset.own_models]
    every = {
        "cutoff": Param(
            None,
            type=["null", "string"],
            pattern=_DATE,
            title="Cutoff",
            description="The last period to use, such as 2024-03-25. Empty: the last complete one.",
        ),
        "forecast": Param(
            None,
            type=["null", "string"],
            pattern=_DATE,
            title="Forecast",
            description="Its cutoff. Empty: the latest.",
        ),
        "plan": Param(
            "what-if.csv",
            type="string",
            minLength=1,
            title="Plan",
            description="A file beside the dataset's plan or, if that is none or a glob, the dataset file.",
        ),
        "items": Param(
            {},
            type="object",
            additionalProperties={"type": "array", "items": {"type": "string"}},
            title="Items",
            description='By key or attribute, such as {"item": ["cola", "tonic"]}. Empty: all series.',
        ),
        "start": Param(None, type=["null", "string"], pattern=_DATE, title="From", description="Empty: now."),
        "end": Param(
            None, type=["null", "string"], pattern=_DATE, title="To", description="Empty: the horizon's end."
        ),
        "percent": Param(
            None,
            type=["null", "number"],
            exclusiveMinimum=0,
            exclusiveMaximum=100,
            title="Discount",
            description="In percent. Steps of 5% are tried in any case.",
        ),
        "flags": Param(
            None,
            type=["null", "array"],
            items={"type": "string"},
            title="Promotions",
            description="The flags that are on with the discount, one to a line.",
        ),
        "preset": Param(
            dataset.preset,
            type="string",
            enum=list(PRESETS),
            title="Preset",
            description="How much time to spend on accuracy.",
        ),
        "models": _several(
            models, "Models", "Candidates for every class. Empty: the dataset file's or preset's."
        ),
        "reconciliation": Param(
            dataset.reconciliation,
            type="string",
            enum=list(RECONCILIATIONS),
            title="Reconciliation",
            description="How forecasts are made to add up. auto decides by backtest.",
        ),
        "trials": Param(
            dataset.tuning.trials,
            type="integer",
            minimum=1,
            title="Trials",
            description="For each class and model. Trials of an earlier search on the same data count.",
        ),
        "override_gate": Param(
            False,
            type="boolean",
            title="Override the gate",
            description="Publish even if the forecast is worse than seasonal naive, or its total jumps.",
        ),
        "cutoffs": Param(
            dataset.backtest.cutoffs,
            type="integer",
            minimum=1,
            maximum=1000,
            title="Cutoffs",
            description="How many past cutoffs to forecast from.",
        ),
        "periods": Param(
            dataset.replay.periods,
            type="integer",
            minimum=1,
            maximum=1000,
            title="Periods",
            description="How many past periods to play.",
        ),
        "compared_models": _several(
            models, "Models", "Each is scored alone, beside the dataset's own blend."
        ),
        "methods": _several(RECONCILIATIONS, "Reconciliation methods", "Empty: those of the dataset file."),
        "history": Param(
            dataset.history,
            type=["null", "integer"],
            minimum=3,
            title="History",
            description="Periods in a sliding window. Empty: an expanding window.",
        ),
    }
    return {field: every[field] for field in fields}


def form_overrides(form: Mapping[str, Any]) -> dict[str, Any]:
    # Airflow does not validate a field that the DAG's form lacks, and anyone who may trigger could add one.
    for field in ("models", "compared_models"):
        names = form.get(field) or []
        if not isinstance(names, list) or not all(
            isinstance(n, str) and re.fullmatch(NAME, n) for n in names
        ):
            raise UserError(
                f"{field}: give a list of names. Only the dataset file can add a model of your own."
            )
    overrides = {setting: form[field] for field, setting in _SETTINGS.items() if form.get(field)}
    if "history" in form:  # empty means all of it, and not the dataset file's
        overrides["history"] = form["history"]
    return overrides


def _several(names: Collection[str], title: str, description: str) -> Param:
    items = {"type": "string", "enum": list(names)}
    return Param(
        None, type=["null", "array"], items=items, examples=list(names), title=title, description=description
    )
