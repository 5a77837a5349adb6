"""The backend protocol on OpenCL kernels."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pyopencl as cl
from numpy.typing import DTypeLike, NDArray

from .._core import tiling
from .._core.backend import Array, FabStencil, Launch, Table
from .._core.buffers import Buffer
from .._core.grid import Grid
from .._core.strips import Call, Span, StripLaunch
from .._core.windows import Disc, GainGrid, Taps, slice_shape
from ..cpu._backend import CpuBackend
from ._devices import Device
from ._queue import Queue

_long, _double = np.int64, np.float64


class OpenCLBackend:
    def __init__(self, device: Device, threads: int) -> None:
        self.name = f"opencl:{device.index}"
        self.threads = threads
        self.fuses = self.wants_tiles(device)
        self.band_pixels = 1 << (17 if self.fuses else 20)
        self._queue = Queue(device, self.fuses)
        #: Work items that keep the device busy in a reduction, or on tiles.
        self._parts = device.handle.max_compute_units * (1 if self.fuses else 256)

    @staticmethod
    def wants_tiles(device: Device) -> bool:
        return device.kind == "CPU" and bool(device.handle.endian_little)

    def upload(self, array: Array) -> Buffer:
        return self._queue.write(array)

    def adopt(self, buffer: Buffer) -> None:
        buffer.pool = self._queue.pool

    def download(self, buffer: Buffer) -> Array:
        if self.fuses:
            buffer.pool = None
        return self._queue.read(buffer)

    def allocate(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Buffer:
        return self._queue.pool.take(shape, dtype)

    def finish(self) -> None:
        self._queue.finish()

    def prepare(self, group: tiling.Pass, grid: Grid) -> Launch:
        return self._prepare_tiles(group, grid) if self.fuses else self._prepare_direct(group, grid)

    def _prepare_direct(self, group: tiling.Pass, grid: Grid) -> Launch:
        (field,) = group.fields
        constants = self._queue.write(tiling.as_constants([*field.constants, 0]))
        order = [group.inputs.index(source) for source in (field.inputs * 3)[:3]]

        def launch(inputs: Sequence[Buffer], outputs: Sequence[Buffer]) -> None:
            images = [outputs[0], *(inputs[index] for index in order)]
            channels, outer, middle, inner = outputs[0].shape
            self._queue.launch_rows(
                f"tiles.direct_{field.kernel}",
                inner,
                outer * middle,
                field.cost * channels,
                *(part for image in images for part in (image, np.array(image.shape, np.int32))),
                constants,
                field.option,
                grid.volume,
            )

        return launch

    def _prepare_tiles(self, group: tiling.Pass, grid: Grid) -> Launch:
        plan = tiling.schedule(group, grid, self._parts)
        nodes, constants, tiles = map(self._queue.write, (plan.nodes, plan.constants, plan.tiles))
        scratch = Buffer(self._queue.reserve(4 * plan.threads * plan.scratch), (), np.float32)

        def launch(inputs: Sequence[Buffer], outputs: Sequence[Buffer]) -> None:
            images = [
                b for some in (inputs, outputs) for b in (list(some) * 4)[: tiling.MAX_BUFFERS]
            ]
            for first in range(0, len(plan.tiles), plan.batch):
                self._queue.launch(
                    "tiles.run_tiles",
                    plan.threads,
                    1,
                    nodes,
                    len(plan.nodes),
                    constants,
                    tiles,
                    first,
                    min(first + plan.batch, len(plan.tiles)),
                    *images,
                    scratch,
                    _long(plan.scratch),
                    plan.pitch,
                    plan.lead,
                    grid.volume,
                )

        return launch

    def prepare_strip(self, call: Call) -> StripLaunch:
        parts = call.strip.channels // 8 if call.kernel == "convolve" else 1
        lanes = tiling.LANES if self.fuses else 1
        buffers = *call.buffers, call.numbers, call.weights, call.constants

        def launch(slices: Span, rows: Span) -> None:
            high = rows[1] - rows[0]
            self._queue.launch_rows(
                f"network.strip_{call.kernel}",
                -(-call.strip.width // lanes),
                (slices[1] - slices[0]) * high * parts,
                lanes * max(call.weights.size, 100 * call.strip.channels) / parts,
                *(*buffers, slices[0], rows[0], high, parts),
            )

        return launch

    def ranges(self, u: Buffer, mask: Buffer | None) -> list[tuple[float, float]]:
        size = u.size // u.shape[0]
        parts = min(self._parts, self._queue.runs(size))
        results = self._queue.write(np.empty((u.shape[0], parts, 2), np.float32))
        arguments = u, mask or u, mask is not None, _long(size), results, parts
        self._queue.launch("statistics.extremes", parts, u.shape[0], *arguments)
        return [
            (float(ends[:, 0].min()), float(ends[:, 1].max())) for ends in self._queue.read(results)
        ]

    def count_bits(self, u: Buffer, high: int | None) -> NDArray[np.int64]:
        total, piece = np.zeros(1 << 16, np.int64), 1 << 24
        for start in range(0, u.size, piece):
            counts = self._queue.write(
                np.zeros((self._parts if self.fuses else 1, 1 << 16), np.uint32)
            )
            self._queue.launch(
                "statistics.count_bits",
                self._parts,
                1,
                u,
                _long(start),
                _long(min(start + piece, u.size)),
                -1 if high is None else high,
                counts,
                self._parts,
            )
            total += self._queue.read(counts).sum(axis=0, dtype=np.int64)
        return total

    def solve_lines(
        self,
        u: Buffer,
        g: Buffer | None,
        out: Buffer,
        axis: int,
        weight: float,
        share: float,
        *,
        add: bool = False,
    ) -> None:
        channels, *extent = u.shape
        before, length, after = (
            math.prod(extent[:axis]),
            extent[axis],
            math.prod(extent[axis + 1 :]),
        )
        size, plane, launch = u.size // channels, (1, *extent), self._queue.launch
        forward, ratio = self.allocate(plane), self.allocate(plane)

        def solve(u: Buffer, g: Buffer | None, out: Buffer, at: int, *rest: float) -> None:
            groups, lines = (before, after) if after > 1 else (1, before)
            launch(
                "lines.solve_lines",
                -(-lines // (128 if self.fuses else 1)),
                groups,
                u,
                g or u,
                g is None,
                forward,
                ratio,
                out,
                _long(at),
                _long(groups),
                length,
                _long(lines),
                min(float(weight), 1e30),
                *rest,
            )

        def transpose(a: Buffer, start: int, b: Buffer, at: int, rows: int, *rest: float) -> None:
            tiles = -(-rows // 32) * -(-size // rows // 32)
            launch(
                "lines.transpose",
                tiles * self._queue.kernel("lines.transpose")[1],
                1,
                a,
                _long(start),
                b,
                u,
                _long(at),
                _long(rows),
                _long(size // rows),
                *rest,
            )

        if after > 1:
            for channel in range(channels):
                solve(u, g, out, channel * size, float(share), add)
            return
        turned, turned_g = self.allocate(plane), g and self.allocate(plane)
        if g and turned_g:
            transpose(g, 0, turned_g, 0, before, 1.0, False)
        for channel in range(channels):
            transpose(u, channel * size, turned, 0, before, 1.0, False)
            solve(turned, turned_g, forward, 0, 1.0, False)
            transpose(forward, 0, out, channel * size, length, float(share), add)

    def remap(self, u: Buffer, table: Table) -> Buffer:
        host = CpuBackend(self.threads)
        return self.upload(host.download(host.remap(host.upload(self.download(u)), table)))

    def disc_balance(self, v: Buffer, disc: Disc) -> Buffer | None:
        if not self.fuses:
            return None
        _, high, _, wide = v.shape
        tiles, words, batch = disc.tiles(high, wide)
        threads = min(self._parts, len(tiles))
        *tables, corners = map(self._queue.write, (disc.masks, disc.places, disc.runs, tiles))
        scratch, out = self.allocate((threads, words), np.uint64), self.allocate(v.shape)
        for first in range(0, len(tiles), threads * batch):
            self._queue.launch(
                "disc_ranks.disc_balance",
                threads,
                1,
                v,
                out,
                high,
                wide,
                *tables,
                disc.masks.shape[1],
                disc.runs.shape[1],
                disc.pitch,
                disc.half_height,
                disc.half_width,
                disc.area,
                corners,
                first,
                min(first + threads * batch, len(tiles)),
                scratch,
                _long(words),
            )
        return out

    def gain_cells(
        self, u: Buffer, mask: Buffer | None, z: int, cells: Buffer, plane: int, grid: GainGrid
    ) -> None:
        (_, rows, columns, _), levels = cells.shape, len(grid.pushes)
        self._queue.launch_rows(
            "gain_grid.gain_cells",
            columns,
            rows,
            50 * math.prod(grid.cell) + levels * levels,
            *(u, mask or u, mask is not None, _long(z), *slice_shape(u.shape)),
            *(cells, _long(plane * math.prod(cells.shape[1:])), columns, *grid.cell, *grid.origin),
            *(self._queue.write(grid.pushes), levels, *grid.scale[:2]),
        )

    def gain_nodes(self, cells: Buffer, nodes: Buffer, plane: int, taps: Taps) -> None:
        _, rows, columns, entries = nodes.shape
        (lanes, group), levels = (16, 8) if self.fuses else (1, 1), entries - 16
        start = _long(plane * rows * columns * entries)
        offsets, weights = self._queue.write(taps.offsets), self._queue.write(taps.weights)
        self._queue.launch_rows(
            "gain_grid.gain_nodes",
            -(-columns // group) * ((levels + 1) // lanes + 1),
            rows,
            10 * group * len(taps.weights),
            *(cells, cells.shape[2], nodes, start, columns, levels),
            *(offsets, weights, len(taps.weights), taps.masked, taps.divide),
        )

    def gain_pixels(self, u: Buffer, out: Buffer, z: int, nodes: Buffer, grid: GainGrid) -> None:
        high, wide = slice_shape(u.shape)
        self._queue.launch_rows(
            "gain_grid.gain_pixels",
            self._queue.runs(wide),
            high,
            100,
            *(u, out, _long(z * high * wide), wide, nodes, nodes.shape[2], len(grid.pushes)),
            *map(self._queue.write, (*grid.places(0, high), *grid.places(1, wide))),
            *(float(grid.gain), float(grid.strength), *grid.scale),
        )

    def convert(self, u: Buffer, dtype: DTypeLike) -> Buffer:
        out = self.allocate(u.shape, dtype)
        name = "sharpen_double.narrow" if out.dtype == np.float32 else "sharpen_double.widen"
        self._queue.launch(name, self._queue.runs(u.size), 1, u, out, _long(u.size))
        return out

    def _per_sample(self, name: str, images: Sequence[Buffer], *arguments: object) -> None:
        _, high, _, wide = images[0].shape
        self._queue.launch(
            f"sharpen_double.{name}", self._queue.runs(wide), high, *images, high, wide, *arguments
        )

    def fab_velocity(self, u: Buffer, g: Buffer, velocity: Buffer, stencil: FabStencil) -> None:
        self._per_sample("fab_diffusivities", (u, g), stencil.kind, *stencil.constants[:4])
        self._per_sample("fab_velocity", (u, g, velocity), *stencil.constants[4:])

    def fab_step_limit(self, u: Buffer, velocity: Buffer, least: float, most: float) -> float:
        name, count = "sharpen_double.fab_least_limit", u.shape[1] * self._queue.runs(u.shape[3])
        size = self._queue.kernel(name)[1]
        groups = min(-(-count // (16 * size)), 1 if self.fuses else 256)
        limits, minima = self.allocate((count,), np.float64), self.allocate((groups,), np.float64)
        self._per_sample("fab_step_limits", (u, velocity, limits), _double(least), _double(most))
        shared = cl.LocalMemory(8 * size)
        self._queue.launch(name, groups * size, 1, limits, _long(count), minima, shared)
        return float(self._queue.read(minima).min())

    def fab_advance(self, u: Buffer, velocity: Buffer, step: float) -> None:
        self._queue.launch(
            "sharpen_double.fab_advance",
            self._queue.runs(u.size),
            1,
            u,
            velocity,
            _double(step),
            _long(u.size),
        )
