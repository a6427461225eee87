"""Let a command go on with the run that an interrupted one left, if its settings and data are the same.

While a command works on a run, a note in the store names that run and the process. A command that ends,
with a result or with an error in the user's data or settings, removes the note.
"""

import contextlib
import os
import socket
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from shelfcast import __version__
from shelfcast.core.errors import Damaged, Unavailable, UserError
from shelfcast.engine.run import START, Run, progress
from shelfcast.store import layout
from shelfcast.store.pointers import read_pointer


@contextlib.contextmanager
def resumable(run: Run) -> Iterator[None]:
    """Keep the note in the store while the block runs, and leave it there if the block is interrupted."""
    note = {"id": run.id, "began": _beginning(run, run.summary(START)["inputs"])}
    run.store.write(_key(run), layout.encode(note | {"host": socket.gethostname(), "process": os.getpid()}))
    _working.add(run.id)
    try:
        yield
    except UserError as error:
        if not isinstance(error, Unavailable):
            _forget(run)
        raise
    else:
        _forget(run)
    finally:
        _working.discard(run.id)


def interrupted(new: Run, inputs: dict[str, str]) -> Run | None:
    """The unfinished run that the `new` one would repeat. `inputs` has the checksums of its sources."""
    note = _note(new)
    if not note or note["began"] != _beginning(new, inputs) or _still_running(note):
        return None
    earlier = replace(new, id=note["id"], resuming=True, loaded={})
    pointer = read_pointer(new.store, new.dataset.name, new.cutoff)
    # Of two runs for one cutoff the later wins, so one that has been overtaken could not be published.
    overtaken = new.kind == "runs" and pointer and pointer["run_id"] > earlier.id
    if earlier.sealed or not earlier.has(START) or overtaken:
        return None
    progress.info("Resuming run %s, which was interrupted", earlier.id)
    return earlier


_working: set[str] = set()  # the ids of the runs that this process is at work on


def _key(run: Run) -> str:
    return layout.unfinished(run.dataset.name, run.cutoff, run.kind)


def _note(run: Run) -> Any:
    """A damaged note only costs the chance to resume."""
    with contextlib.suppress(Damaged):
        return layout.read_json(run.store, _key(run))
    return None


def _beginning(run: Run, inputs: dict[str, str]) -> str:
    """A checksum of all that decides a run's result: the version, the settings and the inputs."""
    return layout.checksum(layout.encode([__version__, run.dataset.model_dump(mode="json"), inputs]))


def _forget(run: Run) -> None:
    note = _note(run)
    if note and note["id"] == run.id and not run.discard([_key(run)]):
        run.store.write(_key(run), layout.encode({}))


def _still_running(note: dict[str, str]) -> bool:
    """Whether the note's process is alive.

    A process on another host cannot be checked. It counts as ended, which is right after a container
    restarts.
    """
    if note["host"] != socket.gethostname():
        return False
    if int(note["process"]) == os.getpid():
        return note["id"] in _working
    try:
        os.kill(int(note["process"]), 0)  # signal 0 only asks whether the process exists
    except ProcessLookupError:
        return False
    except PermissionError:
        return True
    return True
