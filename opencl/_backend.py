"""The backend protocol on OpenCL kernels."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._base.arrays import Array, Counts, Floats
from .._base.buffers import Buffer
from .._base.grid import Grid
from .._graph.backend import Backend, Family, Launch, Table
from .._graph.families import FabKernels, GainKernels
from .._graph.layers import Call, Layer, LayerLaunch
from .._graph.nodes import Node
from .._graph.windows import Disc
from ..cpu._backend import CpuBackend
from . import _disc_ranks, _layers, _lines, _passes
from ._devices import Device
from ._gain_grid import OpenCLGainKernels
from ._oversize import OversizeBackend
from ._queue import Queue
from ._sharpen_double import OpenCLFabKernels

#: The samples of one work group in a reduction, and of one launch of a histogram.
_SHARE, _HISTOGRAM_SAMPLES = 1 << 16, 1 << 28
#: The most float32 planes that a stage keeps at once: so many, and so many for each channel.
_PLANES, _PLANES_PER_CHANNEL = 16, 6

#: The memory that the network of `denoise` may take for each pixel: if it computes the whole image
#: at once, and if it computes bands.
_BYTES_AT_ONCE, _BYTES_IN_BANDS = 800, 8192


class OpenCLBackend:
    slabs_on = None

    def __init__(self, device: Device, threads: int) -> None:
        self.name = f"opencl:{device.index}"
        self.threads = threads
        self._queue = Queue(device)
        self._oversize: OversizeBackend | None = None

    def capacity(self, channels: int) -> int:
        """The grid of `max_gain` may be several times the image."""
        device = self._queue.device
        planes = _PLANES + _PLANES_PER_CHANNEL * channels
        return min(device.largest_buffer // (4 * max(channels, 8)), device.memory // (4 * planes))

    def holding(self, pixels: int, channels: int) -> Backend:
        if pixels <= self.capacity(channels):
            return self
        self._oversize = self._oversize or OversizeBackend(self)
        return self._oversize

    def band_pixels(self, pixels: int) -> int:
        """With one band, each layer is launched once. With several, each needs its own ring."""
        device = self._queue.device
        whole = min(device.memory // _BYTES_AT_ONCE, device.largest_buffer // 160, 1 << 23)
        if 1.05 * pixels <= whole:  # With the padding.
            return whole
        return min(device.memory // _BYTES_IN_BANDS, device.largest_buffer // 256, 1 << 20)

    def upload(self, array: Array) -> Buffer:
        return self._queue.write(array)

    def upload_uint8(self, pixels: Array, grid: Grid) -> Buffer | None:
        return None

    def adopt(self, buffer: Buffer) -> None:
        buffer.pool = self._queue.pool

    def download(self, buffer: Buffer) -> Array:
        return self._queue.read(buffer)

    def allocate(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Buffer:
        return self._queue.pool.take(shape, dtype)

    def allocate_all(self, sizes: Sequence[int]) -> list[Buffer]:
        return [self.allocate((size,)) for size in sizes]

    def finish(self) -> None:
        self._queue.finish()

    def prepare(
        self, inputs: Sequence[Node], result: Node, grid: Grid, as_bytes: bool
    ) -> list[Launch]:
        return _passes.launches(self._queue, inputs, result, grid)

    def fused(self, result: Layer) -> Mapping[Layer, Layer]:
        return _layers.fused(result, self._queue.local_floats)

    def prepare_layer(self, call: Call) -> LayerLaunch:
        return _layers.prepare(self._queue, call, self.upload(call.numbers()))

    def family(self, kind: type[Family]) -> Family:
        classes: dict[type, type] = {GainKernels: OpenCLGainKernels, FabKernels: OpenCLFabKernels}
        return cast(Family, classes[kind](self._queue))

    def ranges(self, u: Buffer, mask: Buffer | None) -> list[tuple[float, float]]:
        size = u.size // u.shape[0]
        groups = -(-size // _SHARE)
        results = Buffer(
            self._queue.reserve(8 * u.shape[0] * groups), (u.shape[0], groups, 2), "f4"
        )
        arguments = u, mask or u, mask is not None, np.int64(size), _SHARE, results
        self._queue.launch("statistics.extremes", groups, u.shape[0], *arguments)
        return [
            (float(ends[:, 0].min()), float(ends[:, 1].max())) for ends in self._queue.read(results)
        ]

    def sample(self, u: Buffer, lines: Sequence[Counts]) -> Floats:
        channels, outer, middle, inner = u.shape
        starts = (
            (np.arange(channels)[:, None] * outer + lines[0])[..., None] * middle + lines[1]
        ) * inner
        shape = (*starts.shape, len(lines[2]))
        if not math.prod(shape):
            return np.empty(shape, np.float32)
        samples = Buffer(self._queue.reserve(4 * math.prod(shape)), shape, np.float32)
        rows, columns = (self._queue.write(np.asarray(at, np.int64)) for at in (starts, lines[2]))
        arguments = u, rows, columns, columns.size, np.int64(samples.size), samples
        self._queue.launch("statistics.take_samples", samples.size, 1, *arguments)
        return self._queue.read(samples)

    def count_bits(self, u: Buffer, high: int | None) -> NDArray[np.int64]:
        total = np.zeros(1 << 16, np.int64)
        for start in range(0, u.size, _HISTOGRAM_SAMPLES):
            counts, stop = (
                self._queue.write(np.zeros(1 << 16, np.int32)),
                min(start + _HISTOGRAM_SAMPLES, u.size),
            )
            span = np.int64(start), np.int64(stop), _SHARE
            arguments = u, *span, -1 if high is None else high, counts
            self._queue.launch("statistics.count_bits", -(-(stop - start) // _SHARE), 1, *arguments)
            total += self._queue.read(counts)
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
        _lines.solve_lines(self._queue, u, g, out, axis, weight, share, add)

    def remap(self, u: Buffer, table: Table) -> Buffer:
        host = CpuBackend(self.threads)
        return self.upload(host.download(host.remap(host.upload(self.download(u)), table)))

    def disc_balance(self, v: Buffer, disc: Disc) -> Buffer:
        return _disc_ranks.disc_balance(self._queue, v, disc)
