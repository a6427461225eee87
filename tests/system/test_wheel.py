"""A wheel built from this checkout must run the demo's DAG with no checkout in sight."""

import os
import subprocess
import sys
from pathlib import Path

import polars as pl
import yaml

from tests.shop import assert_coherent, read_table

ROOT = Path(__file__).parents[2]


def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    def python(*arguments, **options):
        done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    site, project = tmp_path / "site", tmp_path / "project"
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    python("-m", "zipfile", "--extract", *tmp_path.glob("*.whl"), site)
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
