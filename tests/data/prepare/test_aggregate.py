import io

import numpy as np
import polars as pl

from shelfcast.core.hierarchy import grouping_matrix
from shelfcast.core.panel import Feature
from shelfcast.data.prepare.aggregate import Members
from shelfcast.engine.files import as_parquet
from tests.shop import make_panel


def stored(members):
    frame = pl.read_parquet(io.BytesIO(as_parquet(members.to_frame())))
    return Members.from_frame(frame, "weekly", members.panel.dates)


def test_a_total_has_the_label_of_most_of_its_series_and_not_of_most_of_its_partitions():
    # Three partitions of five equal series. At first, label 1 wins two of them, but has only 6 of the 15.
    labels = np.zeros((15, 10), np.float32)
    labels[[0, 1, 2, 5, 6, 7], :5] = 1
    labels[[0, 1, 5, 6, 7, 8, 9, 4], 5:] = 2
    labels[10:, 9] = np.nan
    panel = make_panel(np.ones((15, 6)), known={"event": Feature(labels, categorical=True)})

    def total(members):
        return members.summed(grouping_matrix(np.zeros(len(members.panel.start), int)))

    parts = [stored(total(Members.of(panel.take(slice(n, n + 5))).with_votes())) for n in (0, 5, 10)]
    for members in (Members.of(panel), Members.joined(parts)):
        assert total(members).panel.known["event"].values.tolist() == [5 * [0] + 5 * [2]]
