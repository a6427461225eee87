"""Try the present code with some settings on folders of datasets, and compare that with a saved trial.

    python benchmarks/bench.py FOLDER ... [NAME ...] --save baseline
    python benchmarks/bench.py FOLDER ... [NAME ...] [--set KEY=VALUE] [--save TRIAL] [--plot FILE]

A dataset is a subfolder with a `dataset.yaml`. Its cutoffs are the dates in a `cutoffs.txt` beside that, or
else those of `shelfcast backtest`. What a trial does not change comes from a cache. See docs/measurements.md.
"""

import argparse
import json
import logging
import os
import sys
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import joblib
import polars as pl
from trials import sales
from trials.cache import STARTED, Cache, Edited
from trials.case import Tried, try_case
from trials.comparison import report

import shelfcast
from shelfcast.core.config.load import parse_assignment
from shelfcast.core.errors import UserError

HOME, BASELINE = Path(__file__).absolute().parents[1] / ".bench", "baseline"


def dataset_files(words: Sequence[str]) -> dict[str, Path]:
    """By name. A word is a folder of datasets, one dataset's folder, or a name to choose among them."""
    found, names = dict[str, Path](), []
    for word in words:
        files = [*Path(word).glob("dataset.yaml")] or sorted(Path(word).glob("*/dataset.yaml"))
        names += [word] * (not files)
        for file in (one.absolute() for one in files):
            if found.setdefault(file.parent.name, file) != file:
                raise UserError(f"Two datasets are called {file.parent.name}. Rename the folder of one.")
    if unknown := [name for name in names if name not in found]:
        raise UserError(f"{unknown[0]} is no folder of datasets, nor one of these: {', '.join(found)}.")
    return {name: found[name] for name in names} or found


def run_trial(options: argparse.Namespace) -> list[Tried]:
    settings, cache, cases = dict(map(parse_assignment, options.set)), Cache(options.cache), []
    if "seed" in settings:
        raise UserError("Choose the seeds with --seeds.")
    for name, file in dataset_files(options.datasets).items():
        dataset = sales.open_dataset(file, settings)
        cases += [(name, dataset, one) for one in sales.cutoffs(cache, file, dataset)[-options.last :]]
    if not cases:
        raise UserError("There is no cutoff to try. List some in cutoffs.txt, or remove that file.")
    common, done = (list(dict.fromkeys(options.seeds)), options.cache, STARTED), []
    os.environ["POLARS_MAX_THREADS"] = "1"  # for the workers, whose other libraries joblib limits
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        work = (joblib.delayed(try_case)(*case, *common) for case in cases)
        for case, one in zip(cases, joblib.Parallel(options.jobs, return_as="generator")(work), strict=True):
            done.append(one)
            print(f"{len(done)}/{len(cases)}: {case[0]} at {case[2]}", file=sys.stderr, flush=True)
    return done


def bench(options: argparse.Namespace) -> None:
    saved, earlier = options.trials / (options.against or BASELINE), dict[str, pl.DataFrame]()
    if (saved / "about.json").exists():  # read first, since this trial may replace it
        print(f"Against {saved.name}: {(saved / 'about.json').read_text()}")
        earlier = {name: pl.read_parquet(saved / f"{name}.parquet") for name in ("scores", "forecasts")}
    elif options.against:
        raise UserError(f"{options.trials} has no trial called {options.against}. Make one with --save.")
    done, folder = run_trial(options), options.trials / options.save
    scores, forecasts = pl.concat(one.scores for one in done), pl.concat(one.forecasts for one in done)
    folder.mkdir(parents=True, exist_ok=True)
    scores.write_parquet(folder / "scores.parquet")
    forecasts.write_parquet(folder / "forecasts.parquet")
    about = {"code": shelfcast.__version__, "set": options.set, "seeds": options.seeds}
    (folder / "about.json").write_text(json.dumps(about))
    print(f"Saved as {options.save}: {json.dumps(about)}\n\n{report(scores, earlier.get('scores'))}\n")
    asked = sum((one.asked for one in done), Counter[str]())
    computed = sum((one.computed for one in done), Counter[str]())
    work = ", ".join(f"{kind} {computed[kind]}/{count}" for kind, count in asked.items())
    print(f"{time.time() - STARTED:.0f} s. Not in the cache: {work}")
    if options.plot:
        from trials.plot import draw  # matplotlib is slow to import

        draw(forecasts, earlier.get("forecasts"), options.plot)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("datasets", nargs="+", metavar="FOLDER_OR_NAME")
    parser.add_argument("--last", type=int, default=0, help="only so many of the latest cutoffs")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="default: 0 1 2")
    parser.add_argument("--jobs", type=int, default=1, help="processes, each with one thread")
    parser.add_argument("--save", default="latest", metavar="TRIAL", help="default: latest")
    parser.add_argument("--against", metavar="TRIAL", help=f"default: {BASELINE}, if that has been saved")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the worst series of each dataset")
    parser.add_argument("--cache", type=Path, default=HOME / "cache", help="checkouts can share one")
    parser.add_argument("--trials", type=Path, default=HOME / "trials", help="where trials are saved")
    options = parser.parse_intermixed_args()
    if min(options.last, options.jobs - 1, *options.seeds) < 0:
        parser.error("--last and --seeds cannot be negative, and --jobs must be at least 1.")
    logging.getLogger("shelfcast.progress").setLevel(logging.ERROR)
    try:
        bench(options)
    except (UserError, Edited) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
