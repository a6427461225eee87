"""Make the planners' figures hold exactly, and move the series beneath them as little as possible.

Each step is a constrained least squares problem: minimise the sum of (change² / mean) over the bottom series,
keeping them non-negative. A single override thus scales its series proportionally, and series under no
override keep their forecast.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import splu

from shelfcast.core.arrays import Flags, Floats, Indices, ratio
from shelfcast.core.catalog import WHERE
from shelfcast.core.errors import UserError
from shelfcast.core.hierarchy import matching
from shelfcast.forecast.evaluate.gate import far_apart

_TOLERANCE = 1e-7  # of the largest figure: a smaller gap is rounding, and no contradiction
_ITERATIONS = 200
# A slip of two digits multiplies a node by more than this. It counts as forecast at no fewer units than that.
_SLIP, _FEW_UNITS = 30, 10


def apply_overrides(
    overrides: pl.DataFrame,
    series: pl.DataFrame,
    keys: list[str],
    means: Floats,
    live: Flags,
    dates: Sequence[str],
) -> Floats:
    """The `series`' final means. `overrides` have keys, `start` and `end` steps, and `set` or `scale`."""
    members, final = matching(overrides, series, keys), means.copy()
    if len(idle := np.flatnonzero(np.diff(members.indptr) == 0)):
        raise UserError(
            f"No series has all these keys:{listed(overrides[idle], keys)}\nCorrect or remove the override."
        )
    start, end, fixed, scale = (overrides[column].to_numpy() for column in ("start", "end", "set", "scale"))
    for step in range(means.shape[1]):
        if not len(due := np.flatnonzero((start <= step) & (step <= end))):
            continue
        targets = np.where(np.isnan(fixed[due]), scale[due] * (members[due] @ means[:, step]), fixed[due])
        final[:, step], clash = _hold(members[due], targets, means[:, step], live)
        if len(clash):
            wanted = [f"is to be {one:,.{2 * int(one < 100)}f}".removesuffix(".00") for one in targets[clash]]
            clashing = overrides[due[clash]].with_columns(
                pl.col(WHERE).str.replace(r"^(the page), \w+$", "$1")
            )
            raise UserError(
                f"These overrides contradict each other on {dates[step]}:"
                f"{listed(clashing, keys, wanted)}\nChange or remove one of them."
            )
    return final


def unconfirmed_leaps(
    overrides: pl.DataFrame,
    series: pl.DataFrame,
    keys: list[str],
    means: Floats,
    total: Floats,
    jump: float,
    dates: Sequence[str],
) -> pl.DataFrame:
    """The overrides that are not `confirmed` although they may be a slip of the hand, largest first.

    In some period they multiply their own node many times, or together move the whole business's `total` by
    the factor `jump`. `_leap` says so in words.
    """
    rows = overrides.filter(~pl.col("confirmed"))  # null counts as confirmed: nobody was asked
    final = apply_overrides(rows, series, keys, means, np.ones(len(means), bool), dates)
    members, steps = matching(rows, series, keys), np.arange(means.shape[1])
    before, after, moved = members @ means, members @ final, total + (final - means).sum(0)
    due = (rows["start"].to_numpy()[:, None] <= steps) & (steps <= rows["end"].to_numpy()[:, None])
    alone = due & (after > _SLIP * np.maximum(before, _FEW_UNITS))
    together = due & far_apart(total, moved.clip(0), jump) & ((after - before) * (moved - total) > 0)
    size = np.where(alone | together, np.abs(after - before), 0)
    found = [row for row in np.argsort(-size.max(1), kind="stable").tolist() if size[row].any()]
    words = [
        f"goes from {before[row, step]:,.0f} to {after[row, step]:,.0f} units in a period, and the whole "
        f"forecast from {total[step]:,.0f} to {moved[step]:,.0f}"
        for row, step in zip(found, size[found].argmax(1), strict=True)
    ]
    return rows[found].with_columns(_leap=pl.Series(words, dtype=pl.String))


def _hold(members: sparse.csr_matrix, targets: Floats, means: Floats, live: Flags) -> tuple[Floats, Indices]:
    """One step's means adjusted to meet the `targets`, and the indices of any overrides that conflict."""
    # Series under the same overrides move together, so each such group is one unknown.
    touched = np.unique(members.indices)
    columns = members[:, touched].tocsc()
    # Hash each series' set of overrides by summing a random number per override.
    marks = np.random.default_rng(0).integers(2**63, size=len(targets), dtype=np.uint64)
    _, first, group = np.unique(np.add.reduceat(marks[columns.indices], columns.indptr[:-1]), True, True)
    sums, unit = columns[:, first], max(targets.max(), 1e-9)
    before = np.bincount(group, means[touched])

    # A group with a forecast of zero, such as a delisted item, gets something only if nothing else will do.
    for weight in (before, before + 1e-6 * unit):
        movable = np.flatnonzero(weight)
        if not len(clash := _contradiction(sums[:, movable], targets / unit)):
            break
    else:
        return means, clash
    after = np.zeros(len(before))
    after[movable] = unit * _nearest(sums[:, movable], targets / unit, weight[movable] / unit)

    share, final = means[touched], means.copy()
    for otherwise in (live[touched], 1):
        share = np.where(np.bincount(group, share)[group] > 0, share, otherwise)
    final[touched] = after[group] * ratio(share, np.bincount(group, share)[group], 0)
    return final, clash


def _contradiction(sums: sparse.csc_matrix, targets: Floats) -> Indices:
    """The indices of overrides that cannot all hold; empty if they can.

    A linear program minimises the total violation. If that is positive, the constraints with non-zero dual
    values are to blame, and that set is then narrowed down.
    """
    slack, unknowns = sparse.identity(len(targets)), sums.shape[1]
    costs = np.append(np.zeros(unknowns), np.ones(2 * len(targets)))
    options = {"primal_feasibility_tolerance": 1e-10}
    solved = linprog(costs, A_eq=sparse.hstack([sums, slack, -slack]), b_eq=targets, options=options)
    if solved.fun <= _TOLERANCE:
        return np.zeros(0, np.int64)
    blamed = np.flatnonzero(np.abs(solved.eqlin.marginals) > 1e-9)
    for number in range(len(blamed)) if len(blamed) < len(targets) or len(blamed) <= 20 else ():
        rest = np.delete(blamed, number)
        if len(rest) and len(fewer := _contradiction(sums[rest], targets[rest])):
            return rest[fewer]
    return blamed


def _nearest(sums: sparse.csc_matrix, targets: Floats, before: Floats) -> Floats:
    """Solve the constrained least squares problem by Newton's method on its Lagrange multipliers."""

    def solution(multipliers: Floats) -> Floats:
        return before * np.maximum(1 + sums.T @ multipliers, 0)

    multipliers = np.zeros(len(targets))
    for _ in range(_ITERATIONS):
        found = solution(multipliers)
        if np.abs(gap := targets - sums @ found).max() < 1e-14:
            break
        curvature = sums @ sparse.diags(before * ((found > 0) + 1e-6)) @ sums.T
        damping = sparse.diags(1e-10 * curvature.diagonal() + 1e-300)  # overrides may repeat each other
        direction, length = splu((curvature + damping).tocsc()).solve(gap), 1.0
        while length > 1e-12 and direction @ (
            targets - sums @ solution(multipliers + length * direction)
        ) < -1e-4 * (direction @ gap):
            length /= 2
        multipliers += length * direction
    return solution(multipliers)


def override_table(
    overrides: pl.DataFrame, series: pl.DataFrame, keys: list[str], model: Floats, final: Floats
) -> pl.DataFrame:
    """A row for each override and step."""
    members, steps = matching(overrides, series, keys), pl.int_ranges("start", pl.col("end") + 1)
    rows = overrides.with_row_index("_row").with_columns(_step=steps).explode("_step")
    at = rows["_row"].to_numpy(), rows["_step"].to_numpy()
    return rows.select(
        *keys,
        step=(pl.col("_step") + 1).cast(pl.Int32),
        model_mean=(members @ model)[at],
        mean=(members @ final)[at],
        override_author="author",
        override_reason="reason",
        override_source=WHERE,
    )


def listed(overrides: pl.DataFrame, keys: list[str], notes: Sequence[str] = ()) -> str:
    """A line for each of the first `overrides`, for a message."""
    lines = []
    for number, row in enumerate(overrides.head(20).iter_rows(named=True)):
        node = ", ".join(f"{key} {row[key]!r}" for key in keys if row[key] is not None) or "the total"
        note = f" {notes[number]}" if notes else ""
        lines.append(f"\n  {row[WHERE]}, by {row['author']}: {node}{note} ({row['reason']})")
    return "".join(lines)
