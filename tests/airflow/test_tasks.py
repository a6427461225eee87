import os
import subprocess
import sys

from tests.shop import write_dataset

SCRIPT = """
import sys
from datetime import UTC, datetime
from shelfcast.airflow.tasks import dataset_dag, local_time
from shelfcast.core.config import load_dataset

dag = dataset_dag("forecast", load_dataset(sys.argv[1]), {})
print(local_time({"dag": dag, "logical_date": datetime(2024, 3, 24, 18, tzinfo=UTC)}))
"""


def test_a_run_tells_the_time_in_the_zone_of_its_schedule(tmp_path):
    zone = {"AIRFLOW_HOME": str(tmp_path), "AIRFLOW__CORE__DEFAULT_TIMEZONE": "Asia/Tokyo"}
    command = [sys.executable, "-c", SCRIPT, write_dataset(tmp_path, None)]
    done = subprocess.run(command, env=os.environ | zone, capture_output=True, text=True)
    assert "2024-03-25 03:00:00+09:00" in done.stdout, done.stderr
