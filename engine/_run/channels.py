"""A filter on some of an image's channels. The others pass through."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.arrays import Array, Counts
from .._graph.nodes import Builder, mix
from .device_image import DeviceImage
from .plan import Filter, Phase, Plan, Progress
from .statistics import BitCounter, Colours, Range, Statistics


class _Selection(Statistics):
    def __init__(self, whole: Statistics, chosen: list[int]) -> None:
        super().__init__(whole.grid, Colours(len(chosen)), whole.masked, whole.units)
        self._whole, self._chosen = whole, chosen

    def _ranges(self) -> list[Range]:
        return [self._whole.ranges()[channel] for channel in self._chosen]

    def counter(self, measure: Builder) -> BitCounter:
        rows = np.eye(self._whole.channels)[self._chosen].tolist()
        return self._whole.counter(lambda u, mask: measure(mix(u, rows), mask))

    def sample(self, lines: Sequence[Counts]) -> Array:
        return self._whole.sample(lines)[self._chosen]


class OnChannels(Filter):
    def __init__(self, inner: Filter, chosen: Sequence[int]) -> None:
        self.inner, self.chosen = inner, sorted(chosen)
        self.name, self.needs, self.absolute = inner.name, inner.needs, inner.absolute

    def plan(self, statistics: Statistics) -> Plan:
        plan = self.inner.plan(_Selection(statistics, self.chosen))
        return replace(plan, phases=[replace(p, run=partial(self._run, p)) for p in plan.phases])

    def _run(self, phase: Phase, image: DeviceImage, count: int, report: Progress) -> None:
        backend = image.backend
        planes = backend.download(image.data).copy()
        some = replace(image, data=backend.upload(planes[self.chosen]))
        phase.advance(some, count, report)
        planes[self.chosen] = backend.download(some.data)
        image.data = backend.upload(planes)
