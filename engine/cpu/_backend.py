"""The backend protocol on the Cython kernels: allocation, and the cutting of work."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._core import tiling
from .._core.backend import Array, FabStencil, Floats, Launch, Table
from .._core.buffers import Buffer, Pool
from .._core.grid import Grid
from .._core.strips import Call, StripLaunch
from .._core.windows import Disc, GainGrid, Taps, slice_shape
from . import _machine, _pixels


def _plane(u: Buffer) -> Array:
    """A grey 1-D or 2-D image as rows and columns."""
    return np.asarray(u.memory[0, :, 0])


def _slice(u: Buffer, z: int) -> Array:
    return np.asarray(u.memory.reshape(-1, *slice_shape(u.shape))[z])


class CpuBackend:
    name = "cpu"
    fuses = True

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or _machine.default_threads()
        self._kernels = _machine.kernels()
        self._pool = Pool(lambda nbytes: _pixels.aligned((nbytes,), np.uint8))

    @property
    def band_pixels(self) -> int:
        return 32768 * max(self.threads, 2)

    def _threads(self, samples: int) -> int:
        return _machine.threads_for(samples, self.threads)

    def upload(self, array: Array) -> Buffer:
        return Buffer(array, array.shape, array.dtype)

    def adopt(self, buffer: Buffer) -> None:
        buffer.pool = self._pool

    def download(self, buffer: Buffer) -> Array:
        buffer.pool = None
        return np.asarray(buffer.memory)

    def allocate(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Buffer:
        buffer = self._pool.take(shape, dtype)
        buffer.memory = buffer.memory.reshape(-1).view(dtype).reshape(shape)
        return buffer

    def finish(self) -> None:
        self._pool.spare.clear()

    def prepare(self, group: tiling.Pass, grid: Grid) -> Launch:
        plan = tiling.schedule(group, grid, self.threads)

        def launch(inputs: Sequence[Buffer], outputs: Sequence[Buffer]) -> None:
            scratch = _pixels.aligned((_machine.grant(plan.threads), plan.scratch), np.float32)
            sources, targets = [b.memory for b in inputs], [b.memory for b in outputs]
            for start in range(0, len(plan.tiles), plan.batch):
                self._kernels.run_tiles(
                    plan.nodes,
                    plan.constants,
                    plan.tiles[start : start + plan.batch],
                    sources,
                    targets,
                    scratch,
                    plan.pitch,
                    plan.lead,
                    plan.stride,
                    grid.volume,
                )

        return launch

    def prepare_strip(self, call: Call) -> StripLaunch:
        arrays = [
            buffer.memory.reshape(-1) for buffer in (*call.buffers, call.weights, call.constants)
        ]
        threads = self._threads(64 * call.strip.size)
        launch: StripLaunch = self._kernels.StripCall(
            call.kernel, arrays, call.numbers.memory, threads
        )
        return launch

    def ranges(self, u: Buffer, mask: Buffer | None) -> list[tuple[float, float]]:
        valid = None if mask is None else mask.memory[0] > 0
        planes = (plane if valid is None else plane[valid] for plane in u.memory)
        return [
            _pixels.scan(plane, self.threads)[:2] if plane.size else (math.inf, -math.inf)
            for plane in planes
        ]

    def count_bits(self, u: Buffer, high: int | None) -> NDArray[np.int64]:
        counts = np.zeros((self._threads(u.size // 4), 1 << 16), np.int64)
        bits = u.memory.reshape(-1).view(np.uint32)
        self._kernels.count_bits(bits, -1 if high is None else high, counts)
        return np.asarray(counts.sum(axis=0))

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
        parts = np.zeros((threads, 4, 1 << 8 * pixels.itemsize), np.int64)
        self._kernels.count_integers(pixels, parts)
        counts = parts.sum(axis=(0, 1))
        present = np.flatnonzero(counts)
        values = np.zeros(len(counts), np.float32)
        values[present] = table(present.astype(np.float32), counts[present])
        out = _pixels.aligned(image.shape, np.float32)
        self._kernels.look_up(pixels, values, out.reshape(-1), threads)
        return out

    def disc_balance(self, v: Buffer, disc: Disc) -> Buffer | None:
        tiles, words, batch = disc.tiles(*_plane(v).shape)
        threads = _machine.grant(min(self.threads, len(tiles)))
        scratch, out = np.empty((threads, words), np.uint64), self.allocate(v.shape)
        for first in range(0, len(tiles), threads * batch):
            self._kernels.disc_balance(
                _plane(v), _plane(out), disc, tiles[first : first + threads * batch], scratch
            )
        return out

    def gain_cells(
        self, u: Buffer, mask: Buffer | None, z: int, cells: Buffer, plane: int, grid: GainGrid
    ) -> None:
        image, valid = _slice(u, z), mask and _slice(mask, z)
        self._kernels.gain_cells(
            image, valid, cells.memory[plane], grid, self._threads(8 * image.size)
        )

    def gain_nodes(self, cells: Buffer, nodes: Buffer, plane: int, taps: Taps) -> None:
        rows = cells.memory.reshape(-1, *cells.shape[2:])
        threads = self._threads(nodes.memory[plane].size * len(taps.weights) // 8)
        self._kernels.gain_nodes(rows, nodes.memory[plane], *taps, threads)

    def gain_pixels(self, u: Buffer, out: Buffer, z: int, nodes: Buffer, grid: GainGrid) -> None:
        image, first = _slice(u, z), nodes.memory[0]
        padded = (image.shape[1] // tiling.LANES + 2) * tiling.LANES
        columns, column_shares = grid.places(1, padded)
        self._kernels.gain_pixels(
            image,
            _slice(out, z),
            first,
            grid,
            *grid.places(0, image.shape[0]),
            columns * first.shape[2],
            column_shares,
            _pixels.aligned(
                (self._threads(8 * image.size), first[0].size + 4 * padded), np.float32
            ),
        )

    def convert(self, u: Buffer, dtype: DTypeLike) -> Buffer:
        out = self.allocate(u.shape, dtype)
        if out.dtype == np.float32:
            self._kernels.unpack(u.memory.reshape(-1, 1), out.memory.reshape(1, -1), 0, 1, 1)
        else:
            out.memory[...] = u.memory
        return out

    def fab_velocity(self, u: Buffer, g: Buffer, velocity: Buffer, stencil: FabStencil) -> None:
        self._kernels.fab_velocity(
            _plane(u),
            _plane(g),
            _plane(velocity),
            stencil.kind,
            stencil.constants,
            self._threads(8 * u.size),
        )

    def fab_step_limit(self, u: Buffer, velocity: Buffer, least: float, most: float) -> float:
        limits = np.empty(u.shape[1])
        self._kernels.fab_step_limits(
            _plane(u), _plane(velocity), least, most, limits, self._threads(8 * u.size)
        )
        return float(limits.min())

    def fab_advance(self, u: Buffer, velocity: Buffer, step: float) -> None:
        self._kernels.fab_advance(_plane(u), _plane(velocity), step, self._threads(8 * u.size))
