"""What each command does."""

import contextlib
import dataclasses
import gc
import logging
import shlex
import threading
from argparse import Namespace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shelfcast.core.errors import UserError
from shelfcast.core.memory import collection_paused
from shelfcast.core.tables import ALL_TABLES
from shelfcast.core.threads import configure_libraries

if TYPE_CHECKING:
    from shelfcast.core.config import Dataset
    from shelfcast.store import Store
    from shelfcast.store.publishing import Publication

_DOUBT = "# CHECK: "  # marks a guess that the user should check in a drafted dataset file


def init(options: Namespace) -> None:
    from shelfcast.data.draft.draft import Choices
    from shelfcast.workflows.init import init

    choices = Choices(**{one.name: getattr(options, one.name) for one in dataclasses.fields(Choices)})
    out, text = init(options.sales, options.out, options.sheet, choices)
    print(text)
    if doubts := text.count(_DOUBT):
        print(
            f"Unsure on {doubts} point{'s' * (doubts > 1)}, marked CHECK above. Edit the file, or remove it "
            "and settle them with flags: see shelfcast init --help."
        )
    print(f"Wrote {out}. Next: shelfcast check {shlex.quote(str(out))}")


def schema(options: Namespace) -> None:
    from shelfcast.core.config.schema import schema_text

    print(schema_text(), end="")


def check(options: Namespace) -> None:
    dataset = _dataset(options)
    from shelfcast.workflows.check import check
    from shelfcast.workflows.summary import describe_check

    logging.getLogger("shelfcast.progress").setLevel(logging.WARNING)
    checked = check(dataset, options.cutoff)
    unsettled = options.dataset.read_bytes().count(_DOUBT.encode())
    print(describe_check(dataset, checked, unsettled), flush=True)
    if errors := checked.messages["errors"]:
        raise UserError("The data failed validation:" + "".join(f"\n  {error}" for error in errors))


def run(options: Namespace) -> None:
    dataset = _dataset(options, {"gate.override": options.override_gate or None})
    from shelfcast.report.render import asset

    # Imports take most of a small run's time. They use one core, so the chart bundle is built meanwhile.
    threading.Thread(target=asset, args=["vega.js"]).start()
    with collection_paused():
        from shelfcast.store.publishing import open_run
        from shelfcast.workflows.command import run_pipeline
        from shelfcast.workflows.order import workflow
        from shelfcast.workflows.summary import summarise

        for stage in workflow(dataset, "runs"):
            import_module(stage.module)
        gc.freeze()
    finished = run_pipeline(dataset, options.cutoff)
    print(summarise(open_run(finished.store, finished.folder)))


def export(options: Namespace) -> None:
    import polars as pl

    from shelfcast.results.assembling import table_content
    from shelfcast.store.export import export_table

    found = _finished(options, ALL_TABLES[options.table].kind)
    if options.supplier is not None:
        _export_order(found, options.supplier, options.out)
        return
    export_table(table := table_content(found, options.table), options.out)
    rows = pl.scan_parquet(table).select(pl.len()).collect().item()
    empty = "" if rows else ". That table has no rows in this run."
    print(f"Wrote {options.table} for {found.manifest['cutoff']} to {options.out}{empty}")


def _export_order(run: "Publication", supplier: str, out: Path) -> None:
    from shelfcast.engine.files import as_parquet
    from shelfcast.store.export import export_table, write_out
    from shelfcast.store.purchase_order import purchase_order, supplier_lines
    from shelfcast.store.purchases import Purchases

    lines = supplier_lines(run, Purchases.of(run).to_send(supplier))
    if out.suffix.lower() == ".xlsx":
        reference = f"{run.manifest['dataset']}-{run.manifest['cutoff']}-{supplier}"
        write_out(out, purchase_order(reference, supplier, lines))
    else:
        export_table(as_parquet(lines), out)
    worth = f", worth {lines['value'].sum():,.2f}" if "value" in lines else ""
    print(f"Wrote the order from {supplier!r} to {out}: {lines.height:,} lines{worth}")


def report(options: Namespace) -> None:
    from shelfcast.report.render import render_report
    from shelfcast.results.reports import report_facts
    from shelfcast.store.export import write_out

    if options.out.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"The report is a web page. End the name {options.out} with .html.")
    found = _finished(options, "backtests" if options.backtest else "replays" if options.replay else "runs")
    write_out(options.out, render_report(report_facts(found)))
    print(f"Wrote the report for {found.manifest['cutoff']} to {options.out}")


def what_if(options: Namespace) -> None:
    dataset = _dataset(options)
    from shelfcast.core.config.load import absolute
    from shelfcast.stages.what_if import plan_like, what_if
    from shelfcast.workflows.summary import describe_what_if

    plan = plan_like(dataset, absolute(options.plan, Path.cwd()))
    print(describe_what_if(what_if(dataset, plan, _cutoff(options, dataset))))


def discount(options: Namespace) -> None:
    dataset, store = _stored(options)
    from shelfcast.artifacts.opening import run_of
    from shelfcast.stages.discount import Question, which_discount
    from shelfcast.store.publishing import published
    from shelfcast.workflows.summary import describe_discount

    items = dict[str, list[str]]()
    for text in options.items:
        name, equals, value = text.partition("=")
        if not equals:
            raise UserError(f"--items {text!r} names no key. Write KEY=VALUE, such as item=cola.")
        items.setdefault(name, []).append(value)
    stock = options.stock, options.stock_each, options.salvage
    question = Question(items, options.start, options.end, options.flags, *stock)
    run = run_of(published(store, dataset.name, _cutoff(options, dataset)))
    print(describe_discount(which_discount(run, question, store)))


def revise(options: Namespace) -> None:
    dataset = _dataset(options)
    from shelfcast.store.publishing import open_run
    from shelfcast.workflows.command import run_revision
    from shelfcast.workflows.summary import summarise

    finished = run_revision(dataset, _cutoff(options, dataset))
    print(summarise(open_run(finished.store, finished.folder)))


def backtest(options: Namespace) -> None:
    flags = {f"backtest.{name}": getattr(options, name) for name in ("models", "methods", "cutoffs")}
    dataset = _dataset(options, flags | {"history": options.history})
    from shelfcast.workflows.command import run_backtest
    from shelfcast.workflows.summary import describe_backtest

    print(describe_backtest(run_backtest(dataset, options.cutoff)))


def replay(options: Namespace) -> None:
    dataset = _dataset(options, {"replay.periods": options.periods})
    from shelfcast.workflows.command import run_replay
    from shelfcast.workflows.summary import describe_replay

    print(describe_replay(run_replay(dataset, options.cutoff)))


def tune(options: Namespace) -> None:
    dataset = _dataset(options)
    from shelfcast.workflows.command import run_tuning
    from shelfcast.workflows.summary import describe_tuning

    tuning, results = run_tuning(dataset, options.cutoff)
    print(describe_tuning(dataset.name, tuning.cutoff, results))


def runs(options: Namespace) -> None:
    from shelfcast.store.history import TRIALS, list_runs

    dataset, store = _stored(options)
    rows = [(one.cutoff, one.id, one.state) for one in list_runs(store, dataset.name)]
    for kind, word in TRIALS.items():
        rows += [(one.cutoff, one.id, f"{one.state} {word}") for one in list_runs(store, dataset.name, kind)]
    if not rows:
        print(f"There are no runs in {store.url(dataset.name)}.")
        return
    width = max(len(run_id) for _, run_id, _ in rows)
    for cutoff, run_id, state in [("cutoff", "run", "state"), *rows]:
        print(f"{cutoff:<{len(rows[0][0])}}  {run_id:<{width}}  {state}")


def promote(options: Namespace) -> None:
    from shelfcast.store.history import find_run
    from shelfcast.store.publishing import publish

    dataset, store = _to_publish_in(options)
    found = find_run(store, dataset.name, options.run)
    latest = "It is the latest." if publish(found, by_hand=True) else "A later cutoff remains the latest."
    print(f"Published run {options.run} for {found.manifest['cutoff']}. {latest}")


def rollback(options: Namespace) -> None:
    from shelfcast.store.publishing import roll_back, take_back_revision

    dataset, store = _to_publish_in(options)
    go_back = take_back_revision if options.revision else roll_back
    manifest = go_back(store, dataset.name, _cutoff(options, dataset)).manifest
    what = "The forecast is again" if options.revision else "The latest forecast is now"
    print(f"{what} that of {manifest['cutoff']}, from run {manifest['run_id']}.")


def prune(options: Namespace) -> None:
    from shelfcast.store.history import prune
    from shelfcast.store.pointers import restore

    if not 0 <= options.older_than < 100_000:
        raise UserError(
            f"--older-than {options.older_than:g} is not an age. Give a number of days, such as 30."
        )
    dataset, store = _stored(options)
    if not options.dry_run:
        with contextlib.suppress(UserError):  # the disk may be full
            restore(store, dataset.name)
    removed = prune(store, dataset.name, options.older_than, options.dry_run)
    for one in removed:
        print(f"{one.cutoff}  {one.id}  {one.state}")
    print(f"{'Would remove' if options.dry_run else 'Removed'} {len(removed)} runs. Issued ones always stay.")


def demo(options: Namespace) -> int:
    from shelfcast.local.demo import run_demo
    from shelfcast.local.project import Project

    return run_demo(Project(options.project.absolute()))


def up(options: Namespace) -> int:
    from shelfcast.local.project import Project
    from shelfcast.local.up import serve

    return serve(Project(options.project.absolute()), options.port)


def _dataset(options: Namespace, flags: dict[str, Any] | None = None) -> "Dataset":
    from shelfcast.core.config.load import absolute, load_dataset, parse_assignment

    overrides = dict(map(parse_assignment, options.set))
    overrides |= {key: value for key, value in (flags or {}).items() if value is not None}
    if options.store:
        overrides["store"] = absolute(options.store, Path.cwd())
    dataset = load_dataset(options.dataset, overrides)
    configure_libraries(dataset.compute.threads)
    return dataset


def _stored(options: Namespace) -> tuple["Dataset", "Store"]:
    from shelfcast.store import open_store
    from shelfcast.store.publishing import mend

    dataset = _dataset(options)
    store = open_store(dataset.store, dataset.s3_connection)
    with contextlib.suppress(UserError):  # this user may only read, or may have come to prune a full disk
        mend(store, dataset.name)
    return dataset, store


def _to_publish_in(options: Namespace) -> tuple["Dataset", "Store"]:
    from shelfcast.store.publishing import unprotected

    dataset, store = _stored(options)
    if text := unprotected(store, dataset.name):
        if (severity := dataset.validation.severity_of("unprotected_store")) == "error":
            raise UserError(text)
        logging.getLogger("shelfcast.progress").warning("%s: %s", severity, text)
    return dataset, store


def _cutoff(options: Namespace, dataset: "Dataset") -> str | None:
    from shelfcast.core.periods import label_text, parse_cutoff

    return label_text(parse_cutoff(options.cutoff), dataset.frequency) if options.cutoff else None


def _finished(options: Namespace, kind: str) -> "Publication":
    """The run to write to --out: that of --run, the published one, or the newest trial of that kind."""
    from shelfcast.store.history import find_run
    from shelfcast.store.publishing import issued, published
    from shelfcast.workflows.outputs import refuse_input

    dataset, store = _stored(options)
    refuse_input(options.out, dataset.sources, options.dataset)
    if options.run or kind != "runs":
        return find_run(store, dataset.name, options.run, kind, _cutoff(options, dataset))
    return (issued if options.issued else published)(store, dataset.name, _cutoff(options, dataset))
