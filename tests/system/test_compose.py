"""docker-compose.yaml, as far as it can be checked without an engine."""

import re
import subprocess

from tests.servers import BIN
from tests.system.cluster import COMPOSE, ROOT, make_secrets


def test_it_follows_the_compose_schema():
    command = [
        BIN / "check-jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        ROOT / "docker-compose.yaml",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_services_are_pinned_checked_and_private():
    for name, service in COMPOSE["services"].items():
        assert re.search(r":\d+\.\d+", service["image"])
        assert name == "setup" or service["healthcheck"]["test"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        sources = {volume.partition(":")[0] for volume in service["volumes"]}
        assert sources <= {*COMPOSE["volumes"], "./include/datasets"}
    assert re.search(r"^FROM \S+:\d+\.\d+\.\d+", (ROOT / "Dockerfile").read_text())


def test_the_images_user_is_the_number_of_the_one_that_it_adds():
    text = (ROOT / "Dockerfile").read_text()
    assert re.findall(r"^USER (.*)", text, re.M) == re.findall(r"--uid ([1-9]\d*)", text) != []


def test_one_service_builds_the_image_and_airflow_gets_time_to_stop():
    ours = {name: one for name, one in COMPOSE["services"].items() if one["image"].startswith("shelfcast:")}
    assert [name for name, one in ours.items() if "build" in one] == ["setup"]
    assert all(one["init"] and one["stop_grace_period"] for one in ours.values())


def test_the_stores_catalog_services_are_off_since_they_would_listen_beside_s3():
    assert {"-s3.port.iceberg=0", "-s3.port.lance=0"} <= set(COMPOSE["services"]["s3"]["command"])


def test_every_secret_is_generated_and_kept_out_of_git_and_the_image(tmp_path):
    secrets = make_secrets(tmp_path)
    assert set(secrets) == set(re.findall(r"\$\{(\w+)", (ROOT / "docker-compose.yaml").read_text()))
    assert len(set(secrets.values())) == len(secrets)
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    assert make_secrets(tmp_path) == secrets
    assert ".env" in (ROOT / ".gitignore").read_text().split()
    assert (ROOT / ".dockerignore").read_text().startswith("*\n")
