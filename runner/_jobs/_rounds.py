"""The stages of a pipeline on chunks, with the same bits as on the whole image.

Steps pile up until they read too far, or until a stage asks about the whole image. Then they run
as one round, on each chunk with an overlap of their reach. Between rounds, the image is float32
planes: its channels, then any colours that are put aside. NaN marks masked pixels.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core import fields
from ..._core.arrays import Source
from ..._core.backend import Array
from ..._core.devices import Devices
from ..._core.frame import Frame, Graph
from ..._core.grid import Triple
from ..._core.plan import Phase, Progress
from ..._core.survey import BitCounter, Counts, Range, Survey, TypicalSurvey
from .._setting import Setting
from .._stages import Colours, Stage
from ._blocks import Blocks, Region

#: The overlap of a round stays below this share of a chunk's side, unless one step needs more.
_OVERLAP_SHARE = 1 / 8
_LEAST_BUDGET = 12


def refuse_global_stages(setting: Setting) -> None:
    colours = Colours(setting.layout.colours)
    for stage in setting.config.stages:
        with stage.blamed():
            for phase in stage.filter.plan(
                TypicalSurvey(setting.layout.grid, colours.channels)
            ).phases:
                if phase.reach is None:
                    raise ValueError(
                        f"with these arguments it depends on the whole image at once, so it cannot "
                        f"be filtered in chunks; use {phase.alternative}"
                    )
        colours = colours.after(stage)


@dataclass(frozen=True)
class _Work:
    """What a worker needs to turn a window of planes into a frame, and to advance it."""

    spacing: tuple[float, ...]
    colours: Colours
    masked: bool
    threads: int
    steps: tuple[tuple[Stage, Phase, int], ...] = ()

    def open(self, window: Array, stage: Stage, devices: Devices) -> tuple[Source, Frame]:
        backend = devices.choose(stage.device, stage.filter.needs)
        source = Source(window[: self.colours.channels], 0, self.spacing)
        frame = source.frame(backend, masked=self.masked)
        if self.colours.aside:
            frame.colour = (
                Source(window[self.colours.channels :], 0, self.spacing).frame(backend).data
            )
        return source, frame

    def advance(
        self, alignment: Sequence[int], window: Array, starts: Sequence[int], inside: Region
    ) -> Array:
        skips = [-start % multiple for start, multiple in zip(starts, alignment, strict=True)]
        inside = tuple(
            slice(s.start - skip, s.stop - skip) for s, skip in zip(inside, skips, strict=True)
        )
        devices = Devices(self.threads)
        source, frame = self.open(
            window[:, *(slice(skip, None) for skip in skips)], self.steps[0][0], devices
        )
        for stage, phase, count in self.steps:
            frame = frame.on(devices.choose(stage.device, stage.filter.needs))
            phase.run(frame, count, lambda _: None)
        planes = np.concatenate(
            [
                frame.backend.download(buffer).reshape(-1, *source.grid.shape)[:, *inside]
                for buffer in (frame.data, frame.colour)
                if buffer
            ]
        )
        if source.valid is not None:
            planes[:, ~source.valid[inside]] = np.nan
        return planes


class Rounds:
    def __init__(
        self,
        setting: Setting,
        planes: Blocks,
        masked: bool,
        threads: int,
        checkpoint: Callable[[Blocks], Blocks],
    ) -> None:
        self.setting, self.grid, self.checkpoint = setting, setting.layout.grid, checkpoint
        self.planes = planes
        self.work = _Work(self.grid.spacing, Colours(setting.layout.colours), masked, threads)
        #: After the steps that wait.
        self.colours = self.work.colours
        self.used = 0
        sides = [max(sizes) for sizes in planes.chunks if len(sizes) > 1]
        self.budget = max(int(min(sides, default=2**30) * _OVERLAP_SHARE), _LEAST_BUDGET)

    def run(self, value_range: Callable[[], tuple[float, float]], progress: Progress) -> Blocks:
        stages = self.setting.config.stages
        for stage, report in zip(stages, self.setting.reports, strict=True):
            start = time.perf_counter()
            with stage.blamed():
                plan = stage.filter.plan(_ChunkSurvey(self, stage, value_range))
                for phase in plan.phases:
                    self._add(stage, phase)
            self.colours = self.colours.after(stage)
            report.device, report.seconds = (
                stage.device,
                report.seconds + time.perf_counter() - start,
            )
            report.chosen += [plan.chosen] if plan.chosen else []
            progress((stage.index + 1) / (len(stages) + 1))
        return self._advanced()

    def depth(self, reach: Triple) -> list[int]:
        """At least 1, so that no window has a new axis of length 1."""
        return [max(d, 1) for d in self.grid.along_image_axes(reach, 0)]

    def _add(self, stage: Stage, phase: Phase) -> None:
        reach, left = max(self.grid.along_image_axes(phase.reach or fields.HERE, 0)), phase.count
        while left:
            count = min(left, (self.budget - self.used) // reach) if reach else left
            if count < 1 and self.used:
                self.settled()
                continue
            count = max(count, 1)
            self.work = replace(self.work, steps=(*self.work.steps, (stage, phase, count)))
            self.used, left = self.used + count * reach, left - count

    def _advanced(self) -> Blocks:
        work = self.work
        if not work.steps:
            return self.planes
        reaches = [np.multiply(phase.reach or fields.HERE, count) for _, phase, count in work.steps]
        alignments = [self.grid.along_image_axes(phase.alignment, 1) for _, phase, _ in work.steps]
        alignment = [math.lcm(*multiples) for multiples in zip(*alignments, strict=True)]
        depth = np.add(self.depth(tuple(np.sum(reaches, axis=0))), alignment) - 1
        planes = self.colours.channels + 3 * self.colours.aside
        return self.planes.map(partial(work.advance, alignment), depth.tolist(), planes)

    def settled(self) -> Blocks:
        """The planes after all steps that wait."""
        if self.work.steps:
            self.planes = self.checkpoint(self._advanced())
            self.work, self.used = replace(self.work, colours=self.colours, steps=()), 0
        return self.planes


class _ChunkSurvey(Survey):
    def __init__(
        self, rounds: Rounds, stage: Stage, value_range: Callable[[], tuple[float, float]]
    ) -> None:
        super().__init__(rounds.grid, rounds.colours.channels, rounds.work.masked, value_range)
        self._rounds, self._stage = rounds, stage

    def _ranges(self) -> list[Range]:
        channels = self.channels

        def ends(window: Array) -> Array:
            values = window[:channels].reshape(channels, -1)
            return np.fmax.reduce(np.concatenate([-values, values]), 1, float, initial=-np.inf)

        found = Blocks.summarised(ends, [self._rounds.settled()], 2 * channels).tolist()
        return [(-low, high) for low, high in zip(found[:channels], found[channels:], strict=True)]

    def counter(self, measure: Graph) -> BitCounter:
        result = measure(fields.Field(self.channels), fields.Field(1) if self.masked else None)
        planes, depth = self._rounds.settled(), self._rounds.depth(fields.reach(result))
        work, stage = self._rounds.work, self._stage

        def count(high: int | None, window: Array, _: Sequence[int], inside: Region) -> Counts:
            devices = Devices(work.threads)
            source, frame = work.open(window, stage, devices)
            samples = frame.backend.download(frame.evaluate(frame.compile(measure)))
            samples = np.ascontiguousarray(samples.reshape(-1, *source.grid.shape)[:, *inside])
            return devices.cpu.count_bits(devices.cpu.upload(samples), high)

        return lambda high: planes.count(partial(count, high), depth, 1 << 16)

    def sample(self, lines: Sequence[Counts]) -> Array:
        values = self._rounds.settled().array[: self.channels]
        distinct = [np.unique(line, return_inverse=True) for line in lines]
        for place, axis in self.grid.axes.items():
            values = np.take(values, distinct[place][0], axis=1 + axis)
        values = values.compute().reshape(-1, *(len(places) for places, _ in distinct))
        return np.asarray(values[:, *np.ix_(*(order for _, order in distinct))])
