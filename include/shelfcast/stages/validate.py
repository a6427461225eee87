"""Judge the data, store the results, and stop the run on an error."""

from shelfcast.errors import UserError
from shelfcast.stages.run import Output, Run, progress
from shelfcast.validate.checks import build_checks
from shelfcast.validate.suite import run_suite


def validate(run: Run) -> None:
    run.perform("validate", lambda: _judge(run))
    verdict = run.summary("validate")
    for warning in verdict["warnings"]:
        progress.warning("warning: %s", warning)
    if verdict["errors"]:
        problems = "".join(f"\n  {error}" for error in verdict["errors"])
        raise UserError(
            f"The data failed validation, so nothing was trained or published:{problems}\n"
            f"Full results: {run.store.url(f'{run.folder}/validate/results.json')}"
        )


def _judge(run: Run) -> Output:
    tables, checks = build_checks(
        run.dataset, *(run.read("ingest", n) for n in ("series", "periods", "findings"))
    )
    verdict = run_suite(tables, checks)
    return Output(
        f"{len(checks)} checks, errors: {len(verdict.errors)}, warnings: {len(verdict.warnings)}",
        files={"results": verdict.results},
        summary={"errors": verdict.errors, "warnings": verdict.warnings},
    )
