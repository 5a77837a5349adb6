"""Large windows, prepared on the host for the kernels of the local contrast models."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats

#: After the levels of a cell or a node: its low, its high, its share that counts, and padding.
EXTRA_ENTRIES = 16


class Disc:
    """A box window, for counting ranks in the bitmap of a tile.

    A word of the bitmap is a block of 8 by 8 pixels. The blocks on the rim of the disc are masked
    and counted. Those inside it come from running counts along each row of blocks, two look-ups
    a row. There is one set of tables for each of the 64 places of a pixel in its block.
    """

    def __init__(self, chords: NDArray[np.int64]) -> None:
        """`chords` holds the half-width of each row."""
        self.chords = chords.astype(np.int32)
        self.half_height, self.half_width = len(chords) // 2, int(chords.max())
        self.area = int((2 * chords + 1).sum())
        self.side = min(max(128, 2 * self.half_width), 384)
        high, wide = (len(chords) + 14) // 8, (2 * self.half_width + 15) // 8
        #: Blocks in a row of the bitmap, in whole vectors.
        self.pitch = ((self.side + 2 * self.half_width + 7) // 8 + 32) // 32 * 32

        offsets = np.arange(8 * wide) - np.arange(8)[:, None, None] - self.half_width
        rows = np.packbits(np.abs(offsets) <= chords[:, None], axis=-1, bitorder="little")
        shifted = np.zeros((8, 8, 8 * high, wide), np.uint8)
        for down in range(8):
            shifted[down, :, down : down + len(chords)] = rows
        blocks = shifted.reshape(64, high, 8, wide).swapaxes(2, 3).copy().view("<u8")[..., 0]
        full = blocks == np.iinfo(np.uint64).max
        start = full.argmax(axis=2) + self.pitch * np.arange(high)
        #: Where the run of full blocks starts and stops, in each row of blocks.
        self.runs = np.stack([start, start + full.sum(axis=2)], axis=-1).astype(np.int32)
        rim = np.where(full, np.uint64(0), blocks).reshape(64, -1)
        order = np.argsort(rim == 0, axis=1, kind="stable")[:, : (rim != 0).sum(axis=1).max()]
        self.masks = np.take_along_axis(rim, order, axis=1).astype(np.uint64, "C")
        self.places = (order // wide * self.pitch + order % wide * (self.masks != 0)).astype(
            np.int32, "C"
        )

    def tiles(self, high: int, wide: int) -> tuple[NDArray[np.int32], int, int]:
        """(top, bottom, left, right) of each; a thread's words of workspace; its tiles per call."""
        side = self.side
        tiles = [
            (top, min(top + side, high), left, min(left + side, wide))
            for top in range(0, high, side)
            for left in range(0, wide, side)
        ]
        rows, columns = (
            min(side, high) + 2 * self.half_height,
            min(side, wide) + 2 * self.half_width,
        )
        workspace = 2 * rows * columns + 2 * (rows // 8 + 2) * self.pitch
        return (
            np.array(tiles, np.int32),
            workspace,
            max(1, 10**8 // (side**2 * self.masks.shape[1])),
        )


def slice_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """The rows and columns of a slice of an image buffer. A picture is a single slice."""
    _, outer, middle, inner = shape
    return (middle, inner) if middle > 1 else (outer, inner)


class Taps(NamedTuple):
    """The cells that a node sums, by their offsets from its own place."""

    offsets: NDArray[np.int64]
    weights: Floats
    #: Whether the cells say which share of their pixels counts, and whether to divide by it.
    masked: bool = False
    divide: bool = False


def between_nodes(side: int, length: int) -> tuple[NDArray[np.int32], Floats]:
    """For each pixel along an axis: the node before it, and its share of the way on."""
    node, rest = np.divmod(2 * np.arange(length) + 1 + side, 2 * side)
    return node.astype(np.int32), (rest / (2 * side)).astype(np.float32)


@dataclass(frozen=True)
class GainGrid:
    """The coarse grid of positions and grey levels behind `max_gain`."""

    #: The rows and columns of a cell.
    cell: tuple[int, int]
    #: The window's weight on each cell around a node, as (layers, rows, columns); all are odd.
    taps: Floats
    #: Entry (j, i): how far a unit of weight at level j pushes level i.
    pushes: Floats
    gain: float
    strength: float
    #: Black, white, and the distance between them.
    scale: Floats
    #: The slab of a slice that the cells and nodes are for. It starts with a cell.
    rows: tuple[int, int | None] = (0, None)

    def shapes(self, outer: int, inner: int) -> tuple[tuple[int, int, int], tuple[int, int, int]]:
        """The shapes of the cells and of the nodes. Each holds its levels, a low and a high."""
        depth = len(self.pushes) + EXTRA_ENTRIES
        rows, columns = -(-outer // self.cell[0]) + 2, -(-inner // self.cell[1]) + 2
        _, high, wide = self.taps.shape
        return (rows + high - 1, columns + wide - 1, depth), (rows, columns, depth)

    @property
    def origin(self) -> tuple[int, int]:
        """The pixel at which the first cell starts, far out in the mirrored image."""
        top, left = (
            -(n // 2 + 1) * side for n, side in zip(self.taps.shape[1:], self.cell, strict=True)
        )
        return top + self.rows[0], left

    def places(self, axis: int, length: int) -> tuple[NDArray[np.int32], Floats]:
        return between_nodes(self.cell[axis], length)
