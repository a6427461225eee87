"""Headless Chromium, which notes every error and every request to another host."""

import contextlib
import os
import re
import shutil

import pytest
from playwright.sync_api import sync_playwright

MARKUP = "</script><img src=x onerror=alert(1)>{{7*7}}"
# The words of a few letters that a table sets on two lines, and the texts that stick out.
BROKEN_WORDS = """[...document.querySelectorAll("td, th")].flatMap((cell) => {
  const past = cell.getBoundingClientRect().right > cell.closest(".card").getBoundingClientRect().right;
  const found = past || cell.scrollWidth > cell.clientWidth + 1 ? [cell.textContent] : [];
  for (const walk = document.createTreeWalker(cell, NodeFilter.SHOW_TEXT); walk.nextNode(); ) {
    for (const word of walk.currentNode.data.matchAll(/\\b[A-Za-z0-9]{2,12}\\b/g)) {
      const range = new Range();
      range.setStart(walk.currentNode, word.index);
      range.setEnd(walk.currentNode, word.index + word[0].length);
      if (range.getClientRects().length > 1) found.push(word[0]);
    }
  }
  return found;
})"""


@contextlib.contextmanager
def browsing(*allowed, **options):
    """Yields a page and its list of problems. Only addresses that start with one of `allowed` load."""
    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")
    with sync_playwright() as playwright:
        browser, problems = playwright.chromium.launch(executable_path=chromium), []
        page = browser.new_page(viewport={"width": 1366, "height": 800}, **options)
        page.set_default_timeout(120_000)

        def refuse(route):
            problems.append(f"asked for {route.request.url}")
            route.abort()

        page.route(lambda url: not url.startswith(allowed), refuse)
        page.on(
            "console",
            lambda note: note.type == "error" and problems.append(f"{note.text} {note.location['url']}"),
        )
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("dialog", lambda dialog: (problems.append("a script ran"), dialog.dismiss()))
        yield page, problems
        browser.close()


def log_in(page, address, user, password):
    """Returns the link to the Forecasts page in Airflow's side bar."""
    page.goto(address)
    page.locator("input[name=username]").fill(user)
    page.locator("input[name=password]").fill(password)
    page.get_by_role("button", name="Sign in").click()
    (link := page.get_by_role("link", name=re.compile(r"^\s*Forecasts"))).wait_for()
    return link
