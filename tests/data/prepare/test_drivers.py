import numpy as np
import polars as pl
from numpy.testing import assert_allclose, assert_array_equal

from tests.shop import Ingestion, item_sales, week

PROMO = {"known": ["promo"]}


def weeks(count):
    return [week(n) for n in range(count)]


def test_the_plan_wins_over_later_rows_and_gaps_count_as_off(tmp_path):
    (tmp_path / "plan.csv").write_text(f"date,item,promo\n{week(4)},a,0\n{week(4)},new,1\n")
    sales = item_sales(weeks(6), promo=[0, 1, 0, 0, 1, 1])
    found = Ingestion(tmp_path, sales, str(week(3)), drivers=PROMO, plan={"path": "plan.csv"})
    assert found.bottom.known["promo"].values.tolist() == [[0, 1, 0, 0, 0, 1, 0]]
    assert found.findings == {"new_series": 1, "unplanned": 1}


def test_a_plan_without_keys_holds_for_every_series(tmp_path):
    (tmp_path / "plan.csv").write_text(f"date,event\n{week(3)},Easter\n{week(4)},Unheard of\n")
    one = item_sales(weeks(3), event=[None, "Easter", "Carnival"])
    sales = pl.concat([one, one.with_columns(item=pl.lit("b"))])
    found = Ingestion(tmp_path, sales, drivers={"known": ["event"]}, plan={"path": "plan.csv"})
    assert found.panel.known["event"].categorical
    assert found.panel.known["event"].values.tolist() == 3 * [[0, 2, 1, 2, 0, 0]]


def test_an_unplanned_price_returns_to_the_regular_one(tmp_path):
    found = Ingestion(
        tmp_path, item_sales(weeks(3), price=[4.0, 4.0, 1.0]), horizon=1, drivers={"price": "price"}
    )
    assert_allclose(found.bottom.known["price"].values, [[4, 4, 1, 4]], rtol=1e-6)


def test_a_past_driver_ends_at_the_cutoff(tmp_path):
    sales = item_sales(weeks(5), visits=[10, 20, 30, 40, 50])
    found = Ingestion(tmp_path, sales, str(week(2)), drivers={"past": ["visits"]})
    assert found.bottom.past["visits"].values.tolist() == [[10, 20, 30]]


def sparse_sales(promo):
    rng = np.random.default_rng(0)
    rows = [
        (week(period), f"i{item:02}", 1, promo(rng, period))
        for item in range(40)
        for period in range(30)
        if period == 0 or rng.random() < 0.3
    ]
    return pl.DataFrame(rows, ["date", "item", "units", "promo"], orient="row")


def test_a_driver_seen_only_with_sales_is_withheld(tmp_path):
    sales = sparse_sales(lambda rng, _: int(rng.random() < 0.5))
    found = Ingestion(tmp_path, sales, str(week(26)), drivers=PROMO)
    assert np.isnan(found.panel.known["promo"].values).all()
    assert found.findings["sparse_driver"] == 40


def test_a_driver_shared_by_all_series_also_reaches_those_without_a_sale(tmp_path):
    found = Ingestion(tmp_path, sparse_sales(lambda _, n: int(n % 4 == 0)), str(week(26)), drivers=PROMO)
    assert_array_equal(found.bottom.known["promo"].values, np.tile(np.arange(30) % 4 == 0, (40, 1)))


def test_an_aggregate_gets_the_share_of_its_volume_on_promotion(tmp_path):
    large = item_sales(weeks(5), 30, promo=[0, 0, 0, 0, 1])
    small = item_sales(weeks(5), 10, promo=[0, 0, 0, 0, 0]).with_columns(item=pl.lit("b"))
    assert_allclose(
        Ingestion(tmp_path, pl.concat([large, small]), drivers=PROMO).panel.known["promo"].values[0, 4], 0.75
    )


def test_a_gap_gets_no_label_that_only_gaps_have(tmp_path):
    sales = pl.concat(
        [
            item_sales(weeks(30), spot="shelf").slice(0, 29),
            item_sales(weeks(30), spot="end").with_columns(item=pl.lit("b")),
        ]
    )
    found = Ingestion(tmp_path, sales, drivers={"known": ["spot"]})
    assert_array_equal(found.bottom.known["spot"].values, [33 * [2], 33 * [1]])


def test_a_plan_for_one_series_stays_with_it(tmp_path):
    (tmp_path / "plan.csv").write_text(f"date,item,promo\n{week(3)},a,1\n")
    one = item_sales(weeks(3), promo=[0, 1, 0])
    sales = pl.concat([one, one.with_columns(item=pl.lit("b"))])
    found = Ingestion(tmp_path, sales, drivers=PROMO, plan={"path": "plan.csv"})
    assert found.bottom.known["promo"].values[:, 3].tolist() == [1, 0]
