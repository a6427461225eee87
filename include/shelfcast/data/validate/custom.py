"""The expectations that users write in the dataset file. They run on the rows of the sales."""

from functools import partial
from typing import Any

import polars as pl

from shelfcast.core.config import Dataset
from shelfcast.data.read.sheet import LINE
from shelfcast.data.validate.expectation import Check, message


def custom_checks(dataset: Dataset) -> list[Check]:
    checks = []
    for number, settings in enumerate(dataset.validation.expectations, 1):
        arguments = {key: value for key, value in settings.items() if key not in ("type", "severity")}
        explain = partial(_explain, dataset, settings["type"], arguments)
        severity = settings.get("severity", "error")
        checks.append(Check(f"expectation {number}", "rows", settings["type"], arguments, explain, severity))
    return checks


def _explain(
    dataset: Dataset, kind: str, arguments: dict[str, Any], rows: pl.DataFrame, observed: Any
) -> list[str]:
    column = (
        arguments.get("column")
        or arguments.get("column_A")
        or next(iter(arguments.get("column_list", [])), None)
    )
    rule = f"{kind}({', '.join(f'{key}={value!r}' for key, value in arguments.items() if key != 'column')})"
    if rows.is_empty():
        where = f"{dataset.sales.label}, column {column!r}" if column else dataset.sales.label
        return [f"{where}: your {rule} is not met: found {str(observed)[:200]}."]
    return [
        message(
            file,
            column,
            f"rows that fail your {rule}",
            own.height,
            [
                f"{unit} {line}: {value!r}"
                for unit, line, value in own.select("_unit", LINE, column).head(3).rows()
            ],
            "",
        )
        for (file,), own in rows.group_by("_file", maintain_order=True)
    ]
