"""The temporary folder in which a call from Python keeps its frames and its results."""

import contextlib
import logging
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

from shelfcast.api.frames import Frame, write_frame
from shelfcast.core.config import Dataset
from shelfcast.core.errors import UserError
from shelfcast.store import layout, open_store

_progress = logging.getLogger("shelfcast.progress")


class Workspace:
    """The folder is removed once no result refers to it."""

    def __init__(self) -> None:
        self._folder, self._labels = Path(tempfile.mkdtemp(prefix="shelfcast-")), dict[str, str]()
        self.address = str(self._folder / "store")
        self.store = open_store(self.address)
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)

    def file_of(self, frame: Frame, name: str) -> str:
        """Write the frame as Parquet, so that it is read and checked exactly as a file is."""
        path = self._folder / f"{len(self._labels)}.parquet"
        write_frame(frame, path, name)
        self._labels[str(path)] = f"the {name} frame"
        return str(path)

    def host(self, dataset: Dataset) -> Dataset:
        """The dataset with this store, which gets copies of what a run would read from the dataset's own."""
        try:
            own = open_store(dataset.store, dataset.s3_connection)
            keys = [key for name in layout.JOURNALS for key in layout.journal(dataset.name, name)]
            for key in (
                *keys,
                *own.keys(layout.placed(dataset.name)),
                *own.keys(layout.tunings(dataset.name)),
            ):
                if (content := own.read(key)) is not None:
                    self.store.write(key, content)
        except UserError as error:
            _progress.warning("warning: the store's tuned settings and overrides are left out: %s", error)
        return dataset.model_copy(update={"store": self.address})

    @contextlib.contextmanager
    def reporting(self) -> Iterator[None]:
        """Print the progress, unless its logger has been set up. All messages call the frames by name."""

        def relabel(record: logging.LogRecord) -> bool:
            record.msg, record.args = self._in_words(record.getMessage()), ()
            return not record.msg.startswith("publish:")  # only the temporary store gets it

        handler, before = logging.StreamHandler(sys.stdout), (_progress.level, _progress.propagate)
        _progress.addFilter(relabel)
        if not _progress.handlers:
            _progress.addHandler(handler)
            _progress.setLevel(_progress.level or logging.INFO)
            _progress.propagate = False
        try:
            yield
        except UserError as error:
            raise type(error)(self._in_words(str(error))) from None
        finally:
            _progress.removeFilter(relabel)
            _progress.removeHandler(handler)
            _progress.setLevel(before[0])
            _progress.propagate = before[1]

    def _in_words(self, message: str) -> str:
        """Without the lines that point into the temporary store, which an error takes with it."""
        for path, label in self._labels.items():
            message = message.replace(path, label)
        first, *others = message.split("\n")
        return "\n".join([first, *(line for line in others if self.address not in line)])
