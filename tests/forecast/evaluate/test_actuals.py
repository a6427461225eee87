import numpy as np
import polars as pl

from shelfcast.forecast.evaluate.actuals import override_terms, score_overrides


def test_an_item_that_sold_out_does_not_count_against_an_override():
    notes = dict.fromkeys(("override_author", "override_reason", "override_source"), "x")
    doubled = pl.DataFrame(
        {"item": pl.Series([None], dtype=pl.String), "step": 1, "model_mean": 20, "mean": 40} | notes
    )
    actual, final = np.array([[10], [np.nan]]), np.array([[10.0], [30]])
    terms = override_terms(doubled, pl.DataFrame({"item": ["a", "b"]}), ["item"], actual, final)
    scored = score_overrides(doubled, terms, ["item"])
    assert scored.select("override_actual", "override_model_error", "override_error").row(0) == (10, 5, 0)
