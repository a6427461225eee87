import json
import os
import subprocess
import sys

import pytest

from shelfcast.local.project import BUNDLE
from tests.shop import write_dataset

SCRIPT = """
import json, runpy, sys
from shelfcast.core.config import load_dataset

found = {}
for name in ("forecast", "backtest", "tune", "replay"):
    build = "tuning_dag" if name == "tune" else f"{name}_dag"
    dag = runpy.run_path(f"{sys.argv[1]}/{name}.py")[build](sys.argv[2], load_dataset(sys.argv[2]))
    found[name] = {task.task_id: sorted(task.downstream_task_ids) for task in dag.topological_sort()}
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def graphs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("graphs")
    settings = {
        "orders": {"lead_time": 1},
        "temporal_reconciliation": True,
        "horizon": 4,
        "perimeter": {"top_stores": 2},
        "compute": {"neural_queue": "gpu"},
    }
    command = [sys.executable, "-c", SCRIPT, BUNDLE / "dags", write_dataset(folder, None, **settings)]
    environment = os.environ | {"AIRFLOW_HOME": str(folder), "SHELFCAST_DATASETS": str(folder / "none")}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_the_boxes_follow_each_other_and_each_is_a_file_of_stages(graphs):
    boxes = list(dict.fromkeys(name.partition(".")[0] for name in graphs["forecast"]))
    assert " ".join(boxes[:7]) == "ingest validate classify cluster narrow train combine"
    assert " ".join(boxes[7:]) == "temporal reconcile evaluate overrides orders monitor report publish"
    files = {path.stem for path in (BUNDLE / "include/shelfcast/stages").glob("[!_]*")}
    assert files - set(boxes) == {"assortment", "discount", "revise", "tune", "what_if"}


@pytest.mark.parametrize("name", ["forecast", "backtest", "tune", "replay"])
def test_no_edge_is_implied_by_another_path(graphs, name):
    graph, beyond = graphs[name], {}
    for task, following in reversed(graph.items()):
        further = {one for next_task in following for one in beyond[next_task]}
        assert not further & set(following), task
        beyond[task] = further | set(following)
    assert beyond["ingest.read"] == set(graph) - {"ingest.read"}
