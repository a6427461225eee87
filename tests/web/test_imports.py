import subprocess
import sys


def test_the_pages_load_without_the_libraries_that_a_stock_airflow_lacks():
    lacking = ["pyarrow", "pandas", "sklearn", "numba", "lightgbm", "torch", "great_expectations"]
    code = f"import sys; sys.modules.update(dict.fromkeys({lacking})); import shelfcast.web.app"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
