"""The names users choose from, and what each preset means. Light enough for DAG parsing."""

from dataclasses import dataclass

CLASSES = ("smooth", "erratic", "intermittent", "lumpy")
SEGMENTS = (*CLASSES, "cold_start", "aggregates")
RECONCILIATIONS = ("auto", "bottom_up", "mint_ols", "mint_struct", "mint_var")
TABLES = ("forecasts", "series", "clusters", "metrics")


@dataclass(frozen=True)
class ModelEntry:
    implementation: str  # "module:class" in shelfcast.models, imported only by the job that uses it
    neural: bool = False  # goes to the neural queue and pool
    rationed: bool = False  # too slow for every series: covers the largest ones, within a budget


MODELS = {
    "seasonal_naive": ModelEntry("statistical:SeasonalNaive"),
    "ets": ModelEntry("statistical:Ets", rationed=True),
    "tsb": ModelEntry("statistical:Tsb"),
    "lightgbm": ModelEntry("boosting:LightGbm"),
    "nhits": ModelEntry("neural:Nhits", neural=True),
}


@dataclass(frozen=True)
class Preset:
    """How much work a run does. Budgets are counts, not seconds, so results repeat on any machine."""

    neural: bool
    windows: int  # backtest windows
    refit: bool  # fit in every window, not only in the first one and at the cutoff
    training_rows: int  # LightGBM: sampled (series, origin, step) rows
    trees: int
    neural_steps: int
    local_points: int  # rationed models: observations fitted per job and window

    def candidates(self, segment: str) -> list[str]:
        if segment == "cold_start":
            return ["lightgbm", "tsb"]
        sparse = segment in ("intermittent", "lumpy")
        local = ["tsb"] if sparse else ["seasonal_naive", "ets"]
        return [*local, "lightgbm", *(["nhits"] if self.neural else [])]


PRESETS = {
    "fast": Preset(
        neural=False,
        windows=3,
        refit=False,
        training_rows=100_000,
        trees=150,
        neural_steps=100,
        local_points=10_000,
    ),
    "balanced": Preset(
        neural=True,
        windows=4,
        refit=False,
        training_rows=250_000,
        trees=300,
        neural_steps=200,
        local_points=40_000,
    ),
    "best": Preset(
        neural=True,
        windows=6,
        refit=True,
        training_rows=600_000,
        trees=600,
        neural_steps=800,
        local_points=150_000,
    ),
}

# Every check of the data, with its default severity.
FIXED_CHECKS = ("short_history", "no_sales", "coarser_than_frequency")
CHECKS = {
    **dict.fromkeys(FIXED_CHECKS, "error"),
    **dict.fromkeys(
        ("blank", "unreadable_date", "unreadable_number", "not_a_flag", "negative_price", "off_calendar",
         "conflicting", "overlap", "stale"),
        "error",
    ),
    **dict.fromkeys(
        ("assumed_encoding", "assumed_format", "assumed_frequency", "returns", "redelivered", "total_key",
         "similar_keys", "passed_over", "repeated_lines", "unjoined",
         "moved", "several_parents", "unmatched", "gaps", "volume", "vanished",
         "repeated_values", "unknown_series", "unplanned", "sparse_driver"),
        "warning",
    ),
    **dict.fromkeys(("skipped", "unfinished"), "note"),
}  # fmt: skip
