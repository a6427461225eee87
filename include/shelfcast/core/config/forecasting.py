"""The groups of settings that steer segments, models and their combination."""

from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from shelfcast.core.catalog import RECONCILIATIONS
from shelfcast.core.config.base import Count, Settings, require_known

Triple = Annotated[list[Count], Field(min_length=3, max_length=3)]


class Classification(Settings):
    adi_threshold: float = Field(default=1.32, ge=1)
    cv2_threshold: float = Field(default=0.49, gt=0)
    cv2_over: Literal["sales", "periods"] = "sales"
    new_for: Count | None = None
    retire_after: Count | None = None


class Clustering(Settings):
    dimension: str | None = None
    method: Literal["dtw", "attributes"] = "dtw"
    max_clusters: int = Field(default=10, ge=2)
    band: Annotated[int, Field(ge=0)] | None = None
    normalise: bool = False
    as_level: bool = False


class Perimeter(Settings):
    clusters: Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=1)] | None = None
    top_stores: Count | None = None


class ModelSettings(Settings):
    """The types of all models' settings. The catalog says which model takes which, and the defaults."""

    learning_rate: Annotated[float, Field(gt=0, le=1)] | None = None
    objective: Literal["tweedie", "poisson"] | None = None
    variance_power: Annotated[float, Field(ge=1, lt=2)] | None = None
    leaves: Annotated[int, Field(ge=2, le=4096)] | None = None
    sales_per_leaf: Count | None = None
    feature_fraction: Annotated[float, Field(gt=0, le=1)] | None = None
    l2: Annotated[float, Field(ge=0)] | None = None
    trees: Count | None = None
    loss: Literal["auto", "mse", "huber", "quantile", "tweedie", "negative_binomial"] | None = None
    input_size: Count | None = None
    hidden_size: Count | None = None
    layers: Count | None = None
    heads: Count | None = None
    blocks: Count | None = None
    pool_kernels: Triple | None = None
    downsample: Triple | None = None
    dropout: Annotated[float, Field(ge=0, lt=1)] | None = None
    batch_size: Count | None = None
    steps: Count | None = None
    seed: Annotated[int, Field(ge=0, lt=2**31)] | None = None
    pretrained: Annotated[str, Field(min_length=1)] | None = None


class Combination(Settings):
    method: Literal["least_squares", "best", "average", "bayesian"] = "least_squares"
    per_series: bool = False
    shrinkage: float = Field(default=12, ge=0, le=1e6)


class Tree(Settings):
    path: Annotated[list[str], Field(min_length=1)] | None = None
    middle: str | None = None


class Uncertainty(Settings):
    method: Literal["bootstrap", "gaussian", "conformal"] = "bootstrap"
    lead_times: list[Count] = []
    paths: int = Field(default=400, ge=10, le=10_000)


class Tuning(Settings):
    trials: Count = 30
    windows: Count = 2
    use: bool = True


class Backtest(Settings):
    windows: Count | None = None
    # The rest is for `shelfcast backtest`.
    cutoffs: Count = 4
    step: Count | None = None
    models: list[str] = []
    methods: list[str] = []

    @field_validator("models", "methods")
    @classmethod
    def _known(cls, names: list[str], info: ValidationInfo) -> list[str]:
        for name in names if info.field_name == "methods" else ():  # the dataset knows its own models
            require_known(name, RECONCILIATIONS, "method")
        return list(dict.fromkeys(names))


class Gate(Settings):
    against_naive: float = Field(default=1.25, gt=0)
    jump: float = Field(default=2, gt=1)
    override: bool = False
    approval: Literal["never", "held", "always"] = "never"
    approval_hours: float = Field(default=24, gt=0, le=24 * 365)


class Drift(Settings):
    accuracy: float = Field(default=1.3, gt=1)
    bias: float = Field(default=0.15, gt=0)
    class_mix: float = Field(default=0.1, gt=0)
