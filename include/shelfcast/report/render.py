"""Fill the templates. They escape all text, and hand the charts their data as JSON."""

import functools
import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from shelfcast.report.alerts import ALERTS
from shelfcast.report.payoff import CAUSES

ASSETS = Path(__file__).with_name("assets")
_BUNDLE = """
import sys, vl_convert
sys.stdout.buffer.write(vl_convert.javascript_bundle("window.vegaEmbed = vegaEmbed;").encode())
"""
# A child reads the live environment as it starts, and fails with "Bad address" if another thread sets a
# variable just then, as libraries do on import. So it gets a copy.
_ENVIRONMENT = dict(os.environ)
UNITS = {"hourly": "hour", "daily": "day", "weekly": "week", "monthly": "month", "quarterly": "quarter"}


def render_report(facts: Mapping[str, Any]) -> bytes:
    page = _templates().get_template("report.html")
    return page.render(facts, facts=facts, unit=UNITS[facts["frequency"]], asset=asset).encode()


@functools.cache
def asset(name: str) -> bytes:
    """A style sheet or script of ours, or `vega.js`: Vega, Vega-Lite and Vega-Embed."""
    if name != "vega.js":
        return (ASSETS / name).read_bytes()
    # Bundling holds the GIL for seconds, so it runs in a subprocess.
    bundle = subprocess.check_output([sys.executable, "-P", "-c", _BUNDLE], env=_ENVIRONMENT)
    return b"(() => {%s})();" % bundle  # or its short names would be globals


@functools.cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).with_name("templates"))
    templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    templates.policies["json.dumps_kwargs"] = {}  # in the order given, and not sorted
    templates.filters |= {"units": units, "percent": percent, "score": _score, "unlisted": _unlisted}
    templates.filters |= {"money": _money, "share": lambda one: "–" if one is None else f"{one:.1%}"}
    templates.globals |= {"alerts": ALERTS, "causes": CAUSES}
    return templates


def _unlisted(group: Mapping[str, Any]) -> float:
    return float(sum(group["card"].get("unlisted_mean") or ()))


def units(value: float | None, signed: bool = False) -> str:
    if value is None:
        return "–"
    digits = 0 if abs(value) >= 10 or value == round(value) else 1
    return f"{value:{'+' * signed}z,.{digits}f}".replace("-", "−")


def _money(value: float | None, signed: bool = False) -> str:
    return "–" if value is None else f"{value:{'+' * signed}z,.2f}".replace("-", "−")


def percent(value: float | None, signed: bool = False) -> str:
    return (
        "–" if value is None else f"{value:{'+' * signed}z,.{int(0 < abs(value) < 0.1)}%}".replace("-", "−")
    )


def _score(value: float | None) -> str:
    return "–" if value is None else f"{value:.3f}"
