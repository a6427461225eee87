"""The forecast that was issued for a cutoff: the run that stood as `latest` while people acted on it."""

from shelfcast.store import layout
from shelfcast.store.base import Store
from shelfcast.store.pointers import Pointer


def was_issued(pointer: Pointer) -> bool:
    """The pointers of earlier releases do not say, and count as issued."""
    return bool(pointer.get("issued", True))


def issued_folder(store: Store, dataset: str, pointer: Pointer) -> str | None:
    """The folder of the run that was issued for the pointer's cutoff, if any was.

    In an earlier release, a later run of a past cutoff took the pointer over. The issued run is then the last
    one that began before any run of a later cutoff.
    """
    if "issued" in pointer:
        return pointer["issued"] and str(pointer["issued"])
    places = (key.split("/") for key in store.keys(f"{dataset}/runs") if key.endswith("/manifest.json"))
    runs = sorted((place[3], layout.cutoff_of(place[2])) for place in places if len(place) == 5)

    def passed(run_id: str, cutoff: str) -> bool:
        manifest = layout.read_json(store, layout.manifest(layout.run_folder(dataset, cutoff, run_id)))
        return bool(manifest) and not manifest["gate"]["held"]

    cutoff, before = pointer["cutoff"], [one for one in runs if one[0] < pointer["run_id"]]
    overtaken = next((one[0] for one in before if one[1] > cutoff and passed(*one)), "")
    own = (one[0] for one in reversed(before) if one[0] < overtaken and one[1] == cutoff and passed(*one))
    return layout.run_folder(dataset, cutoff, next(own, pointer["run_id"]))
