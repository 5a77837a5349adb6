"""What a filter may ask of a device."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._base.arrays import Array, Counts, Floats
from .._base.buffers import Buffer
from .._base.grid import Grid
from .layers import Call, Layer, LayerLaunch
from .nodes import Node
from .windows import Disc

#: From the sorted distinct values of an image and their counts to the values that replace them.
#: It may overwrite both.
Table = Callable[[Floats, NDArray[np.int64]], Floats]


class Launch(NamedTuple):
    """A pass. Images have numbers, the graph's inputs first; the last output is its result."""

    inputs: Sequence[int]
    outputs: Sequence[int]
    #: It may empty the list.
    run: Callable[[list[Buffer]], list[Buffer]]


Family = TypeVar("Family")


class Backend(Protocol):
    """Kernels never change their inputs, except where a method says so."""

    #: What `device=` takes to choose this device.
    name: str
    #: CPU threads for the work that stays on the host.
    threads: int

    @property
    def slabs_on(self) -> Backend | None:
        """If this one only holds an image that is too large for a device: that device."""

    def capacity(self, channels: int) -> int:
        """The most pixels of an image that it can work on at once."""

    def holding(self, pixels: int, channels: int) -> Backend:
        """Itself, or the backend that takes so large an image through it in slabs."""

    def band_pixels(self, pixels: int) -> int:
        """The pixels that a network computes at a time: to fit a cache, or to fill a GPU."""

    def upload(self, array: Array) -> Buffer:
        """The buffer may share memory with the contiguous `array`."""

    def upload_uint8(self, pixels: Array, grid: Grid) -> Buffer | None:
        """Contiguous grey or RGB pixels as an image, without a copy; None if it needs floats."""

    def adopt(self, buffer: Buffer) -> None:
        """Allow the memory of an uploaded array to be reused once `buffer` is dropped."""

    def download(self, buffer: Buffer) -> Array:
        """The array may share memory with `buffer`, which is then never reused."""

    def allocate(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Buffer: ...

    def allocate_all(self, sizes: Sequence[int]) -> list[Buffer]:
        """Rows of so many floats, which are dropped together."""

    def finish(self) -> None:
        """Wait for all kernels, and give spare memory back."""

    def prepare(
        self, inputs: Sequence[Node], result: Node, grid: Grid, as_bytes: bool
    ) -> list[Launch]:
        """The passes that compute a graph. With `as_bytes`, they may round it to uint8."""

    def family(self, kind: type[Family]) -> Family:
        """This backend's implementation of one of the abstract classes in families.py."""

    def fused(self, result: Layer) -> Mapping[Layer, Layer]:
        """The layers of a graph that it replaces by others, which give the same values."""

    def prepare_layer(self, call: Call) -> LayerLaunch: ...

    def ranges(self, u: Buffer, mask: Buffer | None) -> list[tuple[float, float]]:
        """The extremes of each channel where the mask is not 0; (inf, -inf) if that is nowhere."""

    def sample(self, u: Buffer, lines: Sequence[Counts]) -> Floats:
        """A new array of all channels where these indices along the three axes cross."""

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

    def disc_balance(self, v: Buffer, disc: Disc) -> Buffer:
        """Σ sign(v_i - v_j) over the disc, for v in [0, 1]."""
