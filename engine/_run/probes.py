"""Comparing a device's bytes with the CPU's, kernel by kernel, before it is trusted."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numpy as np

from .._base.buffers import Buffer
from .._base.errors import DeviceError, DeviceFailure
from .._base.grid import Grid
from .._graph.backend import Backend
from .._graph.families import FabKernels, FabStencil
from .._graph.kernels import KERNELS
from .._graph.layers import KEEP, RECTIFY, Layer
from .._graph.nodes import HERE, Node, as_constants, mix, node
from ..cpu._backend import CpuBackend
from ..opencl import _programs
from ..opencl._backend import OpenCLBackend
from ..opencl._devices import Device, cache_folder
from . import rings
from .program import Program

Probe = Callable[[Backend], Buffer]
_ROUNDING = 1e-4
_ANY = np.linspace(0.1, 0.9, 16).tolist()


def _picture(backend: Backend, high: int, wide: int) -> Buffer:
    values = np.random.default_rng(0).integers(1, 2**20, (1, high, 1, wide)) / 2**20
    return backend.upload(values.astype(np.float32))


def _graph(build: Callable[[Node], Node], high: int, wide: int, backend: Backend) -> Buffer:
    u, grid = Node(1), Grid((high, wide), (1, 1))
    return Program(backend, grid, [u], build(u)).run([_picture(backend, high, wide)])


def _operand(u: Node, channels: int) -> Node:
    source = u if channels > 0 else node("cell_shrink", u, channels=2, constants=_ANY)
    return mix(source, [[0.9 / n] * source.channels for n in range(1, abs(channels) + 1)])


def _alone(name: str, u: Node) -> Node:
    *inputs, result = KERNELS[name].probe
    operands = (_operand(u, channels) for channels in inputs)
    return node(name, *operands, channels=abs(result), constants=KERNELS[name].constants or _ANY)


def _with_pulls(u: Node) -> Node:
    tensor = _operand(u, -4)
    for limited in (False, True):
        pulls = node("tensor_flux", u, tensor, channels=4, constants=_ANY[:3])
        if limited:
            limits = node("range_limits", u, pulls, u, channels=2, constants=_ANY)
            pulls = node("limited_flux", limits, pulls, channels=4)
        u = node("limited_flow" if limited else "tensor_flow", u, pulls, constants=_ANY)
    return u


def _fused(u: Node) -> Node:
    """Long enough to show a driver that cuts loops short."""
    for _ in range(2):
        g = node("gaussian", u, constants=(4, *[0.1] * 7), option=0, reach=(4, 0, 0))
        g = node("gaussian", g, constants=(4, *[0.1] * 7), option=2, reach=(0, 0, 4))
        g = node("diffusivity", g, constants=_ANY)
        for _ in range(5):
            u = node("flow", u, g, constants=(0.1, 0, 0.1))
    return u


def _at_full_size(backend: Backend) -> Buffer:
    """Large enough for a program of its own, as real images get. Its histogram is added to it."""
    result = _graph(_fused, 250, 270, backend)
    counts = backend.count_bits(result, None)
    return backend.upload(np.append(backend.download(result), counts / 100).astype(np.float32))


def _tails(backend: Backend) -> Buffer:
    line = backend.upload(np.eye(1, 200, dtype=np.float32).reshape(1, 1, 1, -1))
    backend.solve_lines(line, None, out := backend.allocate(line.shape), 2, 0.1, 1)
    return out


def _convolution(backend: Backend) -> Buffer:
    def convolved(source: Layer, channels: int, finish: int = KEEP) -> Layer:
        weights = as_constants(np.resize(np.arange(-100, 127) / 256, source.channels * channels))
        options = *HERE, finish, False, 0
        return Layer("convolve", channels, source.level, [(source, HERE)], options, weights)

    image = Layer("load", 8, 1)  # The picture is its own room too.
    fine = convolved(convolved(image, 8, RECTIFY), 8)
    coarse = convolved(convolved(Layer("fold", 32, 2, [(fine, HERE)]), 16), 32)
    links = convolved(Layer("unfold", 8, 1, [(coarse, HERE), (fine, HERE)]), 8)
    for rows, columns in ((0, 1), (1, -1)):
        inputs = [(own, (0, 1, 1)) for own in (image, links, links)]
        image = Layer("take_step", 8, 1, inputs, (0, rows, columns, 0, 4, 0))
    # With so few bits its products are exact, as in a real network, whether or not they are fused.
    picture = np.rint(_picture(CpuBackend(), 32, 160).memory * 256) / 256
    images = backend.upload(picture), None, backend.allocate((1, 32, 1, 160))
    view, box = [1, 32, 160, 0, 160, 1, 0, 0, 1, 0, 0], ((0, 1), (0, 32), (0, 160))
    result = Layer("store", 4, 1, [(image, HERE)])
    list(
        rings.run(
            backend, result, as_constants(np.resize(_ANY, 32)), (1, 32, 160), images, [view], box
        )
    )
    return images[2]


def _doubles(backend: Backend) -> Buffer:
    kernels = backend.family(FabKernels)
    u = kernels.convert(_picture(backend, 20, 30), np.float64)
    g, velocity = (backend.allocate(u.shape, np.float64) for _ in range(2))
    kernels.velocity(u, g, velocity, FabStencil(1, 0.8, 0.1, (9, 9), (0.5, 0.5)))
    return velocity


def probes(doubles: bool) -> Iterator[tuple[str, Probe]]:
    for name in (name for name, kernel in KERNELS.items() if kernel.probe):
        yield name, partial(_graph, partial(_alone, name), 20, 30)
    yield "tensor_flow", partial(_graph, _with_pulls, 20, 30)
    yield "fused steps", _at_full_size
    yield from {"denormals": _tails, "convolve": _convolution}.items()
    yield from [("float64", _doubles)] * doubles


def _gap(probe: Probe, backend: Backend) -> float:
    """How far its result is from the CPU's; 0 only for the same bytes."""
    found, expected = (own.download(probe(own)) for own in (backend, CpuBackend()))
    if found.tobytes() == expected.tobytes():
        return 0
    return max(float(np.abs(np.nan_to_num(found, nan=-1e3) - expected).max()), 1e-45)


def _fault(probe: Probe, backend: Backend) -> str | None:
    try:
        return f"it differs by up to {gap:.2g}" if (gap := _gap(probe, backend)) else None
    except DeviceFailure as error:
        return error.cause


def _record(device: Device, test: str) -> Path:
    """It exists once the device has passed. A failure may come from a moment's lack of memory."""
    facts = (
        device.name,
        device.kind,
        device.platform,
        device.driver,
        sorted(_programs.sources().items()),
    )
    return (
        cache_folder()
        / "imdiffuse"
        / f"{test}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:32]}"
    )


def _keep(record: Path) -> None:
    with suppress(OSError):
        record.parent.mkdir(parents=True, exist_ok=True)
        record.touch()


@cache
def vetted(device: Device) -> str | None:
    """For a device that is named. Wrong pixels are an error, and other rounding gives a notice."""
    if os.path.exists(record := _record(device, "vetted")):
        return None
    backend = OpenCLBackend(device, 1)
    if (gap := max(_gap(probe, backend) for probe in (_at_full_size, _convolution))) > _ROUNDING:
        raise DeviceError(
            f"opencl:{device.index} ({device.name}, {device.platform}) gives wrong pixels: they "
            f"are off by up to {gap:.2g} of their range. Update its driver, or use device 'cpu'."
        )
    if gap:
        return f"{device.name} rounds otherwise than the CPU, so goldens need a tolerance there"
    _keep(record)
    return None


@cache
def distrust(device: Device, doubles: bool) -> str | None:
    """Why `auto` must not use the device; None if it passes."""
    if os.path.exists(record := _record(device, f"trusted{64 if doubles else 32}")):
        return None
    try:
        backend = OpenCLBackend(device, 1)
    except DeviceFailure as error:
        return error.cause
    for name, probe in probes(doubles):
        if fault := _fault(probe, backend):
            return f"in a test of {name}, {fault}; see `pipeline devices --check`"
    _keep(record)
    return None
