"""The `shelfcast` command. Each subcommand imports what it needs, so that --help stays instant."""

import argparse
import io
import logging
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from shelfcast.catalog import TABLES
from shelfcast.errors import UserError

if TYPE_CHECKING:
    from shelfcast.config import Dataset


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names in any script, on any terminal
    progress, handler = logging.getLogger("shelfcast.progress"), logging.StreamHandler()
    progress.addHandler(handler)
    progress.setLevel(logging.INFO)
    progress.propagate = False
    try:
        return int(options.command(options) or 0)
    except UserError as error:
        print(f"shelfcast: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        progress.removeHandler(handler)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="shelfcast", description="Retail demand forecasts that add up.")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    dataset = argparse.ArgumentParser(add_help=False)
    dataset.add_argument("dataset", metavar="DATASET.yaml", type=Path)
    dataset.add_argument("--store", metavar="URL", help="a folder or s3://bucket/prefix, in place of `store`")
    dataset.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="override a setting: a dotted key, a YAML value",
    )
    project = argparse.ArgumentParser(add_help=False)
    project.add_argument(
        "--project",
        metavar="DIR",
        type=Path,
        default=Path(),
        help="holds include/datasets and .airflow (default: here)",
    )

    init = commands.add_parser("init", help="draft a dataset file from a sales file")
    init.add_argument("sales", metavar="SALES", help="a file, a folder or a quoted glob")
    init.add_argument("--out", metavar="FILE.yaml", type=Path, help="default: named after the sales, here")
    init.add_argument("--sheet", metavar="NAME", help="the worksheet, if a workbook has several")
    init.set_defaults(command=_init)

    cutoff = argparse.ArgumentParser(add_help=False, parents=[dataset])
    cutoff.add_argument(
        "--cutoff", metavar="DATE", help="the last period to use (default: the last complete one)"
    )

    check = commands.add_parser(
        "check", parents=[cutoff], help="read and validate the data, without training"
    )
    check.set_defaults(command=_check)

    run = commands.add_parser("run", parents=[cutoff], help="forecast and publish, without Airflow")
    run.set_defaults(command=_run)

    tune = commands.add_parser("tune", parents=[cutoff], help="search model settings for later runs to use")
    tune.set_defaults(command=_tune)

    export = commands.add_parser("export", parents=[dataset], help="write a published table to a file")
    export.add_argument("--cutoff", metavar="DATE", help="which forecast (default: the latest)")
    export.add_argument("--table", choices=TABLES, default="forecasts")
    export.add_argument("--out", metavar="FILE", type=Path, required=True, help=".parquet, .csv or .xlsx")
    export.set_defaults(command=_export)

    demo = commands.add_parser("demo", parents=[project], help="run the DAG in Airflow on real till data")
    demo.set_defaults(command=_demo)

    up = commands.add_parser("up", parents=[project], help="start Airflow and its UI on 127.0.0.1")
    up.add_argument("--port", type=int, default=8080)
    up.set_defaults(command=_up)
    return parser


def _dataset(options: argparse.Namespace) -> "Dataset":
    from shelfcast.config.load import absolute, load_dataset, parse_assignment

    overrides = dict(map(parse_assignment, options.set))
    if options.store:
        overrides["store"] = absolute(options.store, Path.cwd())
    return load_dataset(options.dataset, overrides)


def _init(options: argparse.Namespace) -> None:
    from shelfcast.stages.init import init

    out, text = init(options.sales, options.out, options.sheet)
    print(f"{text}\nWrote {out}. Next: shelfcast check {shlex.quote(str(out))}")


def _check(options: argparse.Namespace) -> None:
    dataset = _dataset(options)
    from shelfcast.stages.check import check
    from shelfcast.summary import describe_check

    logging.getLogger("shelfcast.progress").setLevel(logging.WARNING)
    checked = check(dataset, options.cutoff)
    print(describe_check(dataset, checked), flush=True)
    if errors := checked.messages["errors"]:
        raise UserError("The data failed validation:" + "".join(f"\n  {error}" for error in errors))


def _run(options: argparse.Namespace) -> None:
    dataset = _dataset(options)
    from shelfcast.stages.pipeline import run_pipeline
    from shelfcast.store.publishing import open_run
    from shelfcast.summary import summarise

    run = run_pipeline(dataset, options.cutoff)
    print(summarise(open_run(run.store, run.folder)))


def _tune(options: argparse.Namespace) -> None:
    dataset = _dataset(options)
    from shelfcast.stages.pipeline import run_tuning
    from shelfcast.summary import describe_tuning

    run, results = run_tuning(dataset, options.cutoff)
    print(describe_tuning(dataset.name, run.cutoff, results))


def _export(options: argparse.Namespace) -> None:
    from shelfcast.export import export_table
    from shelfcast.periods import label_text, parse_cutoff
    from shelfcast.store import open_store
    from shelfcast.store.publishing import published

    dataset = _dataset(options)
    cutoff = label_text(parse_cutoff(options.cutoff), dataset.frequency) if options.cutoff else None
    run = published(open_store(dataset.store), dataset.name, cutoff)
    export_table(run.table(options.table), options.out)
    print(f"Wrote {options.table} for {run.manifest['cutoff']} to {options.out}")


def _demo(options: argparse.Namespace) -> int:
    from shelfcast.local.demo import run_demo
    from shelfcast.local.project import Project

    return run_demo(Project(options.project.absolute()))


def _up(options: argparse.Namespace) -> int:
    from shelfcast.local.project import Project
    from shelfcast.local.up import serve

    return serve(Project(options.project.absolute()), options.port)
