"""The stages on an array in memory, or on one that is read a time point at a time."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._run.device_image import DeviceImage
from ..._run.devices import Devices
from ..._run.host_image import HostImage
from ..._run.plan import Filter, Plan, Progress, part_of
from ..._run.series import stacked
from ..._run.statistics import UNSCALED, Colours, DeviceStatistics, Statistics, Units
from .._formats import bayer
from .._image.axes import Part
from .._image.blueprint import Blueprint
from .._image.intensity import needs_extremes
from .._image.rounding import rounding_notice
from . import side_by_side
from .log import Log
from .loop import Canvas, SliceRun, run_stages, slice_grid, touches
from .scale import settle
from .stage import Stage
from .timeline import Timeline


class DeviceCanvas(Canvas):
    def __init__(self, image: DeviceImage, devices: Devices, units: Units, log: Log) -> None:
        super().__init__(image.grid, Colours(image.channels), log)
        self.image, self.devices, self.units = image, devices, units

    def branch(self) -> DeviceCanvas:
        """A canvas that starts with the same buffers. No filter writes into them."""
        other = copy.copy(self)
        other.image = replace(self.image)
        return other

    def statistics(self, stage: Stage) -> Statistics:
        statistics = DeviceStatistics(self.image, self.units, self.colours.aside)
        statistics.wants_review = True
        return statistics

    def stack(self, others: Sequence[DeviceCanvas], with_holes: bool) -> None:
        self.image = stacked(self.image, [other.image for other in others], with_holes)

    def plan(self, stage: Stage, chosen: Filter) -> Plan:
        self.image = self.image.on(self.devices.choose(stage.device, stage.needs))
        with self.log.timing(stage, self.image.backend.name):
            return super().plan(stage, chosen)

    def apply(self, stage: Stage, plan: Plan, progress: Progress) -> None:
        with self.log.timing(stage, self.image.backend.name):
            plan.run(self.image, progress)
            for doubt in plan.review(self.statistics(stage)) if plan.review else ():
                self.log.note(f"{stage.label}: {doubt}")

    def each_slice(self, stage: Stage, axis: int, run: SliceRun, progress: Progress) -> None:
        image, grid, backend = self.image, slice_grid(self.grid, axis), self.image.backend
        planes = backend.download(image.data).reshape(-1, *self.grid.shape).copy()
        valid = backend.download(image.mask).reshape(self.grid.shape) if image.mask else None
        slices = np.moveaxis(planes, 1 + axis, 0)
        for z, layer in enumerate(slices):
            pixels = HostImage(
                layer, 0, grid.spacing, None if valid is None else valid.take(z, axis)
            )
            one = DeviceCanvas(pixels.upload(self.devices.cpu), self.devices, self.units, self.log)
            run(one, z, part_of(progress, z, len(slices)))
            layer[...] = one.image.backend.download(one.image.data).reshape(layer.shape)
        data = backend.upload(planes.reshape(image.data.shape))
        self.image = replace(image, data=data, mask=None if stage.fills else image.mask)


class ImageInMemory:
    def __init__(
        self,
        blueprint: Blueprint,
        stages: Sequence[Stage],
        data: Any,
        mask: Array | None,
        threads: int | None,
    ) -> None:
        self.blueprint, self.stages, self.data = blueprint, stages, data
        self.mask = blueprint.mask(mask)
        if blueprint.input.mosaic_size:
            self.data = data = bayer.split(data, blueprint.whole_layout.axes)
            if self.mask is not None:  # A cell counts if all its sites do.
                self.mask = bayer.split(self.mask, blueprint.layout.spatial).all(axis=0)
        self.devices, self.log = Devices(threads), Log()
        low, high = math.inf, -math.inf
        if needs_extremes(blueprint.input, blueprint.options.range):
            for part in blueprint.layout.parts():
                least, most = blueprint.open(data[part.region], self.mask).extremes()
                low, high = min(low, least), max(high, most)
        self.intensity, self.notices = settle(blueprint, stages, (low, high), self._sample)
        self._timeline: Timeline[DeviceCanvas] | None = None
        if stages and self._is_unmarked_mosaic():
            self.notices.append(
                "its pixels alternate as those of a Bayer mosaic do; set input.bayer to true, so "
                "that its colours are filtered apart, or to false"
            )

    def _is_unmarked_mosaic(self) -> bool:
        blueprint, layout = self.blueprint, self.blueprint.layout
        is_open = blueprint.options.bayer is None and not blueprint.input.mosaic_size
        is_open &= not blueprint.input.lossy  # Nobody stores the sites of a sensor with loss.
        is_plane = len(layout.spatial) == 2 and "S" not in layout.axes
        return (
            is_open and is_plane and bayer.looks_like_mosaic(self.data[next(layout.parts()).region])
        )

    def _advanced(self, part: Part, stages: Sequence[Stage]) -> DeviceCanvas:
        canvas = self.start(part)[1]
        self.advance(canvas, stages, part, lambda _: None)
        return canvas

    def _sample(self, part: Part, pixels: tuple[slice, ...]) -> tuple[Array, Array | None]:
        layout = self.blueprint.layout
        samples = layout.samples_first(self.data[part.region])[:, *pixels]
        return layout.samples_in_place(samples), None if self.mask is None else self.mask[pixels]

    def with_stages(self, blueprint: Blueprint, stages: Sequence[Stage]) -> ImageInMemory:
        """The same pixels, scale and devices, for a pipeline that differs in its stages alone."""
        other = copy.copy(self)
        other.blueprint, other.stages, other._timeline = blueprint, stages, None
        other.intensity = replace(self.intensity, output=blueprint.output)
        return other

    def start(self, part: Part) -> tuple[HostImage, DeviceCanvas]:
        pixels = self.blueprint.open(self.data[part.region], self.mask, self.intensity)
        backend = self.devices.choose(self.stages[0].device, self.stages[0].needs)
        image = self.blueprint.upload(pixels, self.intensity, backend)
        return pixels, DeviceCanvas(image, self.devices, self.intensity.units, self.log)

    def advance(
        self, canvas: DeviceCanvas, stages: Sequence[Stage], part: Part, progress: Progress
    ) -> None:
        layout = self.blueprint.layout
        if self._timeline is None and any(stage.frames > 1 for stage in stages):
            self._timeline = Timeline(layout, self.stages, self._advanced)
        run_stages(canvas, stages, layout, part, progress, self._timeline)

    def finish(self, part: Part, started: tuple[HostImage, DeviceCanvas] | None) -> Array:
        """The stored values of a part's result. `started` is what `start` returned, if it ran."""
        blueprint, stored = self.blueprint, self.data[part.region]
        if started is None or not touches(self.stages, blueprint.layout, part):
            return blueprint.converted(self.intensity, stored)
        pixels, canvas = started
        image, cpu = canvas.image, self.devices.cpu
        if self.intensity.recoding or image.data.uint8_pixels is None:
            floats = self.intensity.from_stages(image.backend.download(image.data))
            image = replace(image, backend=cpu, data=cpu.upload(floats))
            floats = floats.reshape(-1, *image.grid.shape)
            # One frame in 16 is enough for a notice about the whole series, and saves time.
            if part.frame % 16 == 0 and (notice := rounding_notice(floats, self.intensity)):
                self.log.note(notice)
        planes = pixels.download(image, blueprint.output.dtype, self.intensity.writing)
        valid = pixels.valid if canvas.image.mask else None
        return blueprint.assemble(self.intensity, stored, valid, planes)

    def _filtered(self, part: Part, progress: Progress) -> Array:
        if not touches(self.stages, self.blueprint.layout, part):
            return self.finish(part, None)
        started = _, canvas = self.start(part)
        *leading, last = self.stages
        share = len(leading) / len(self.stages)
        self.advance(canvas, leading, part, lambda done: progress(done * share))
        # The last stage may write bytes directly, if nothing is left to convert after it.
        canvas.image.as_bytes = (
            self.blueprint.output.dtype == np.uint8
            and self.intensity.writing == UNSCALED
            and not self.intensity.recoding
        )
        self.advance(canvas, [last], part, lambda done: progress(1 - (1 - done) * (1 - share)))
        return self.finish(part, started)

    def joined(self, make: Callable[[Part], Array], out: Any = None) -> Any:
        """The output, from a function that gives each of its parts; in `out` if that is given."""
        before, after = self.blueprint.layout, self.blueprint.output_layout
        for part, place in zip(before.parts(), after.parts(), strict=True):
            result = make(part)
            if before.part_count == 1 and not np.may_share_memory(result, self.data):
                return np.ascontiguousarray(result).reshape(after.shape)
            if out is None:
                out = np.empty(after.shape, self.blueprint.output.dtype)
            out[place.region] = result
        return out

    def _side_by_side(self, workers: int, progress: Progress, out: Any) -> Any:
        layout = self.blueprint.output_layout
        out = np.empty(layout.shape, self.blueprint.output.dtype) if out is None else out

        def new_worker() -> Callable[[Part, Progress], None]:
            worker = copy.copy(self)
            worker.devices = Devices(self.devices.cpu.threads // workers)

            def work(part: Part, report: Progress) -> None:
                out[layout.part(part.number).region] = worker._filtered(part, report)

            return work

        side_by_side.run([new_worker() for _ in range(workers)], self.blueprint.layout, progress)
        return out

    def run(self, progress: Progress, out: Any = None) -> Array:
        """`out` may take the result of an image that has several parts and no bands."""
        layout = self.blueprint.layout
        count = layout.part_count
        workers = side_by_side.worker_count(layout, self.stages, self.devices.cpu.threads)

        def work() -> Any:
            self.log, self._timeline = Log(), None
            if workers > 1:
                return self._side_by_side(workers, progress, out)
            return self.joined(
                lambda part: self._filtered(part, part_of(progress, part.number, count)), out
            )

        result, self._timeline = self.devices.attempt(work), None
        self.notices += self.devices.notices
        return self.with_bands(result, progress)

    def with_bands(self, result: Array, progress: Progress = lambda _: None) -> Array:
        """Filter the spectral bands that follow the colours into `result`, each as a grey image."""
        if (band := self.blueprint.band) is None:
            return result
        source, target = self.blueprint.input, self.blueprint.output
        mask = self.mask
        if source.alpha is not None and self.blueprint.masks_transparent:
            shown = self.data.take(source.alpha, source.axes.index("S")) != 0
            others = tuple(
                at for at, a in enumerate(band.input.axes) if a not in band.layout.spatial
            )
            mask = shown.any(axis=others) & (True if mask is None else mask)
        for before, after in zip(source.bands, target.bands, strict=True):
            stored = self.data.take(before, source.axes.index("S"))
            grey = ImageInMemory(band, self.stages, stored, mask, self.devices.cpu.threads)
            np.moveaxis(result, target.axes.index("S"), 0)[after] = grey.run(lambda _: progress(1))
        return result
