"""Read a small table in memory, and say what came of it."""

from functools import cached_property

import yaml

from shelfcast.core.config import Dataset
from shelfcast.data.prepare.build import build_whole
from shelfcast.data.prepare.drivers.doubts import report_doubts
from shelfcast.data.prepare.open_dataset import open_sources
from shelfcast.data.prepare.stream import Stream
from shelfcast.data.validate.reading import messages


class Read:
    """`content` is the sales, or files by name. `sales` and `rest` are settings."""

    def __init__(self, content, sales="", keys=("item",), frequency="daily", **rest):
        files = content if isinstance(content, dict) else {"sales": content}
        sales = {"path": "sales"} | (yaml.safe_load(f"{{{sales}}}") if isinstance(sales, str) else sales)
        settings = {"name": "shop", "frequency": frequency, "horizon": 2, "sales": sales}
        dataset = Dataset.model_validate(settings | {"hierarchy": {"product": list(keys)}} | rest)

        def fetch(source, _):
            chosen = (one for one in files.items() if one[0].startswith(source.path))
            return [(name, data.encode() if isinstance(data, str) else data) for name, data in chosen]

        sources = open_sources(Dataset.model_validate(dataset.model_dump(mode="json")), fetch)
        stream = Stream(sources)
        (built, _), self.files = build_whole(stream), stream.files()
        report_doubts(dataset, [built.doubts], sources.findings)
        series, found = self.files["series"], sources.findings.to_frame()
        self.files |= {"findings": found, "prices": built.prices}
        self.dates = [str(one)[:10] for one in self.files["periods"]["date"]][:-2]
        self.panel = built.bottom.to_frame()
        names = ["/".join(row) for row in series.select(keys).rows()]
        self.sales = dict(zip(names, self.panel["sales"].to_list(), strict=True))
        self.findings = dict(found.select("check", "count").group_by("check").sum().rows())
        for check in ("several_parents", "unclear_stores"):  # about the hierarchy, and not the file
            self.findings.pop(check, None)
        self._validation = dataset.validation

    @cached_property
    def said(self):
        found = messages(self.files["findings"], self._validation)
        return "\n".join(one for some in found.values() for one in some)
