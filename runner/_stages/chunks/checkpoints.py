"""The planes between two rounds, kept on disk as one uncompressed file for each chunk."""

from __future__ import annotations

import itertools
import shutil
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...._base.arrays import Array
from .blocks import Blocks, Chunks, Region


def _file(folder: Path, starts: Sequence[int]) -> Path:
    return folder / f"{'-'.join(map(str, starts))}.npy"


def _write(folder: Path, region: Region, block: Array) -> None:
    np.save(_file(folder, [span.start for span in region]), block)


def _pieces(sizes: Sequence[int], span: slice) -> Iterator[tuple[int, slice, slice]]:
    """For each chunk that a span meets: its start, and their overlap in it and in the span."""
    for start, stop in itertools.pairwise([0, *itertools.accumulate(sizes)]):
        first, last = max(start, span.start), min(stop, span.stop)
        if first < last:
            within = slice(first - start, last - start)
            yield start, within, slice(first - span.start, last - span.start)


def _read(folder: Path, planes: int, chunks: Chunks, region: Region) -> Array:
    axes = [list(_pieces(sizes, span)) for sizes, span in zip(chunks, region, strict=True)]
    out = np.empty((planes, *(pieces[-1][2].stop for pieces in axes)), np.float32)
    for pieces in itertools.product(*axes):
        starts, within, places = zip(*pieces, strict=True)
        # Mapped, so that an overlap does not read whole neighbours.
        out[:, *places] = np.load(_file(folder, starts), mmap_mode="r")[:, *within]
    return out


def checkpoints(folder: Path) -> Callable[[Blocks], Blocks]:
    """A function that computes planes and keeps them, in the place of those before."""
    numbers = itertools.count()

    def checkpoint(planes: Blocks) -> Blocks:
        number = next(numbers)
        own = folder.absolute() / f"round-{number}"
        own.mkdir()
        planes.store(partial(_write, own))
        shutil.rmtree(folder / f"round-{number - 1}", ignore_errors=True)
        read = partial(_read, own, planes.planes, planes.chunks)
        return Blocks.stored(read, planes.planes, planes.chunks, np.float32)

    return checkpoint
