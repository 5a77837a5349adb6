"""Counting the launches of OpenCL kernels, and the bytes of global memory that they are given."""

import math
import re
from contextlib import contextmanager
from dataclasses import dataclass, field
from unittest import mock

from imdiffuse._base.buffers import Buffer
from imdiffuse.opencl import _passes, _programs, _queue
from imdiffuse.opencl._backend import OpenCLBackend


def all_kernels():
    text = "\n".join(_programs.sources().values())
    rings = (f"layer_{name}" for name in re.findall(r"(?m)^LAYER_KERNEL\((\w+)", text))
    named = re.findall(r"(?m)^(?:__kernel void|GROUP_KERNEL) (\w+)\(", text)
    return {*named, *rings, *_passes.ROW_KERNELS}


@dataclass
class Traffic:
    launches: int = 0
    #: Each buffer of a launch counts once. Of a network's rings, only the rows that it works on.
    once: int = 0
    #: What the tiles load besides, if no cache holds their neighbours' samples.
    margins: int = 0
    largest: int = 0
    kernels: set = field(default_factory=set)

    @property
    def with_margins(self):
        return self.once + self.margins


@contextmanager
def counted():
    traffic = Traffic()
    launch, reserve = _queue.Queue.launch, _queue.Queue.reserve
    run_pass, prepare_layer = _passes._Launches.__call__, OpenCLBackend.prepare_layer

    def count_launch(queue, kernel, count, rows, *arguments):
        name = getattr(kernel, "name", kernel)
        traffic.launches += 1
        traffic.kernels.add(name.partition(".")[2])
        if not name.startswith("network"):
            traffic.once += sum(
                own.nbytes for own in {a for a in arguments if isinstance(a, Buffer)}
            )
        launch(queue, kernel, count, rows, *arguments)

    def count_buffer(queue, nbytes):
        traffic.largest = max(traffic.largest, nbytes)
        return reserve(queue, nbytes)

    def count_pass(own, inputs):
        traffic.kernels |= {node.kernel for node in own._nodes}
        if tiles := own._pass.tiles:
            loaded = 4 * tiles.loaded() * math.prod(tiles.counts(own._grid))
            traffic.margins += max(loaded - sum(buffer.nbytes for buffer in inputs), 0)
        return run_pass(own, inputs)

    def count_layer(backend, call):
        run = prepare_layer(backend, call)
        rings = backend.download(call.numbers)[:40].reshape(4, 10)
        of_buffer = dict(zip(reversed(call.buffers), reversed(rings), strict=True))
        floats = sum(
            (own[5] - own[4]) ** 2 * own[8] / call.ring.width for own in of_buffer.values()
        )

        def count(slices, rows):
            traffic.once += int(4 * floats * (slices[1] - slices[0]) * (rows[1] - rows[0]))
            run(slices, rows)

        return count

    with (
        mock.patch.object(_queue.Queue, "launch", count_launch),
        mock.patch.object(_queue.Queue, "reserve", count_buffer),
        mock.patch.object(_passes._Launches, "__call__", count_pass),
        mock.patch.object(OpenCLBackend, "prepare_layer", count_layer),
    ):
        yield traffic
