"""Find the dataset files that yield DAGs."""

import os
from pathlib import Path

from shelfcast.core.config import Dataset, load_dataset
from shelfcast.core.errors import UserError, suggest


def datasets_folder(beside: str) -> Path:
    """$SHELFCAST_DATASETS, else include/datasets next to the folder that holds the file `beside`."""
    return Path(os.environ.get("SHELFCAST_DATASETS") or Path(beside).parents[1] / "include" / "datasets")


def discover(folder: Path) -> tuple[dict[Path, Dataset], list[str]]:
    """The usable datasets by file, and one message for each file that is not."""
    if not folder.is_dir():
        return {}, [f"There is no folder {folder}. Set SHELFCAST_DATASETS to where the dataset files are."]
    datasets: dict[Path, Dataset] = {}
    owners: dict[str, Path] = {}
    problems = []
    for path in sorted(folder.iterdir()):
        if path.suffix not in (".yaml", ".yml") or path.name.startswith("."):
            continue
        try:
            dataset = load_dataset(path)
        except UserError as error:
            problems.append(str(error))
            continue
        except Exception as error:  # whatever is wrong with one file, the others must go on
            problems.append(f"{path} cannot be loaded: {error!r}")
            continue
        owner = owners.setdefault(dataset.name, path)
        if owner == path:
            datasets[path] = dataset
        else:
            problems.append(f"{path}: the name {dataset.name!r} is taken by {owner.name}. Choose another.")
    return datasets, problems


def find_dataset(folder: Path, name: str) -> Dataset:
    datasets = {dataset.name: dataset for dataset in discover(folder)[0].values()}
    if name not in datasets:
        raise UserError(f"{folder} has no usable dataset named {name!r}. {suggest(name, datasets)}")
    return datasets[name]
