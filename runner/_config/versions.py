"""Versions of the pipeline file. They differ only in defaults; docs/upgrading.md lists them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._stages.catalogue import Kind, built_in
from .._stages.stage import Stage

NEWEST = 4

#: The defaults of older versions, by stage or section. The schema has those of the newest.
_BEFORE_4: dict[str, dict[str, Any]] = {
    "input": {"encoding": "stored"},
    "denoise": {"estimator": "legacy", "accuracy": "fine"},
    "inpaint": {"estimator": "legacy"},
}
_BEFORE_3 = _BEFORE_4 | {"lift_tones": {"metering": "highlights"}, "tv_flow": {"accuracy": "fine"}}
_BEFORE_2 = _BEFORE_3 | {
    "denoise": _BEFORE_4["denoise"] | {"model": "tensor"},
    "enhance_contrast": {"accuracy": "fine"},
    "input": _BEFORE_4["input"] | {"transparent": "filter"},
}
_OLD_DEFAULTS = {1: _BEFORE_2, 2: _BEFORE_3, 3: _BEFORE_4}


def kind(version: int, newest: Kind) -> Kind:
    """The kind of stage as a file of this version means it."""
    if not newest.built_in:
        return newest
    return newest._replace(make=built_in(newest.name).in_version(version))


def defaults(version: int, section: str) -> dict[str, Any]:
    return _OLD_DEFAULTS.get(version, {}).get(section, {})


def advice(data: dict[str, Any], stages: Sequence[Stage], transparent: bool) -> str | None:
    """One line on the newer defaults that would have applied, if any would.

    `transparent` says whether an image had fully transparent pixels.
    """
    version, reading = data["version"], data.get("input")
    offers = (
        variant.gain_from_upgrade(version, stage.places)
        for stage in stages
        for variant in stage.variants
    )
    gains = list(dict.fromkeys(filter(None, offers)))
    pinned = isinstance(reading, dict) and "transparent" in reading
    if (
        "transparent" in defaults(version, "input")
        and transparent
        and data["stages"]
        and not pinned
    ):
        gains.append("fully transparent pixels are masked")
    return f"with `version: {NEWEST}`, {', and '.join(gains)}" if gains else None
