"""One stage of a pipeline: a kind, its arguments, and the channels that it is for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ..._base.errors import ArgumentError
from ..._base.lazy import cached_property
from ..._run.channels import OnChannels
from ..._run.devices import Needs
from ..._run.plan import Filter
from .._errors import ImageError, did_you_mean, explain
from .._image.axes import Layout, Part
from .catalogue import Kind

_COLOUR_NAMES: tuple[tuple[str, ...], ...] = ("R", "G", "B"), ("red", "green", "blue")


@dataclass(frozen=True)
class Stage:
    index: int
    kind: Kind
    #: With all defaults filled in. A list may hold a value for each channel, and a list in that
    #: one for each time point or slice.
    arguments: dict[str, Any]
    device: str = "cpu"
    name: str | None = None
    channels: list[int | str] | None = None
    slicewise: bool = False
    #: "file:line" of each key that is given, and of "stage"; or the option that set it.
    places: dict[str, str] = field(default_factory=dict)
    #: The options that changed it.
    changed_by: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """What `--set` calls it."""
        return self.name or f"stages.{self.index}"

    @cached_property
    def lists(self) -> dict[str, list[Any]]:
        """The arguments that have a value for each channel."""
        return {
            key: value
            for key, value in self.arguments.items()
            if isinstance(value, list) and self.kind.takes_list(key)
        }

    def single_arguments(self) -> list[dict[str, Any]]:
        """Sets of arguments without lists, such that each listed value occurs in one of them."""
        slots = max(map(len, self.lists.values()), default=1)
        entries = [entry for listed in self.lists.values() for entry in listed]
        frames = max((len(entry) if isinstance(entry, list) else 1 for entry in entries), default=1)
        return [self._arguments(slot, frame) for slot in range(slots) for frame in range(frames)]

    @cached_property
    def variants(self) -> list[Filter]:
        """The filter for each set of `single_arguments`."""
        return [self.kind.make(**arguments) for arguments in self.single_arguments()]

    @property
    def traits(self) -> Filter:
        """One of its filters, to ask what the stage does. They all agree on that."""
        return self.variants[0]

    @property
    def needs(self) -> Needs:
        return self.traits.needs

    @property
    def fills(self) -> bool:
        return self.traits.fills

    @property
    def frames(self) -> int:
        return max(variant.frames for variant in self.variants)

    def resolved(self) -> dict[str, Any]:
        """As in a pipeline file, with all that decides the result."""
        extras = {"name": self.name, "channels": self.channels, "slicewise": self.slicewise}
        return {"stage": self.kind.name, **{k: v for k, v in extras.items() if v}, **self.arguments}

    def _arguments(self, slot: int, frame: int, flat: bool = False) -> dict[str, Any]:
        """The arguments for one frame of the channel at the place `slot` in the lists.

        With `flat`, lists hold a value for each frame of a single channel.
        """
        values = {}
        for key, listed in self.lists.items():
            value = (
                listed if flat and not isinstance(listed[0], list) else listed[slot % len(listed)]
            )
            values[key] = value[frame % len(value)] if isinstance(value, list) else value
        return self.arguments | values

    def _chosen(self, count: int, names: list[tuple[str, ...]]) -> list[int]:
        """The numbers of the stage's channels, out of `count` that go by any of these names."""
        known = {name: number for some in names for number, name in enumerate(some) if name}
        chosen = []
        for channel in range(count) if self.channels is None else self.channels:
            if isinstance(channel, str) and channel not in known:
                cure = did_you_mean(channel, known) if known else "Its channels have no names."
                raise ArgumentError("channels", f"the image has no channel {channel!r}. {cure}")
            if isinstance(channel, int) and channel >= count:
                message = f"the image has no channel {channel}: it has {count}, counted from 0"
                raise ArgumentError("channels", message)
            chosen.append(known[channel] if isinstance(channel, str) else channel)
        if len(set(chosen)) < len(chosen):
            raise ArgumentError("channels", "channels names one channel twice")
        return chosen

    def is_for(self, layout: Layout, channel: int) -> bool:
        return channel in self._chosen(layout.channel_count, [layout.names])

    def _lists_are_flat(self, channels: int, frames: int) -> bool:
        """Check the lists' lengths, and say whether they are for the frames of one channel."""
        flat = channels == 1 and frames > 1
        for key, listed in self.lists.items():
            rows = [listed] if flat and not any(isinstance(v, list) for v in listed) else listed
            if len(rows) not in (1, channels):
                message = (
                    f"{key} has {len(listed)} values, but the stage filters {channels} channels"
                )
                raise ArgumentError(key, message.removesuffix("s") if channels == 1 else message)
            for values in rows:
                if isinstance(values, list) and len(values) not in (1, frames):
                    raise ArgumentError(
                        key, f"{key} has {len(values)} values for {frames} time points or slices"
                    )
        return flat

    def filters(self, layout: Layout, part: Part, colours: int) -> list[tuple[int, Filter]]:
        """The filters to run on a part that has `colours` channels at this stage.

        Each comes with its slot, which is its channel's place in the lists of arguments.
        """
        count = layout.channel_count or colours
        if self.channels is None and not self.lists:
            if part.channel is None:
                return [(0, self.variants[0])]
            return [(part.channel, self.traits.for_channels([part.channel], count))]
        if self.fills and self.channels is not None:
            raise ArgumentError("channels", "holes are filled in all channels; leave channels out")
        if self.frames > 1 and not layout.channel_count and colours > 1:
            raise ArgumentError("frames", "frames combines all colours alike; it takes no channels")
        if layout.channel_count:
            names = [layout.names]
        else:
            names = list(_COLOUR_NAMES) if colours == 3 else []
        chosen = self._chosen(count, names)
        flat = self._lists_are_flat(len(chosen), part.frames)

        def filter_for(slot: int, group: list[int]) -> Filter:
            arguments = self._arguments(slot, part.frame, flat)
            return self.kind.make(**arguments).for_channels(sorted(group), count)

        if part.channel is not None:
            slots = [chosen.index(part.channel)] if part.channel in chosen else []
            return [(slot, filter_for(slot, [part.channel])) for slot in slots]
        apart = len(chosen) > 1 and any(len(listed) > 1 for listed in self.lists.values())
        filters = []
        for slot, group in enumerate([[channel] for channel in chosen] if apart else [chosen]):
            built = filter_for(slot, group)
            filters.append((slot, OnChannels(built, group) if len(group) < colours else built))
        return filters

    def place(self, error: Exception) -> str:
        """The start of an error's message: where the faulty key was given, and for which stage."""
        argument = error.argument if isinstance(error, ArgumentError) else "stage"
        where = self.places.get(argument) or self.places.get("stage", "pipeline")
        others = [option for option in self.changed_by if option != where]
        if others:
            where += f" with {' '.join(others)}"
        return f"{where}: {self.label} ({self.kind.name})"

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Point errors at this stage."""
        try:
            yield
        except ImageError:
            raise
        except (ValueError, MemoryError) as error:
            raise StageError(self, error) from error


class StageError(ImageError):
    def __init__(self, stage: Stage, cause: Exception) -> None:
        super().__init__(f"{stage.place(cause)}: {explain(cause)}")
        self.stage, self.cause = stage, cause

    def __reduce__(self) -> tuple[type[ImageError], tuple[Any, ...]]:
        return ImageError, self.args  # From a worker, only the message matters.
