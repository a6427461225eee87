"""The version follows the code, and is the same however that code was installed."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from shelfcast import __version__

ROOT = Path(__file__).parents[2]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def version_in(folder):
    return run(sys.executable, "-S", "-c", "import shelfcast; print(shelfcast.__version__)", cwd=folder)


@pytest.fixture
def source(tmp_path):
    """What the image's build is given, which has no repository, and the second package's folder."""
    kept = [line[1:] for line in (ROOT / ".dockerignore").read_text().split() if line.startswith("!")]
    for name in (*kept, "packaging"):
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, tmp_path / name)
    return tmp_path


@pytest.mark.parametrize("package", [".", "packaging/airflow"])
def test_a_wheel_built_without_git_has_the_checkouts_version(source, package):
    run(sys.executable, "-m", "hatchling", "build", "--target", "wheel", cwd=source / package)
    (wheel,) = (source / package).glob("dist/*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(source / "site")
    assert wheel.name.split("-")[1] == version_in(source / "site") == __version__


def test_it_is_gits_id_of_the_code_and_changes_with_any_file(source):
    (source / "include/shelfcast/removed/__pycache__").mkdir(parents=True)
    assert version_in(source / "include") == __version__
    (source / "include/shelfcast/report/templates/report.html").write_text("")
    shutil.copy(ROOT / ".gitignore", source)
    run("git", "init", cwd=source)
    run("git", "add", "include", cwd=source)
    tree = run("git", "write-tree", "--prefix=include/shelfcast/", cwd=source)
    assert __version__ != version_in(source / "include") == f"{__version__.partition('+')[0]}+g{tree[:12]}"
