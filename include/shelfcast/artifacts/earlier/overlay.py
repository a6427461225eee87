"""A run that is read through an overlay, which supplies the folders, files and fields that it lacks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, cast

from shelfcast.engine.files import File, Folder, Summary, T
from shelfcast.engine.run import Run


@dataclass(frozen=True)
class Overlay:
    """How one of today's folders is made from what was stored."""

    stored_in: str | None  # the folder with the files and fields that are not given here, if there is one
    summary: Callable[[], Mapping[str, Any]] = dict
    files: Mapping[File[Any], Callable[[], Any]] = field(default_factory=dict)

    def maker(self, file: File[Any]) -> Callable[[], Any] | None:
        return next((make for one, make in self.files.items() if one.filename == file.filename), None)


class Overlaid(Run):
    def overlay(self, path: str) -> Overlay:
        return Overlay(path)

    def as_stored(self, file: File[T], folder: str | None = None) -> T:
        return Run.read(self, replace(file, folder=folder or file.folder))

    def has(self, wanted: Folder[Any] | File[Any]) -> bool:
        if isinstance(wanted, Folder):
            place = self.overlay(wanted.path).stored_in
            return place is None or super().has(Folder(place))
        found = self.overlay(wanted.folder)
        stored = found.stored_in is not None and super().has(replace(wanted, folder=found.stored_in))
        return stored or found.maker(wanted) is not None

    def summary(self, folder: Folder[Summary]) -> Summary:
        found = self.overlay(folder.path)
        stored = self.receipt(found.stored_in)["summary"] if found.stored_in else {}
        return cast(Summary, {**stored, **found.summary()})

    def read(self, file: File[T], columns: list[str] | None = None) -> T:
        found = self.overlay(file.folder)
        if make := found.maker(file):
            return (
                file.decode(file.encode(made), columns) if (made := make()) is not None and columns else made
            )
        return super().read(replace(file, folder=found.stored_in or file.folder), columns)
