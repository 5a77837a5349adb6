"""What a filter may ask of a device."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .buffers import Buffer
from .grid import Grid
from .strips import Call, StripLaunch
from .tiling import Pass
from .windows import Disc, GainGrid, Taps

Array = NDArray[Any]
Floats = NDArray[np.float32]
Launch = Callable[[Sequence[Buffer], Sequence[Buffer]], None]
#: From the sorted distinct values of an image and their counts to the values that replace them.
#: It may overwrite both.
Table = Callable[[Floats, NDArray[np.int64]], Floats]


@dataclass(frozen=True)
class FabStencil:
    """The constants of the FAB paper's float64 schemes, on the outer and the inner axis."""

    kind: int
    a: float
    b: float
    #: 1 / (h λ)
    gradient_scale: tuple[float, float]
    #: 1 / (2 h²)
    link_weight: tuple[float, float]

    @property
    def constants(self) -> NDArray[np.float64]:
        return np.array([self.a, self.b, *self.gradient_scale, *self.link_weight])


class Backend(Protocol):
    """Kernels never change their inputs, except where a method says so."""

    #: What `device=` takes to choose this device.
    name: str
    #: Whether it gains from running several fields in one pass.
    fuses: bool
    #: CPU threads for the work that stays on the host.
    threads: int

    @property
    def band_pixels(self) -> int:
        """The pixels in a band of `strips`: few enough for a cache, or enough to fill a GPU."""

    def upload(self, array: Array) -> Buffer:
        """The buffer may share memory with the contiguous `array`."""

    def adopt(self, buffer: Buffer) -> None:
        """Allow the memory of an uploaded array to be reused once `buffer` is dropped."""

    def download(self, buffer: Buffer) -> Array:
        """The array may share memory with `buffer`, which is then never reused."""

    def allocate(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Buffer: ...

    def finish(self) -> None:
        """Wait for all kernels, and give spare memory back."""

    def prepare(self, group: Pass, grid: Grid) -> Launch:
        """A function that computes the outputs of `group` from its inputs."""

    def prepare_strip(self, call: Call) -> StripLaunch: ...

    def ranges(self, u: Buffer, mask: Buffer | None) -> list[tuple[float, float]]:
        """The extremes of each channel where the mask is not 0; (inf, -inf) if that is nowhere."""

    def count_bits(self, u: Buffer, high: int | None) -> NDArray[np.int64]:
        """A histogram of the upper 16 bits; or of the lower 16, where the upper equal `high`."""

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
        """Solve (I - A) x = u along `axis`, with links max(g_i + g_j, 0) * weight.

        Without `g` it is 1 everywhere. The result is out = u + share * (x - u); `add` puts
        `out` in the place of the first u.
        """

    def remap(self, u: Buffer, table: Table) -> Buffer:
        """Replace each value by its entry in the table."""

    def disc_balance(self, v: Buffer, disc: Disc) -> Buffer | None:
        """Σ sign(v_i - v_j) over the disc, for v in [0, 1].

        None if the device has nothing faster than the `window_sum` kernel.
        """

    def gain_cells(
        self, u: Buffer, mask: Buffer | None, z: int, cells: Buffer, plane: int, grid: GainGrid
    ) -> None:
        """Fill a plane of cells, shaped (planes, rows, columns, entries), from slice z."""

    def gain_nodes(self, cells: Buffer, nodes: Buffer, plane: int, taps: Taps) -> None:
        """Fill a plane of nodes with weighted sums of cells."""

    def gain_pixels(self, u: Buffer, out: Buffer, z: int, nodes: Buffer, grid: GainGrid) -> None:
        """Push slice z by the first plane of nodes."""

    def convert(self, u: Buffer, dtype: DTypeLike) -> Buffer:
        """From float32 to float64, or back."""

    def fab_velocity(self, u: Buffer, g: Buffer, velocity: Buffer, stencil: FabStencil) -> None:
        """Steps 1 and 2 of Table 1 of the FAB paper."""

    def fab_step_limit(self, u: Buffer, velocity: Buffer, least: float, most: float) -> float:
        """Step 3 of Table 1, as the minimum of Table 2."""

    def fab_advance(self, u: Buffer, velocity: Buffer, step: float) -> None:
        """u += step * velocity, in place."""
