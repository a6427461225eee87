"""Judge the data, store the results, and stop the run on an error."""

from shelfcast.core.errors import UserError
from shelfcast.data.validate.custom import custom_checks
from shelfcast.data.validate.data_docs import data_docs_page
from shelfcast.data.validate.reading import finding_checks
from shelfcast.data.validate.suite import run_suites
from shelfcast.data.validate.trading import trading_checks
from shelfcast.engine.partition import INGESTED
from shelfcast.engine.run import Output, Run, progress


def validate(run: Run) -> None:
    judge(run)
    verdict = run.summary("validate")
    for kind in ("note", "warning"):
        for message in verdict[f"{kind}s"]:
            (progress.warning if kind == "warning" else progress.info)("%s: %s", kind, message)
    if verdict["errors"]:
        problems = "".join(f"\n  {error}" for error in verdict["errors"])
        raise UserError(
            f"The data failed validation, so nothing was trained or published:{problems}\n"
            f"Full results: {run.store.url(f'{run.folder}/validate/data_docs.html')}"
        )


def judge(run: Run) -> None:
    """Store the verdict without acting on it."""
    run.perform("validate", lambda: _judge(run))


def _judge(run: Run) -> Output:
    dataset, behind = run.dataset, run.summary("ingest")["periods_behind"]
    findings, checks = finding_checks(run.read(INGESTED, "findings"))
    tables, trading = trading_checks(dataset, run.read(INGESTED, "periods"), behind)
    tables, checks = {"findings": findings} | tables, checks + trading
    if dataset.validation.expectations:
        rows, custom = custom_checks(dataset, run.read("ingest", "rows"))
        tables, checks = tables | rows, checks + custom
    verdict = run_suites(tables, checks, dataset.validation)
    found = {f"{severity}s": messages for severity, messages in verdict.messages.items()}
    if text := run.summary("ingest").get("unprotected_store"):
        found[f"{dataset.validation.severity_of('unprotected_store')}s"].append(text)
    return Output(
        f"{len(checks)} checks, errors: {len(found['errors'])}, warnings: {len(found['warnings'])}",
        files={
            "results": {name: outcome.to_json_dict() for name, outcome in verdict.outcomes.items()},
            "data_docs.html": data_docs_page(f"Validation of {dataset.name} up to {run.cutoff}", verdict),
        },
        summary=found | {"set_aside": verdict.set_aside},
    )
