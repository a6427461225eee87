"""What ingestion, validation, classification and clustering store."""

from typing import Any, NotRequired, TypedDict

from shelfcast.engine.files import Folder, arrays, blob, document, frame
from shelfcast.engine.run import START, Start

INGESTION, NARROWING = "ingest", "narrow"  # the stages that divide the series into partitions


class IngestSummary(Start):
    layout: int
    fingerprint: str  # a checksum of all that decides the forecasts, by which earlier work is found
    series: int
    nodes: int
    periods: int
    partitions: int
    labelled_by_end: bool  # whether a period's date is its last day
    periods_behind: int | None  # how many periods a scheduled run's sales lack
    unprotected_store: str | None
    hindsight: NotRequired[bool]  # made after the fact; only in a run that may be published


class _Ingest(Folder[IngestSummary]):
    settings = document()
    series = frame()  # the keys and attributes of all series
    periods = frame()  # the dates of the history and the horizon
    homes = frame()  # which values of the `split` keys each partition holds
    rows = frame()  # of the sales, for the user's own expectations
    stated = frame()  # each series' keys and `_elasticity`; only with the setting `elasticities`
    # How the sources were read, so that a what-if's plan is read alike
    reading = document()
    numbering = frame()
    # The planners' and the buyers' files
    assortment = frame()
    overrides = frame()
    page_overrides = frame()
    corrections = frame()  # the page's notes on whether past sales were real demand
    placed = frame()  # the lines of the page's orders that are on their way
    terms = frame()
    lots = frame()
    incoming = frame()
    warehouse_terms = frame()
    warehouse_lots = frame()
    warehouse_incoming = frame()
    # The outside forecasts
    outside = document("outside_{}")  # by source: its `keys`, and the `problem` if it cannot be compared
    outside_means = frame("outside_{}", scratch=True)  # by source and partition
    # For the later phases of ingestion
    findings = frame(scratch=True)
    faults = frame(scratch=True)
    spilled = document(scratch=True)
    roster = frame("roster_{}", scratch=True)  # by partition
    readings = arrays("readings_{}")  # by driver
    cells = arrays()


class _Spill(Folder[None]):
    rows = arrays("{}")  # by kind of row and partition


class _Sums(Folder[None]):
    sums = arrays()
    evidence = arrays("evidence_{}")  # by driver
    totals = frame("totals_{}", scratch=True)  # by level that is watched for faults


class _Treatments(Folder[None]):
    treatment = arrays("treatment_{}")  # by driver
    faults = frame(scratch=True)


class Contents(TypedDict):
    """What a partition holds."""

    series: int
    nodes: int
    closed: list[int]  # the periods in which nothing was on sale
    labels: dict[str, int]  # how many each categorical attribute has
    grouped_by: list[str]  # the attributes by which global models sum related series


class Overview(Contents):
    """What all partitions hold together."""

    partitions: list[str]


class NodeFolder(Folder[Contents]):
    series = frame()
    nodes = frame()
    ancestors = frame()  # each series' node in every level
    panel = frame()
    prices = frame()  # only as ingested
    cells = frame()  # the combinations of the shared levels' keys
    sums = frame(scratch=True)  # the sales, summed for each row of `cells`
    periods = frame(scratch=True)
    doubts = document(scratch=True)


class _Ingested(Folder[Overview]):
    findings = frame()
    faults = frame()
    periods = frame()
    unplanned = document()  # by driver, the steps that have no plan; absent if all have one


class Judgement(TypedDict):
    errors: list[str]
    warnings: list[str]
    notes: list[str]
    set_aside: list[str]


class _Validation(Folder[Judgement]):
    results = document()
    page = blob("data_docs.html")


class Counts(TypedDict):
    counts: dict[str, int]  # of series, by class or status


class ClassFolder(Folder[Counts]):
    """A partition has the first four files, and the whole run the last two."""

    classes = frame()
    segments = frame()  # nodes x periods
    shared_live = frame("live", scratch=True)  # how many live series it adds to each shared node
    live = frame()  # the number of live nodes in each period
    points = frame()  # a sample of series for the report's chart


class _StoreSums(Folder[dict[str, list[bool]]]):
    stores = frame()


class ClusterSummary(TypedDict):
    clusters: list[int]  # their numbers of stores
    skipped: NotRequired[str]  # why there are none
    silhouette: NotRequired[float]
    silhouette_by_k: NotRequired[Any]
    agreement: NotRequired[Any]


class _Clusters(Folder[ClusterSummary]):
    clusters = frame()
    first_clusters = frame()  # as of the first backtest origin
    centroids = frame()
    volumes = frame()


INGEST = _Ingest(START.path)
SPILL = _Spill("ingest/spill")  # with a subfolder for each time that the buffer was full
PART_SUMS = _Sums("ingest/sums")
TREATMENTS = _Treatments("ingest/drivers")
PART_NODES = NodeFolder(INGESTION)
INGESTED = _Ingested("ingest/all")
VALIDATION = _Validation("validate")
CLASSIFIED = ClassFolder("classify")
PART_STORES = _StoreSums("cluster")
CLUSTERS = _Clusters("cluster")
PART_NARROWED = NodeFolder(NARROWING)
NARROWED = Folder[Overview](NARROWING)
NARROWED_CLASSES = ClassFolder("narrow/classes")
