"""Run the checks as Great Expectations suites, one per table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import great_expectations as gx
import numpy as np
import polars as pl
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.expectations.registry import (
    get_expectation_impl,
    list_registered_expectation_implementations,
)

from shelfcast.core.checks import CHECKS
from shelfcast.core.config.quality import Validation
from shelfcast.core.errors import UserError, suggest
from shelfcast.data.validate.expectation import Check

_GX_SEVERITY = {"error": "critical", "warning": "warning", "note": "info"}


@dataclass
class Verdict:
    messages: dict[str, list[str]] = field(
        default_factory=lambda: {severity: [] for severity in _GX_SEVERITY}
    )
    set_aside: list[str] = field(default_factory=list)  # the warnings about data that counts as unknown
    outcomes: dict[str, Any] = field(default_factory=dict)  # Great Expectations' own results, by table


def run_suites(tables: Mapping[str, pl.DataFrame], checks: Sequence[Check], settings: Validation) -> Verdict:
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    source, verdict = context.data_sources.add_pandas("shelfcast"), Verdict()
    severity = {c.name: c.severity or settings.severity_of(c.name) for c in checks}
    for name, table in tables.items():
        own = [check for check in checks if check.table == name]
        suite = gx.ExpectationSuite(
            name, expectations=[_expectation(check, severity[check.name]) for check in own]
        )
        definition = source.add_dataframe_asset(name).add_batch_definition_whole_dataframe(name)
        visible = table.select(pl.exclude("^_.*$") if name.startswith("rows") else pl.selectors.numeric())
        frame = visible.to_pandas().reindex(range(table.height))
        outcome = definition.get_batch({"dataframe": frame}).validate(suite, result_format="COMPLETE")
        verdict.outcomes[name] = outcome
        for one in outcome.results:  # the Data Docs renderer fails on NumPy scalars
            if isinstance(observed := one.result.get("observed_value"), np.generic):
                one.result["observed_value"] = observed.item()
        results = {result.expectation_config.meta["check"]: result for result in outcome.results}
        for check in own:
            if (result := results.get(check.name)) and not result.success:
                verdict.messages[severity[check.name]] += (texts := _explain(check, table, result))
                if severity[check.name] == "warning" and not check.severity and CHECKS[check.name].sets_aside:
                    verdict.set_aside += texts
    return verdict


def _explain(check: Check, table: pl.DataFrame, result: Any) -> list[str]:
    if not result.result:
        details = [result.exception_info, *result.exception_info.values()]
        reason = next((one["exception_message"] for one in details if _has_message(one)), "no result")
        raise UserError(
            f"{check.name} ({check.expectation}) cannot be checked: {reason}. Correct its settings."
        )
    rows = table[result.result.pop("unexpected_index_list", None) or []]
    for bulky in ("unexpected_list", "unexpected_index_query"):  # a value for each failing row
        result.result.pop(bulky, None)
    return check.explain(rows, result.result.get("observed_value"))


def _has_message(detail: Any) -> bool:
    return hasattr(detail, "get") and bool(detail.get("exception_message"))


def _expectation(check: Check, severity: str) -> Any:
    known = [name for name in list_registered_expectation_implementations() if name.startswith("expect_")]
    if check.expectation not in known:
        nearest = suggest(check.expectation, known).partition("Choose from")[0]
        raise UserError(
            f"validation.expectations: Great Expectations has no {check.expectation!r}. "
            f"{nearest}Its gallery lists the types."
        )
    arguments = check.arguments | {"severity": _GX_SEVERITY[severity], "meta": {"check": check.name}}
    try:
        return get_expectation_impl(check.expectation)(**arguments)
    except (ValueError, TypeError) as error:
        raise UserError(f"validation.expectations: {check.name}: {' '.join(str(error).split())}") from None
