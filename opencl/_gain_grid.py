"""The launches of gain_grid.cl."""

from __future__ import annotations

import math

import numpy as np

from .._base.buffers import Buffer
from .._graph.families import GainKernels
from .._graph.windows import EXTRA_ENTRIES, GainGrid, Taps, slice_shape
from ._queue import Queue


class OpenCLGainKernels(GainKernels):
    def __init__(self, queue: Queue) -> None:
        self._queue = queue

    def fill_cells(
        self, u: Buffer, mask: Buffer | None, z: int, cells: Buffer, plane: int, grid: GainGrid
    ) -> None:
        (_, rows, columns, _), levels = cells.shape, len(grid.pushes)
        self._queue.launch_rows(
            "gain_grid.gain_cells",
            columns,
            rows,
            50 * math.prod(grid.cell) + levels * levels,
            *(u, mask or u, mask is not None, np.int64(z), *slice_shape(u.shape)),
            *(cells, np.int64(plane * math.prod(cells.shape[1:])), *grid.cell, *grid.origin),
            *(self._queue.write(grid.pushes), levels, *grid.scale[:2]),
        )

    def fill_nodes(self, cells: Buffer, nodes: Buffer, plane: int, taps: Taps) -> None:
        _, rows, columns, entries = nodes.shape
        start, levels = np.int64(plane * rows * columns * entries), entries - EXTRA_ENTRIES
        self._queue.launch_rows(
            "gain_grid.gain_nodes",
            columns * (levels + 2 + taps.masked),
            rows,
            10 * len(taps.weights),
            *(cells, cells.shape[2], nodes, start, columns, levels),
            *(self._queue.write(taps.offsets), self._queue.write(taps.weights)),
            *(len(taps.weights), taps.masked, taps.divide),
        )

    def push_pixels(self, u: Buffer, out: Buffer, z: int, nodes: Buffer, grid: GainGrid) -> None:
        (top, bottom), (high, wide) = grid.rows, slice_shape(u.shape)
        start, high = np.int64((z * high + top) * wide), (bottom or high) - top
        self._queue.launch_rows(
            "gain_grid.gain_pixels",
            wide,
            high,
            200,
            *(u, out, start, wide, nodes, nodes.shape[2], len(grid.pushes)),
            *map(self._queue.write, (*grid.places(0, high), *grid.places(1, wide))),
            *(float(grid.gain), float(grid.strength), *grid.scale),
        )
