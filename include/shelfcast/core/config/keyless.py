"""The settings that mean nothing for a single series, which has no keys."""

from typing import TYPE_CHECKING

from shelfcast.core.config.forecasting import Clustering, Tree

if TYPE_CHECKING:
    from shelfcast.core.config.dataset import Dataset


def refuse_keyed_settings(dataset: "Dataset") -> None:
    summed = {"auto", "bottom_up"}  # these leave a single series as it is
    used = {
        "levels": any(level not in ("total", []) for level in dataset.levels or ()),
        "attributes": dataset.attributes,
        "assortment": dataset.assortment,
        "perimeter": dataset.perimeter,
        "clustering": dataset.clustering != Clustering(),
        "train_per: cluster": dataset.train_per == "cluster",
        "tree": dataset.tree != Tree(),
        f"reconciliation: {dataset.reconciliation}": dataset.reconciliation not in summed,
        "backtest.methods": not summed.issuperset(dataset.backtest.methods),
    }
    if names := [f"`{name}`" for name, given in used.items() if given]:
        raise ValueError(
            f"without a `hierarchy` the sales are one series, which has no use for {' or '.join(names)}. "
            f"Remove {'them' if len(names) > 1 else 'it'}, or name the columns of the items and stores, "
            "as in `hierarchy: {product: [item], location: [store]}`."
        )
