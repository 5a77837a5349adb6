"""What a filter may learn about a whole image before it plans its steps.

The answers are exact and independent of order, so an image that is examined chunk by chunk gets
the same automatic values as one that is held in memory.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from .._base.arrays import Array, Counts
from .._base.grid import Grid
from .._base.optics import StatedOptics
from .._graph.nodes import Builder
from .device_image import DeviceImage

T = TypeVar("T")
Range = tuple[float, float]
#: Gives the histogram of the upper 16 bits of floats; or of the lower, for given upper ones.
BitCounter = Callable[[int | None], Counts]
#: The upper 16 bits of -0.0 and of infinity. Positive floats sort like their bits.
_FIRST_NEGATIVE, _INFINITY = 0x8000, 0x7F80
#: Up to here, the histograms of `select` take longer than partitioning the samples does. That saves
#: a seventh of the time of `diffuse` on a series of 256² frames.
_FEW_PIXELS = 1 << 18


def unit_of(span: float) -> float:
    """A power of two such that differences, divided by it, have safe squares in float32."""
    return math.ldexp(1.0, max(math.frexp(span)[1] - 30, -100))


@dataclass(frozen=True)
class Scale:
    """An image holds (stored value - offset) / unit."""

    offset: float = 0.0
    unit: float = 1.0


UNSCALED = Scale()


class Units(NamedTuple):
    """What the numbers in an image mean."""

    #: Gives the (black, white) that stands in where the caller gave none.
    value_range: Callable[[], Range]
    #: From the image to the units of the image's file.
    physical: Scale = UNSCALED
    #: How its values encode light, if a runner has settled that: "srgb", "linear" or another curve.
    encoding: str | None = None
    #: The white of a picture whose highlights go beyond it, up to the end of `value_range`.
    diffuse_white: float | None = None
    #: Whether it is stored for a screen, with a curve like that of sRGB.
    is_picture: bool = False
    #: The length of the grid's unit, if that is known.
    micrometres: float | None = None
    optics: StatedOptics = StatedOptics()

    def black_and_white(self) -> Range:
        black, brightest = self.value_range()
        return black, self.diffuse_white or brightest


class Colours(NamedTuple):
    """What an image holds between two filters."""

    channels: int
    #: The channels that a conversion to luma has put aside: 3, or 0 if the image was grey already.
    #: None if no conversion waits for `map_colour`.
    aside: int | None = None


@dataclass
class Statistics(ABC):
    grid: Grid
    colours: Colours
    masked: bool
    units: Units
    #: Whether the runner will call `Plan.review` on the result, so that a filter should make one.
    wants_review: bool = field(default=False, init=False)
    _known_ranges: list[Range] | None = field(default=None, init=False)

    @property
    def channels(self) -> int:
        return self.colours.channels

    @abstractmethod
    def _ranges(self) -> list[Range]: ...

    @abstractmethod
    def counter(self, measure: Builder) -> BitCounter:
        """For the samples of `measure`."""

    @abstractmethod
    def sample(self, lines: Sequence[Counts]) -> Array:
        """The channels where these places along the three kernel axes meet; NaN where masked."""

    def remembered(self, name: Hashable, find: Callable[[], T]) -> T:
        """A fact that depends on the image alone. `pipeline tune` keeps it between plans."""
        return find()

    def ranges(self) -> list[Range]:
        """The extremes of each channel, over the pixels that count; (0, 0) if none do."""
        if self._known_ranges is None:
            self._known_ranges = [ends if ends[0] <= ends[1] else (0, 0) for ends in self._ranges()]
        return self._known_ranges

    def extremes(self) -> Range:
        return min(low for low, _ in self.ranges()), max(high for _, high in self.ranges())

    def quantile(self, measure: Builder, fraction: float) -> float | None:
        """A quantile of the samples of `measure` that are not negative; None if none are."""
        return select(self.counter(measure), fraction)

    def span(self) -> float:
        low, high = self.extremes()
        return high - low

    def unit(self) -> float:
        return unit_of(self.span())


def histogram(count_bits: BitCounter) -> tuple[Array, Counts]:
    """The values of the samples that are not negative, to within 0.4 %, and how many have each."""
    counts = count_bits(None)[:_INFINITY]
    present = np.flatnonzero(counts)
    middles = (present.astype(np.uint32) << 16 | 0x8000).view(np.float32).astype(float)
    return np.where(present, middles, 0), counts[present]


def power(count_bits: BitCounter) -> tuple[int, float]:
    """The number of positive samples, and the sum of their squares to within 1 %."""
    values, counts = histogram(count_bits)
    return int(counts[values > 0].sum()), math.fsum(counts * values * values)


def _bin_of(counts: Counts, rank: int) -> tuple[int, int]:
    """The bin of the sample with this rank, and its rank in there. It searches in two levels."""
    found = 0
    for size in (256, 1):
        running = np.cumsum(counts.reshape(-1, size).sum(axis=1))
        at = int(np.searchsorted(running, rank, side="right"))
        found, rank = found + at * size, rank - int(running[at - 1] if at else 0)
        counts = counts[at * size : (at + 1) * size]
    return found, rank


def _interpolated(
    bits_at: Callable[[int, int], list[int]], total: int, fraction: float
) -> float | None:
    """Between the two samples whose ranks are nearest, as NumPy does it."""
    if not total:
        return None
    position = fraction * (total - 1)
    bits = np.array(bits_at(math.floor(position), math.ceil(position)), np.uint32)
    below, above = map(float, bits.view(np.float32))
    return below + (above - below) * (position - math.floor(position))


def select(count_bits: BitCounter, fraction: float) -> float | None:
    """The quantile, by a radix selection on the bits of floats."""
    coarse, fine = count_bits(None)[:_FIRST_NEGATIVE], cache(count_bits)

    def ranked(rank: int) -> int:
        high, rank = _bin_of(coarse, rank)
        return high << 16 | _bin_of(fine(high), rank)[0]

    return _interpolated(lambda *ranks: [*map(ranked, ranks)], int(coarse.sum()), fraction)


def _partition(samples: Array, fraction: float) -> float | None:
    """As `select`. Floats that are not negative sort like their bits, and before all others."""
    bits = samples.reshape(-1).view(np.uint32)

    def ranked(lower: int, upper: int) -> list[int]:
        parted = np.partition(bits, lower)
        return [int(parted[lower]), int(parted[upper:].min())]

    return _interpolated(ranked, bits.size - int(np.count_nonzero(np.signbit(samples))), fraction)


class DeviceStatistics(Statistics):
    def __init__(self, image: DeviceImage, units: Units, aside: int | None = None) -> None:
        super().__init__(image.grid, Colours(image.channels, aside), image.mask is not None, units)
        self._image = image

    def _ranges(self) -> list[Range]:
        return self._image.backend.ranges(self._image.data, self._image.mask)

    def counter(self, measure: Builder) -> BitCounter:
        samples = self._image.evaluate(self._image.compile(measure))
        return lambda high: self._image.backend.count_bits(samples, high)

    def quantile(self, measure: Builder, fraction: float) -> float | None:
        image = self._image
        if image.backend.name != "cpu" or image.grid.size > _FEW_PIXELS:
            return super().quantile(measure, fraction)
        return _partition(image.backend.download(image.evaluate(image.compile(measure))), fraction)

    def sample(self, lines: Sequence[Counts]) -> Array:
        image = self._image
        values = image.backend.sample(image.data, lines)
        if image.mask is not None:
            values[:, image.backend.sample(image.mask, lines)[0] == 0] = np.nan
        return values


class StandIn(Statistics):
    """Stands in for an image from 0 to `span`, to find a plan's errors before any pixel is read."""

    def __init__(self, grid: Grid, colours: Colours, masked: bool, span: float) -> None:
        super().__init__(grid, colours, masked, Units(self.extremes))
        self._span = span

    def _ranges(self) -> list[Range]:
        return [(0.0, self._span)] * self.channels

    def counter(self, measure: Builder) -> BitCounter:
        """As if every sample were a gradient of a fiftieth of the span."""
        bits = divmod(int(np.float32(self._span / 50 / self.unit()).view(np.uint32)), 1 << 16)
        return lambda high: self.grid.size * np.bincount([bits[high is not None]], None, 1 << 16)

    def sample(self, lines: Sequence[Counts]) -> Array:
        return np.zeros((self.channels, *(min(len(line), 2) for line in lines)))
