"""Error answers, from a stand-in server, and large conditional writes, on a real one."""

import random
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from shelfcast.core.errors import Unavailable, UserError
from shelfcast.store import Conflict, open_store, s3
from shelfcast.store.connections import Connection

OPERATIONS = (
    lambda store: store.read("a"),
    lambda store: store.version("a"),
    lambda store: store.write("a", b"1"),
    lambda store: store.write("a", bytes(9_000_000)),  # in parts
    lambda store: store.write_if("a", b"1", '"0"'),
    lambda store: store.keys("a"),
    lambda store: store.delete(["a"]),
)


class Refuser(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"  # or the client waits a second for "100 Continue"

    def refuse(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        status, code, missing = self.server.answer
        body = f"<Error><Code>{code}</Code><Message>No.</Message></Error>" if code else "not XML"
        body = f"<ErrorResponse>{body}</ErrorResponse>" if self.path == "/" else body  # STS
        self.send_response(status)
        self.send_header("Content-Length", str(len(body) + missing))
        self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body.encode())

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = refuse


@pytest.fixture(scope="module")
def answering():
    """Opens a store whose server, which is also its STS, has one answer to everything."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Refuser) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        place = {"endpoint_url": f"http://127.0.0.1:{server.server_port}"}
        extras = place | {
            "service_config": {"sts": place},
            "config_kwargs": {"retries": {"total_max_attempts": 1}},
        }
        plain, with_role = (
            s3.S3Store("s3://bucket/x", Connection("lake", extras=extras | more))
            for more in ({}, {"role_arn": "arn:aws:iam::123456789012:role/forecaster"})
        )

        def opened(status, code, role=False, missing=0):
            server.answer = status, code, missing
            return with_role if role else plain

        yield opened
        server.shutdown()


@pytest.mark.parametrize(
    ("status", "code", "role", "kind", "message"),
    [
        (400, "Throttling", True, Unavailable, "busy"),
        (400, "ExpiredToken", True, Unavailable, "expired"),
        (403, "AccessDenied", True, UserError, "Cannot assume the role"),
        (200, None, True, UserError, "Check the endpoints"),
        (400, "ExpiredToken", False, Unavailable, "expired"),
        (400, "RequestTimeout", False, Unavailable, "RequestTimeout"),
        (429, None, False, Unavailable, "busy"),
        (503, "SlowDown", False, Unavailable, "busy"),
        (403, "RequestTimeTooSkewed", False, UserError, "RequestTimeTooSkewed"),
        (404, "NoSuchBucket", False, UserError, "bucket does not exist"),
        (405, None, False, UserError, "405"),
    ],
)
def test_every_refusal_is_a_message_and_is_retried_if_that_can_help(
    answering, status, code, role, kind, message
):
    for operation in OPERATIONS:
        with pytest.raises(UserError, match=message) as caught:
            operation(answering(status, code, role))
        assert caught.type is kind


def test_a_download_that_breaks_off_is_retried(answering):
    with pytest.raises(Unavailable):
        answering(200, None, missing=9).read("a")


@pytest.mark.parametrize("code", ["NoSuchKey", None])
def test_a_missing_key_is_a_conflict_to_replace_and_no_error_to_delete(answering, code):
    answering(404, code).delete(["a"])
    with pytest.raises(Conflict):
        answering(404, code).write_if("a", b"1", '"0"')


@pytest.mark.parametrize("extras", [{"endpoint_url": "no address"}, {"region_name": "no region"}])
def test_a_malformed_setting_is_explained(extras):
    with pytest.raises(UserError, match="Correct the AWS settings"):
        s3.S3Store("s3://bucket/x", Connection("lake", extras=extras))


def test_a_version_is_read_without_the_object(s3_url):
    store, sent = open_store(s3_url), []
    assert store.version("a") is None
    store.write("a", b"1")
    version = store.read_versioned("a")[1]
    store.client.meta.events.register("before-send.s3", lambda request, **_: sent.append(request.method))
    assert (store.version("a"), sent) == (version, ["HEAD"])


def test_a_write_in_parts_stays_conditional_and_leaves_no_parts(s3_url, monkeypatch):
    monkeypatch.setattr(s3, "_LARGEST_PUT", 5 * 2**20)
    monkeypatch.setattr(s3, "_PART", 5 * 2**20)
    store, (first, second) = open_store(s3_url), (random.Random(n).randbytes(6_000_000) for n in range(2))
    store.write_if("table", first, None)
    version = store.version("table")
    assert version.endswith('-2"')
    store.write_if("table", second, version)
    for key, stale in (("table", None), ("table", version), ("absent", version)):
        with pytest.raises(Conflict):
            store.write_if(key, first, stale)
    assert (store.keys(""), store.read("table") == second) == (["table"], True)
    assert not store.client.list_multipart_uploads(Bucket=store.bucket, Prefix=store.prefix).get("Uploads")
