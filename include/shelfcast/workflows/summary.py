"""The few lines a person reads when a run or a check has finished."""

from typing import TYPE_CHECKING, Any

import polars as pl

from shelfcast.core.checks.policy import SETTING_ASIDE
from shelfcast.core.config import Dataset
from shelfcast.forecast.evaluate.scores import whole_levels
from shelfcast.report.alerts import ALERTS
from shelfcast.report.outside import outside_facts
from shelfcast.report.payoff import CAUSES
from shelfcast.store import layout
from shelfcast.store.publishing import Publication, is_published, published

if TYPE_CHECKING:
    from shelfcast.workflows.check import Checked


def describe_result(run: Publication) -> str:
    """What the forecast is, without where it is stored."""
    return _layout(f"Forecast of {_span(run)}", _findings(run))


def _span(run: Publication) -> str:
    settings = run.manifest["settings"]
    periods = f"{settings['horizon']} {settings['frequency']} periods"
    return f"{settings['name']}: {periods} after {run.manifest['cutoff']}"


def _findings(run: Publication) -> dict[str, str]:
    manifest, stages = run.manifest, run.manifest["stages"]
    settings, clusters = manifest["settings"], stages["cluster"]
    classes = _counts(stages["classify"]["counts"])
    rows = {
        "Series": f"{stages['ingest']['series']:,}: {classes}",
        "Clusters": (
            f"{len(clusters['clusters'])}, of {' + '.join(map(str, clusters['clusters']))} stores "
            f"(silhouette {clusters['silhouette']:.2f})"
            if clusters["clusters"]
            else f"none, because {clusters['skipped']}"
        ),
        "Reconciled": stages["reconcile"]["reason"],
        "Accuracy": _accuracy(run),
    }
    if notes := stages["evaluate"].get("outside"):
        compared = outside_facts(notes, run.frame("comparison"))
        rows["Compared"] = "\n".join(f"{one['verdict']}\n{one['basis']}".strip() for one in compared)
    if set_aside := [text for one in SETTING_ASIDE for text in stages.get(one, {}).get("set_aside", [])]:
        rows = {"Set aside": "\n".join(set_aside)} | rows
    if temporal := stages.get("temporal"):
        rows["Reconciled"] += f"\nover time: {temporal['reason']}"
    if narrowed := settings["perimeter"] and stages["narrow"]:
        rows["Perimeter"] = f"{narrowed['series']:,} series of {narrowed['stores']:,} stores"
    if any((assortment := stages.get("assortment", {})).values()):
        rows["Assortment"] = f"{assortment['new']:,} new series, {assortment['ended']:,} ended"
    if overrides := stages.get("overrides"):
        rows["Overrides"] = (
            f"{overrides['overrides']:,}, adding {overrides['final'] - overrides['model']:+,.0f} units"
        )
    if orders := stages.get("orders"):
        rows["Orders"] = _orders(orders)
    if failed := stages["train"]["failed"]:
        rows["Failed"] = "\n".join(failed)
    if fallbacks := stages["train"]["fallbacks"]:
        rows["Fallbacks"] = "\n".join(f"{count:,} x {reason}" for reason, count in fallbacks.items())
    if drift := stages["monitor"]["drift"]:
        rows["Drift"] = "\n".join(drift)
    if warnings := stages["validate"]["warnings"]:
        rows["Warnings"] = f"{len(warnings)} about the data, listed above and in the manifest"
    return rows


def summarise(run: Publication) -> str:
    manifest, rows = run.manifest, _findings(run)
    stable = layout.stable_table(manifest["dataset"], "forecasts", manifest["cutoff"])
    rows["Forecasts"] = run.store.url(stable) if is_published(run) else run.table_url("forecasts")
    rows["Report"] = run.store.url(f"{run.folder}/{layout.REPORT}")
    title = f"{'Published' if is_published(run) else 'Stored'} {_span(run)}"
    if manifest.get("hindsight"):
        rows["Hindsight"] = "This cutoff has passed, so nothing is ordered from today's stock."
    if not is_published(run):
        rows["Not issued"] = (
            f"The forecast that was issued for this cutoff stands. Read this one with `shelfcast export "
            f"DATASET.yaml --run {manifest['run_id']}`, or put it in its place with `shelfcast promote`."
        )
    elif (latest := published(run.store, manifest["dataset"]).manifest["cutoff"]) > manifest["cutoff"]:
        rows["Not latest"] = (
            f"`export` and the page still give the forecast after {latest}. To put this one in its place, "
            f"use `shelfcast rollback DATASET.yaml --cutoff {manifest['cutoff']}`."
        )
    return _layout(title, rows)


def _orders(orders: dict[str, Any]) -> str:
    worth = f", worth {orders['value']:,.2f}" if orders["value"] else ""
    lines = [f"{orders['units']:,.0f} units of {orders['series']:,} series{worth}"]
    if orders["from_warehouse"]:
        lines.append(f"{orders['from_warehouse']:,.0f} units from the warehouse to the stores")
    return "\n".join(lines + [f"{ALERTS[name][0]}: {count:,}" for name, count in orders["alerts"].items()])


def describe_tuning(name: str, cutoff: str, results: dict[str, dict[str, Any] | None]) -> str:
    width = max(map(len, results))
    lines = [f"Tuned {name}. Runs with a cutoff from {cutoff} on use these settings."]
    for job, result in results.items():
        outcome = "not tuned: too little to train on or to score"
        if result:
            settings = (
                f"{k}={v:.3g}" if isinstance(v, float) else f"{k}={v}" for k, v in result["settings"].items()
            )
            scores = f"WRMSSE {result['untuned_wrmsse']:.3f} to {result['wrmsse']:.3f}"
            outcome = f"{scores}  {' '.join(settings) or 'the defaults were best'}"
        lines.append(f"  {job:<{width}}  {outcome}")
    return "\n".join(lines)


def describe_check(dataset: Dataset, checked: "Checked", unsettled: int) -> str:
    """`unsettled` counts the dataset file's lines that are still marked as doubtful."""
    width = max(map(len, checked.levels))
    rows = {
        "Periods": f"{checked.periods:,} {dataset.frequency}, from {checked.first} to {checked.cutoff}",
        "Units": _units(checked.units),
        "Series": "\n".join(f"{level:<{width}}  {count:>9,}" for level, count in checked.levels.items()),
        "Largest": _largest(checked.largest),
        "Classes": _counts(checked.classes),
        "Doubts": "\n".join(checked.doubts),
        "Unsettled": f"lines still marked CHECK: {unsettled}. Remove each once you have settled it."
        * bool(unsettled),
        "Notes": "\n".join(checked.messages["notes"]),
        "Warnings": "\n".join(checked.messages["warnings"]),
    }
    verdict = "can be forecast, but may be misread" if checked.doubts else "is ready to forecast"
    verdict = "has errors" if checked.messages["errors"] else verdict
    return _layout(f"{dataset.name} {verdict}", {label: text for label, text in rows.items() if text})


def _units(units: float) -> str:
    return f"{units:,.2f}".removesuffix(".00")


def _largest(series: list[tuple[list[str], float]]) -> str:
    """The names are quoted, so that none can fake a line of output or steer the terminal."""
    rows = [(" / ".join(repr(key[:40]) for key in keys), _units(units)) for keys, units in series]
    names, totals = (max((len(row[n]) for row in rows), default=0) for n in (0, 1))
    return "\n".join(f"{name:<{names}}  {units:>{totals}}" for name, units in rows)


def _counts(classes: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {kind.replace('_', '-')}" for kind, count in classes.items() if count)


def _layout(title: str, rows: dict[str, str]) -> str:
    indent = "\n" + " " * 14
    lines = (f"  {label:<12}{indent.join(text.splitlines())}" for label, text in rows.items())
    return "\n".join([title, *lines])


def describe_backtest(backtest: Publication) -> str:
    return "\n".join(
        [*backtest_lines(backtest), f"Report: {backtest.store.url(f'{backtest.folder}/{layout.REPORT}')}"]
    )


def backtest_lines(backtest: Publication) -> list[str]:
    found, name = backtest.manifest["stages"]["compare"], backtest.manifest["dataset"]
    scores = whole_levels(backtest.frame("backtest")).filter(pl.col("level").is_null(), metric="wrmsse")
    table = backtest.frame("ranks").join(scores, ["model", "method"]).sort("value", "model", "method")
    lines = [
        f"Backtest of {name} at {', '.join(found['cutoffs'])}",
        f"  {'model':<15}{'method':<20}{'WRMSSE':>7}{'gain':>7}{'rank':>7}",
    ]
    for row in table.drop_nulls("value").iter_rows(named=True):
        gain = f"{1 - row['value'] / row['seasonal_naive']:.0%}" if row["seasonal_naive"] else ""
        rank = f"{row['mean_rank']:>7.2f}{' *' * row['tied_with_best']}" if row["mean_rank"] else ""
        lines.append(f"  {row['model']:<15}{row['method']:<20}{row['value']:>7.3f}{gain:>7}{rank}")
    lines += ["The gain is over seasonal naive.", *found["failed"]]
    if test := found["friedman"]:
        lines.append(
            f"Ranks are by RMSSE over {test['series']:,} nodes (Friedman p = {test['p_value']:.2g}). "
            "* marks those that the Nemenyi test cannot tell from the best."
        )
    return lines


def describe_replay(replay: Publication) -> str:
    manifest, found = replay.manifest, replay.manifest["stages"]["compare"]
    lines = [
        f"Replay of {manifest['dataset']}: {found['periods']} periods up to {manifest['cutoff']}, from "
        f"{found['forecasts']} forecasts, {found['published']} of them as published",
        f"  {'policy':<20}{'cost':>14}{'service':>9}{'fill rate':>11}{'stock':>12}{'waste':>12}",
    ]
    for row in replay.frame("replay").fill_null(strategy="one").iter_rows(named=True):
        name = (
            f"service level {100 * row['target']:g}%" if row["policy"] == "service_level" else row["policy"]
        )
        figures = "{cost:>14,.2f}{service_level:>9.1%}{fill_rate:>11.1%}{stock:>12,.0f}{waste:>12,.0f}"
        lines.append(f"  {name:<20}{figures.format(**row)}")
    lines.append("Service is the share of cycles without a stock-out, and stock is what a delivery finds.")
    return "\n".join([*lines, f"Report: {replay.store.url(f'{replay.folder}/{layout.REPORT}')}"])


def describe_what_if(what_if: Publication) -> str:
    manifest = what_if.manifest
    found = manifest["stages"]["what_if"]
    total, width = found["levels"][0], max(len(one["level"]) for one in found["levels"])
    share = f" ({total['uplift'] / total['published_mean']:+.1%})" if total["published_mean"] else ""
    lines = [
        f"What if, for {manifest['dataset']} after {manifest['cutoff']}: {total['mean']:,.1f} units against "
        f"{total['published_mean']:,.1f} published{share}",
        f"  {'level':<{width}}{'gained':>12}{'lost':>12}{'nodes up':>10}{'down':>8}",
        *(
            "  {level:<{0}}{gained:>12,.1f}{lost:>12,.1f}{nodes_up:>10,}{nodes_down:>8,}".format(width, **one)
            for one in found["levels"]
        ),
        *_columns(
            ["change in", *CAUSES.values(), "net", "90% range"],
            [
                [
                    one["measure"],
                    *(f"{one[name]:+z,.2f}" for name in (*CAUSES, "net")),
                    _range(one["low"], one["high"]),
                ]
                for one in found["payoff"]
                if one["net"] is not None
            ],
        ),
        *filter(None, [found["verdict"]]),
    ]
    return "\n".join(
        [*lines, "For every node, use `shelfcast export --table what_if`. It is in `shelfcast report` too."]
    )


def describe_discount(answer: Publication) -> str:
    manifest, curve = answer.manifest, answer.frame("discounts")
    found, best = manifest["stages"]["discount"], curve.filter("best").row(0, named=True)
    shown = [one for one in ("mean", "revenue", "margin", "left_over", "earnings") if curve[one].count()]
    by, names = found["by"], {"mean": "units", "left_over": "left over"}
    gain = "uplift" if by == "mean" else f"{by}_uplift"
    rows = [
        [
            f"{one['depth']:.0%}",
            *(f"{one[name]:z,.2f}" for name in shown),
            f"{one[gain]:+z,.2f}",
            _range(one[f"{gain}_low"], one[f"{gain}_high"]),
        ]
        for one in curve.iter_rows(named=True)
    ]
    measure = names.get(by, by)
    verdict = f"No discount adds to the {measure}."
    if best["depth"]:
        verdict = f"The best discount is {best['depth']:.0%}: it adds {best[gain]:,.2f} to the {measure}."
        verdict += " That is not sure: the 90% range includes zero." * (best[f"{gain}_low"] < 0)
        verdict += " There is no evidence for a deeper one." * (best["depth"] == curve["depth"][-1])
    if by == "earnings":
        verdict += f" Expect {best['left_over']:z,.1f} units to be left over."
    elif by != "margin":
        verdict += " To see whether it pays, give every series a price and a `cost`."
    return "\n".join(
        [
            f"Discounts on {found['series']:,} series in {found['periods']:,} of the periods after "
            f"{manifest['cutoff']}, with the totals of their category",
            *_columns(
                ["depth", *(names.get(one, one) for one in shown), f"{measure} gained", "90% range"], rows
            ),
            verdict,
            "For the whole curve, use `shelfcast export --table discounts`.",
        ]
    )


def _range(low: float, high: float) -> str:
    return f"{low:+z,.2f} to {high:+z,.2f}"


def _columns(header: list[str], rows: list[list[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    return [
        "  ".join(["", name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in (header, *rows)
    ]


def _accuracy(run: Publication) -> str:
    scores = whole_levels(run.frame("metrics")).filter(metric="wrmsse").drop_nulls("value")
    if scores.is_empty():
        return "not measured: that takes two backtest windows with sales"
    shown = scores.select(pl.col("level").fill_null("all levels"), "value", "seasonal_naive").rows()
    shown = list(dict.fromkeys([*shown[:2], shown[-1]]))
    width = max(len(level) for level, _, _ in shown)
    lines = (
        f"{level:<{width}}  {ours:.3f}  against seasonal naive {naive:.3f}" for level, ours, naive in shown
    )
    windows = run.manifest["stages"]["evaluate"]["windows"]
    return "\n".join([f"WRMSSE, lower is better; backtest windows: {windows}", *lines])
