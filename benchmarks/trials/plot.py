"""Draw each dataset's total at its worst cutoff, and the series that add most to its error."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trials.case import WORST


def draw(trial: pl.DataFrame, baseline: pl.DataFrame | None, file: Path) -> None:
    drawn, node = trial.drop_nulls("history"), ["dataset", "cutoff", "node"]
    if baseline is not None:
        drawn = drawn.join(baseline.select(*node, before="mean"), node, "left", maintain_order="left")
    datasets = drawn.partition_by("dataset")
    figure = Figure((4.5 * (WORST + 1), 2.8 * len(datasets)), layout="constrained")
    for row, own in zip(figure.subplots(len(datasets), WORST + 1, squeeze=False), datasets, strict=True):
        own = own.sort("loss", descending=True)
        nodes = [own.filter(row=0).row(0, named=True), *own.filter(pl.col("row") > 0).head(WORST).to_dicts()]
        for axes, one in zip(row, nodes, strict=False):
            _draw_node(axes, one)
        for axes in row[len(nodes) :]:
            axes.set_axis_off()
    figure.axes[0].legend(fontsize="small")
    file.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(file)


def _draw_node(axes: Axes, node: dict[str, Any]) -> None:
    steps = np.arange(len(node["mean"])) + 1
    axes.plot(np.arange(-len(node["history"]), 0) + 1, node["history"], color="0.5", lw=1, label="history")
    axes.fill_between(steps, node["low"], node["high"], color="C0", alpha=0.2, label="90% range")
    axes.plot(steps, node["mean"], ".-", color="C0", ms=3, label="forecast")
    if len(node.get("before") or ()) == len(steps):
        axes.plot(steps, node["before"], ".--", color="C1", ms=3, label="baseline")
    axes.plot(steps, node["actual"], "k.", label="sold")
    title = f"{node['dataset']} at {node['cutoff']}\n{node['node'][-50:]}"
    axes.set_title(title, fontsize="small", parse_math=False)
    axes.set_ylim(bottom=0)
