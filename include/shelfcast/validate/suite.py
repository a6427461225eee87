"""Run the checks as Great Expectations suites, one per summary table."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from shelfcast.validate.checks import Check


@dataclass
class Verdict:
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    results: dict[str, Any] = field(default_factory=dict)  # Great Expectations' own, by table


def run_suite(tables: Mapping[str, pl.DataFrame], checks: Sequence[Check]) -> Verdict:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    source = context.data_sources.add_pandas("summaries")
    verdict = Verdict()
    for name, table in tables.items():
        own = [check for check in checks if check.table == name]
        suite = gx.ExpectationSuite(name, expectations=[_expectation(gx, check) for check in own])
        definition = source.add_dataframe_asset(name).add_batch_definition_whole_dataframe(name)
        batch = definition.get_batch({"dataframe": table.select(pl.selectors.numeric()).to_pandas()})
        outcome = batch.validate(suite, result_format="COMPLETE")
        verdict.results[name] = outcome.to_json_dict()
        results = {result.expectation_config.meta["check"]: result for result in outcome.results}
        for check in own:
            result = results[check.name]
            if not result.success:
                if not result.result:
                    raise RuntimeError(f"The check {check.name} could not run: {result.exception_info}")
                messages = check.explain(table[result.result.get("unexpected_index_list", [])])
                (verdict.errors if check.severity == "error" else verdict.warnings).extend(messages)
    return verdict


def _expectation(gx: Any, check: Check) -> Any:
    severity = "critical" if check.severity == "error" else "warning"
    kind = getattr(gx.expectations, check.expectation)
    return kind(**check.arguments, severity=severity, meta={"check": check.name})
