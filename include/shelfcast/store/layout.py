"""The paths of objects in a store, and how they are encoded. docs/store.md describes this to users."""

import hashlib
import json
import secrets
import time
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

from shelfcast.core.errors import Damaged, UserError
from shelfcast.store.base import Store

FORMAT_VERSION = 1
REPORT = "report/report.html"  # in a run's folder
JOURNALS = "overrides", "notes", "purchases"  # what people save in the Forecasts page
ID_TIME = "%Y%m%dT%H%M%S%f"  # a run's id starts with it


def new_id() -> str:
    """Ids sort by starting time, which decides between two runs for one cutoff."""
    return f"{datetime.now(UTC):{ID_TIME}}-{secrets.token_hex(3)}"


def revision_id(run_id: str) -> str:
    """It sorts after the run's earlier revisions, but before any run that started later."""
    return f"{original_id(run_id)}{time.time_ns():016x}"


def original_id(run_id: str) -> str:
    """The id of the run that a revision goes back to. For any other run, its own."""
    started, _, rest = run_id.partition("-")
    return f"{started}-{rest[:6]}" if len(rest) == 6 + 16 else run_id


def original_folder(folder: str) -> str:
    parent, _, run_id = folder.rpartition("/")
    return f"{parent}/{original_id(run_id)}"


def run_folder(dataset: str, cutoff: str, run_id: str, kind: str = "runs") -> str:
    return f"{dataset}/{kind}/{cutoff.replace(':', '')}/{run_id}"


def cutoff_of(name: str) -> str:
    """The cutoff that a file or folder name stands for, with the colon of an hourly one restored."""
    name = name.removesuffix(".json")
    return f"{name[:-2]}:{name[-2:]}" if "T" in name else name


def manifest(folder: str) -> str:
    return f"{folder}/manifest.json"


def preliminary(folder: str) -> str:
    """What stands in for the manifest while a run waits for approval, so that the page can show it."""
    return f"{folder}/preliminary.json"


def pointer(dataset: str, cutoff: str | None = None) -> str:
    """The pointer to a cutoff's published run, or to the latest one."""
    return f"{dataset}/published/{cutoff.replace(':', '')}.json" if cutoff else f"{dataset}/latest.json"


def copy_of(key: str) -> str:
    dataset, _, rest = key.partition("/")
    return f"{dataset}/copies/{rest}"


def publishing(dataset: str, run_id: str | None = None) -> str:
    """The note that stands while a run is being published, or the folder of those notes."""
    return f"{dataset}/publishing" + (f"/{run_id}.json" if run_id else "")


def journal(dataset: str, name: str) -> tuple[str, str]:
    """The two objects that hold one of the `JOURNALS`."""
    return f"{dataset}/{name}.json", f"{dataset}/{name}.copy.json"


def placed(dataset: str, checksum: str | None = None) -> str:
    """The lines of an order that was marked as placed, or the folder of all such orders."""
    return f"{dataset}/placed" + (f"/{checksum[:32]}.parquet" if checksum else "")


def unfinished(dataset: str, cutoff: str, kind: str) -> str:
    """The note that a command leaves while it works on a run."""
    return f"{dataset}/unfinished/{kind}.{cutoff.replace(':', '')}.json"


def probe(dataset: str) -> str:
    """A new key, for an object that only tests the store."""
    return f"{dataset}/probes/{new_id()}"


def tunings(dataset: str) -> str:
    """The folder of all tuned settings."""
    return f"{dataset}/tuned"


def tuned(dataset: str, job: str, cutoff: str) -> str:
    return f"{tunings(dataset)}/{job}/{cutoff.replace(':', '')}.json"


def stable_table(dataset: str, table: str, cutoff: str) -> str:
    # An hourly cutoff is spelt as Hive spells a timestamp partition.
    partition = quote(f"{cutoff.replace('T', ' ')}:00", safe=" ") if "T" in cutoff else cutoff
    return f"{dataset}/tables/{table}/cutoff={partition}/{table}.parquet"


def encode(document: Any) -> bytes:
    return json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False).encode() + b"\n"


def decode(content: bytes, url: str) -> Any:
    try:
        document = json.loads(content)
    except ValueError:
        raise Damaged(f"{url} is damaged: it is not JSON. Restore it from a backup.") from None
    if isinstance(document, dict) and document.get("format_version", 0) > FORMAT_VERSION:
        raise UserError(
            f"{url} has format version {document['format_version']}, and this Shelfcast reads up to "
            f"{FORMAT_VERSION}. Upgrade Shelfcast."
        )
    return document


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read_json(store: Store, key: str) -> Any:
    """The document at `key`, or None if there is none."""
    content = store.read(key)
    return None if content is None else decode(content, store.url(key))


def read_checked(store: Store, key: str, expected: str) -> bytes:
    content = store.read(key)
    if content is None or checksum(content) != expected:
        state = "missing" if content is None else "not as it was written"
        raise UserError(f"{store.url(key)} is {state}. Restore it, or start a new run for this cutoff.")
    return content
