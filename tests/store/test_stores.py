"""One suite for the folder and for a real S3 server."""

import io
import json
import random
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
import urllib3
from botocore.awsrequest import AWSResponse

from shelfcast.core.errors import Unavailable, UserError
from shelfcast.store import Conflict, layout, open_store, publishing


@pytest.fixture(params=["folder", "s3"])
def store(request, tmp_path):
    return open_store(request.getfixturevalue("s3_url") if request.param == "s3" else str(tmp_path / "a [b]"))


def finished_run(store, cutoff, run_id):
    folder, content = layout.run_folder("shop", cutoff, run_id), f"{cutoff} {run_id}".encode()
    manifest = {
        "format_version": 1,
        "dataset": "shop",
        "cutoff": cutoff,
        "run_id": run_id,
        "tables": {"forecasts": "f"},
        "files": {"f": layout.checksum(content)},
    }
    store.write(f"{folder}/f", content)
    store.write(layout.manifest(folder), layout.encode(manifest))
    return publishing.open_run(store, folder)


def race(work, arguments):
    start = Barrier(len(arguments))
    with ThreadPoolExecutor(len(arguments)) as pool:
        return list(pool.map(lambda argument: (start.wait(), work(argument))[1], arguments))


def test_objects_are_written_read_and_listed(store):
    for key in ("a/x", "a/b/ü y", "ab/z"):
        store.write(key, key.encode())
    assert store.keys("a") == ["a/b/ü y", "a/x"]
    assert (store.read("a/x"), store.read("a/none")) == (b"a/x", None)


@pytest.mark.parametrize("exists", [False, True])
def test_one_of_several_conditional_writers_wins(store, exists):
    if exists:
        store.write("pointer", b"old")
    version = store.read_versioned("pointer")[1] if exists else None

    def attempt(content):
        try:
            store.write_if("pointer", content, version)
        except Conflict:
            return None
        return content

    winners = list(filter(None, race(attempt, [str(n).encode() for n in range(8)])))
    assert winners == [store.read("pointer")]


def test_latest_never_moves_to_an_earlier_cutoff(store):
    assert publishing.publish(finished_run(store, "2024-02-05", "1"))
    assert not publishing.publish(finished_run(store, "2024-01-29", "2"))
    assert publishing.published(store, "shop").table("forecasts") == b"2024-02-05 1"
    assert publishing.published(store, "shop", "2024-01-29").table("forecasts") == b"2024-01-29 2"


def test_racing_runs_leave_one_object_per_cutoff_that_matches_its_pointer(store):
    race(publishing.publish, [finished_run(store, "2024-02-05", str(n)) for n in range(6)])
    (key,) = store.keys("shop/tables")
    assert key == "shop/tables/forecasts/cutoff=2024-02-05/forecasts.parquet"
    assert store.read(key) == publishing.published(store, "shop").table("forecasts") == b"2024-02-05 5"


def test_an_altered_table_is_found_by_its_checksum(store):
    run = finished_run(store, "2024-02-05", "1")
    store.write(f"{run.folder}/f", b"altered")
    with pytest.raises(UserError, match="not as it was written"):
        run.table("forecasts")


def test_a_newer_format_is_refused_and_left_alone(store):
    newer = json.dumps({"format_version": 99}).encode()
    store.write(layout.pointer("shop"), newer)
    with pytest.raises(UserError, match="Upgrade Shelfcast"):
        publishing.publish(finished_run(store, "2024-02-05", "1"))
    assert store.read(layout.pointer("shop")) == newer


def test_an_unpublished_cutoff_lists_the_published_ones(store):
    with pytest.raises(UserError, match="Nothing is published"):
        publishing.published(store, "shop")
    publishing.publish(finished_run(store, "2024-02-05", "1"))
    with pytest.raises(UserError, match="Its newest cutoffs: 2024-02-05"):
        publishing.published(store, "shop", "2024-01-01")


def test_a_missing_bucket_is_explained(s3_url):
    with pytest.raises(UserError, match="The bucket does not exist"):
        open_store("s3://no-such-bucket/x").read("latest.json")


def test_a_run_that_loses_while_it_copies_leaves_the_winners_table(store, monkeypatch):
    loser, winner = (finished_run(store, "2024-02-05", run_id) for run_id in "12")
    write_if, written = store.write_if, []

    def overtaken(key, content, version):
        if content == b"2024-02-05 1":
            publishing.publish(winner)
        write_if(key, content, version)
        written.append(content)

    monkeypatch.setattr(store, "write_if", overtaken)
    assert not publishing.publish(loser)
    assert b"2024-02-05 1" not in written
    assert store.read(layout.stable_table("shop", "forecasts", "2024-02-05")) == b"2024-02-05 2"


def test_an_unknown_aws_profile_is_explained(s3_url, monkeypatch):
    monkeypatch.setenv("AWS_PROFILE", "mistyped")
    with pytest.raises(UserError, match="mistyped"):
        open_store(s3_url)


def test_objects_are_deleted(store):
    for key in ("a/b/c/x", "a/b/y"):
        store.write(key, b"1")
    store.delete(["a/b/c/x", "a/none"])
    assert store.keys("a") == ["a/b/y"]


def test_listings_go_past_a_thousand_keys(store):
    keys = [f"many/{n:04}" for n in range(1005)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda key: store.write(key, b""), keys))
    assert store.keys("many") == keys


def test_a_large_object_goes_in_parts_and_can_be_replaced_conditionally(store):
    content = random.Random(0).randbytes(20_000_000)
    store.write("large", content)
    found, version = store.read_versioned("large")
    assert found == content
    assert not store.url("").startswith("s3") or version.strip('"').endswith("-3")
    store.write_if("large", b"small", version)
    assert store.read("large") == b"small"


def answer_first(store, operation, statuses):
    """The server's first answers to `operation` are replaced: SeaweedFS cannot be made to give these."""

    def answer(request, **_):
        if statuses and "/publishing/" not in request.url:  # that note is written without a condition
            body = urllib3.HTTPResponse(
                io.BytesIO(b"<Error><Code>Busy</Code></Error>"), preload_content=False
            )
            return AWSResponse(request.url, statuses.pop(0), {}, body)
        return None

    store.client.meta.events.register(f"before-send.s3.{operation}", answer)


def test_a_passing_s3_fault_is_retried_and_a_409_is_a_conflict_to_try_again(s3_url):
    store, statuses = open_store(s3_url), []
    run = finished_run(store, "2024-02-05", "1")
    answer_first(store, "PutObject", statuses)
    statuses += [409]
    with pytest.raises(Conflict):
        store.write_if("pointer", b"", None)
    statuses += [503, 409, 412]
    assert publishing.publish(run)
    assert not statuses


def test_a_server_that_keeps_failing_is_worth_a_later_retry(s3_url):
    store = open_store(s3_url)
    answer_first(store, "GetObject", 10 * [500])
    with pytest.raises(Unavailable, match="is failing"):
        store.read("pointer")


def test_credentials_and_endpoint_come_from_a_connection(s3_url, s3_endpoint, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    with pytest.raises(UserError, match="secret key is wrong"):
        open_store(s3_url).write("a", b"1")
    with pytest.raises(UserError, match="no connection 'lake'"):
        open_store(s3_url, "lake")
    connection = {
        "conn_type": "aws",
        "login": "test",
        "password": "test",
        "extra": {"endpoint_url": s3_endpoint},
    }
    monkeypatch.setenv("AIRFLOW_CONN_LAKE", json.dumps(connection))
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    store = open_store(s3_url, "lake")
    assert store.client.meta.endpoint_url == s3_endpoint  # before anything is sent
    store.write("a", b"1")
    assert store.read("a") == b"1"
