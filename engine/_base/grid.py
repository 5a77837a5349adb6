"""The geometry of an image, and how it maps to the three axes that kernels see."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from . import checks
from .lazy import cached_property

Triple = tuple[int, int, int]
Span = tuple[int, int]
Box = tuple[Span, Span, Span]

OUTER, MIDDLE, INNER = range(3)
#: Kernels march along the outer axis, so the rows of a 2-D image lie along it.
_PLACES = {0: (), 1: (INNER,), 2: (OUTER, INNER), 3: (OUTER, MIDDLE, INNER)}


@dataclass(frozen=True)
class Grid:
    """Spatial shape and spacing. Axes of length 1 take no part in any stencil."""

    shape: tuple[int, ...]
    spacing: tuple[float, ...]

    @classmethod
    def checked(cls, shape: Sequence[int], spacing: Any) -> Grid:
        if spacing is None:
            spacing = 1.0
        try:
            sides = list(spacing)
        except TypeError:
            sides = [spacing] * len(shape)
        if len(sides) != len(shape):
            raise checks.refuse(
                "spacing", f"one number, or one for each of the {len(shape)} spatial axes", spacing
            )
        return cls(
            tuple(shape), tuple(checks.number("spacing", h, least=1e-12, most=1e12) for h in sides)
        )

    @cached_property
    def axes(self) -> dict[int, int]:
        """For each kernel axis in use, the image's axis that lies along it."""
        longer = [axis for axis, length in enumerate(self.shape) if length > 1]
        return dict(zip(_PLACES[len(longer)], longer, strict=True))

    @cached_property
    def sides(self) -> dict[int, float]:
        """For each kernel axis in use, its spacing h."""
        return {place: self.spacing[axis] for place, axis in self.axes.items()}

    @cached_property
    def extent(self) -> Triple:
        outer, middle, inner = (self.shape[self.axes[p]] if p in self.axes else 1 for p in range(3))
        return outer, middle, inner

    @cached_property
    def corner_extent(self) -> Triple:
        outer, middle, inner = (n + (n > 1) for n in self.extent)
        return outer, middle, inner

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def volume(self) -> bool:
        return MIDDLE in self.axes

    @property
    def finest(self) -> float:
        return min(self.sides.values(), default=1.0)

    @property
    def stiffness(self) -> float:
        """Σ 1/h² over the axes in use; a single pixel counts as a line."""
        return sum(1 / (h * h) for h in self.sides.values()) or 1.0

    @property
    def step_limit(self) -> float:
        """τ_max of the explicit scheme for diffusivities up to 1."""
        return 1 / (2 * self.stiffness)

    @cached_property
    def _sides_or_infinity(self) -> list[float]:
        return [self.sides.get(place, math.inf) for place in range(3)]

    def over_h(self, numerator: float) -> tuple[float, ...]:
        """numerator / h for the outer, middle and inner axis; 0 where it is not in use."""
        outer, middle, inner = self._sides_or_infinity
        return numerator / outer, numerator / middle, numerator / inner

    def over_h2(self, numerator: float) -> tuple[float, ...]:
        """numerator / h², like `over_h`."""
        return tuple([numerator / h * (1 / h) for h in self._sides_or_infinity])

    def along_kernel_axes(self, spans: Sequence[Span]) -> Box:
        """Turn a start and stop for each image axis into one for each kernel axis."""
        outer, middle, inner = (spans[self.axes[p]] if p in self.axes else (0, 1) for p in range(3))
        return outer, middle, inner

    def start_of(self, pixel: Sequence[int]) -> Triple:
        """Turn an index for each image axis into one for each kernel axis."""
        outer, middle, inner = (pixel[self.axes[p]] if p in self.axes else 0 for p in range(3))
        return outer, middle, inner

    def along_image_axes(self, values: Triple, rest: int) -> tuple[int, ...]:
        """Turn one value per kernel axis into one per image axis."""
        by_axis = {axis: values[place] for place, axis in self.axes.items()}
        return tuple(by_axis.get(axis, rest) for axis in range(len(self.shape)))
