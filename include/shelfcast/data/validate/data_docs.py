"""Great Expectations' Data Docs page, as one file that opens offline and runs no script."""

import html
from pathlib import Path
from typing import Any

from great_expectations.render.renderer.content_block import ValidationResultsTableContentBlockRenderer
from great_expectations.render.view import DefaultJinjaPageView

from shelfcast.data.validate.suite import Verdict

_TEMPLATES = Path(__file__).with_name("templates")


def data_docs_page(title: str, verdict: Verdict) -> bytes:
    # Its own page template fetches scripts, styles and a logo from other hosts, so ours stands in for it.
    view = DefaultJinjaPageView(custom_views_directory=str(_TEMPLATES))
    suites = {
        name: ValidationResultsTableContentBlockRenderer.render(
            outcome.results, include_column_name=True
        ).to_json_dict()
        for name, outcome in verdict.outcomes.items()
    }
    suites = {name: _escaped(block) for name, block in suites.items()}
    page: str = view.env.get_template("data_docs.html").render(
        title=title, messages=verdict.messages, suites=suites
    )
    return page.encode()


def _escaped(content: Any) -> Any:
    """The library escapes the parameters of its templates, but not the plain cells of its tables."""
    if isinstance(content, dict):
        return {
            key: value if key in ("params", "styling") else _escaped(value) for key, value in content.items()
        }
    if isinstance(content, list):
        return [html.escape(item) if isinstance(item, str) else _escaped(item) for item in content]
    return content
