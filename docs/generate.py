"""Rewrite the parts of the manual that come from declarations in the code. `make docs` runs this.

Such a part stands between the lines `<!-- generated: NAME -->` and `<!-- end -->`, and NAME is in `SECTIONS`.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from shelfcast.core.checks import CHECKS, plausibility
from shelfcast.core.checks.policy import Policy
from shelfcast.core.tables import ALL_TABLES, KEYS, QUANTILES, Table
from shelfcast.store.history import TRIALS

PAGES = sorted(Path(__file__).parent.glob("*.md"))
_PART = re.compile(r"^<!-- generated: ([\w-]+) -->$(.*?)^<!-- end -->$", re.MULTILINE | re.DOTALL)
_GROUPS = {KEYS: "one per key", QUANTILES: "one per quantile"}
_OUTCOMES = {
    "The run always stops": "These are errors, whatever the settings say.",
    "The run stops": "These are errors.",
    "The data is set aside": "These are warnings, which stand at the top of the verdict.",
    "The data is read by a rule": "These are warnings.",
    "The data is read as you would expect": "These are notes.",
}


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head, *body = (" | ".join(cell.replace("|", "\\|") for cell in row) for row in (header, *rows))
    return "\n".join([f"| {head} |", f"|{'---|' * len(header)}", *(f"| {row} |" for row in body)])


def checks() -> str:
    rows: dict[str, list[list[str]]] = {outcome: [] for outcome in _OUTCOMES}
    for name, check in CHECKS.items():
        if name not in plausibility.CHECKS:
            rows[_outcome(check)].append([f"`{name}`", _finds(check), check.mend])
    return "\n\n".join(
        f"### {outcome}\n\n{note}\n\n{table(['Check', 'Finds', 'What follows'], rows[outcome])}"
        for outcome, note in _OUTCOMES.items()
    )


def doubts() -> str:
    return table(
        ["Check", "Finds"], ([f"`{name}`", _finds(one)] for name, one in plausibility.CHECKS.items())
    )


def _outcome(check: Policy) -> str:
    always, stops, aside, rule, expected = _OUTCOMES
    if check.severity == "error":
        return always if check.fixed else stops
    return aside if check.sets_aside else rule if check.severity == "warning" else expected


def _finds(check: Policy) -> str:
    return f"{check.finds[0].upper()}{check.finds[1:]}. {check.more}".rstrip()


def tables() -> str:
    return "\n\n".join(map(_table_reference, ALL_TABLES.values()))


def _table_reference(one: Table) -> str:
    notes = [f"It has a row for {one.rows}."]
    notes += [f"Only a run with the setting `{one.setting}` has it."] * bool(one.setting)
    notes += ["It is not stored, but worked out when you ask for it."] * (one.built == "on demand")
    notes += [f"It comes from `shelfcast {TRIALS[one.kind]}`."] if one.kind in TRIALS else []
    rows = (
        [", ".join(_GROUPS.get(name, f"`{name}`") for name in names.split(", ")), meaning]
        for names, meaning in one.columns.items()
    )
    return f"### `{one.name}`\n\n{' '.join(notes)}\n\n{table(['Column', 'Meaning'], rows)}"


SECTIONS: dict[str, Callable[[], str]] = {"checks": checks, "doubts": doubts, "tables": tables}


def rewritten(text: str) -> str:
    def part(found: re.Match[str]) -> str:
        if "<!-- generated:" in found[2]:  # the prose between the two would be overwritten
            raise ValueError(f"The generated part {found[1]!r} has no `<!-- end -->`.")
        return f"<!-- generated: {found[1]} -->\n\n{SECTIONS[found[1]]()}\n\n<!-- end -->"

    return _PART.sub(part, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(rewritten(page.read_text("utf-8")), "utf-8")
