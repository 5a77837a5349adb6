"""A kernel graph, cut into passes and ready to run on a backend."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from .backend import Backend
from .buffers import Buffer
from .fields import Field, in_order
from .grid import Grid
from .tiling import MAX_BUFFERS, Pass, Rings

#: With its inputs, a pass must fit MAX_NODES of the kernels.
_MAX_FUSED = 64


def _traffic(group: Pass) -> float:
    """Images moved for each field. What is stored has to be loaded again."""
    moved = sum(field.channels for field in (*group.inputs, *group.outputs, *group.outputs))
    return moved / len(group.fields) if len(group.outputs) <= MAX_BUFFERS else math.inf


class Program:
    def __init__(self, backend: Backend, grid: Grid, inputs: Sequence[Field], result: Field):
        self._backend, self._grid = backend, grid
        self._inputs, self._result = inputs, result
        fields = in_order(result)
        self._last_use = {source: at for at, field in enumerate(fields) for source in field.inputs}
        self._last_use[result] = len(fields)
        self._passes = [
            (stop, group, backend.prepare(group, grid)) for stop, group in self._cut(fields)
        ]

    def _cut(self, fields: list[Field]) -> Iterator[tuple[int, Pass]]:
        start = 0
        while start < len(fields):
            # A bisection for the longest pass, which tries first to take all that is left.
            stop, trial = start + 1, min(len(fields), start + _MAX_FUSED * self._backend.fuses)
            too_long = trial + 1
            while stop < trial:
                if self._fusable(self._group(fields, start, trial)):
                    stop = trial
                else:
                    too_long = trial
                trial = (stop + too_long) // 2
            # A slightly shorter pass may leave fewer images to store, by ending with a step.
            ends = range(stop, max(start, stop - 4), -1) if stop < len(fields) else [stop]
            group = min((self._group(fields, start, end) for end in ends), key=_traffic)
            start += len(group.fields)
            yield start, group

    def _group(self, fields: list[Field], start: int, stop: int) -> Pass:
        members = fields[start:stop]
        inside = set(members)
        inputs = dict.fromkeys(s for field in members for s in field.inputs if s not in inside)
        return Pass(members, list(inputs), [f for f in members if self._last_use[f] >= stop])

    def _fusable(self, group: Pass) -> bool:
        return (
            max(len(group.inputs), len(group.outputs)) <= MAX_BUFFERS
            and Rings(group.fields, self._grid).worth_fusing
        )

    def run(self, buffers: list[Buffer]) -> Buffer:
        """Compute the result. `buffers` is emptied, so that each is freed after its last use."""
        live = dict(zip(self._inputs, buffers, strict=True))
        buffers.clear()
        for stop, group, launch in self._passes:
            for field in group.outputs:
                live[field] = self._backend.allocate((field.channels, *field.extent(self._grid)))
            launch([live[f] for f in group.inputs], [live[f] for f in group.outputs])
            live = {f: buffer for f, buffer in live.items() if self._last_use.get(f, -1) >= stop}
        return live[self._result]
