"""Memory and launches on one device."""

from __future__ import annotations

import os
import threading
import weakref
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyopencl as cl

from .._base.arrays import Array
from .._base.buffers import Buffer, Pool
from .._base.errors import DeviceFailure, OutOfDeviceMemory
from .._graph.nodes import as_constants
from ..cpu._pixels import aligned
from . import _programs
from ._devices import Device

#: Operations in one launch: about a tenth of a second on a weak GPU, far below its watchdog.
LAUNCH_OPERATIONS = 2e10
#: The work items in a group: for most files, and for those that want more.
_GROUP, _GROUPS = 64, {"tiles": 256, "statistics": 256, "lines": 256, "sweeps": 256}
#: Every GPU has so much local memory. A little is left to the driver.
_LOCAL_BYTES, _RESERVED_BYTES = 32768, 256
#: The smaller group that a device has insisted on, so that later programs are built only once.
_GRANTED: dict[Device, int] = {}
#: All queues share the kernels, which hold their arguments until they are enqueued.
_LAUNCHING = threading.Lock()
#: The kernels whose types of arguments PyOpenCL has been given.
_TYPED = set[Any]()
#: The most launches that wait in a queue. A few keep the device busy; more would make progress
#: reports run ahead, and Ctrl-C slow.
_MOST_QUEUED = 3
#: An array with fewer bytes is written as its buffer is made, so that it need not wait in the
#: queue. For larger ones that is slower, since NVIDIA's driver first copies them on the host.
_SMALL_BYTES = 1 << 20


class Kernel(NamedTuple):
    name: str
    handle: Any
    #: The work items in a group, and whether it is a GROUP_KERNEL, which is launched by groups.
    group: int
    by_groups: bool


def _power_of_two(most: int) -> int:
    """The largest power of two up to `most`."""
    return 1 << int(most).bit_length() - 1


def largest_group(device: Device) -> int:
    """The most work items in a group of a GROUP_KERNEL; see groups.cl."""
    handle = device.handle
    most = min(handle.max_work_group_size, handle.max_work_item_sizes[0])
    if device.kind != "CPU":
        return _power_of_two(most)
    # One work item is fastest, and PoCL 5 crashes on the barriers of larger groups. But Mesa ends
    # any loop after 65,535 iterations. PoCL 7 puts barriers into inner loops, which for groups of
    # one gives wrong pixels or hangs; POCL_FORCE_PARALLEL_OUTER_LOOP=0 shows that, by curing both.
    alone = device.is_pocl and device.driver.partition(".")[0] in ("3", "4", "5", "6")
    return 1 if alone else _power_of_two(min(most, 64))


class Queue:
    def __init__(self, device: Device) -> None:
        self.device = device
        self.local_floats = (min(device.handle.local_mem_size, _LOCAL_BYTES) - _RESERVED_BYTES) // 4
        self._context = self._checked(_programs.context, device)
        self._queue = self._checked(cl.CommandQueue, self._context)
        self._kernels: dict[tuple[str, str], Kernel] = {}
        self._running: deque[Any] = deque()
        self._process = os.getpid()
        # Not a bound method: a cycle would keep the memory until the next garbage collection.
        self.pool = Pool(partial(Queue.reserve, weakref.proxy(self)))

    def __del__(self) -> None:
        # After an exception, kernels may still be at work in memory that is about to be freed.
        if getattr(self, "_running", None) and self._process == os.getpid():
            self._queue.finish()

    def reserve(self, nbytes: int, content: Array | None = None) -> Any:
        """New device memory, which is filled with `content` if there is any."""
        if nbytes > self.device.largest_buffer:
            raise DeviceFailure(
                f"this stage needs a buffer of {nbytes / 2**20:.4g} MiB, but {self.device.name} "
                f"allows {self.device.largest_buffer / 2**20:.4g} MiB"
            )
        flags = cl.mem_flags.READ_WRITE | (0 if content is None else cl.mem_flags.COPY_HOST_PTR)
        return self._checked(cl.Buffer, self._context, flags, nbytes, content)

    def _checked(self, call: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return call(*arguments)
        except cl.MemoryError as error:
            raise OutOfDeviceMemory(f"{self.device.name} ran out of memory") from error
        except cl.Error as error:
            cause = f"the driver of {self.device.name} failed ({_programs.in_short(error)})"
            raise DeviceFailure(f"{cause}, and an update may help", str(error)) from error

    def write(self, array: Array) -> Buffer:
        array = np.require(array, None, ["C", "A"])
        if array.nbytes < _SMALL_BYTES:
            return Buffer(self.reserve(array.nbytes, array), array.shape, array.dtype)
        memory = self.reserve(array.nbytes)
        self._checked(cl.enqueue_copy, self._queue, memory, array)
        return Buffer(memory, array.shape, array.dtype)

    def read(self, buffer: Buffer) -> Array:
        array = aligned(buffer.shape, buffer.dtype)
        self._wait(0)
        self._checked(cl.enqueue_copy, self._queue, array, buffer.memory)
        return array

    def _wait(self, running: int) -> None:
        """Wait until at most so many launches are unfinished.

        It waits on events, since clFinish of some Mesa versions returns early.
        """
        while len(self._running) > running:
            self._checked(self._running[0][0].wait)
            self._running.popleft()

    def finish(self) -> None:
        self._wait(0)
        self.pool.spare.clear()

    def kernel(self, name: str, defines: str = "") -> Kernel:
        """The kernel `file.function`, with these lines before its source."""
        if (name, defines) not in self._kernels:
            self._kernels[name, defines] = self._checked(self._built, name, defines)
        return self._kernels[name, defines]

    def _built(self, name: str, defines: str) -> Kernel:
        (file, function), device = name.split("."), self.device
        by_groups = f"GROUP_KERNEL {function}(" in _programs.source(f"{file}.cl")
        group = min(_GROUPS.get(file, _GROUP), largest_group(device), _GRANTED.get(device, 256))
        while True:  # A kernel with many registers may not get the device's largest group.
            handle = _programs.kernel_of(
                device, file, function, f"#define GROUP {group}\n{defines}"
            )
            most = handle.get_work_group_info(
                cl.kernel_work_group_info.WORK_GROUP_SIZE, device.handle
            )
            if not by_groups:
                return Kernel(
                    name, handle, min(_GROUP, most, device.handle.max_work_item_sizes[0]), False
                )
            if group <= max(most, 1):
                return Kernel(name, handle, group, True)
            group = _GRANTED[device] = _power_of_two(most)

    def launch(self, kernel: str | Kernel, count: int, rows: int, *arguments: Any) -> None:
        """Run `count` by `rows` groups, or at least so many work items.

        Plain numbers go as int and float.
        """
        kernel = self.kernel(kernel) if isinstance(kernel, str) else kernel
        values = [_kernel_argument(argument) for argument in arguments]
        shape = kernel.group * (count if kernel.by_groups else -(-count // kernel.group)), rows
        with _LAUNCHING:
            if kernel.handle not in _TYPED:  # Given the types, PyOpenCL is ten times as quick.
                kernel.handle.set_scalar_arg_dtypes([*map(_scalar_type, values)])
                _TYPED.add(kernel.handle)
            event = self._checked(kernel.handle, self._queue, shape, (kernel.group, 1), *values)
        self._running.append((event, values))  # Its memory must live until it has run.
        self._wait(_MOST_QUEUED)

    def launch_rows(
        self, kernel: str | Kernel, count: int, rows: int, cost: float, *arguments: Any
    ) -> None:
        """Like `launch`, in bands of rows that each take a short time.

        `cost` is the operations for each of `count`. The kernel's last argument is its first row.
        """
        batch = max(1, int(LAUNCH_OPERATIONS / (count * cost)))
        for first in range(0, rows, batch):
            self.launch(kernel, count, min(batch, rows - first), *arguments, np.int64(first))


def _kernel_argument(argument: Any) -> Any:
    """The memory of a buffer, and a Python float as float32. Anything else stays as it is."""
    if isinstance(argument, Buffer):
        return argument.memory
    if isinstance(argument, float) and not isinstance(argument, np.generic):
        return as_constants(argument)[()]
    return argument


def _scalar_type(value: Any) -> Any:
    """The type that PyOpenCL should pass a value as; None for memory."""
    if isinstance(value, np.generic):
        return value.dtype
    return np.int32 if isinstance(value, int) else None
