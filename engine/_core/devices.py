"""From the `device` and `threads` arguments to a backend."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from . import checks

if TYPE_CHECKING:
    from .backend import Backend

MAX_THREADS = 1024


class DeviceError(ValueError, RuntimeError):
    """The device that was asked for cannot do the work."""


@dataclass(frozen=True)
class Needs:
    """What a scheme asks of its device beyond float32 kernels."""

    scheme: str = ""
    #: A scheme of the same filter that runs everywhere.
    alternative: str = ""
    cpu: bool = False
    doubles: bool = False

    def refusal(self, reason: str) -> checks.ArgumentError:
        return checks.ArgumentError(
            "scheme",
            f"scheme {self.scheme!r} {reason}; use scheme {self.alternative!r}, or device 'cpu'",
        )


def gpu_hint(device: object) -> str:
    meant = re.match(r"(?i)gpu|cuda|metal|mps|rocm|vulkan|nvidia|amd", str(device))
    return "Did you mean 'opencl'? That is how every GPU is reached." if meant else ""


def check_device(device: object, needs: Needs) -> str:
    """The checks that need no look at this machine."""
    if not isinstance(device, str) or not re.fullmatch(r"cpu|auto|opencl(:.+)?", device):
        error = checks.refuse(
            "device", "'cpu', 'auto', 'opencl', 'opencl:N' or 'opencl:NAME'", device
        )
        raise checks.ArgumentError("device", f"{error}. {gpu_hint(device)}".strip())
    if needs.cpu and device.startswith("opencl"):
        raise needs.refusal("does not run on OpenCL")
    return device


class Devices:
    """The backends of one run. Asking twice for a device gives the same backend."""

    def __init__(self, threads: object = None) -> None:
        from ..cpu import _backend

        if threads is not None:
            threads = checks.integer("threads", threads, 1, MAX_THREADS)
        self.cpu = _backend.CpuBackend(threads)
        self._opened: dict[int, Backend] = {}

    def choose(self, device: object, needs: Needs) -> Backend:
        name = check_device(device, needs)
        if name == "cpu" or needs.cpu:
            return self.cpu
        from ..opencl import _devices

        found = _devices.best_gpu(needs.doubles) if name == "auto" else _devices.find(name)
        if found is None:
            return self.cpu
        if needs.doubles and not found.has_doubles:
            raise needs.refusal(f"needs float64, which {found.name} lacks")
        if found.index not in self._opened:
            from ..opencl._backend import OpenCLBackend

            self._opened[found.index] = OpenCLBackend(found, self.cpu.threads)
        return self._opened[found.index]
