"""The planes between two rounds, kept on disk as one uncompressed file for each chunk."""

from __future__ import annotations

import itertools
import shutil
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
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


@dataclass
class _Round:
    """Its folder goes when nothing on the client reads from it any more."""

    folder: Path


def _read(own: _Round, planes: int, chunks: Chunks, region: Region) -> Array:
    axes = [list(_pieces(sizes, span)) for sizes, span in zip(chunks, region, strict=True)]
    out = np.empty((planes, *(pieces[-1][2].stop for pieces in axes)), np.float32)
    for pieces in itertools.product(*axes):
        starts, within, places = zip(*pieces, strict=True)
        # Mapped, so that an overlap does not read whole neighbours.
        out[:, *places] = np.load(_file(own.folder, starts), mmap_mode="r")[:, *within]
    return out


def checkpoints(folder: Path) -> Callable[[Blocks], Blocks]:
    """A function that computes planes and keeps them."""
    numbers = itertools.count()

    def checkpoint(planes: Blocks) -> Blocks:
        own = _Round(folder.absolute() / f"round-{next(numbers)}")
        own.folder.mkdir()
        weakref.finalize(own, shutil.rmtree, own.folder, ignore_errors=True)
        planes.store(partial(_write, own.folder))
        read = partial(_read, own, planes.planes, planes.chunks)
        return Blocks.stored(read, planes.planes, planes.chunks, np.float32)

    return checkpoint
