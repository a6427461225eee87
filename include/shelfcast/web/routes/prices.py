"""The route that lists the discounts that were tried. The DAG `discount_<name>` works each one out."""

import functools
from typing import Any

from fastapi import APIRouter

from shelfcast.artifacts.folders.results import DISCOUNT
from shelfcast.store import Store, layout
from shelfcast.store.publishing import open_run
from shelfcast.web.access import ROUTE, TheRun, TheShelf
from shelfcast.web.review import Review

router = APIRouter(prefix=ROUTE)
_SHOWN = 20


@router.get("/discounts")
def tries(shelf: TheShelf, review: TheRun) -> dict[str, Any]:
    """The newest of this cutoff."""
    folder = layout.run_folder(shelf.name, review.run.manifest["cutoff"], "", "discounts").rstrip("/")
    finished = [key.rpartition("/")[0] for key in shelf.store.keys(folder) if key.endswith("/manifest.json")]
    found = [_tried(shelf.store, one) for one in finished[::-1][:_SHOWN]]
    return {"flags": _flags(review), "tries": [one for one in found if "question" in one]}


@functools.lru_cache(10 * _SHOWN)
def _tried(store: Store, folder: str) -> dict[str, Any]:
    run = open_run(store, folder)
    about = {"id": run.manifest["run_id"], "finished": run.manifest["finished"], "base": run.manifest["base"]}
    curve = run.frame("discounts").drop("cutoff").fill_nan(None).to_dicts()
    return about | dict(run.manifest["stages"][DISCOUNT.path]) | {"curve": curve}


@functools.lru_cache(4)
def _flags(review: Review) -> list[str]:
    """The drivers that are on or off. In a sum of series, such a one is the share for which it is on."""
    drivers = (review.card(review.top()) or {}).get("drivers", [])
    return [
        one["name"]
        for one in drivers
        if one["kind"] == "number" and all(0 <= (value or 0) <= 1 for value in one["values"])
    ]
