"""What monitoring and reporting store, and what the workflows other than a forecast do."""

from typing import Any, TypedDict

from shelfcast.engine.files import Folder, blob, document, frame


class Due(TypedDict):
    names: dict[str, str]  # what each of the forecast's keys is called today
    pieces: list[str]


class Earlier(TypedDict):
    last: str | None  # the folder of the run whose track record this one continues
    previous: str | None  # the folder of the run with which this forecast is compared
    other_periods: str | None  # the last cutoff whose periods were not today's
    due: dict[str, Due]  # by folder: the forecasts to score


class _Earlier(Folder[Earlier]):
    new = frame("new_{}", scratch=True)  # for each earlier forecast that is still to be scored
    planned = frame("planned_{}", scratch=True)
    launched = frame(scratch=True)


class _Scored(Folder[dict[str, list[str]]]):
    """For each earlier forecast that was scored, the summary lists the tables of sums that were stored."""

    sums = frame("{}", scratch=True)  # by forecast and kind


class Monitoring(TypedDict):
    drift: list[str]
    gate: list[str]  # the reasons to hold the run
    previous: str | None
    set_aside: list[str]


class _Monitor(Folder[Monitoring]):
    track_record = frame()
    override_record = frame()


class _Pieces(Folder[dict[str, int]]):
    """The summary counts the `nodes` that are forecast."""

    forecasts = frame()  # kept in a partitioned run, since later runs score it piece by piece
    piece = frame("{}", scratch=True)  # by table
    cards = frame("cards-{}")
    index = frame("nodes", scratch=True)
    paths = frame(scratch=True)  # its sample paths, summed into the shared nodes
    money = frame(scratch=True)  # its revenue and margin, summed into the shared nodes
    exceptions = document(scratch=True)
    tallies = frame(scratch=True)  # of the errors, for the verdict


class TableFolder(Folder[dict[str, Any]]):
    table = frame("{}")


class _Review(Folder[None]):
    about = document()
    nodes = frame()


class _Report(Folder[dict[str, list[str]]]):
    """The summary lists the `pieces` of a forecast."""

    facts = document()
    page = blob("report.html")


class ApprovalSummary(TypedDict):
    approved: bool
    by: str | None
    at: str


class Revision(TypedDict):
    revises: str
    inputs: dict[str, str]
    hindsight: bool


class _Revision(Folder[Revision]):
    page_overrides = frame()
    placed = frame()


class _Backtested(Folder[dict[str, dict[str, int]]]):
    """The summary counts each model's `fallbacks`."""

    tallies = frame()
    rmsse = frame()


class ReplayFolder(Folder[dict[str, Any]]):
    """A cutoff has the files and says their `source`. A policy has only its costs, in the summary."""

    forecasts = frame("{}")  # by partition
    about = document()


EARLIER = _Earlier("monitor/earlier")
SCORED = _Scored("monitor")  # with a subfolder for each piece
MONITOR = _Monitor("monitor")
PART_RESULTS = _Pieces("report")
PUBLISHED = TableFolder("tables")
REVIEW = _Review("review")
REPORT = _Report("report")
APPROVAL = Folder[ApprovalSummary]("approval")  # a person's decision on publishing
REVISION = _Revision("revision")  # only a revision has it
WHAT_IF = TableFolder("what_if")
DISCOUNT = TableFolder("discount")
TUNED = Folder[dict[str, Any]]("tune")  # with a subfolder for each job
BACKTESTED = _Backtested("backtest")  # with a subfolder for each cutoff
REPLAYED = ReplayFolder("replay")  # with a subfolder for each cutoff and each policy
COMPARISON = TableFolder("compare")  # of a backtest or a replay
