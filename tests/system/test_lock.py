"""The pinned versions must be installable wherever the manual says."""

import os
import subprocess
from pathlib import Path

import pytest

from tests.servers import BIN

pytestmark = pytest.mark.system
LOCK = Path(__file__).parents[2] / "requirements.txt"
COMPILED = {
    "x86_64-manylinux_2_28": [],
    "aarch64-manylinux_2_28": ["dtaidistance"],
    "aarch64-apple-darwin": [],
}


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13"])
@pytest.mark.parametrize("platform", COMPILED)
def test_the_lock_resolves_to_wheels(platform, python):
    command = [BIN / "uv", "pip", "compile", LOCK, "--python-version", python, "--python-platform", platform]
    command += ["--only-binary=:all:", *(f"--no-binary={name}" for name in COMPILED[platform])]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0", "UV_NATIVE_TLS": "true"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
