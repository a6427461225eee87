"""Start a run: read the sources, settle the cutoff, and store the panel."""

import secrets
import time
from datetime import UTC, datetime

from shelfcast.config import Dataset, Source
from shelfcast.ingest.build import build_panel
from shelfcast.ingest.read import SUFFIXES, Sheet, read_sheet
from shelfcast.periods import parse_cutoff
from shelfcast.stages.run import Output, Run
from shelfcast.store import layout, open_store
from shelfcast.store.sources import fetch


def ingest(dataset: Dataset, cutoff: str | None = None, as_of: datetime | None = None) -> Run:
    """Every call starts a run of its own. `as_of` bounds the cutoff when none is given."""
    started, inputs = time.perf_counter(), {}
    # Ids sort by starting time, which decides between two runs for one cutoff.
    run_id = f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{secrets.token_hex(3)}"

    def sheets(*sources: Source | None) -> list[Sheet]:
        found = []
        for source in filter(None, sources):
            for name, content in fetch(source.path, SUFFIXES):
                inputs[name] = layout.checksum(content)
                found.append(read_sheet(name, content, source.rename))
        return found

    wanted, limit = parse_cutoff(cutoff) if cutoff else None, as_of and as_of.replace(tzinfo=None)
    data = build_panel(
        dataset, sheets(dataset.sales), sheets(*dataset.attributes), sheets(dataset.plan), wanted, limit
    )
    series, nodes, periods = data.series.height, len(data.panel.start), data.panel.length
    output = Output(
        f"{series:,} series in {nodes:,} nodes, {periods:,} {dataset.frequency} periods to {data.cutoff}",
        files={
            "settings": dataset.model_dump(mode="json"),
            "series": data.series,
            "panel": data.panel.to_frame(),
            "periods": data.periods,
            "findings": data.findings,
        },
        summary={"inputs": inputs, "series": series, "nodes": nodes, "periods": periods},
    )
    run = Run(dataset, data.cutoff, run_id, open_store(dataset.store))
    run.save("ingest", output, started)
    return run
