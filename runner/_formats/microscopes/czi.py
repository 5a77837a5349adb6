"""Zeiss CZI, through Zeiss's pylibCZIrw, which joins tiles. Each scene is an image of its own."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...._base.arrays import Array
from ...._base.optics import StatedOptics
from ..._errors import package
from ..format import Format
from ..geometry import calibrate, set_interval, set_interval_from_times
from ..header import DISPLAY_GAMMA, Acquisition, Header, pick
from ..inventory import account, optional
from ..tiff.flavours import OME
from .czi_planes import planes_of

FORMATS = [
    Format(
        "CZI",
        __name__,
        read_endings=(".czi",),
        substitute=".ome.tif",
        signature=b"ZISRAWFILE",
        has_series=True,
    )
]
#: Times are read. The others are previews, display settings, and the logs of the acquisition.
_ATTACHMENTS = (
    "TimeStamps|Thumbnail|Label|SlidePreview|Prescan|LookupTables|EventList|FocusPositions"
)
#: The axes that number planes. The first five are blocks of an acquisition, views, rotations,
#: illuminations, and phases or the elements of a detector.
_PLANES = "BVRIHTCZ"
#: By the end of the name of a pixel type.
_TYPES = {"8": "u1", "24": "u1", "16": "u2", "48": "u2", "32Float": "f4", "96Float": "f4"}


def _opened(path: Path) -> Any:
    return package("pylibCZIrw.czi", "CZI", "pylibCZIrw").open_czi(str(path))


def _attachments(path: Path) -> Iterator[tuple[str, bytes]]:
    """The name of each, and its content if that is the times. The library leaves them out."""
    with path.open("rb") as file:
        # Each segment has a header of 32 bytes. The first says where the directory lies.
        (directory,) = struct.unpack_from("<q", file.read(112), 104)
        file.seek(directory + 32)
        entries = file.read(128 * struct.unpack_from("<i", file.read(256))[0]) if directory else b""
        for place, padded in struct.iter_unpack("<12xq28x80s", entries):
            name, content = padded.split(b"\0")[0].decode("latin-1"), b""
            if name == "TimeStamps":
                file.seek(place + 32)
                content = file.read(struct.unpack_from("<i", file.read(256))[0])
            yield name, content


def _optics(facts: Any) -> StatedOptics:
    channels = facts.findall("Information/Image/Dimensions/Channels/Channel")
    return StatedOptics.of(
        facts.findtext("Information/Instrument/Objectives/Objective/LensNA"),
        facts.findtext("Information/Image/ObjectiveSettings/RefractiveIndex"),
        (float(channel.findtext("EmissionWavelength") or 0) / 1000 for channel in channels),
    )


def _take_channels(header: Header, facts: Any) -> None:
    """As they were last shown, or else as they were recorded. Colours are #AARRGGBB."""
    for place in ("Information/Image/Dimensions", "DisplaySetting"):
        channels = facts.findall(f"{place}/Channels/Channel")
        if len(channels) == header.length("C"):
            names = tuple(each.get("Name", "") for each in channels)
            if any(names) and not all(header.channels or [""]):
                header.channels = names
            colours = tuple(each.findtext("Color", "")[-6:] for each in channels)
            if all(re.fullmatch("[0-9A-Fa-f]{6}", colour) for colour in colours):
                header.channel_colours = colours


def _take_display_ranges(header: Header, facts: Any) -> None:
    """They are shares of the range of its type."""
    channels = facts.findall("DisplaySetting/Channels/Channel")
    if any(each.findtext("ColorMode") == "Palette" for each in channels):
        header.extras["the palette in which its values are shown"] = ()
    if any(abs(gamma - 1) > 0.05 for gamma in _numbers(c.findtext("Gamma") for c in channels)):
        header.extras[DISPLAY_GAMMA] = ()
    white = np.iinfo(header.dtype).max if header.dtype.kind == "u" else 1
    with suppress(ValueError):
        ends = [
            (float(each.findtext("Low") or 0), float(each.findtext("High") or 1))
            for each in channels
        ]
        if set(ends) != {(0, 1)}:
            header.take_display_ranges((white * low, white * high) for low, high in ends)


def _numbers(texts: Iterable[str | None]) -> tuple[float, ...]:
    """None at all if one is no number, as an exposure that varies is given as a range."""
    with suppress(ValueError):
        return tuple(float(text) for text in texts if text)
    return ()


def _position(facts: Any, scene: int | None) -> tuple[float, ...]:
    """The centre of a scene, or its first position."""
    place = f"Information/Image/Dimensions/S/Scenes/Scene[@Index='{scene or 0}']"
    if centre := facts.findtext(f"{place}/CenterPosition"):
        return _numbers(centre.split(","))
    first = facts.find(f"{place}/Positions/Position")
    return () if first is None else _numbers(map(first.get, "XYZ"))


def _acquisition(facts: Any, scene: int | None) -> Acquisition:
    channels = facts.findall("Information/Image/Dimensions/Channels/Channel")
    nanoseconds = _numbers(each.findtext("ExposureTime") or "0" for each in channels)
    excitations = _numbers(each.findtext("ExcitationWavelength") or "0" for each in channels)
    power = facts.findtext("Information/Instrument/Objectives/Objective/NominalMagnification")
    bits = facts.findtext("Information/Image/ComponentBitCount", "")
    date = facts.findtext("Information/Image/AcquisitionDateAndTime", "")
    return Acquisition(
        date if re.fullmatch(r"\d{4}-\d\d-\d\dT[-+:.\dZ]+", date) else "",
        _position(facts, scene),
        tuple(time / 1e9 for time in nanoseconds) if any(nanoseconds) else (),
        int(bits) if bits.isdecimal() else None,
        excitations=excitations if any(excitations) else (),
        magnification=sum(_numbers([power])),
    )


def _take_times(header: Header, facts: Any, content: bytes) -> None:
    stamps = np.frombuffer(content[8:], "<f8")  # After their size and their count.
    if len(stamps) == header.length("T"):
        planes = header.acquisition.planes
        are_noted = planes and all(plane.seconds is not None for plane in planes)
        set_interval_from_times(header, stamps, "s", (OME,) if are_noted else ())
    else:
        step = facts.findtext("Information/Image/Dimensions/T/Positions/Interval/Increment")
        set_interval(header, step, "s")


def probe(path: Path, name: str, series: int | None = None) -> Header:
    with _opened(path) as file:
        box, types = file.total_bounding_box_no_pyramid, set(file.pixel_types.values())
        whole = {None: file.total_bounding_rectangle_no_pyramid}
        scenes = sorted((file.scenes_bounding_rectangle_no_pyramid or whole).items())
        text = file.raw_metadata
    facts = next(ElementTree.fromstring(text).iter("Metadata"), None)
    facts = ElementTree.Element("none") if facts is None else facts
    scene, region = pick(scenes, [f"{each.h}×{each.w}" for _, each in scenes], series)
    lengths = {a: box[a][1] for a in _PLANES if box.get(a, (0, 1))[1] > 1}
    lengths |= {"Y": region.h, "X": region.w}
    lengths |= {"S": 3} if any(kind.startswith("Bgr") for kind in types) else {}
    dtype = np.result_type(*(_TYPES[re.sub("^Gray|^Bgr", "", kind)] for kind in types))
    header = Header(name, tuple(lengths.values()), dtype, "".join(lengths), lengths.get("S", 1))
    header.details, header.original_metadata = {"scene": scene, "region": region}, text
    metres = {
        each.get("Id", ""): abs(float(each.findtext("Value") or 0))
        for each in facts.iterfind("Scaling/Items/Distance")
    }
    calibrate(header, {a: (1e6 * metres[a], "µm") for a in "XYZ" if a in lengths and metres.get(a)})
    with optional(header, "its optics"):
        header.optics = _optics(facts)
    header.acquisition = _acquisition(facts, scene)
    with optional(header, "the positions and times of its planes"):
        header.acquisition = header.acquisition._replace(planes=planes_of(path, header, scene))
    _take_channels(header, facts)
    _take_display_ranges(header, facts)
    with optional(header, "its attachments"):
        attachments = dict(_attachments(path))
        _take_times(header, facts, attachments.get("TimeStamps", b""))
        account(header, "attachment", attachments, _ATTACHMENTS)
    return header


def read(path: Path, header: Header) -> Array:
    leading, details = header.axes.partition("Y")[0], header.details
    data = np.empty(header.shape, header.dtype)
    with _opened(path) as file:
        for at in np.ndindex(header.shape[: len(leading)]):
            plane = file.read(
                details["region"], dict(zip(leading, at, strict=True)), details["scene"]
            )
            data[at] = plane[..., ::-1] if header.samples == 3 else plane[..., 0]  # Blue is first.
    return data
