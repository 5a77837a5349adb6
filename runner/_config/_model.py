"""A valid pipeline, with its defaults filled in."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._paths import Location, Template
from .._stages import Stage


@dataclass(frozen=True)
class Config:
    #: The file's path or the preset's name, for messages.
    name: str
    file: Path | None
    version: int
    description: str
    stages: list[Stage]
    inputs: list[Location]
    range: str | list[float]
    spacing: list[float] | None
    axes: str | None
    mask: Template | None
    output: Template | None
    dtype: str | None
    quality: int
    golden: Template | None
    max_tolerance: float = 0.0
    rms_tolerance: float = math.inf

    def resolved(self) -> dict[str, Any]:
        """All that decides the result, as a pipeline without paths or devices."""
        given = {"range": self.range, "spacing": self.spacing, "axes": self.axes}
        stored = {"dtype": self.dtype, "quality": self.quality}
        return {
            "version": self.version,
            "input": {key: value for key, value in given.items() if value is not None},
            "output": {key: value for key, value in stored.items() if value is not None},
            "stages": [{"stage": stage.filter.name, **stage.arguments} for stage in self.stages],
        }
