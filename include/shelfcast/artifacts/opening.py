"""Open a stored run, with the settings that it began with even if the dataset file has changed since."""

import json

from shelfcast.artifacts.earlier.runs import adapted
from shelfcast.artifacts.folders.data import INGEST
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.engine.run import Reference, Run, read_file, read_receipt
from shelfcast.store import Store, layout, open_store
from shelfcast.store.connections import Connections, environment_connection
from shelfcast.store.publishing import Publication


def reopen(reference: Reference, connections: Connections = environment_connection) -> Run:
    store = open_store(reference["store"], reference["connection"], connections)
    return _open(store, connections, *(reference[name] for name in ("dataset", "cutoff", "id", "kind")))


def run_of(finished: Publication, connections: Connections = environment_connection) -> Run:
    name, cutoff, run_id = (finished.manifest[field] for field in ("dataset", "cutoff", "run_id"))
    return _open(finished.store, connections, name, cutoff, run_id, "runs")


def _open(store: Store, connections: Connections, name: str, cutoff: str, run_id: str, kind: str) -> Run:
    folder = layout.run_folder(name, cutoff, run_id, kind)
    if (receipt := read_receipt(store, f"{folder}/{INGEST.path}")) is None:
        raise UserError(
            f"This machine finds no run at {store.url(folder)}. All workers must share one store: "
            "set `store` to an s3:// address or a shared folder."
        )
    stored = json.loads(read_file(store, folder, receipt, INGEST.settings))
    reader, settings = adapted(receipt["summary"], stored)
    return reader(Dataset.model_validate(settings), cutoff, run_id, store, kind, connections)
