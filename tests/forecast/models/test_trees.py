"""LightGBM in a process of its own, as on macOS."""

import os
import subprocess
import sys

import numpy as np
import pytest

from shelfcast.core.child_process import in_child_process
from shelfcast.forecast.models import trees
from shelfcast.forecast.models.faults import is_machine_fault

SCRIPT = """
import sys
import numpy as np
from shelfcast.forecast.models import trees
from tests.forecast.models.helpers import counts, make_model, rolled
from tests.shop import make_panel

found = []
for trees.APART in (True, False):
    (one,) = rolled(make_model("lightgbm"), make_panel(counts(20, 60)), [60])
    assert not one.fallbacks and ("lightgbm" in sys.modules) != trees.APART
    found.append(one.means)
np.testing.assert_array_equal(*found)
"""


def test_the_forecast_is_the_same_and_lightgbm_is_never_imported():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_an_error_comes_back_and_a_crash_is_a_fault_of_the_machine(monkeypatch):
    monkeypatch.setattr(trees, "APART", True)
    with pytest.raises(RuntimeError, match="LightGBMError") as refusal:
        trees.predict("no model", np.zeros((1, 1)), 1)
    with pytest.raises(ChildProcessError, match="died") as crash:
        in_child_process(os._exit, 9)
    assert (is_machine_fault(refusal.value), is_machine_fault(crash.value)) == (False, True)
    assert in_child_process(os.getppid) == os.getpid()
