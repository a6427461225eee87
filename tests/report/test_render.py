import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

from shelfcast.report.render import asset


def test_the_bundler_starts_while_another_thread_changes_the_environment(monkeypatch):
    monkeypatch.setattr(sys, "executable", shutil.which("true"))
    with ThreadPoolExecutor(1) as pool:
        for _ in range(300):
            bundle = pool.submit(asset.__wrapped__, "vega.js")
            with monkeypatch.context() as patch:
                while not bundle.done() and len(os.environ) < 500:
                    patch.setenv(f"SET_BY_AN_IMPORT_{len(os.environ)}", "1")
            assert bundle.result()
