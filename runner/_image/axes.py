"""What the axes of an array mean, and how it falls into the parts that are filtered one by one."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from ..._base.errors import ArgumentError
from ..._base.grid import Grid
from ..._base.lazy import cached_property
from .._formats import SPATIAL

Index = tuple[int | slice, ...]


def check_axes(axes: object, spacing: Sequence[float] | None) -> None:
    if not (isinstance(axes, str) and axes.isascii() and axes.isalpha() and axes.isupper()):
        raise ArgumentError("axes", f"axes must be capital letters, such as 'ZYX', not {axes!r}")
    spatial = sum(letter in SPATIAL for letter in axes)
    if len(set(axes)) < len(axes) or not spatial:
        raise ArgumentError("axes", f"axes must have X, Y or Z, and no letter twice, not {axes!r}")
    if spacing is not None and len(spacing) != spatial:
        raise ArgumentError(
            "spacing", f"spacing has {len(spacing)} entries, but {axes} has {spatial} spatial axes"
        )


def guess_axes(shape: Sequence[int], *, colour: bool = True) -> str:
    """For an array that says nothing about itself. A last axis of 3 or 4 is colour."""
    samples = "S" if colour and len(shape) >= 3 and shape[-1] in (3, 4) else ""
    rest = len(shape) - len(samples)
    if not 1 <= rest <= 3:
        raise ArgumentError(
            "axes",
            f"the shape {tuple(shape)} does not say what its axes are; give axes, such as TZYX",
        )
    return "ZYX"[-rest:] + samples


class Part(NamedTuple):
    """A time point of a channel, with all its samples."""

    number: int
    region: Index
    #: Its place along C. None if the image's channels, if it has any, are its colour samples.
    channel: int | None
    #: Its place among the parts of that channel, and how many there are.
    frame: int
    frames: int


@dataclass(frozen=True)
class Layout:
    axes: str
    shape: tuple[int, ...]
    #: The leading samples along S, which are filtered together. The others pass through.
    colours: int
    #: In units of the finest side.
    grid: Grid
    #: Of the channels along C, if they have any.
    names: tuple[str, ...] = ()
    #: The channel along C that is alpha, and so is never filtered.
    alpha: int | None = None

    @classmethod
    def of(
        cls,
        axes: str,
        shape: tuple[int, ...],
        colours: int,
        spacing: Mapping[str, float],
        names: tuple[str, ...] = (),
    ) -> Layout:
        """The layout of an image, with its spacing divided by the finest side."""
        if len(axes) != len(shape):
            raise ArgumentError("axes", f"axes {axes} do not fit the shape {shape}")
        lengths = {letter: n for letter, n in zip(axes, shape, strict=True) if letter in SPATIAL}
        finest = min(
            (spacing[a] for a, n in lengths.items() if n > 1 and a in spacing), default=1.0
        )
        sides = [spacing.get(a, finest) / finest if n > 1 else 1.0 for a, n in lengths.items()]
        # Files round their spacing, and 1.5 by 1/0.666666 is meant to be square.
        sides = [1.0 if side < 1.0001 else side for side in sides]
        return cls(axes, shape, colours, Grid.checked(list(lengths.values()), sides), names)

    @property
    def channel_axis(self) -> int | None:
        """The axis of the colours within a part."""
        kept = [letter for letter in self.axes if letter in SPATIAL + "S"]
        return kept.index("S") if "S" in kept else None

    @property
    def part_count(self) -> int:
        return math.prod(
            n for a, n in zip(self.axes, self.shape, strict=True) if a not in SPATIAL + "S"
        )

    @property
    def spatial(self) -> str:
        return "".join(letter for letter in self.axes if letter in SPATIAL)

    @property
    def channel_count(self) -> int:
        """Along C; 0 if the channels are the colour samples."""
        length = self.shape[self.axes.index("C")] if "C" in self.axes else 0
        return length if length > 1 or self.colours == 1 else 0

    def length(self, letter: str) -> int:
        return self.shape[self.axes.index(letter)] if letter in self.axes else 1

    @cached_property
    def _parts(self) -> list[Part]:
        return list(self.parts())

    def part(self, number: int) -> Part:
        return self._parts[number]

    def time_of(self, part: Part) -> int:
        return int(cast(int, part.region[self.axes.index("T")]))

    def at_time(self, part: Part, time: int) -> int:
        """The number of the part that differs from this one in its time alone."""
        later = self.axes.partition("T")[2]
        stride = math.prod(self.length(letter) for letter in later if letter not in SPATIAL + "S")
        return part.number + (time - self.time_of(part)) * stride

    def parts(self) -> Iterator[Part]:
        """Each combination of the axes other than X, Y, Z and S, in the order of the array."""
        choices: list[Sequence[int | slice]] = [
            [slice(None)] if letter in SPATIAL + "S" else range(length)
            for letter, length in zip(self.axes, self.shape, strict=True)
        ]
        seen: Counter[int | None] = Counter()
        frames = self.part_count // (self.channel_count or 1)
        for number, index in enumerate(itertools.product(*choices)):
            place = index[self.axes.index("C")] if self.channel_count else None
            channel = place if isinstance(place, int) else None
            yield Part(number, index, channel, seen[channel], frames)
            seen[channel] += 1

    def samples_first(self, part: Any) -> Any:
        return part[None] if self.channel_axis is None else np.moveaxis(part, self.channel_axis, 0)

    def samples_in_place(self, planes: Any) -> Any:
        return planes[0] if self.channel_axis is None else np.moveaxis(planes, 0, self.channel_axis)

    def split(self, part: Any) -> tuple[Any, Any]:
        """The colour samples of a part, and the others or None."""
        if self.channel_axis is None or part.shape[self.channel_axis] == self.colours:
            return part, None
        before = (slice(None),) * self.channel_axis
        return part[*before, : self.colours], part[*before, self.colours :]

    def with_colours(self, colours: int) -> Layout:
        """The layout after a change of colour space."""
        if colours == self.colours:
            return self
        lengths = dict(zip(self.axes, self.shape, strict=True))
        lengths["S"] = lengths.get("S", 1) - self.colours + colours
        if lengths["S"] == 1:
            del lengths["S"]
        return replace(self, axes="".join(lengths), shape=tuple(lengths.values()), colours=colours)
