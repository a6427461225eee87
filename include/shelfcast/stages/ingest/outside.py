"""Read the outside forecasts for the backtest windows whose accuracy is reported."""

from shelfcast.artifacts.outside import outside_files
from shelfcast.core.partitions import Split
from shelfcast.data.prepare.outside.reader import OutsideReader
from shelfcast.data.prepare.rows import Values
from shelfcast.data.prepare.stream import Stream
from shelfcast.engine.run import Files
from shelfcast.forecast.evaluate.windows import backtest_windows


def read_outside(stream: Stream, split: Split) -> Files:
    sources, first, files = stream.sources, stream.layout.first, Files()
    dataset, values = sources.dataset, Values(sources.dataset, {}, sources.findings)
    origins = [first + one for one in backtest_windows(dataset, stream.layout.length - first)[1:-1]]
    for number, source in enumerate(dataset.outside_forecasts):
        reader = OutsideReader(source, sources.tables.outside[number], stream.named, sources.timeline, values)
        files |= outside_files(number, reader.read(origins), split)
    return files
