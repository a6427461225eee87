"""The names users choose from, and what each preset means. Light enough for DAG parsing."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import Any

CLASSES = ("smooth", "erratic", "intermittent", "lumpy")
SEGMENTS = (*CLASSES, "cold_start", "aggregates")
STAGES = (
    "assortment", "backtest", "classify", "cluster", "combine", "discount", "evaluate", "ingest", "monitor",
    "narrow", "orders", "overrides", "publish", "reconcile", "replay", "report", "revise", "temporal",
    "train", "tune", "validate", "what_if",
)  # fmt: skip
NEURAL_RECONCILIATIONS = ("nnd", "nnd_iterative")
LIBRARY_RECONCILIATIONS = (  # hierarchicalforecast's own
    "hf_bottom_up", "hf_top_down_average", "hf_top_down_totals", "hf_top_down_forecast", "hf_middle_out",
    "hf_mint_ols", "hf_mint_struct", "hf_mint_var", "hf_mint_shrink", "hf_mint_sample", "hf_emint",
    "hf_erm",
)  # fmt: skip
RECONCILIATIONS = (
    "auto", "bottom_up", "top_down_average", "top_down_totals", "top_down_forecast", "middle_out",
    "mint_ols", "mint_struct", "mint_volume", "mint_var", "mint_shrink", "mint_sample",
    "hiforead", *NEURAL_RECONCILIATIONS, *LIBRARY_RECONCILIATIONS,
)  # fmt: skip
WHERE = "_where"  # the column that says in words where a row of a user's table came from


@dataclass(frozen=True)
class ModelEntry:
    implementation: str  # "module:class" in shelfcast.forecast.models, imported only by the job that uses it
    drivers: tuple[str, ...] = ()  # the kinds of driver it reads: static, past or known
    pooled: bool = False  # one fit serves many series, and builds on the structural forecast
    across_classes: bool = False  # one job covers all demand classes, whatever `train_per` says
    neural: bool = False  # goes to the neural queue and pool
    threadsafe: bool = False  # its jobs may run side by side in one process
    # A slow model's cost per series, in ETS fits. Such a model forecasts only the largest series that fit the
    # budget.
    cost: int = 0
    trust: float = 0.05  # its prior weight in a blend, relative to the other models'
    defaults: Mapping[str, Any] = field(default_factory=dict)  # what `model_settings` and tuning may change
    source: str = ""  # of a user's own model: its import path, or its ticket if it is an object in memory
    blind: bool = False  # though pooled, it does not see the structural forecast

    @property
    def tunable(self) -> bool:
        return self.pooled and bool(self.defaults)

    @property
    def sees_plan(self) -> bool:
        """Whether planned prices and promotions affect its forecast, directly or through the structural
        forecast."""
        return "known" in self.drivers or (self.pooled and not self.blind)


_ALL, _KNOWN = ("static", "past", "known"), ("known",)
NETWORK_TRAINING: dict[str, Any] = {
    "loss": "auto",
    "learning_rate": 3e-3,
    "batch_size": 128,
    **dict.fromkeys(("input_size", "steps", "seed")),  # from the data, the preset and the dataset
}


def _network(kind: str, drivers: tuple[str, ...], **shape: Any) -> ModelEntry:
    return ModelEntry(
        f"networks:{kind}", drivers, pooled=True, neural=True, trust=0.2, defaults=NETWORK_TRAINING | shape
    )


_TREES = {
    "objective": "tweedie",
    "variance_power": 1.1,
    "leaves": None,
    "sales_per_leaf": 30,
    "feature_fraction": 0.3,
    "l2": 10.0,
    "learning_rate": None,
    "trees": None,
}
_BOOSTED = ModelEntry("boosting:LightGbm", _ALL, pooled=True, threadsafe=True, trust=1, defaults=_TREES)
_ATTENTION = {"hidden_size": 32, "layers": 1, "heads": 4, "dropout": 0.0, "batch_size": 64}

MODELS = {
    "structural": ModelEntry("structural:Structural", _KNOWN, across_classes=True, trust=0.2),
    "naive": ModelEntry("simple:Naive"),
    "seasonal_naive": ModelEntry("simple:SeasonalNaive"),
    "croston": ModelEntry("intermittent:Croston"),
    "sba": ModelEntry("intermittent:Sba"),
    "tsb": ModelEntry("tsb:Tsb"),
    "adida": ModelEntry("intermittent:Adida"),
    "imapa": ModelEntry("intermittent:Imapa"),
    "ets": ModelEntry("smoothing:Ets", cost=1),
    "theta": ModelEntry("smoothing:Theta", cost=1),
    "mstl": ModelEntry("smoothing:Mstl", cost=1),
    "arima": ModelEntry("arima:Arima", cost=4),
    "arimax": ModelEntry("arima:Arimax", _KNOWN, cost=8),
    "prophet": ModelEntry("prophet:Prophet", _KNOWN, cost=4),
    "lightgbm": _BOOSTED,
    "lightgbm_all": replace(_BOOSTED, across_classes=True),
    "extra_trees": replace(_BOOSTED, implementation="boosting:ExtraTrees", across_classes=True, trust=0.7),
    "linear": ModelEntry("linear:Linear", pooled=True, across_classes=True, threadsafe=True, trust=0.5),
    "tabular": ModelEntry("tabular:Tabular", _ALL, pooled=True, across_classes=True, neural=True, trust=0.75),
    "narx": _network("Mlp", ("past", "known"), hidden_size=24, layers=1),
    "mlp": _network("Mlp", _ALL, hidden_size=128, layers=2),
    "nbeats": _network("Nbeats", (), hidden_size=64, blocks=1),
    "nhits": _network("Nhits", _ALL, hidden_size=64, blocks=1, pool_kernels=[2, 2, 1], downsample=[4, 2, 1]),
    "tcn": _network("Tcn", _ALL, hidden_size=32),
    "tft": _network("Tft", _ALL, **_ATTENTION | {"hidden_size": 8, "learning_rate": 1e-2}),
    "transformer": _network("Transformer", _KNOWN, **_ATTENTION),
    "informer": _network("Informer", _KNOWN, **_ATTENTION),
    "autoformer": _network("Autoformer", _KNOWN, **_ATTENTION),
    "patchtst": _network("PatchTst", (), **_ATTENTION),
    "chronos": ModelEntry(
        "pretrained:Chronos",
        ("past", "known"),
        across_classes=True,
        neural=True,
        cost=1,
        trust=0.3,
        defaults={"pretrained": "amazon/chronos-2", "input_size": None, "batch_size": 256},
    ),
}
# What a user's own model may be. "local" and "global" are subclasses of `shelfcast.Model`.
OWN_KINDS = {
    "statsforecast": ModelEntry("own.statistical:Statistical"),
    "network": ModelEntry("own.network:OwnNetwork", pooled=True, trust=0.2),
    "regressor": ModelEntry("own.regressor:Regressor", pooled=True, across_classes=True, trust=0.5),
    "local": ModelEntry("own.subclass:Subclass", trust=0.2),
    "global": ModelEntry("own.subclass:Subclass", pooled=True, blind=True, trust=0.2),
}
# These stand beside models' names in jobs and in tables.
RESERVED_MODEL_NAMES = {
    *MODELS,
    *RECONCILIATIONS,
    "combined",
    "temporal",
    "reconciled",
    "launches",
    "predecessor",
}


@dataclass(frozen=True)
class Preset:
    """How much work a run does. Budgets are counts, not seconds, so results repeat on any machine."""

    breadth: int  # 0 to 2: a higher value adds slower candidate models
    windows: int  # backtest windows
    # Training rows of a direct model on data of typical size. The bottom series and the aggregates each get
    # this many.
    training_rows: int
    trees: int
    neural_steps: int
    networks: int  # how many networks `tabular` averages
    local_points: int  # slow local models: observations fitted per job and window
    on_gpu: int = 1  # multiplies the steps of the networks over sequences, on a CUDA card

    def candidates(self, segment: str) -> list[str]:
        dense = segment in ("smooth", "erratic", "aggregates")
        offered = {
            "structural": True,
            "seasonal_naive": dense,
            "tsb": not dense,
            "lightgbm": True,
            "linear": True,
            "tabular": self.breadth > 0,
            "extra_trees": self.breadth > 1,
            "nbeats": self.breadth > 1,
            "patchtst": self.breadth > 1,
            "chronos": self.breadth > 1 and find_spec("chronos") is not None,
        }
        return [model for model, wanted in offered.items() if wanted]


PRESETS = {
    "fast": Preset(
        breadth=0, windows=3, training_rows=60_000, trees=70, neural_steps=100, networks=1, local_points=4000
    ),
    "balanced": Preset(
        breadth=1,
        windows=4,
        training_rows=100_000,
        trees=100,
        neural_steps=300,
        networks=1,
        local_points=8000,
    ),
    "best": Preset(
        breadth=2,
        windows=4,
        training_rows=150_000,
        trees=130,
        neural_steps=300,
        networks=2,
        local_points=8000,
        on_gpu=10,
    ),
}
