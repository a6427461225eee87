"""Judge the data, store the results, and stop the run on an error."""

from shelfcast.artifacts.folders.data import INGEST, INGESTED, VALIDATION
from shelfcast.core.errors import UserError
from shelfcast.data.validate.custom import custom_checks
from shelfcast.data.validate.data_docs import data_docs_page
from shelfcast.data.validate.reading import finding_checks
from shelfcast.data.validate.suite import run_suites
from shelfcast.data.validate.trading import trading_checks
from shelfcast.engine.run import Output, Run, progress


def validate(run: Run) -> None:
    judge(run)
    verdict = run.summary(VALIDATION)
    for message in verdict["notes"]:
        progress.info("note: %s", message)
    for message in verdict["warnings"]:
        progress.warning("warning: %s", message)
    if verdict["errors"]:
        problems = "".join(f"\n  {error}" for error in verdict["errors"])
        raise UserError(
            f"The data failed validation, so nothing was trained or published:{problems}\n"
            f"Full results: {run.store.url(f'{run.folder}/{VALIDATION.page.path}')}"
        )


def judge(run: Run) -> None:
    """Store the verdict without acting on it."""
    run.perform(VALIDATION, lambda: _judge(run))


def _judge(run: Run) -> Output:
    dataset, behind = run.dataset, run.summary(INGEST)["periods_behind"]
    findings, checks = finding_checks(run.read(INGESTED.findings))
    tables, trading = trading_checks(dataset, run.read(INGESTED.periods), behind)
    tables, checks = {"findings": findings} | tables, checks + trading
    if dataset.validation.expectations:
        rows, custom = custom_checks(dataset, run.read(INGEST.rows))
        tables, checks = tables | rows, checks + custom
    verdict = run_suites(tables, checks, dataset.validation)
    found = {f"{severity}s": messages for severity, messages in verdict.messages.items()}
    if text := run.summary(INGEST)["unprotected_store"]:
        found[f"{dataset.validation.severity_of('unprotected_store')}s"].append(text)
    return Output(
        f"{len(checks)} checks, errors: {len(found['errors'])}, warnings: {len(found['warnings'])}",
        files={
            VALIDATION.results: {name: outcome.to_json_dict() for name, outcome in verdict.outcomes.items()},
            VALIDATION.page: data_docs_page(f"Validation of {dataset.name} up to {run.cutoff}", verdict),
        },
        summary=found | {"set_aside": verdict.set_aside},
    )
