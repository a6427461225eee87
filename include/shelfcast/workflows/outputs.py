"""Keep the files that commands write away from the files that a dataset reads."""

from collections.abc import Iterable
from pathlib import Path

from shelfcast.core.config import Source
from shelfcast.core.errors import UserError
from shelfcast.data.read.files.folders import may_read
from shelfcast.store.fetch import spelt_under


def refuse_input(out: Path, sources: Iterable[Source], dataset_file: Path | None = None) -> None:
    if dataset_file and spelt_under(str(dataset_file.absolute()), out):
        raise UserError(f"{out} is the dataset file, which would be lost. Choose another --out.")
    for source in sources:
        path = source.path or (source.database or "").partition("sqlite:///")[2]
        if Path(path).is_absolute() and any(may_read(path, name) for name in spelt_under(path, out)):
            harm = "overwrite what is read" if out.exists() else "be read as data"
            raise UserError(f"Writing {out} would {harm} from the source {path}. Choose another --out.")
