"""How earlier forecasts did, and the discounts that were tried."""

import polars as pl
import pytest

from shelfcast.core.config import load_dataset
from shelfcast.workflows.worker import try_discount
from tests.shop import week
from tests.web.week import COLA, FUTURE, LAST, sales


def test_the_record_has_each_forecasts_own_error_and_whether_an_override_helped(chain):
    assert chain.get("/record")["forecasts"] == []
    chain.post("/overrides", node=COLA, start=FUTURE[0], set=250, reason="A hunch")
    chain.revise()
    made = chain.table("forecasts", level="store/item").join(sales(), ["date", "store", "item"])
    chain.run(later=1)
    chain.run(later=2)
    found = chain.get("/record")
    first, second = (one for one in found["forecasts"] if one["level"] == "store/item")
    assert (first["cutoff"], first["steps"], second["steps"]) == (str(week(LAST)), 2, 1)
    assert first["error"] == pytest.approx(
        made.select((pl.col("mean") - pl.col("units")).abs().sum() / pl.sum("units")).item()
    )
    (row,) = found["overrides"]["rows"]
    assert (row["node"], row["reason"], found["overrides"]["helped"]) == (COLA, "A hunch", 0)
    assert row["error"] == pytest.approx(250 - row["actual"])


def test_tries_are_listed_newest_first_with_their_questions(chain):
    def ask(item, depth):
        question = {"items": {"item": [item]}, "start": FUTURE[0], "end": FUTURE[1], "depth": depth}
        return try_discount(lambda name: None, load_dataset(chain.file).as_json(), None, question)

    ids = [ask("Cola", 0.12)["id"], ask("Wine", 0.2)["id"], ask("Wine", 0.8)["id"]]
    assert "no item 'Beer'" in ask("Beer", 0.1)["problem"]
    too_deep, wine, cola = tries = chain.get("/discounts")["tries"]
    assert [one["id"] for one in tries] == ids[::-1]
    assert max(row["depth"] for row in too_deep["curve"]) == 0.3

    def gain(one):
        return next(row["margin_uplift"] for row in one["curve"] if row["depth"] == one["question"]["depth"])

    assert gain(cola) == pytest.approx(600 * (0.88**-4 * (2 * 0.88 - 0.5) - 1.5), rel=0.2)
    assert gain(wine) < 0
