"""The fields of the trigger forms."""

from airflow.sdk import Param

from shelfcast.catalog import MODELS, PRESETS, RECONCILIATIONS
from shelfcast.config import Dataset


def trigger_form(dataset: Dataset, *fields: str) -> dict[str, Param]:
    every = {
        "cutoff": Param(
            None,
            type=["null", "string"],
            pattern=r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?$",
            title="Cutoff",
            description="The last period to use, such as 2024-03-25. Empty: the last complete one.",
        ),
        "preset": Param(
            dataset.preset,
            type="string",
            enum=list(PRESETS),
            title="Preset",
            description="How much time to spend on accuracy.",
        ),
        "models": Param(
            None,
            type=["null", "array"],
            items={"type": "string", "enum": list(MODELS)},
            examples=list(MODELS),
            title="Models",
            description="Candidates for every class. Empty: those of the dataset file, or else the preset.",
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
    }
    return {field: every[field] for field in fields}
