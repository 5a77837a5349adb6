"""`pipeline devices`"""

from __future__ import annotations

import platform
import sysconfig
import time
import warnings
from importlib.util import find_spec
from typing import TYPE_CHECKING

import click
import numpy as np

from ..._base.errors import DeviceError
from ..._base.version import __version__
from ...cpu import _machine
from .._config import parsing, presets
from .terminal import entry, say

if TYPE_CHECKING:
    from ..._base.arrays import Array
    from ...opencl._devices import Device

#: A timing is the best of `_RUNS` runs. No further run starts after `_PATIENCE` seconds.
_RUNS, _PATIENCE = 3, 3.0
_FOR_STACKS = "deconvolve", "denoise-volume", "time-lapse", "tomogram"
#: On Windows, only clang-cl builds the kernels for AVX2.
_SLOW_BUILD = (
    "These were built by Microsoft's compiler, and are about 6 times slower than they can be. "
    "Install LLVM, or the Clang tools of Visual Studio, and then install imdiffuse again."
)


def _cpu() -> str:
    return f"Cython kernels ({_machine.instruction_set()}; threads: {_machine.default_threads()})"


def _has_slow_kernels() -> bool:
    return sysconfig.get_platform() == "win-amd64" and not find_spec("imdiffuse.cpu._images_avx2")


def _described(device: Device) -> str:
    facts = f"{device.kind}, {device.platform} {device.driver}, {device.memory / 2**30:.1f} GiB"
    return f"{device.name} ({facts}, {'float64' if device.has_doubles else 'no float64'})"


def _fault(device: Device) -> str:
    """Why the device cannot be used, or an empty text if it can."""
    from ...opencl._programs import find

    try:
        find(f"opencl:{device.index}")
    except DeviceError as error:
        return str(error)
    return ""


def _check(device: Device) -> bool:
    from ..._trust.verdicts import verdicts
    from ...opencl._programs import arithmetic, fault

    say(f"\nopencl:{device.index} against cpu. Its driver compiles each kernel first.")
    count = failures = 0
    for name, same, words, _ in verdicts(device):
        say(entry(f"  {name} ", words, 38))
        count, failures = count + 1, failures + (not same)
    if not fault(device) and any(faults := arithmetic(device, False)[1]):
        say(entry("", f"Its driver {faults}, so the kernels make up for that.", 0))
    if failures:
        say(f"{failures} of {count} checks failed, so goldens may differ on this device.")
    else:
        say(f"All {count} checks gave the bytes of the CPU.")
    return not failures


def _milliseconds(preset: str, image: Array, device: str) -> str:
    from .._api.pipeline import open_pipeline

    pipeline, times = open_pipeline(parsing.parse(presets.text(preset))[0]), list[float]()
    try:
        with warnings.catch_warnings(action="ignore"):  # They are about our test image.
            pipeline.apply(image, device=device)  # The driver compiles here.
            while len(times) < _RUNS and sum(times) < _PATIENCE:
                start = time.perf_counter()
                pipeline.apply(image, device=device)
                times.append(time.perf_counter() - start)
    except ValueError as error:
        if not isinstance(error.__cause__ or error, DeviceError):
            raise
        return "failed"
    return f"{1000 * min(times):.0f}"


def _test_image(shape: tuple[int, ...], axes: tuple[int, ...]) -> Array:
    """Blocks of 24 pixels in five grey levels. Along `axes` they are soft, and all are noisy."""
    ramps = np.indices(shape, np.int16, sparse=True)
    blocks = np.asarray(sum(ramp // 24 for ramp in ramps) % 5 * 50, np.float32)
    for axis in axes * 4:  # Like a Gaussian with a sigma of 1.6 pixels.
        blocks[...] = (np.roll(blocks, 1, axis) + blocks + np.roll(blocks, -1, axis)) / 3
    return np.asarray(blocks + np.random.default_rng(0).integers(10, 25, shape), np.uint8)


def _bench(names: list[str], side: int) -> None:
    photo = _test_image((side, side, 3), (0, 1))
    stack = _test_image((16, side // 4, side // 4), (1, 2))
    say(f"\nimdiffuse {__version__} on {platform.platform()}. Milliseconds for about")
    say(
        f"{side * side / 1e6:.2g} megapixels of 8-bit RGB, or as many voxels, with the transfers:\n"
    )
    say(f"| {'preset':14} | " + " | ".join(f"{name:>9}" for name in names) + " |")
    say(f"|{'-' * 16}|" + f"{'-' * 10}:|" * len(names))
    for preset in presets.names():
        image = stack if preset in _FOR_STACKS else photo
        cells = (f"{_milliseconds(preset, image, name):>9}" for name in names)
        say(f"| {preset:14} | " + " | ".join(cells) + " |")


@click.command(short_help="List, check and time the devices.")
@click.option("--check", is_flag=True, help="Compare every kernel's bytes with the CPU's.")
@click.option("--bench", is_flag=True, help="Time the presets, in a Markdown table.")
@click.option(
    "--size",
    type=click.IntRange(64, 16384),
    default=1024,
    metavar="N",
    help="The side of the picture for --bench; 1024 by default.",
)
@click.option("--device", "name", metavar="D", help="Only this device, such as opencl:1.")
def devices(check: bool, bench: bool, size: int, name: str | None) -> int:
    """List the values that `device` can take on this machine. A failed check gives status 1."""
    from ...opencl._devices import all_devices, install_hint, named

    if name is None:
        found = all_devices()
    elif name == "cpu":
        found = []
    else:
        found = named(name)
    say(f"{'cpu':10}{_cpu()}")
    if _has_slow_kernels():
        say(entry("", _SLOW_BUILD, 10))
    faults = {device: _fault(device) for device in found}
    for device, fault in faults.items():
        description = f"{_described(device)}: {fault}" if fault else _described(device)
        say(entry(f"opencl:{device.index} ", description, 10))
    # As in a run, a driver that cannot build counts only if no other can.
    working = [device for device in found if not faults[device]] or found
    found = working if name is None else working[:1]
    if not found and name is None:
        say(entry("", f"No OpenCL device was found. {install_hint()}", 0))
    elif found and not (check or bench):
        say("`pipeline devices --check` tests whether they give the bytes of the CPU.")
    passed = [_check(device) for device in found if check]
    if bench:
        _bench(["cpu", *(f"opencl:{device.index}" for device in found)], size)
    return int(not all(passed))
