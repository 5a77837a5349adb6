"""From a Zarr store or a large file to a Zarr store, in chunks, with rounds kept beside it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._run.plan import Progress
from ...cpu._machine import default_threads
from .. import _formats
from .._errors import missing_extra
from .._files import is_store
from .._formats import SPATIAL, zarr
from .._image.axes import Index, Layout
from .._image.blueprint import Blueprint
from .._image.intensity import Intensity
from .._image.mask import read_mask
from .._stages.log import Log
from .._stages.stage import Stage
from .tasks import Task

try:
    import dask

    from .._stages.chunks.blocks import Blocks, Region, da
    from .._stages.chunks.checkpoints import checkpoints
    from .._stages.chunks.image import ImageInChunks, longest_reach
except ImportError:
    raise missing_extra("Filtering in chunks", "cluster") from None

#: The side of a working chunk, by the number of axes: about 7 million samples. Larger chunks take
#: more memory for each job, and smaller ones spend more of their time on the overlap.
SIDES = {0: 1, 1: 1 << 23, 2: 2560, 3: 192}
#: A side is at least this many times the reach of a step, or the chunk would be mostly overlap.
_REACHES = 4
#: The output keeps the sides of the input's chunks up to this multiple of the wanted side.
_OVERSIZE = 1.5


def _sides(
    layout: Layout, stored: tuple[int, ...], reach: list[int]
) -> tuple[list[int], list[int]]:
    """The sides of a working chunk, and those of a chunk of the output.

    The second divide the first, so that no two tasks write to the same chunk of the output.
    """
    usual = SIDES[len(layout.grid.axes)]
    if _REACHES * max(reach) > usual:
        usual //= 2  # The chunk has to grow along one axis, so it shrinks along the others.
    targets = [max(usual, _REACHES * distance) for distance in reach]
    chunk = [side for letter, side in zip(layout.axes, stored, strict=True) if letter in SPATIAL]
    working, output = [], []
    for length, input_side, target in zip(layout.grid.shape, chunk, targets, strict=True):
        side = min(input_side if input_side <= _OVERSIZE * target else target, length)
        output.append(side)
        working.append(min(side * max(1, target // side), length))
    return working, output


def _index(layout: Layout, part: Index, region: Region) -> Index:
    """The index into the whole array for a spatial region of one time point and channel."""
    spatial = iter(region)
    return tuple(
        next(spatial) if a in SPATIAL else place for a, place in zip(layout.axes, part, strict=True)
    )


def _read(array: Any, layout: Layout, part: Index, region: Region) -> Array:
    data = array[_index(layout, part, region)]
    return np.asarray(layout.samples_first(data), data.dtype.newbyteorder("="))


def _write(array: Any, layout: Layout, part: Index, region: Region, planes: Array) -> None:
    array[_index(layout, part, region)] = layout.samples_in_place(planes)


class StoreToStore:
    def __init__(
        self, blueprint: Blueprint, stages: Sequence[Stage], task: Task, array: Any
    ) -> None:
        """Raises ImageError if a stage cannot run in chunks."""
        self.blueprint, self.stages, self.task = blueprint, stages, task
        self.array = array
        layout = blueprint.layout
        working, self.sides = _sides(layout, self.array.chunks, longest_reach(blueprint, stages))
        self.chunks = da.core.normalize_chunks(tuple(working), layout.grid.shape)

    def _mask(self) -> Blocks | None:
        path, layout = self.task.mask, self.blueprint.layout
        valid = _formats.lazy(path, _formats.probe(path)) if path and is_store(path) else None
        if (
            valid is None
            or valid.shape != layout.grid.shape
            or self.blueprint.input.valid is not None
        ):
            valid = self.blueprint.mask(path and read_mask(path, layout, self.blueprint.input))
        if valid is None:
            return None
        return Blocks.stored(lambda region: valid[region][None], 1, self.chunks, valid.dtype)

    def run(
        self,
        threads: int | None,
        jobs: int | None,
        progress: Progress,
        report: Callable[[Intensity, Log, list[str]], None],
    ) -> None:
        """`report` is called just before the output gets its name."""
        blueprint = self.blueprint
        layout, result = blueprint.layout, blueprint.output_layout
        kind = blueprint.input.samples, self.chunks, blueprint.input.dtype
        parts = [
            Blocks.stored(partial(_read, self.array, layout, p.region), *kind)
            for p in layout.parts()
        ]
        spatial = iter(self.sides)
        stored = tuple(
            next(spatial) if letter in SPATIAL else length if letter == "S" else 1
            for letter, length in zip(result.axes, result.shape, strict=True)
        )
        output = Path(str(self.task.output))
        with (
            zarr.new_array(output, blueprint.output, stored) as (target, folder),
            # The pool is shut down first, so that no task writes into a folder that was deleted.
            ThreadPoolExecutor(jobs or (1 if threads else default_threads())) as pool,
            # A cluster needs no pool, and pickles the config to start a worker.
            dask.config.set({} if dask.config.get("scheduler", None) else {"pool": pool}),
        ):
            log = Log(folder.absolute())
            image = ImageInChunks(blueprint, self.stages, parts, self._mask(), log)
            results = image.results(threads, checkpoints(folder), progress)
            for part, planes in zip(result.parts(), results, strict=True):
                planes.store(partial(_write, target, result, part.region))
                progress((part.number + 1) / len(parts))
            log.collect()
            report(image.intensity, log, blueprint.notices + image.notices)
