"""The benchmark of promotions tells the periods apart by the sales file, and scores each kind."""

import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.shop import BY_ITEM, frame, week, write_dataset

SCRIPT = Path(__file__).parents[2] / "benchmarks" / "promotions.py"


def test_each_kind_of_period_is_scored_against_its_own_sales(tmp_path):
    units, price, promo = np.full((2, 46), 100.0), np.full((2, 46), 2.0), np.zeros((2, 46), int)
    price[0, 40], promo[0, 43], price[1, 42] = 1.5, 1, 1.95  # the last is too small a cut
    units[0, [40, 43]], units[0, [41, 44]], units[1, [40, 43]] = 200, 80, 50
    units[:, 0] = 90  # the bench scores no series that never changed
    # A stated elasticity of 0 keeps the forecast at 100.
    driven = {"drivers": {"price": "price", "known": ["promo"]}, "elasticities": [{"elasticity": 0}]}
    for name, settings in {"driven": driven, "plain": {}}.items():
        rows = frame(units, price=price, promo=promo)
        write_dataset(tmp_path / name, rows, hierarchy=BY_ITEM, horizon=6, models=["naive"], **settings)
        (tmp_path / name / "cutoffs.txt").write_text(str(week(39)))
    command = sys.executable, SCRIPT, tmp_path, "--cache", tmp_path / "cache"
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines[2:] == [
        "| driven | promoted | 2 | 0.500 | -0.500 |",
        "| driven | after | 2 | 0.250 | +0.250 |",
        "| driven | rivals | 2 | 1.000 | +1.000 |",
        "| driven | other | 6 | 0.000 | +0.000 |",
        "",
        "Skipped plain: its sales file has no price and no flag among the known drivers.",
    ]
