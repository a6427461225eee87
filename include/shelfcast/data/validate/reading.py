"""Turn the findings from reading the data into checks and messages."""

from functools import partial

import polars as pl

from shelfcast.core.checks import CHECKS
from shelfcast.core.config.quality import Validation
from shelfcast.data.validate.expectation import SUM, Check, message

_PLACES = 5  # the most files or columns listed for one check, since every file may have the same fault
_COUNTING = [name for name, policy in CHECKS.items() if policy.counted]


def finding_checks(findings: pl.DataFrame) -> tuple[pl.DataFrame, list[Check]]:
    """Return a one-row table of each finding's count, and checks that require every count to be zero."""
    counts = findings.select(pl.col("count").filter(check=name).sum().alias(name) for name in _COUNTING)
    return counts, [
        Check(
            name,
            "findings",
            SUM,
            {"column": name, "max_value": 0},
            partial(_explain, findings.filter(check=name)),
        )
        for name in _COUNTING
    ]


def messages(findings: pl.DataFrame, settings: Validation) -> dict[str, list[str]]:
    """The verdict's messages by severity, for a file that is read outside a run's validation."""
    if findings.is_empty():
        return {"error": [], "warning": [], "note": []}
    from shelfcast.data.validate.suite import run_suites  # Great Expectations takes seconds to import

    counts, checks = finding_checks(findings)
    found = [check for check in checks if check.name in findings["check"]]
    return run_suites({"findings": counts}, found, settings).messages


def _explain(found: pl.DataFrame, *_: object) -> list[str]:
    shown, rest = found.head(_PLACES), found.slice(_PLACES)
    messages = [
        message(file, column, CHECKS[check].finds, count, examples, CHECKS[check].mend)
        for check, file, column, count, examples in shown.rows()
    ]
    if rest.height:
        messages.append(f"The same in {rest.height:,} more files or columns: {rest['count'].sum():,}.")
    return messages
