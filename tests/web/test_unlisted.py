import numpy as np
import polars as pl
from fastapi.testclient import TestClient

from shelfcast.web.app import create_app
from shelfcast.web.library import Library
from tests.browser import browsing
from tests.shop import QUICK, forecast, frame, read_table, week


def test_the_page_shows_the_launches_to_come_and_counts_them_against_sales(tmp_path):
    age = np.arange(43) - np.r_[np.zeros(40), np.arange(86) // 2][:, None]
    units = np.where(age < 0, np.nan, np.random.default_rng(0).poisson(20, age.shape))
    totals = [
        read_table(forecast(tmp_path, frame(units), week(cutoff), **QUICK)[0]).filter(level="total")
        for cutoff in (39, 42)
    ]
    client = TestClient(create_app(Library(tmp_path, lambda _: None), lambda: "user", lambda *_: True))

    def serve(route):
        answer = client.get(route.request.url)
        route.fulfill(status=answer.status_code, headers=dict(answer.headers), body=answer.content)

    with browsing("http://127.0.0.1/") as (page, problems):
        page.route("http://127.0.0.1/**", serve)
        page.goto("http://127.0.0.1/?view=forecast")
        page.wait_for_selector("#forecast svg")
        assert f"{totals[1]['unlisted_mean'].sum():,.0f} more" in page.locator("#figures").inner_text()
        assert page.locator("#has-unlisted").is_visible()
        earlier = totals[0].select(pl.sum("mean") + pl.sum("unlisted_mean")).item()
        assert f"{earlier:,.0f}\t{np.nansum(units[:, 40:]):,.0f}" in page.locator("#earlier").inner_text()
        assert problems == []
