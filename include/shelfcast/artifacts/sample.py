"""The sample that global models learn from in a partitioned run: whole series, drawn from every partition.

It is no larger than a partition. A series is drawn as often as training would pick its rows, and counts
by the inverse of that chance (Horvitz and Thompson), so the rows are distributed as in the whole panel.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from shelfcast.artifacts.folders.forecast import PART_SAMPLE, PART_STRUCTURE
from shelfcast.artifacts.partitions import only_partition, overview, partitions
from shelfcast.artifacts.series import (
    cluster_count,
    level_numbers,
    load_clusters,
    load_hierarchy,
    load_segments,
    panel_from,
)
from shelfcast.artifacts.structure import load_pooled_panel, one_offs_frame, structure_frame, structure_from
from shelfcast.core.arrays import Floats, Indices
from shelfcast.core.panel import CLUSTER, Feature, Group, OneOffs, Panel
from shelfcast.core.partitions import capacity
from shelfcast.engine.files import File
from shelfcast.engine.partition import Partition
from shelfcast.engine.run import Output, Run, once
from shelfcast.forecast.evaluate.windows import Window, weighted, window_of_own_demand
from shelfcast.forecast.features.sampling import draw_series
from shelfcast.forecast.segment.classify import DORMANT, Codes

_SIZE = 0.8  # the sample's size as a share of a partition's, so that it fits in one task's memory
_FEWEST_CELLS = 1_000_000  # nodes x periods, however little memory is allowed
_BOTTOM, _SHARED = 0.65, 0.1  # shares of the sample; the partitions' own aggregates get the rest


@dataclass(frozen=True)
class Sample:
    panel: Panel
    segments: Codes
    clusters: Feature
    level: Indices


def draw_sample(part: Partition) -> Output:
    panel, segments, clusters = load_pooled_panel(part), load_segments(part), load_clusters(part)
    assert panel.structure
    rows, represents = _draw(part, panel, min(panel.structure.one_offs))
    drawn = replace(panel, static={n: one for n, one in panel.static.items() if n != CLUSTER}).take(rows)
    assert drawn.structure
    files = {PART_SAMPLE.panel: drawn.to_frame(), PART_SAMPLE.structure: structure_frame(drawn.structure)}
    nodes = {"segments": segments[rows], "represents": represents, "level": level_numbers(part)[rows]}
    nodes |= {"cluster": clusters.values[rows], "earlier": np.asarray(clusters.earlier)[rows]}
    for number, group in enumerate(drawn.groups.values()):
        used = np.unique(group.index.clip(0))
        nodes[f"group_{number}"] = np.where(group.index < 0, -1, np.searchsorted(used, group.index))
        files[PART_SAMPLE.group.of(number)] = _group_frame(group, used)
    one_offs = {}
    for origin, found in panel.structure.one_offs.items():
        own = np.isin(found.node, rows)
        one_offs[origin] = OneOffs(
            np.searchsorted(rows, found.node[own]), found.period[own], found.usual[own]
        )
    files |= {PART_SAMPLE.nodes: pl.DataFrame(nodes), PART_SAMPLE.one_offs: one_offs_frame(one_offs)}
    return Output(
        files=files,
        summary={"nodes": len(rows), "groups": list(drawn.groups)},
    )


def _draw(part: Partition, panel: Panel, first: int) -> tuple[np.ndarray, Floats]:
    """Draw the partition's part of the sample, which is proportional to its number of series.

    Returns the rows and their inverse-probability weights. Only the `first` periods' sales decide the draw.
    """
    run, bottom, length = part.run, load_hierarchy(part).bottom, panel.length
    size = max(_SIZE * capacity(run.dataset, length), _FEWEST_CELLS / length)
    share = len(panel.start[bottom]) / overview(run)["series"]
    quotas = [(slice(None), _SHARED)]
    if not part.is_shared:
        quotas = [(slice(0, bottom.start), share * (1 - _BOTTOM - _SHARED)), (bottom, share * _BOTTOM)]
    live, nodes, found = load_segments(part) != DORMANT, np.arange(len(panel.start)), []
    for stratum, quota in quotas:
        rows, represents = draw_series(
            panel.take(stratum), live[stratum], first, quota * size, run.dataset.seed
        )
        found.append((nodes[stratum][rows], represents))
    return np.concatenate([rows for rows, _ in found]), np.concatenate([one for _, one in found])


def _group_frame(group: Group, used: np.ndarray) -> pl.DataFrame:
    columns = {"demand": group.demand, "members": group.members}
    for name, (total, count) in group.drivers.items():
        columns |= {f"total:{name}": total, f"count:{name}": count}
    frame = pl.DataFrame({name: values[used].astype(np.float32) for name, values in columns.items()})
    return (
        frame.hstack(structure_frame(group.structure.cut(used, group.demand.shape[1])))
        if group.structure
        else frame
    )


@once
def load_sample(run: Run) -> Sample:
    """Join the partitions' draws. In a run of one partition, the sample is the whole panel."""
    if not run.partitioned:
        part = only_partition(run)
        return Sample(load_pooled_panel(part), load_segments(part), load_clusters(part), level_numbers(part))
    parts = list(partitions(run))

    def pieces(file: File[pl.DataFrame]) -> list[pl.DataFrame]:
        return [part.read(file) for part in parts]

    nodes, origins, groups = pieces(PART_SAMPLE.nodes), parts[0].summary(PART_STRUCTURE), {}
    for number, name in enumerate(parts[0].summary(PART_SAMPLE)["groups"]):
        frames = pieces(PART_SAMPLE.group.of(number))
        index = _renumbered([one[f"group_{number}"] for one in nodes], frames).to_numpy()
        groups[name] = _group_from(pl.concat(frames), index, origins["origins"])
    found = pieces(PART_SAMPLE.one_offs)
    one_offs = pl.concat(found).with_columns(_renumbered([one["node"] for one in found], nodes))
    structure = structure_from(
        pl.concat(pieces(PART_SAMPLE.structure)), one_offs, origins["origins"], origins["fitted"]
    )
    panel, table = panel_from(run, pl.concat(pieces(PART_SAMPLE.panel))), pl.concat(nodes)
    count = cluster_count(run)
    clusters = Feature(table["cluster"].to_numpy(), True, table["earlier"].to_numpy(), count)
    panel = replace(
        panel,
        static=panel.static | ({CLUSTER: clusters} if count else {}),
        groups=groups,
        structure=structure,
        represents=table["represents"].to_numpy(),
    )
    return Sample(panel, table["segments"].to_numpy(), clusters, table["level"].to_numpy())


def sample_window(sample: Sample, origin: int) -> Window:
    """A window for tuning on the sample. Each node also carries the weight of those that it represents."""
    window = window_of_own_demand(sample.panel, sample.segments[:, origin - 1], origin)
    window = replace(window, weight=window.weight * np.asarray(sample.panel.represents))
    return weighted(window, sample.level, np.bincount(sample.level, window.weight))


def _renumbered(numbers: list[pl.Series], frames: list[pl.DataFrame]) -> pl.Series:
    """Turn row numbers within each of the `frames` into those of their concatenation. -1 stays -1."""
    firsts = np.cumsum([0, *(frame.height for frame in frames[:-1])]).tolist()
    return pl.concat(
        one + (one >= 0).cast(pl.Int64) * first for one, first in zip(numbers, firsts, strict=True)
    )


def _group_from(frame: pl.DataFrame, index: np.ndarray, origins: list[int]) -> Group:
    names = [name.removeprefix("total:") for name in frame.columns if name.startswith("total:")]
    drivers = {name: (frame[f"total:{name}"].to_numpy(), frame[f"count:{name}"].to_numpy()) for name in names}
    structure = structure_from(frame, pl.DataFrame(), origins, ()) if "mean" in frame.columns else None
    return Group(index, frame["demand"].to_numpy(), frame["members"].to_numpy(), drivers, structure)
