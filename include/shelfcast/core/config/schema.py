"""The dataset file's JSON Schema, from which editors complete and check it."""

import json
from typing import Any

from shelfcast.core.catalog import MODELS, PRESETS, RECONCILIATIONS, SEGMENTS, STAGES
from shelfcast.core.checks import CHECKS
from shelfcast.core.config.dataset import Dataset
from shelfcast.core.config.own_models import IMPORT_PATH, NAME

Schema = dict[str, Any]
_SCALAR: Schema = {"type": ["string", "number", "boolean"]}


def schema_text() -> str:
    schema = Dataset.model_json_schema()
    groups = {name: one["properties"] for name, one in (schema["$defs"] | {"Dataset": schema}).items()}
    _name_the_choices(groups)
    _allow_short_forms(groups)
    schema |= _built_in_names_unless_declared()
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "A Shelfcast dataset file"}
    return json.dumps(header | schema | header, indent=1) + "\n"


def _name_the_choices(groups: dict[str, Schema]) -> None:
    """Validators check these names against the catalog, so the types say only that they are text."""
    top, models = groups["Dataset"], {"type": "array", "items": _model_entry(groups["OwnModel"])}
    by_class = {"type": "object", "propertyNames": {"enum": list(SEGMENTS)}, "additionalProperties": models}
    top["models"]["anyOf"] = [models, by_class, {"type": "null"}]
    top["preset"]["enum"], top["reconciliation"]["enum"] = list(PRESETS), list(RECONCILIATIONS)
    built_in = top["model_settings"]["additionalProperties"]
    top["model_settings"]["properties"] = {
        name: built_in if MODELS[name].defaults else False for name in MODELS
    }
    top["model_settings"]["additionalProperties"] = {"type": "object"}  # an own model's arguments
    groups["Compute"]["stages"]["propertyNames"] = {"enum": list(STAGES)}
    groups["Backtest"]["models"] |= models
    groups["Backtest"]["methods"]["items"] = {"enum": list(RECONCILIATIONS)}
    groups["Validation"]["severity"]["propertyNames"] = {
        "enum": sorted(n for n in CHECKS if not CHECKS[n].fixed)
    }


def _model_entry(own: Schema) -> Schema:
    """Any name may be that of an own model, so the built-in ones are only offered here."""
    name, path = ({"type": "string", "pattern": f"^{one}$"} for one in (NAME, IMPORT_PATH))
    properties = {"name": name, "model": path} | {key: own[key] for key in ("settings", "neural", "slow")}
    named = {"type": "object", "properties": properties, "required": ["model"], "additionalProperties": False}
    return {"anyOf": [{"enum": list(MODELS)}, name, path, named]}


def _built_in_names_unless_declared() -> Schema:
    """In a file without own models, any other name is a slip."""

    def every_entry(rule: Schema) -> Schema:
        listed = {"items": rule}
        models = listed | {"additionalProperties": listed}
        return {"models": models, "backtest": {"properties": {"models": listed}}}

    return {
        "if": {"properties": every_entry({"type": "string", "pattern": "^[^:]*$"}) | {"own_models": False}},
        "then": {
            "properties": every_entry({"enum": list(MODELS)})
            | {"model_settings": {"propertyNames": {"enum": list(MODELS)}}}
        },
    }


def _allow_short_forms(groups: dict[str, Schema]) -> None:
    """Add the spellings that validators accept beside a setting's own type, such as one value for a list."""

    def allow(group: Schema, name: str, *forms: Schema) -> None:
        group[name] = {"anyOf": [group[name], *forms]}

    top, scalars = groups["Dataset"], {"type": "array", "items": _SCALAR}
    allow(top, "hierarchy", {"type": "null"})
    allow(top, "outside_forecasts", top["outside_forecasts"]["items"], {"type": "null"})
    allow(top, "holidays", {"type": ["string", "null"]})
    for name in ("combination", "uncertainty"):
        allow(top, name, groups[name.title()]["method"])
    allow(groups["Elasticity"]["node"], "additionalProperties", _SCALAR, scalars | {"minItems": 1})
    allow(groups["Fiscal"], "pattern", _SCALAR)
    allow(groups["OwnEvent"], "dates", groups["OwnEvent"]["dates"]["items"])
    for name in ("in", "not_in", "starts_with", "not_starts_with"):
        allow(groups["Condition"], name, _SCALAR, scalars)
    allow(groups["Condition"], "column", _SCALAR)
    for name in ("columns", "ignore"):
        allow(groups["ItemColumns"], name, _SCALAR, scalars)
    allow(groups["Sales"], "count_as_sales", _SCALAR, scalars)
    for source in (group for group in groups.values() if "fill_down" in group):
        allow(source, "fill_down", _SCALAR, scalars)
        allow(source, "filter", source["filter"]["items"])
