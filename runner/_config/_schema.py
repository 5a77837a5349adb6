"""The schema, and its complaints in plain words."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from itertools import islice
from typing import Any

from .._errors import did_you_mean
from ._versions import NEWEST
from ._yaml import Key

Schema = dict[str, Any]

_BOUNDS = {"minimum": ">=", "exclusiveMinimum": ">", "maximum": "<=", "exclusiveMaximum": "<"}
_TYPES = {"string": "text", "object": "a mapping", "null": "null", "boolean": "true or false"}


def text() -> str:
    return files("imdiffuse.schemas").joinpath("pipeline.schema.json").read_text(encoding="utf-8")


@cache
def schema() -> Schema:
    return dict(json.loads(text()))


def stage_schema(name: str) -> Schema:
    return dict(schema()["$defs"][name])


def arguments(name: str) -> dict[str, Schema]:
    """The schemas of a stage's own arguments."""
    return {
        k: v for k, v in stage_schema(name)["properties"].items() if k not in ("stage", "device")
    }


def normal(entry: dict[str, Any], key: str, rule: Schema) -> Any:
    """A valid argument or its default, such that 1 and 1.0 are the same pipeline."""
    value = entry.get(key, rule.get("default"))
    if type(value) in (int, float) and abs(value) < 1e300:
        return int(value) if rule.get("type") == "integer" else float(value)
    return value


def describe(rule: Schema) -> str:
    """What a schema allows, to follow "must be"."""
    if "$ref" in rule:
        return describe(schema()["$defs"][rule["$ref"].rpartition("/")[2]])
    if "anyOf" in rule:
        return ", or ".join(map(describe, rule["anyOf"]))
    if "const" in rule:
        return str(rule["const"])
    if "enum" in rule:
        return "one of " + ", ".join(map(str, rule["enum"]))
    if "examples" in rule:
        return "like " + ", ".join(rule["examples"])
    bounds = " and ".join(f"{sign} {rule[key]}" for key, sign in _BOUNDS.items() if key in rule)
    least, most = rule.get("minItems"), rule.get("maxItems")
    length = f"{least}" if least == most else f"{least} to {most}" if least else f"at most {most}"
    items = "numbers" if rule.get("items", {}).get("type") == "number" else "entries"
    words = _TYPES | {
        "number": f"a number {bounds}".strip(),
        "integer": f"a whole number {bounds}".strip(),
        "array": f"a list of {length} {items}" if most else "a list",
    }
    kinds = [rule["type"]] if isinstance(rule["type"], str) else rule["type"]
    return " or ".join(words[kind] for kind in kinds if kind != "null")


def _words(rule: Schema) -> list[str]:
    own = [*rule.get("enum", ()), *rule.get("examples", ()), rule.get("const")]
    return [w for w in own if isinstance(w, str)] + [
        w for r in rule.get("anyOf", ()) for w in _words(r)
    ]


def _cure(value: Any, rule: Schema) -> str:
    allowed = describe(rule)
    if isinstance(value, str):
        if "number" in allowed and re.fullmatch(r"\s*[-+]?[\d.]*\d(\.|[eE][-+]?\d+)?\s*", value):
            return f"Write {value.strip()} without quotes."
        if "number" in allowed and re.fullmatch(r"[-+]?\d+,\d+", value):
            return f"Use a decimal point and no separators, as in {value.replace(',', '.')}."
        if value.upper() != value and re.fullmatch(rule.get("pattern", "(?!)"), value.upper()):
            return f"Did you mean {value.upper()!r}?"
        guess = did_you_mean(value, _words(rule))
        return guess if guess.startswith("Did") else ""
    if isinstance(value, int | float) and allowed.startswith("text"):
        return "Put it in quotes."
    return ""


def _shown(value: Any) -> str:
    if isinstance(value, list | dict):
        return f"a list of {len(value)}" if isinstance(value, list) else "a mapping"
    return "empty" if value is None else repr(value)[:60]


def _complaints(error: Any, prefix: Key) -> Iterator[tuple[Key, str]]:
    key, value, rule = (*prefix, *error.absolute_path), error.instance, error.schema
    if error.validator == "additionalProperties":
        for name in value:
            if name not in rule["properties"]:
                yield (
                    (*key, name),
                    f"unknown key {name!r}. {did_you_mean(name, rule['properties'])}",
                )
    elif error.validator == "required":
        for name in (name for name in error.validator_value if name not in value):
            cure = f"add `version: {NEWEST}`" if name == "version" else f"add `{name}: ...`"
            yield key, f"the key {name!r} is missing; {cure}"
    elif key[-1:] == ("version",) and isinstance(value, int | float) and value > NEWEST:
        yield (key, f"version {value} is too new; upgrade imdiffuse")
    elif key[:1] == ("stages",) and len(key) == 2:
        name = value if isinstance(value, str) else "diffuse"
        yield key, f"a stage must be a mapping, such as `- stage: {name[:40]}`"
    else:
        name = next((part for part in reversed(key) if isinstance(part, str)), "the file")
        subject = f"each entry of {name}" if key and isinstance(key[-1], int) else name
        fault = f"{subject} must be {describe(rule)}, not {_shown(value)}."
        yield key, f"{fault} {_cure(value, rule)}".strip()


def problems(data: Any) -> list[tuple[Key, str]]:
    from jsonschema import Draft202012Validator

    def check(value: Any, rule: Schema, prefix: Key) -> list[tuple[Key, str]]:
        errors = Draft202012Validator({**rule, "$defs": schema()["$defs"]}).iter_errors(value)
        return [found for error in islice(errors, 200) for found in _complaints(error, prefix)]

    # Stage by stage, which is quicker than the conditions that editors use.
    stages = schema()["properties"]["stages"]
    frame = {
        **schema(),
        "properties": {**schema()["properties"], "stages": {**stages, "items": {}}},
    }
    found = check(data, frame, ())
    if any("upgrade imdiffuse" in message for _, message in found):
        return [problem for problem in found if problem[0] == ("version",)]
    given = data.get("stages") if isinstance(data, dict) else None
    if isinstance(given, list) and len(given) <= stages["maxItems"]:
        for index, stage in enumerate(given):
            name = stage.get("stage") if isinstance(stage, dict) else None
            known = name in stages["items"]["properties"]["stage"]["enum"]
            rule = stage_schema(str(name)) if known else {**stages["items"], "allOf": [True]}
            found += check(stage, rule, ("stages", index))
    return list(dict.fromkeys(found))
