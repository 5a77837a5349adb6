"""The pipelines that ship with the package."""

from __future__ import annotations

from importlib.resources import files

from .parsing import parse


def names() -> list[str]:
    entries = files("imdiffuse.pipelines").iterdir()
    return sorted(e.name.removesuffix(".yaml") for e in entries if e.name.endswith(".yaml"))


def text(name: str) -> str:
    return files("imdiffuse.pipelines").joinpath(f"{name}.yaml").read_text(encoding="utf-8")


def description(name: str) -> str:
    return str(parse(text(name))[0]["description"])
