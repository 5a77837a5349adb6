"""Casting and reordering on the host, for every backend."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Array, Floats
from .._base.buffers import Buffer
from .._base.checks import MAX_MAGNITUDE
from .._base.grid import Grid
from .._base.lazy import cached_property
from ._machine import kernels, threads_for
from ._sequential import misalignment

_DIRECT = (np.uint8, np.uint16, np.float32, np.float64)
_PAGE = 1 << 21


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Uninitialised memory. Large blocks start on a huge page, so that all of them can use one."""
    nbytes = math.prod(shape) * np.dtype(dtype).itemsize
    boundary = _PAGE if nbytes >= 2 * _PAGE else 64
    block = np.empty(nbytes + boundary, np.uint8)
    start = misalignment(block, boundary)
    return np.ndarray(shape, dtype, block, start)


def scan(values: Floats, threads: int) -> tuple[float, float, bool]:
    """The minimum, the maximum, and whether there are denormals. NaN counts as extreme."""
    results = np.empty((threads_for(values.size, threads), 3), np.float32)
    kernels().scan(values.reshape(-1), results)
    if len(results) == 1:
        low, high, denormals = results[0].tolist()
        return low, high, bool(denormals)
    return float(results[:, 0].min()), float(results[:, 1].max()), bool(results[:, 2].any())


def unpack(planes: Array, offset: float, unit: float, threads: int) -> tuple[Floats, bool]:
    """(planes - offset) / unit as contiguous float32, and whether all are of a safe size."""
    ready = planes.dtype == np.float32 and planes.flags.c_contiguous and planes.flags.aligned
    if ready and (offset, unit) == (0, 1):
        low, high, denormals = scan(planes, threads)
        if not denormals:
            return planes, low >= -MAX_MAGNITUDE and high <= MAX_MAGNITUDE
    dtype = planes.dtype.newbyteorder("=")
    if dtype not in _DIRECT:
        exact = dtype.itemsize <= 2
        dtype = np.dtype(np.float32 if exact else np.float64)
    out = aligned(planes.shape, np.float32)
    interleaved = planes.transpose(*range(1, planes.ndim), 0)
    # Plane by plane where a copy is needed first, to keep that copy small.
    whole = interleaved.flags.c_contiguous and dtype == planes.dtype
    for part, target in (
        [(interleaved, out)] if whole else zip(planes[..., None], out[:, None], strict=True)
    ):
        with np.errstate(over="ignore"):
            pixels = np.require(part, dtype, ["C", "A"]).reshape(-1, len(target))
        kernels().unpack(
            pixels, target.reshape(len(target), -1), offset, unit, threads_for(pixels.size, threads)
        )
    if planes.dtype.kind != "f" and unit == 1 and abs(offset) < 1e29:
        return out, True
    low, high, _ = scan(out, threads)
    return out, low >= -MAX_MAGNITUDE and high <= MAX_MAGNITUDE


def pack(
    planes: Floats, dtype: DTypeLike, offset: float, unit: float, interleave: bool, threads: int
) -> Array:
    """planes * unit + offset in `dtype`; integers are rounded half to even, and clipped.

    Channels stay on the first axis; `interleave` makes them adjacent in memory.
    """
    dtype = np.dtype(dtype)
    interleave = interleave and len(planes) > 1
    if dtype == np.float32 and (offset, unit) == (0, 1) and not interleave:
        return planes
    channels = len(planes) if interleave else 1
    out = aligned((planes.size // channels, channels), dtype if dtype in _DIRECT else np.float64)
    kernels().pack(
        np.ascontiguousarray(planes).reshape(channels, -1),
        out,
        offset,
        unit,
        threads_for(out.size, threads),
    )
    if dtype not in _DIRECT:
        out = cast(out, dtype)
    if interleave:
        return np.moveaxis(out.reshape(*planes.shape[1:], channels), -1, 0)
    return out.reshape(planes.shape)


def cast(values: Array, dtype: np.dtype[Any]) -> Array:
    """From floats to any real type, never wrapping. It may overwrite `values`."""
    if dtype.kind == "b":
        return np.asarray(values > 0.5)
    if dtype.kind == "f":
        limit = min(float(np.finfo(dtype).max), float(np.finfo(values.dtype).max))
        return np.clip(values, -limit, limit, out=values, where=np.isfinite(values)).astype(dtype)
    limits = np.iinfo(dtype)
    top = float(limits.max)
    if top > limits.max:  # 64 bits do not fit a double.
        top = math.nextafter(top, 0)
    return np.clip(np.rint(values, out=values), limits.min, top, out=values).astype(dtype)


class Bytes(Buffer):
    """Grey or interleaved RGB in uint8. Most kernels cast it as they go; others get planes."""

    uint8_pixels: Array

    def __init__(self, pixels: Array, grid: Grid, threads: int) -> None:
        self.uint8_pixels, self._threads = pixels.reshape(grid.size, -1), threads
        super().__init__(None, (self.uint8_pixels.shape[1], *grid.extent), np.float32)
        del self.memory

    @cached_property
    def memory(self) -> Floats:
        return unpack(self.uint8_pixels.T, 0, 1, self._threads)[0].reshape(self.shape)

    def ranges(self) -> list[tuple[float, float]]:
        """NumPy is quick only along long rows, so with colours those are reduced first."""
        values = self.uint8_pixels
        if self.shape[0] == 3 and (whole := len(values) // 1024 * 1024):
            rows = values[:whole].reshape(-1, 3 * 1024)
            ends = (end(rows, axis=0).reshape(-1, 3) for end in (np.min, np.max))
            values = np.concatenate([*ends, values[whole:]])
        return [(float(channel.min()), float(channel.max())) for channel in values.T]


def as_held(image: Buffer) -> Array:
    """For kernels that take bytes as well as floats."""
    return image.uint8_pixels if isinstance(image, Bytes) else np.asarray(image.memory)
