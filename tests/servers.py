"""Real servers on loopback."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import boto3
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

BIN = Path(sys.executable).parent


def free_ports(count):
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [one.getsockname()[1] for one in sockets]


def wait_until(condition, what, seconds=240):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.3)
    return result


@contextlib.contextmanager
def running(command, log, stop=signal.SIGKILL, **options):
    with log.open("w") as output:
        process = subprocess.Popen(
            command, stdout=output, stderr=subprocess.STDOUT, start_new_session=True, **options
        )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, stop)
        process.wait()


@contextlib.contextmanager
def seaweedfs(folder, bucket, ports=None, keys=None):
    """Yields its endpoint. With the same `folder` and `ports`, it starts again."""
    flags = [f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")]
    ports = dict(zip(flags, ports or free_ports(len(flags)), strict=True))
    command = [
        *(BIN / "weed", "server", f"-dir={folder}", "-s3", "-ip=127.0.0.1", "-ip.bind=127.0.0.1"),
        *("-master.telemetry=false", "-s3.port.iceberg=0", "-s3.port.lance=0", "-s3.autoCreateBucket=false"),
        *("-master.volumeSizeLimitMB=1024", "-volume.max=50"),
        *(f"-{flag}={port}" for flag, port in ports.items()),
    ]
    endpoint = f"http://127.0.0.1:{ports['s3.port']}"
    environment = os.environ | dict(
        zip(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), keys or (), strict=False)
    )
    session = boto3.Session(environment["AWS_ACCESS_KEY_ID"], environment["AWS_SECRET_ACCESS_KEY"])
    client = session.client("s3", endpoint_url=endpoint, config=Config(retries={"total_max_attempts": 1}))

    def writable():
        assert server.poll() is None, (folder / "log").read_text()
        with contextlib.suppress(BotoCoreError, ClientError):
            if not client.list_buckets().get("Buckets"):
                client.create_bucket(Bucket=bucket)
            return client.put_object(Bucket=bucket, Key="ready", Body=b"x" * 10_000)

    with running(command, folder / "log", cwd=folder, env=environment) as server:
        wait_until(writable, "SeaweedFS")
        yield endpoint


@contextlib.contextmanager
def redis(folder, password):
    (port,) = free_ports(1)
    command = [
        "redis-server",
        "--bind",
        "127.0.0.1",
        "--port",
        str(port),
        "--requirepass",
        password,
        "--save",
        "",
    ]
    with running(command, folder / "redis.log", cwd=folder):
        wait_until(lambda: "Ready to accept" in (folder / "redis.log").read_text(), "Redis", 60)
        yield port


@contextlib.contextmanager
def postgres(password, username="shop"):
    """Yields the port of a server whose user has the password."""
    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True)]
    tools, (port,) = Path(next(filter(None, found))).resolve().parent, free_ports(1)
    user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "password").write_text(password)
        if user:
            shutil.chown(folder, user)
        options = {"user": user, "cwd": folder}
        create = [
            tools / "initdb",
            "data",
            f"--username={username}",
            "--pwfile=password",
            "--auth=scram-sha-256",
            "--no-sync",
        ]
        subprocess.run([*create, "--locale=C", "--encoding=UTF8"], check=True, capture_output=True, **options)
        command = [tools / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", ""]
        with running(command, folder / "log", signal.SIGQUIT, **options):
            ready = [tools / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port)]
            wait_until(lambda: subprocess.run(ready).returncode == 0, "PostgreSQL", 60)
            yield port


def has_postgres():
    return bool(shutil.which("initdb") or list(Path("/usr/lib/postgresql").glob("*/bin/initdb")))
