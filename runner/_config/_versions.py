"""Versions of the pipeline file. They differ only in defaults; docs/upgrading.md lists them."""

from __future__ import annotations

from typing import Any

NEWEST = 2

#: The defaults of older versions, by stage or section. The schema has those of the newest.
_OLD_DEFAULTS: dict[int, dict[str, dict[str, Any]]] = {1: {"denoise": {"model": "tensor"}}}


def defaults(version: int, section: str) -> dict[str, Any]:
    return _OLD_DEFAULTS.get(version, {}).get(section, {})
