"""The backend protocol on the Cython kernels: allocation, and the cutting of work."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._base.arrays import Array, Counts, Floats
from .._base.buffers import Buffer, Pool
from .._base.grid import Grid
from .._graph.backend import Backend, Family, Launch, Table
from .._graph.families import FabKernels, GainKernels
from .._graph.layer_kernels import ViewOptions
from .._graph.layers import Call, Layer, LayerLaunch
from .._graph.nodes import Node, graph_of
from .._graph.windows import Disc
from . import _machine, _pixels, _sequential
from ._families import CpuFabKernels, CpuGainKernels, plane_of
from ._pixels import Bytes, as_held
from ._tiling import Schedule, schedules

#: With so many pixels for each thread, the rings of a network stay in the caches.
_BAND_PIXELS = 32768


def _interleaved(view: ViewOptions, image: Bytes) -> ViewOptions:
    """The same view, where the channels of a pixel lie side by side and not in planes."""
    pixels, channels = image.uint8_pixels.shape
    return view._replace(
        z_stride=view.z_stride * channels,
        y_stride=view.y_stride * channels,
        x_stride=view.x_stride * channels,
        start=view.start * channels,
        plane=[start // pixels for start in view.plane],
    )


class CpuBackend:
    name = "cpu"
    slabs_on: Backend | None = None

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or _machine.default_threads()
        self._kernels, self._stencils = _machine.kernels(), _machine.stencils()
        self._pool = Pool(lambda nbytes: _pixels.aligned((nbytes,), np.uint8))

    def capacity(self, channels: int) -> int:
        return sys.maxsize

    def holding(self, pixels: int, channels: int) -> Backend:
        return self

    def band_pixels(self, pixels: int) -> int:
        return _BAND_PIXELS * max(self.threads, 2)

    def _threads(self, samples: int) -> int:
        return _machine.threads_for(samples, self.threads)

    def upload(self, array: Array) -> Buffer:
        return Buffer(array, array.shape, array.dtype)

    def upload_uint8(self, pixels: Array, grid: Grid) -> Buffer | None:
        return Bytes(pixels, grid, self.threads)

    def adopt(self, buffer: Buffer) -> None:
        buffer.pool = self._pool

    def download(self, buffer: Buffer) -> Array:
        buffer.pool = None
        self._pool.spare.clear()
        return np.asarray(buffer.memory)

    def allocate(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Buffer:
        buffer = self._pool.take(shape, dtype)
        buffer.memory = np.ndarray(shape, dtype, buffer.memory)
        return buffer

    def allocate_all(self, sizes: Sequence[int]) -> list[Buffer]:
        """In one block, since small ones get no huge pages."""
        whole = self.allocate((sum(sizes),))
        parts = np.split(whole.memory, np.cumsum(sizes[:-1], dtype=int))
        return [Buffer(part, part.shape, part.dtype, within=whole) for part in parts]

    def finish(self) -> None:
        """One buffer is kept for the next stage, since fresh pages cost more than most kernels."""
        del self._pool.spare[:-1]

    def prepare(
        self, inputs: Sequence[Node], result: Node, grid: Grid, as_bytes: bool
    ) -> list[Launch]:
        graph = graph_of(result, *inputs)
        packed = result if as_bytes and result.channels == 3 else None

        def image_for(node: Node) -> Buffer:
            if node is packed:
                return Bytes(
                    self.download(self.allocate((grid.size, 3), np.uint8)), grid, self.threads
                )
            return self.allocate((node.channels, *node.extent(grid)))

        def run(plan: Schedule, constants: Floats, images: list[Buffer]) -> list[Buffer]:
            sources = list(map(as_held, images))
            if plan.pointwise:  # The result may take the memory of an image that nobody else has.
                images.clear()
            results = [image_for(graph.all[number]) for number in plan.outputs]
            targets = list(map(as_held, results))
            scratch = _pixels.aligned((plan.threads, plan.scratch), np.float32)
            for start in range(0, len(plan.tiles), plan.batch):
                tiles = plan.tiles[start : start + plan.batch]
                self._stencils.run_tiles(plan, constants, tiles, sources, targets, scratch)
            return results

        launches = []
        for plan in schedules(graph, grid, self.threads):
            run_pass = partial(run, plan, graph.constants(plan.nodes))
            launches.append(Launch(plan.inputs, plan.outputs, run_pass))
        return launches

    def family(self, kind: type[Family]) -> Family:
        classes: dict[type, type] = {GainKernels: CpuGainKernels, FabKernels: CpuFabKernels}
        return cast(Family, classes[kind](self))

    def fused(self, result: Layer) -> dict[Layer, Layer]:
        return {}

    def prepare_layer(self, call: Call) -> LayerLaunch:
        kernel, buffers = call.layer.kernel, [*call.buffers, call.weights, call.constants]
        image, view = call.buffers[1 if kernel == "load" else 0], call.options
        if isinstance(image, Bytes) and isinstance(view, ViewOptions) and not view.masked:
            kernel, call = f"{kernel}_bytes", call._replace(options=_interleaved(view, image))
            arrays = [as_held(b) if b is image else b.memory.reshape(-1) for b in buffers]
        else:
            arrays = [buffer.memory.reshape(-1) for buffer in buffers]
        if kernel == "convolve_integers" and _sequential.has_dot_product():
            kernel += "_by_dot_product"
        # A sample of a layer costs about as much as 64 of a plain pass.
        threads = self._threads(64 * call.rings[0].size)
        launch: LayerLaunch = self._kernels.LayerCall(kernel, arrays, call.numbers(), threads)
        return launch

    def ranges(self, u: Buffer, mask: Buffer | None) -> list[tuple[float, float]]:
        if isinstance(u, Bytes) and mask is None:
            return u.ranges()
        valid = None if mask is None else mask.memory[0] > 0
        planes = (plane if valid is None else plane[valid] for plane in u.memory)
        return [
            _pixels.scan(plane, self.threads)[:2] if plane.size else (math.inf, -math.inf)
            for plane in planes
        ]

    def sample(self, u: Buffer, lines: Sequence[Counts]) -> Floats:
        whole: Array = u.uint8_pixels.T.reshape(u.shape) if isinstance(u, Bytes) else u.memory
        rows = whole[:, lines[0][:, None], lines[1]]
        return rows.take(lines[2], axis=3).astype(np.float32, copy=False)

    def count_bits(self, u: Buffer, high: int | None) -> NDArray[np.int64]:
        counts = np.zeros((self._threads(u.size // 4), 1 << 16), np.int64)
        self._kernels.count_bits(u.memory, -1 if high is None else high, counts)
        return np.asarray(counts.sum(axis=0) if len(counts) > 1 else counts[0])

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
        weight, factors = min(weight, 1e30), None
        if g is None:
            factors = np.empty(2 * length, np.float32)
            self._kernels.factorise(factors, weight)
        # As many lines at once as keep the three work arrays in the cache.
        lanes = 64 if after > 1 and length <= 1024 else 32
        lanes = min(lanes, before if after == 1 else after, max(1, before * after // 8))
        threads = min(self._threads(8 * u.size), max(1, before * after // lanes // 8))
        arrays = 4 if channels > 1 and after == 1 else 3
        scratch = _pixels.aligned((threads, arrays * length * lanes), np.float32)
        u_lines, g_lines, out_lines = (
            b and b.memory.reshape(-1, before, length, after) for b in (u, g, out)
        )
        self._kernels.solve_lines(
            u_lines, g_lines, factors, out_lines, weight, share, add, lanes, scratch
        )

    def remap(self, u: Buffer, table: Table) -> Buffer:
        if u.size > 1 << 32:
            raise ValueError("the global model takes at most 2**32 pixels; give a radius")
        keys, counts = np.empty(u.size, np.int64), np.empty(u.size, np.int64)
        self._kernels.make_keys(u.memory.reshape(-1), keys, self._threads(u.size))
        keys.sort()
        out = self.allocate(u.shape)
        flat = out.memory.reshape(-1)  # It holds the levels until the table is made.
        found = self._kernels.count_levels(keys, flat, counts)
        values = counts.view(np.float32)[:found]  # Fresh pages would cost more than the copy.
        values[:] = table(flat[:found], counts[:found])
        self._kernels.spread_table(keys, values, flat)
        return out

    def remap_integers(self, image: Array, table: Table) -> Floats:
        """`remap` for a uint8 or uint16 array on the host."""
        pixels, threads = np.require(image, None, ["C", "A"]).reshape(-1), self._threads(image.size)
        parts = np.zeros((threads, 4, (1 << 8 * pixels.itemsize) + 8), np.int64)
        self._kernels.count_integers(pixels, parts)
        counts = parts.sum(axis=(0, 1))[:-8]
        present = np.flatnonzero(counts)
        values = np.zeros(len(counts), np.float32)
        values[present] = table(present.astype(np.float32), counts[present])
        out = _pixels.aligned(image.shape, np.float32)
        self._kernels.look_up(pixels, values, out.reshape(-1), threads)
        return out

    def disc_balance(self, v: Buffer, disc: Disc) -> Buffer:
        tiles, words, batch = disc.tiles(*plane_of(v).shape)
        threads = min(self.threads, len(tiles))
        scratch, out = np.empty((threads, words), np.uint64), self.allocate(v.shape)
        for first in range(0, len(tiles), threads * batch):
            self._kernels.disc_balance(
                plane_of(v), plane_of(out), disc, tiles[first : first + threads * batch], scratch
            )
        return out
