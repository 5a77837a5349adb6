"""The neighbours in time of a part, for a stage that combines time points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, Generic, TypeVar

from .._image.axes import Layout, Part
from .stage import Stage

Held = TypeVar("Held")


class Timeline(Generic[Held]):
    """It holds a window of time points, however long the series is."""

    def __init__(
        self,
        layout: Layout,
        stages: Sequence[Stage],
        advanced: Callable[[Part, Sequence[Stage]], Held],
    ) -> None:
        """`advanced` gives a part after these stages."""
        self.layout, self.length = layout, layout.length("T")
        window = sum(stage.frames + 1 for stage in stages if stage.frames > 1)

        @lru_cache(window * layout.part_count // self.length)
        def before(index: int, number: int) -> Held:
            return advanced(layout.part(number), [own for own in stages if own.index < index])

        self._before = before
        self._known: dict[tuple[int, int], dict[str, Any]] = {}

    def before(self, stage: Stage, part: Part, time: int) -> Held:
        return self._before(stage.index, self.layout.at_time(part, time))

    def known(self, stage: Stage, part: Part) -> dict[str, Any]:
        return self._known.setdefault((stage.index, self.layout.at_time(part, 0)), {})
