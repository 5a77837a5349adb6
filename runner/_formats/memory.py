"""Refusing an image that cannot fit, before its pixels are read."""

from __future__ import annotations

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

from .._errors import ImageError
from .header import Header


def limit() -> float:
    """The most that this process could ever get: the machine's, its container's, or its own cap."""
    limits = [math.inf]
    if sys.platform == "win32":
        import ctypes

        kilobytes = ctypes.c_uint64()
        ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        limits.append(1024 * kilobytes.value)
    else:
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits += [
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        ]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(value for value in limits if value > 0)


def require(header: Header, working: int) -> None:
    needed, available = header.nbytes + working, limit()
    if needed > available:
        raise ImageError(
            f"an image of shape {header.shape} needs at least {needed / 2**30:,.1f} GiB of memory, "
            f"and there are {available / 2**30:.1f} GiB; from Zarr to Zarr it is filtered in chunks"
        )
