"""A trial's scores beside a baseline's, with the noise between seeds."""

from collections import Counter

import numpy as np
import polars as pl
from scipy import stats

from shelfcast.core.arrays import Floats

ERRORS = "wrmsse", "bottom", "wspl"
LEAST = 0.001  # a smaller difference is a tie, also where seeds change nothing
_CASE = ["dataset", "cutoff", "truth"]
_PAIR = [*_CASE, "seed"]
_TINY = 1e-12  # a perfect score has no logarithm


def noise(changes: Floats) -> float:
    """Half the 95% interval of the mean change, by Student's paired test.

    Paired, since a seed's luck is mostly the same in both trials and would hide a small, steady gain.
    """
    if len(changes) < 2:
        return LEAST
    return max(float(stats.t.ppf(0.975, len(changes) - 1) * stats.sem(changes)), LEAST)


def judged(changes: Floats) -> tuple[str, str]:
    """The verdict, and the ratio with its noise, from the logarithm of each seed's ratio."""
    change, band = changes.mean(), noise(changes)
    verdict = "tie" if abs(change) <= band else "win" if change < 0 else "loss"
    return verdict, f"{np.exp(change):.3f} ±{band:.3f} {verdict}"


def report(trial: pl.DataFrame, baseline: pl.DataFrame | None) -> str:
    scores = trial.group_by("dataset", maintain_order=True).agg(
        pl.col("cutoff").n_unique().alias("cutoffs"), pl.mean(*ERRORS, "cover90", "pit95", "bias")
    )
    return _table(scores) + ("" if baseline is None else f"\n\n{_against(trial, baseline)}")


def _against(trial: pl.DataFrame, baseline: pl.DataFrame) -> str:
    lacking = trial.join(baseline, _CASE, "anti").select(pl.format("{} at {}", "dataset", "cutoff"))
    left_out = ", ".join(lacking.to_series().unique(maintain_order=True))
    notes = [f"Not compared, since the baseline lacks them or had other sales: {left_out}."] * bool(left_out)
    trial, baseline = trial.join(baseline, _PAIR, "semi"), baseline.join(trial, _PAIR, "semi")
    if trial.is_empty():
        return notes[0] if notes else "Not compared, since the baseline has none of these seeds."
    if trial["seed"].n_unique() == 1:
        notes.append("With one seed in common the noise is unknown, so a win or a loss may be luck.")
    names = trial["dataset"].unique().sort().to_list()
    columns = {"dataset": [*names, "geometric mean", "wins-losses-ties"]}
    for score in ERRORS:
        changes = _logarithms(trial, score) - _logarithms(baseline, score)
        verdicts, cells = zip(*map(judged, changes), strict=True)
        count = "-".join(str(Counter(verdicts)[one]) for one in ("win", "loss", "tie"))
        columns[f"{score} ratio"] = [*cells, judged(changes.mean(0))[1], count]
    for score in ("cover90", "bias"):
        before = baseline.group_by("dataset").agg(pl.mean(score)).sort("dataset")[score]
        columns[f"baseline's {score}"] = [*(f"{one:.3f}" for one in before), "", ""]
    return "\n".join([_table(pl.DataFrame(columns)), *notes])


def _logarithms(scores: pl.DataFrame, score: str) -> Floats:
    """Datasets x seeds, of the means over cutoffs."""
    means = scores.group_by("dataset", "seed").agg(pl.mean(score)).sort("dataset", "seed")
    return np.log(np.maximum(means[score].to_numpy(), _TINY)).reshape(means["dataset"].n_unique(), -1)


def _table(frame: pl.DataFrame) -> str:
    with pl.Config(
        tbl_rows=-1,
        tbl_cols=-1,
        tbl_width_chars=200,
        float_precision=3,
        tbl_formatting="MARKDOWN",
        tbl_hide_dataframe_shape=True,
        tbl_hide_column_data_types=True,
    ):
        return str(frame)
