"""What Zeiss LSM notes of its scan. Lengths are in metres."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ...._base.optics import StatedOptics
from ..geometry import calibrate, set_interval, set_interval_from_times
from ..header import Acquisition, Header


def _take_objective(header: Header, tags: dict[str, Any]) -> None:
    """Its name has the numbers, as in "Plan-Apochromat 63x/1.40 Oil"."""
    name = str(tags.get("ScanInformation", {}).get("Objective", ""))
    lens = re.search(r"(\d+\.?\d*)x/(\d\.\d+)", name)
    middles = [1e6 * float(np.mean(band)) for band in tags.get("ChannelWavelength", ())]
    are_of_channels = len(middles) == header.length("C")
    header.optics = StatedOptics.of(lens and lens[2], 0, middles if are_of_channels else ())
    header.acquisition = header.acquisition._replace(magnification=float(lens[1]) if lens else 0)


def _take_position(header: Header, tags: dict[str, Any]) -> None:
    position = np.array([tags.get(f"Origin{letter}", 0) for letter in "XYZ"], float)
    offsets = [tags[key] for key in ("Positions", "TilePositions") if len(tags.get(key, ()))]
    if any(len(each) > 1 for each in offsets):
        header.extras["the places of its tiles"] = ()
    elif (position := position + sum(each[0] for each in offsets)).any():
        header.acquisition = Acquisition(position=tuple((1e6 * position).round(6).tolist()))


def read_into(header: Header, tags: dict[str, Any]) -> None:
    calibrate(header, {a: (1e6 * tags[f"VoxelSize{a}"], "µm") for a in "XYZ"})
    set_interval(header, tags.get("TimeIntervall"), "s")
    if len(stamps := tags.get("TimeStamps", ())) == header.length("T") and not header.interval:
        set_interval_from_times(header, stamps, "s", ())
    channels = tags.get("ChannelColors", {})
    if len(names := channels.get("ColorNames", ())) == header.length("C"):
        header.channels = tuple(names)
    if len(colours := channels.get("Colors", ())) == header.length("C"):
        header.channel_colours = tuple(bytes(colour[:3]).hex() for colour in colours)
    notes = tags.get("ScanInformation", {})
    header.original_metadata = "\n".join(f"{key}: {value}" for key, value in notes.items())
    _take_position(header, tags)
    _take_objective(header, tags)
