"""Airflow's AWS connections, and servers that differ from S3, against a real S3 server."""

import contextlib
import json
import logging
import os
import subprocess
import sys
import threading
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

import pytest

from shelfcast.cli import main
from shelfcast.core.errors import UserError
from shelfcast.store import aws, open_store
from tests.shop import BY_ITEM, item_sales, week, write_dataset
from tests.store.test_stores import answer_first

ROLE = "arn:aws:iam::123456789012:role/forecaster"
GRANTED = """<AssumeRoleResponse><AssumeRoleResult><Credentials><AccessKeyId>test</AccessKeyId>
<SecretAccessKey>test</SecretAccessKey><SessionToken></SessionToken>
<Expiration>2999-01-01T00:00:00Z</Expiration>
</Credentials></AssumeRoleResult></AssumeRoleResponse>"""
DENIED = (
    "<ErrorResponse><Error><Code>AccessDenied</Code><Message>Not trusted.</Message></Error></ErrorResponse>"
)


@pytest.fixture
def connect(s3_url, s3_endpoint, monkeypatch):
    """Opens the store through a connection. The keys in the environment are wrong."""
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")

    def opened(keys=("test", "test"), **extra):
        fields = {"conn_type": "aws", "extra": extra} | dict(zip(("login", "password"), keys, strict=False))
        monkeypatch.setenv("AIRFLOW_CONN_LAKE", json.dumps(fields))
        return open_store(s3_url, "lake")

    return opened


@contextlib.contextmanager
def token_service(requests):
    """It gives the S3 server's keys to whoever asks for the role with the right external id."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
            requests.append(self.headers["Authorization"])
            trusted = (form["RoleArn"], form.get("ExternalId")) == (ROLE, "shop")
            self.send_response(200 if trusted else 403)
            self.end_headers()
            self.wfile.write((GRANTED if trusted else DENIED).encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_role_is_assumed_with_the_connections_keys(connect):
    with token_service(requests := []) as address:
        extras = {
            "keys": ("caller", "x"),
            "role_arn": ROLE,
            "service_config": {"sts": {"endpoint_url": address}},
        }
        store = connect(assume_role_kwargs={"ExternalId": "shop"}, **extras)
        store.write("a", b"1")
        assert store.read("a") == b"1"
        assert ["Credential=caller/" in one for one in requests] == [True]
        with pytest.raises(UserError, match=r"Cannot assume the role.*Not trusted"):
            connect(**extras).read("a")


def test_a_connection_works_without_the_secrets_backend_of_the_airflow_around_it(connect, s3_url, tmp_path):
    connect().write("a", b"1")
    script = (
        "import sys; from shelfcast.store import open_store; print(open_store(sys.argv[1], 'lake').keys(''))"
    )
    airflow = {"AIRFLOW_HOME": str(tmp_path), "AIRFLOW__SECRETS__BACKEND": "company.secrets.Vault"}
    output = subprocess.check_output([sys.executable, "-c", script, s3_url], env=os.environ | airflow)
    assert output.strip() == b"['a']"


@pytest.mark.parametrize(
    "text", ['{"password": "s3cret"', '{"extra": "s3cret"}', '{"extra": ["s3cret"]}', "aws://a:s3cret/x@b"]
)
def test_a_malformed_connection_is_named_and_not_repeated(text):
    with pytest.raises(UserError, match="Cannot read the connection 'lake'") as error:
        open_store("s3://tests", "lake", lambda _: text)
    assert "s3cret" not in "".join(traceback.format_exception(error.value))


def test_a_profile_gives_the_keys(connect, tmp_path, monkeypatch):
    (tmp_path / "keys").write_text("[shop]\naws_access_key_id=test\naws_secret_access_key=test\n")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    assert connect((), profile_name="shop").read("none") is None


@pytest.mark.parametrize(("verify", "meant"), [(False, False), ("False", False), ("/ca.pem", "/ca.pem")])
def test_the_endpoint_the_certificate_and_the_clients_settings_are_honoured(connect, verify, meant):
    client = connect(
        verify=verify,
        endpoint_url="https://127.0.0.1:1",
        service_config={"s3": {"endpoint_url": "https://127.0.0.1:2"}},
        config_kwargs={"read_timeout": 7, "s3": {"addressing_style": "path"}},
    ).client
    assert (client.meta.endpoint_url, client._endpoint.http_session._verify) == ("https://127.0.0.1:2", meant)
    assert (client.meta.config.read_timeout, client.meta.config.retries["mode"]) == (7, "standard")


def test_an_extra_that_is_not_used_is_named_and_a_wrong_one_refused(connect, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("shelfcast.progress"), "propagate", True)
    connect(region="eu-west-1", region_name="eu-west-1", service_config={"s3": {"bucket_name": "secret"}})
    assert "extras of the connection 'lake': region, service_config.s3.bucket_name." in caplog.text
    with pytest.raises(UserError, match=r"config_kwargs.*read_timeot"):
        connect(config_kwargs={"read_timeot": 7})
    with pytest.raises(UserError, match="pip install apache-airflow-providers-amazon"):
        connect(role_arn=ROLE, assume_role_method="assume_role_with_saml")


def test_only_amazon_gets_botocores_checksums(s3_url, monkeypatch):
    store, sent = open_store(s3_url), []
    store.client.meta.events.register("before-send.s3", lambda request, **_: sent.extend(request.headers))
    store.write("small", b"1"), store.write("in parts", bytes(9_000_000)), store.write_if("new", b"1", None)
    assert store.read("small") == b"1"
    assert sent and not [name for name in sent if "checksum" in name.lower() or "trailer" in name.lower()]
    monkeypatch.delenv("AWS_ENDPOINT_URL")  # nothing is sent
    assert aws.s3_client(None).meta.config.request_checksum_calculation == "when_supported"


def test_the_probe_trusts_a_sound_server_and_leaves_nothing(s3_url):
    store = open_store(s3_url)
    assert store.honours_conditions("probe")
    assert store.keys("") == []
    store.write("probe", b"")
    answer_first(store, "PutObject", [501])
    with pytest.raises(UserError, match="refuses conditional writes"):
        store.write_if("probe", b"", None)


@pytest.mark.parametrize("ignored", ["If-Match", "If-None-Match"])
def test_a_server_that_ignores_a_condition_is_named_before_training(
    s3_url, tmp_path, monkeypatch, capsys, ignored
):
    def careless(connection):
        client = aws.s3_client(connection)
        client.meta.events.register(
            "before-sign.s3", lambda request, **_: request.headers.__delitem__(ignored)
        )
        return client

    monkeypatch.setattr("shelfcast.store.s3.s3_client", careless)
    rows = item_sales([week(n) for n in range(12)], 6 * [4, 6])
    file = str(write_dataset(tmp_path, rows, hierarchy=BY_ITEM, models=["tsb"], store=s3_url))
    strict = "--set", "validation.severity={unprotected_store: error}"
    for command, status in ((["check"], 0), (["run", *strict], 2), (["rollback", *strict], 2)):
        assert main([*command, file]) == status
        assert "ignores the conditions on writes" in " ".join("".join(capsys.readouterr()).split())
    assert not [key for key in open_store(s3_url).keys("") if "/train/" in key]
