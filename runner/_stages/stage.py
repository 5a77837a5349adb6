"""One stage of a pipeline: a kind, its arguments, and the channels that it is for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ..._base.errors import ArgumentError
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
        given = self.arguments.items()
        return {k: v for k, v in given if isinstance(v, list) and self.kind.takes_list(k)}

    def single_arguments(self) -> list[dict[str, Any]]:
        """Arguments without lists that between them have each of its values."""
        rows = [[v if isinstance(v, list) else [v] for v in own] for own in self.lists.values()]
        slots = max(map(len, rows), default=1)
        frames = max((len(values) for own in rows for values in own), default=1)
        return [self._arguments(slot, frame) for slot in range(slots) for frame in range(frames)]

    @cached_property
    def variants(self) -> list[Filter]:
        return [self.kind.make(**arguments) for arguments in self.single_arguments()]

    @property
    def needs(self) -> Needs:
        return self.variants[0].needs

    @property
    def fills(self) -> bool:
        return self.variants[0].fills

    @property
    def frames(self) -> int:
        return max(own.frames for own in self.variants)

    def resolved(self) -> dict[str, Any]:
        """As in a pipeline file, with all that decides the result."""
        extras = {"name": self.name, "channels": self.channels, "slicewise": self.slicewise}
        return {"stage": self.kind.name, **{k: v for k, v in extras.items() if v}, **self.arguments}

    def _arguments(self, slot: int, frame: int, flat: bool = False) -> dict[str, Any]:
        """With `flat`, lists hold a value for each frame of a single channel."""
        values = {}
        for key, own in self.lists.items():
            value = own if flat and not isinstance(own[0], list) else own[slot % len(own)]
            values[key] = value[frame % len(value)] if isinstance(value, list) else value
        return self.arguments | values

    def _chosen(self, count: int, names: list[tuple[str, ...]]) -> list[int]:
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
        for key, own in self.lists.items():
            rows = [own] if flat and not any(isinstance(v, list) for v in own) else own
            if len(rows) not in (1, channels):
                message = f"{key} has {len(own)} values, but the stage filters {channels} channels"
                raise ArgumentError(key, message.removesuffix("s" * (channels == 1)))
            for values in rows:
                if isinstance(values, list) and len(values) not in (1, frames):
                    raise ArgumentError(
                        key, f"{key} has {len(values)} values for {frames} time points or slices"
                    )
        return flat

    def filters(self, layout: Layout, part: Part, colours: int) -> list[tuple[int, Filter]]:
        """What to run on a part that has so many colours now, each with its place in a list."""
        count = layout.channel_count or colours
        if self.channels is None and not self.lists:
            own = self.variants[0]
            return [
                (
                    part.channel or 0,
                    own if part.channel is None else own.for_channels([part.channel], count),
                )
            ]
        if self.fills and self.channels is not None:
            raise ArgumentError("channels", "holes are filled in all channels; leave channels out")
        if self.frames > 1 and not layout.channel_count and colours > 1:
            raise ArgumentError("frames", "frames combines all colours alike; it takes no channels")
        names = [layout.names] if layout.channel_count else [*_COLOUR_NAMES] * (colours == 3)
        chosen = self._chosen(count, names)
        flat = self._lists_are_flat(len(chosen), part.frames)

        def made(slot: int, group: list[int]) -> Filter:
            own = self.kind.make(**self._arguments(slot, part.frame, flat))
            return own.for_channels(sorted(group), count)

        if part.channel is not None:
            slots = [chosen.index(part.channel)] if part.channel in chosen else []
            return [(slot, made(slot, [part.channel])) for slot in slots]
        apart = len(chosen) > 1 and any(len(own) > 1 for own in self.lists.values())
        found = []
        for slot, group in enumerate([[channel] for channel in chosen] if apart else [chosen]):
            own = made(slot, group)
            found.append((slot, OnChannels(own, group) if len(group) < colours else own))
        return found

    def place(self, error: Exception) -> str:
        argument = error.argument if isinstance(error, ArgumentError) else "stage"
        where = self.places.get(argument) or self.places.get("stage", "pipeline")
        others = [option for option in self.changed_by if option != where]
        where += f" with {' '.join(others)}" * bool(others)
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
