"""Settings found by tuning, kept by job and cutoff."""

from typing import Any

from shelfcast.core.config import Dataset
from shelfcast.store import layout
from shelfcast.store.base import Store


def write_tuned(store: Store, dataset: Dataset, job: str, cutoff: str, result: dict[str, Any]) -> None:
    document = {"format_version": layout.FORMAT_VERSION, "cutoff": cutoff, **_task(dataset), **result}
    store.write(layout.tuned(dataset.name, job, cutoff), layout.encode(document))


def newest_tuned(store: Store, dataset: Dataset, job: str, cutoff: str) -> dict[str, Any] | None:
    """Return the newest settings tuned for this frequency and horizon, or None.

    Those tuned at a later cutoff are skipped, because they have seen sales after `cutoff`.
    """
    own = layout.tuned(dataset.name, job, cutoff)
    for key in reversed(store.keys(own.rpartition("/")[0])):
        if key <= own and _task(dataset).items() <= (found := layout.read_json(store, key)).items():
            return dict(found)
    return None


def _task(dataset: Dataset) -> dict[str, Any]:
    return {"frequency": dataset.frequency, "horizon": dataset.horizon}
