"""Finding OpenCL devices."""

from __future__ import annotations

import atexit
import os
import platform
import shutil
import sys
import tempfile
import threading
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from .._base.errors import DeviceError


def install_hint() -> str:
    if sys.platform == "darwin":
        cure = "macOS has a driver built in, except in some virtual machines"
    elif sys.platform == "win32":
        cure = "Install the graphics driver from your GPU's maker, which includes OpenCL"
    else:
        cure = (
            "Install your GPU's driver, such as mesa-opencl-icd with RUSTICL_ENABLE=radeonsi,iris"
        )
        cure += "; or for a CPU driver, the system's pocl-opencl-icd"
        if platform.machine() == "x86_64":
            cure += ", or pip install 'pyopencl[pocl]'"
    return f"{cure}. Device 'cpu' needs no driver."


_lock = threading.Lock()
#: The process that first looked for devices. Its forked children cannot use them.
_first_process: int | None = None


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    platform: str
    platform_version: str
    kind: str
    driver: str
    memory: int
    largest_buffer: int
    has_doubles: bool
    handle: Any

    @property
    def is_pocl(self) -> bool:
        return "Portable" in self.platform

    @property
    def has_dp4a(self) -> bool:
        """Whether it is one of NVIDIA's with a dot product of bytes, which came with Pascal."""
        if "cl_nv_device_attribute_query" not in self.handle.extensions:
            return False
        capability = (
            self.handle.compute_capability_major_nv,
            self.handle.compute_capability_minor_nv,
        )
        return bool(capability >= (6, 1))


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def cache_folder() -> Path:
    default = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(default))


def _secure_pocl_cache() -> None:
    """PoCL fails without a folder that it can write to, and heeds only the environment."""
    root = cache_folder()
    pocl = Path(os.environ.get("POCL_CACHE_DIR") or root / "pocl" / "kcache")
    if not (root.is_absolute() and _writable(pocl)):
        os.environ["POCL_CACHE_DIR"] = tempfile.mkdtemp(prefix="imdiffuse-")
        atexit.register(shutil.rmtree, os.environ["POCL_CACHE_DIR"], ignore_errors=True)


@cache
def _discover() -> list[Device]:
    _secure_pocl_cache()
    try:
        import pyopencl as cl
    except ImportError:
        return []
    try:
        platforms = cl.get_platforms()
    except cl.Error:
        return []
    handles = []
    # A driver comes twice if both its .icd file and OCL_ICD_FILENAMES name it.
    for driver in dict.fromkeys(platforms):
        try:
            handles += [d for d in driver.get_devices() if d.available and d.compiler_available]
        except cl.Error:  # A driver whose hardware is absent.
            continue

    def kind(handle: Any) -> str:
        if handle.type & cl.device_type.GPU:
            return "GPU"
        return "CPU" if handle.type & cl.device_type.CPU else "accelerator"

    def merit(handle: Any) -> tuple[int, bool, int]:
        """Sorts GPUs first, among them those with separate memory, and then the fastest."""
        power = handle.max_compute_units * handle.max_clock_frequency
        return ("GPU", "accelerator", "CPU").index(kind(handle)), handle.host_unified_memory, -power

    return [
        Device(
            index=index,
            name=handle.name.strip(),
            platform=handle.platform.name.strip(),
            platform_version=handle.platform.version.strip(),
            kind=kind(handle),
            driver=handle.driver_version.strip(),
            memory=handle.global_mem_size,
            largest_buffer=handle.max_mem_alloc_size,
            has_doubles="cl_khr_fp64" in handle.extensions,
            handle=handle,
        )
        for index, handle in enumerate(sorted(handles, key=merit))
    ]


def all_devices() -> list[Device]:
    """The usable devices, best first."""
    global _first_process
    _first_process = _first_process or os.getpid()
    if _first_process != os.getpid():
        raise DeviceError(
            "OpenCL drivers do not survive a fork, and this process was forked after using one; "
            "start workers with multiprocessing's 'spawn' method, or use device 'cpu'"
        )
    with _lock:
        return _discover()


def gpus(doubles: bool) -> list[Device]:
    """The GPUs, best first; only those with float64 if `doubles`. A forked process has none."""
    if _first_process not in (None, os.getpid()):
        return []
    return [d for d in all_devices() if d.kind == "GPU" and (d.has_doubles or not doubles)]


def named(name: str) -> list[Device]:
    """The devices that `opencl`, `opencl:N` or `opencl:NAME` may mean, best first."""
    devices = all_devices()
    if not devices:
        raise DeviceError(
            f"device {name!r} needs an OpenCL driver, and none was found. {install_hint()}"
        )
    wanted = name.partition(":")[2].strip().casefold()
    if wanted.isdecimal():
        matches = [d for d in devices if d.index == int(wanted)]
    else:
        matches = [d for d in devices if d.name.casefold() == wanted]
        matches += [d for d in devices if wanted in f"{d.name} {d.platform}".casefold()]
    if not matches:
        known = ", ".join(f"opencl:{d.index} ({d.name})" for d in devices)
        raise DeviceError(f"there is no device {name!r}; this machine has: {known}")
    return matches
