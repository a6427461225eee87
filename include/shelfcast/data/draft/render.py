"""Write a draft as commented YAML."""

import re
from typing import Any

import yaml
from jinja2 import Environment, PackageLoader

from shelfcast.core.config.dataset import RESERVED
from shelfcast.data.draft.draft import Draft


def render(draft: Draft, name: str, path: str) -> str:
    keys = [key for dimension in draft.hierarchy.values() for key in dimension]
    rename = {key: f"{key.replace('/', ' ').strip('_')} key" for key in keys if RESERVED.fullmatch(key)}
    environment = Environment(
        loader=PackageLoader("shelfcast.data.draft"), trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters |= {"yaml": _inline, "comment": lambda text: " ".join(_printable(text).split())}
    return environment.get_template("dataset.yaml.j2").render(
        draft=draft,
        name=re.sub(r"[^A-Za-z0-9_-]+", "_", name).strip("_-")[:100] or "sales",
        sales={"path": path, **draft.sales} | ({"rename": rename} if rename else {}),
        hierarchy={name: [rename.get(key, key) for key in keys] for name, keys in draft.hierarchy.items()},
    )


def _inline(value: Any) -> str:
    """Flow style on one line, quoted wherever a column's name would otherwise mean something to YAML."""
    return yaml.safe_dump(
        [value], default_flow_style=True, allow_unicode=True, sort_keys=False, width=10**9
    ).strip()[1:-1]


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
