"""The launches of sharpen_double.cl."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from .._base.buffers import Buffer
from .._graph.families import FabKernels, FabStencil
from ._queue import Queue


class OpenCLFabKernels(FabKernels):
    def __init__(self, queue: Queue) -> None:
        self._queue = queue

    def convert(self, u: Buffer, dtype: DTypeLike) -> Buffer:
        out = self._queue.pool.take(u.shape, dtype)
        name = "narrow" if out.dtype == np.float32 else "widen"
        self._queue.launch(f"sharpen_double.{name}", u.size, 1, u, out, np.int64(u.size))
        return out

    def velocity(self, u: Buffer, g: Buffer, velocity: Buffer, stencil: FabStencil) -> None:
        (_, high, _, wide), launch = u.shape, self._queue.launch
        function = stencil.kind, *stencil.constants[:4]
        launch("sharpen_double.fab_diffusivities", wide, high, u, g, high, wide, *function)
        weights = stencil.constants[4:]
        launch("sharpen_double.fab_velocity", wide, high, u, g, velocity, high, wide, *weights)

    def step_limit(self, u: Buffer, velocity: Buffer, least: float, most: float) -> float:
        _, high, _, wide = u.shape
        limits = self._queue.pool.take((high,), np.float64)
        arguments = u, velocity, limits, high, wide, np.float64(least), np.float64(most)
        self._queue.launch("sharpen_double.fab_step_limits", high, 1, *arguments)
        return float(self._queue.read(limits).min())

    def advance(self, u: Buffer, velocity: Buffer, step: float) -> None:
        arguments = u, velocity, np.float64(step), np.int64(u.size)
        self._queue.launch("sharpen_double.fab_advance", u.size, 1, *arguments)
