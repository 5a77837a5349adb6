"""The launches of a graph's passes. The source of each program is generated from the graph."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from .._base.buffers import Buffer
from .._base.grid import Grid
from .._graph.nodes import Field, Listing, as_constants
from .._run.program import Launch
from . import _programs, _queue, _tiling
from ._queue import Queue
from ._rewriting import without_pulls

#: Images with fewer pixels share one program for all graphs: a build would outlast their work.
LEAST_SPECIALISED = 1 << 16
#: A work item sums at most so many weights of a window in one launch.
_MOST_WEIGHTS = 20_000


def _defines(grid: Grid, fields: Sequence[Field], **more: object) -> str:
    few = bool(fields) and all(field.channels <= 12 for field in fields)
    values = {"VOLUME": int(grid.volume), "FEW_CHANNELS": int(few), **more}
    return "".join(f"#define {name} {value}\n" for name, value in values.items())


@cache
def row_kernels() -> list[str]:
    return re.findall(r"void row_(\w+)\(", _programs.source("rows.cl"))


def _tile_program(queue: Queue, listing: Listing, grid: Grid) -> tuple[str, Callable[[Field], int]]:
    """The lines that make tiles.cl the program of a graph, and the number of each field's case."""
    general = grid.size < LEAST_SPECIALISED
    kinds = sorted({_tiling.kind_of(field) for field in listing.fields})
    cases = [", ".join(map(str, kind)) for kind in kinds]
    if general:
        cases = [f"{name}, s.option, s.of_a, s.of_b, s.of_c, s.channels" for name in row_kernels()]
    listed = {"FIELDS(X)": " ".join(f"X({number}, {case})" for number, case in enumerate(cases))}
    fields = [] if general else listing.all
    defines = _defines(
        grid, fields, GENERAL=int(general), LOCAL_FLOATS=queue.local_floats, **listed
    )
    if general:
        return defines, lambda field: row_kernels().index(str(field.kernel))
    return defines, lambda field: kinds.index(_tiling.kind_of(field))


def _allocate(queue: Queue, listing: Listing, field: Field, grid: Grid) -> Buffer:
    """A field that is in several pieces has the list of those as its memory."""
    extent = field.extent(grid)
    parts = [queue.pool.take((n, *extent), np.float32) for n in _tiling.pieces(listing, field)]
    return parts[0] if len(parts) == 1 else Buffer(parts, (field.channels, *extent), np.float32)


def _arguments(images: Sequence[Buffer]) -> list[Buffer]:
    parts = [part for b in images for part in (b.memory if isinstance(b.memory, list) else [b])]
    return parts + parts[-1:] * (_tiling.MAX_BUFFERS - len(parts))


def _parts_of_window(field: Field) -> Iterator[Sequence[float]]:
    """The constants of a field; for a large window, those of a few chords at a time."""
    if not str(field.kernel).endswith("window_sum"):
        yield field.constants
        return
    _, parameter, *chords = field.constants
    start = stop = count = 0
    while stop < len(chords):
        stop, count = stop + 4 + 2 * int(chords[stop + 2]), count + 1
        if stop - start > _MOST_WEIGHTS or stop == len(chords):
            yield [count, parameter, *chords[start:stop]]
            start, count = stop, 0


class _Launches:
    def __init__(self, queue: Queue, listing: Listing, grid: Grid, own: _tiling.Pass) -> None:
        self._queue, self._listing, self._grid, self._pass = queue, listing, grid, own
        self._fields = [listing.all[number] for number in own.fields]
        if own.tiles:
            constants = listing.constants(own.fields)
            defines, number_of = _tile_program(queue, listing, grid)
            tables = queue.write(own.tiles.layout(grid, number_of)), queue.write(constants)
            self._run = partial(self._in_tiles, own.tiles, defines, tables)
        else:
            parts = [queue.write(as_constants([*c, 0])) for c in _parts_of_window(self._fields[0])]
            self._run = partial(self._direct, parts)

    def __call__(self, inputs: Sequence[Buffer]) -> list[Buffer]:
        fields = (self._listing.all[number] for number in self._pass.outputs)
        outputs = [_allocate(self._queue, self._listing, field, self._grid) for field in fields]
        self._run(_arguments([*inputs, *outputs]))
        return outputs

    def _in_tiles(
        self, tiles: _tiling.Tiles, defines: str, tables: Sequence[Buffer], images: list[Buffer]
    ) -> None:
        kernel = self._queue.kernel("tiles.run_tiles", defines)
        cost = math.prod(tiles.plane) * sum(field.cost * field.channels for field in self._fields)
        count, batch = (
            math.prod(tiles.counts(self._grid)),
            max(int(_queue.LAUNCH_OPERATIONS / cost), 1),
        )
        for first in range(0, count, batch):
            self._queue.launch(kernel, min(batch, count - first), 1, *images, *tables, first)

    def _direct(self, parts: list[Buffer], images: list[Buffer]) -> None:
        (field,), listing = self._fields, self._listing
        given = [*(listing.all[number] for number in self._pass.inputs), field]
        pieces = {own: _tiling.pieces(listing, own) for own in given}
        starts = dict(
            zip(given, itertools.accumulate(map(len, pieces.values()), initial=0), strict=False)
        )
        operands = ", ".join(
            f"{{{own.channels}, {pieces[own][0]}, {starts[own]}, {int(own.corners)}}}"
            for own in (*(field.inputs * 3)[:3], field)
        )
        more = {"KERNEL": f"row_{field.kernel}", "OPTION": int(field.option), "OPERANDS": operands}
        kernel = self._queue.kernel("direct.run_direct", _defines(self._grid, given, **more))
        reach = map(max, field.before, field.after)
        sizes = [np.array([*own, 0], np.int32) for own in (self._grid.extent, reach)]
        count = math.prod(field.extent(self._grid))
        batch = max(int(_queue.LAUNCH_OPERATIONS * len(parts) / (field.cost * field.channels)), 1)
        for first in range(0, count, batch):
            stop = min(first + batch, count)
            for done, constants in enumerate(parts):
                arguments = *images, constants, *sizes, done > 0, np.int64(first), np.int64(stop)
                self._queue.launch(kernel, stop - first, 1, *arguments)


def launches(queue: Queue, inputs: Sequence[Field], result: Field, grid: Grid) -> list[Launch]:
    listing = Listing(inputs, without_pulls(result))
    return [
        Launch(own.inputs, own.outputs, _Launches(queue, listing, grid, own))
        for own in _tiling.plan(listing, tuple(grid.axes), queue.local_floats)
    ]
