"""Kernels that belong to one scheme and fit no graph. `Backend.family` gives those of a device."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._base.buffers import Buffer
from .windows import GainGrid, Taps


class GainKernels(ABC):
    """The coarse grid of `max_gain`."""

    @abstractmethod
    def fill_cells(
        self, u: Buffer, mask: Buffer | None, z: int, cells: Buffer, plane: int, grid: GainGrid
    ) -> None:
        """Fill a plane of cells, shaped (planes, rows, columns, entries), from slice z."""

    @abstractmethod
    def fill_nodes(self, cells: Buffer, nodes: Buffer, plane: int, taps: Taps) -> None:
        """Fill a plane of nodes with weighted sums of cells."""

    @abstractmethod
    def push_pixels(self, u: Buffer, out: Buffer, z: int, nodes: Buffer, grid: GainGrid) -> None:
        """Push slice z by the first plane of nodes."""


class FabStencil(NamedTuple):
    """The constants of the FAB paper's float64 schemes, on the outer and the inner axis."""

    kind: int
    a: float
    b: float
    #: 1 / (h λ)
    gradient_scale: tuple[float, float]
    #: 1 / (2 h²)
    link_weight: tuple[float, float]

    @property
    def constants(self) -> NDArray[np.float64]:
        return np.array([self.a, self.b, *self.gradient_scale, *self.link_weight])


class FabKernels(ABC):
    """The float64 schemes of `sharpen`. The steps are those of Table 1 of the FAB paper."""

    @abstractmethod
    def convert(self, u: Buffer, dtype: DTypeLike) -> Buffer:
        """From float32 to float64, or back."""

    @abstractmethod
    def velocity(self, u: Buffer, g: Buffer, velocity: Buffer, stencil: FabStencil) -> None:
        """Steps 1 and 2."""

    @abstractmethod
    def step_limit(self, u: Buffer, velocity: Buffer, least: float, most: float) -> float:
        """Step 3, as the minimum of Table 2."""

    @abstractmethod
    def advance(self, u: Buffer, velocity: Buffer, step: float) -> None:
        """u += step * velocity, in place."""
