"""A wheel built from this checkout must run the demo's DAG and the notebook with no checkout in sight."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import polars as pl
import pytest
import yaml
from nbclient import NotebookClient

from tests.shop import assert_coherent, read_table

ROOT = Path(__file__).parents[2]


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
    python("-m", "zipfile", "--extract", *folder.glob("*.whl"), folder / "site")
    return folder / "site"


def test_the_notebook_and_the_readmes_lines_run_from_the_wheel(site, tmp_path):
    examples = shutil.copytree(ROOT / "examples", tmp_path / "examples")
    notebook = nbformat.read(examples / "notebook.ipynb", 4)
    (readme,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    notebook.cells += map(nbformat.v4.new_code_cell, ["%cd ..", readme, "shelfcast.__file__"])
    environment = os.environ | {"PYTHONPATH": str(site), "IPYTHONDIR": str(tmp_path / "ipython")}
    NotebookClient(notebook, resources={"metadata": {"path": examples}}).execute(env=environment)

    shown = [one.data for cell in notebook.cells for one in cell.get("outputs", ()) if "data" in one]
    assert sum("image/png" in one for one in shown) == 2
    *others, comparison, _, home = (one["text/plain"] for one in shown)
    assert str(site) in home and "against seasonal naive" in others[1]
    assert re.findall(r"^  (\w+) +auto", comparison, re.MULTILINE)[-1] in ("RecentMean", "Theta")


def test_the_wheel_runs_the_demo_outside_the_checkout(site, tmp_path):
    project = tmp_path / "project"
    bundled = site / "shelfcast" / "bundled"
    assert (bundled / "plugins" / "shelfcast_plugin.py").is_file()

    # The shipped dataset, with one quick model: other tests cover the rest.
    file = project / "include" / "datasets" / "demo.yaml"
    file.parent.mkdir(parents=True)
    settings = yaml.safe_load((bundled / "include" / "datasets" / "demo.yaml").read_text())
    file.write_text(yaml.safe_dump(settings | {"models": ["tsb"]}))
    output = python("-m", "shelfcast", "demo", cwd=project, env=os.environ | {"PYTHONPATH": str(site)})

    assert str(bundled / "dags") in (project / ".airflow" / "demo.log").read_text()
    assert "train: lumpy · tsb" in output
    assert "against seasonal naive" in output
    assert len(output.splitlines()) < 50
    orders = read_table(file, "orders")
    assert orders["value"].sum() > 1000 and "--supplier 'Grocery wholesaler'" in output
    series = read_table(file, "series")
    assert series["store"].n_unique() >= 20
    assert series.filter(pl.col("status") == "active").height >= 2000
    assert series["class"].drop_nulls().value_counts()["count"].min() > 100
    assert_coherent(read_table(file), ["store", "department", "category"])
