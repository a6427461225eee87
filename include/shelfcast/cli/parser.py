"""The commands and their flags."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from shelfcast.cli import commands
from shelfcast.core.tables import ALL_TABLES

_UP_TO = "the last period to use (default: the last complete one)"
_WHICH = "which forecast (default: the latest)"


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(prog="shelfcast", description="Retail demand forecasts that add up.")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(command: Callable[[Namespace], int | None], purpose: str) -> ArgumentParser:
        one = subparsers.add_parser(command.__name__.replace("_", "-"), help=purpose, description=purpose)
        one.set_defaults(command=command)
        return one

    _on_sales(add(commands.init, "draft a dataset file from a sales file"))
    add(commands.schema, "print the JSON Schema of a dataset file, for editors")
    _on_dataset(add(commands.check, "read and validate the data, without training"), _UP_TO)

    run = _on_dataset(add(commands.run, "forecast and publish, without Airflow"), _UP_TO)
    run.add_argument(
        "--override-gate", action="store_true", help="publish even if the gate would hold it back"
    )

    export = _on_dataset(add(commands.export, "write a table to a file"), _WHICH)
    content = export.add_mutually_exclusive_group()
    content.add_argument(
        "--table",
        choices=ALL_TABLES,
        default="forecasts",
    )
    content.add_argument("--supplier", metavar="NAME", help="that supplier's order; as .xlsx it can be sent")
    _of_run(export)
    export.add_argument("--out", metavar="FILE", type=Path, required=True, help=".parquet, .csv or .xlsx")

    report = _on_dataset(add(commands.report, "write the report, as one HTML file"), _WHICH)
    of = report.add_mutually_exclusive_group()
    for name in ("backtest", "replay"):
        of.add_argument(f"--{name}", action="store_true", help=f"that of the newest {name}")
    _of_run(report)
    report.add_argument("--out", metavar="FILE.html", type=Path, required=True)

    what_if = _on_dataset(
        add(commands.what_if, "forecast again under another plan, without training"), _WHICH
    )
    what_if.add_argument(
        "--plan", metavar="FILE", required=True, help="the prices and promotions that differ"
    )

    _on_offer(_on_dataset(add(commands.discount, "find which depth of a discount pays"), _WHICH))
    _on_dataset(add(commands.revise, "republish with the page's overrides, without training"), _WHICH)

    backtest = _on_dataset(add(commands.backtest, "compare models and methods over past cutoffs"), _UP_TO)
    backtest.add_argument("--models", nargs="+", metavar="NAME", help="to score alone, beside the blend")
    backtest.add_argument("--methods", nargs="+", metavar="NAME", help="of reconciliation")
    backtest.add_argument("--cutoffs", type=int, metavar="N", help="how many (default: 4)")
    backtest.add_argument("--history", type=int, metavar="N", help="slide a window of N periods")

    replay = _on_dataset(add(commands.replay, "find what past periods' orders would have cost"), _UP_TO)
    replay.add_argument("--periods", type=int, metavar="N", help="how many (default: 13)")

    _on_dataset(add(commands.tune, "search model settings for later runs to use"), _UP_TO)
    _on_dataset(add(commands.runs, "list the stored runs"))

    promote = _on_dataset(add(commands.promote, "publish a run that was held back or replaced"))
    promote.add_argument("--run", metavar="ID", required=True)

    rollback = _on_dataset(
        add(commands.rollback, "make an earlier forecast the latest"), "default: the one before"
    )
    rollback.add_argument(
        "--revision", action="store_true", help="instead, undo the last revision of the cutoff or the latest"
    )

    prune = _on_dataset(add(commands.prune, "remove old runs that are not published"))
    prune.add_argument("--older-than", metavar="DAYS", type=float, default=30, help="default: 30")
    prune.add_argument("--dry-run", action="store_true", help="only list them")

    _in_project(add(commands.demo, "run the DAG in Airflow on real till data"))
    up = _in_project(add(commands.up, "start Airflow and its UI on 127.0.0.1"))
    up.add_argument("--port", type=int, default=8080)
    return parser


def _of_run(parser: ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--run", metavar="ID", help="a run that is not the published or newest one")
    which.add_argument(
        "--issued", action="store_true", help="the run that stood while the cutoff was the latest"
    )


def _on_offer(parser: ArgumentParser) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument(
        "--items", metavar="KEY=VALUE", help="by keys or attributes (default: all)", **several
    )
    parser.add_argument("--start", metavar="DATE", help="default: the horizon's first period")
    parser.add_argument("--end", metavar="DATE", help="default: its last")
    parser.add_argument("--flags", metavar="DRIVER", help="promotions that come with the discount", **several)
    stock = parser.add_mutually_exclusive_group()
    stock.add_argument("--stock", type=float, metavar="N", help="units in all that must go by the end")
    stock.add_argument("--stock-each", type=float, metavar="N", help="the same, for each series")
    parser.add_argument("--salvage", type=float, default=0, metavar="AMOUNT", help="of a unit left over")


def _on_sales(parser: ArgumentParser) -> None:
    parser.add_argument("sales", metavar="SALES", help="a file, a folder or a quoted glob")
    parser.add_argument("--out", metavar="FILE.yaml", type=Path, help="default: named after the sales, here")
    parser.add_argument("--sheet", metavar="NAME", help="the worksheet, if a workbook has several")
    stated = parser.add_argument_group("to settle what would be guessed")
    stated.add_argument("--date", nargs="+", metavar="COLUMN", help="one column, or parts such as Year Month")
    units = stated.add_mutually_exclusive_group()
    units.add_argument("--quantity", metavar="COLUMN", help="the units sold")
    units.add_argument("--count-lines", action="store_true", help="each line is one unit")
    units.add_argument("--item-columns", nargs="+", metavar="COLUMN", help="each holds one product's units")
    for role in ("product", "location"):
        stated.add_argument(
            f"--{role}", nargs="*", metavar="COLUMN", help="keys from coarse to fine, or none"
        )
    stated.add_argument("--price", metavar="COLUMN", help="of one unit")
    stated.add_argument("--revenue", metavar="COLUMN", help="of the row")
    stated.add_argument("--ignore", nargs="+", metavar="COLUMN", help="give these no role")
    stated.add_argument("--frequency", choices=("hourly", "daily", "weekly", "monthly", "quarterly"))
    stated.add_argument("--date-format", metavar="FORMAT", help="such as day_first, or a strptime pattern")
    stated.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")


def _on_dataset(parser: ArgumentParser, cutoff: str | None = None) -> ArgumentParser:
    parser.add_argument("dataset", metavar="DATASET.yaml", type=Path)
    if cutoff:
        parser.add_argument("--cutoff", metavar="DATE", help=cutoff)
    parser.add_argument("--store", metavar="URL", help="a folder or s3://bucket/prefix, in place of `store`")
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="override a setting: a dotted key, a YAML value",
    )
    return parser


def _in_project(parser: ArgumentParser) -> ArgumentParser:
    parser.add_argument(
        "--project",
        metavar="DIR",
        type=Path,
        default=Path(),
        help="holds include/datasets and .airflow (default: here)",
    )
    return parser
