"""Leica LIF: XML with the stride of every axis of its images, and then their memory blocks."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...._base.arrays import Array
from ...._base.optics import StatedOptics
from ..._errors import ImageError
from ..format import Format
from ..geometry import calibrate, set_interval
from ..header import DISPLAY_GAMMA, Acquisition, Header, Plane, pick
from ..inventory import account, optional

FORMATS = [
    Format(
        "LIF",
        __name__,
        read_endings=(".lif",),
        substitute=".ome.tif",
        signature=rb"\x70\0\0\0.{4}\x2a",
        has_series=True,
    )
]
#: By Leica's numbers. E is a scan of the emitted wavelength, and L one of the exciting one. A is an
#: angle, and M counts the tiles of a mosaic.
_AXES = {1: "X", 2: "Y", 3: "Z", 4: "T", 5: "E", 6: "A", 9: "L", 10: "M"}
_LOST = {
    "E": "the wavelengths of its scan",
    "L": "the wavelengths of its scan",
    "M": "the places of its tiles",
}
_ORDER = "TCZYXS"
_LOOK_UP_TABLES = {
    "Red": "FF0000", "Green": "00FF00", "Blue": "0000FF",
    "Cyan": "00FFFF", "Magenta": "FF00FF", "Yellow": "FFFF00",
}  # fmt: skip
#: The settings of the microscope and of the viewer, and what was done to the image.
_ATTACHMENTS = (
    "HardwareSetting.*|ChannelAttachment|ViewerScaling|PreviewMarker|ImageXMLDocument|TileScanInfo|"
    ".*History.*|.*Processing.*|Image3D.*|.*Viewer.*|"
)


def _images(element: Any) -> Iterator[Any]:
    for child in element.iterfind("Children/Element"):
        block = child.find("Memory")
        if child.find("Data/Image") is not None and block is not None and int(block.get("Size")):
            yield child
        yield from _images(child)


def _contents(path: Path) -> tuple[Any, dict[str, tuple[int, int]]]:
    """The XML, and where each memory block lies and how long it is. Texts are UTF-16."""
    with path.open("rb") as file:
        (length,) = struct.unpack("<9xI", file.read(13))
        root, blocks = ElementTree.fromstring(file.read(2 * length).decode("utf-16-le")), {}
        layout = struct.Struct("<9xQxI" if int(root.get("Version", 1)) > 1 else "<9xIxI")
        while len(start := file.read(layout.size)) == layout.size and start[0] == 0x70:
            size, length = layout.unpack(start)
            key = file.read(2 * length).decode("utf-16-le")
            blocks[key] = file.tell(), size
            file.seek(size, 1)
    return root, blocks


def _optics(image: Any, count: int) -> StatedOptics:
    """A confocal channel takes a band of wavelengths, of which the middle counts."""
    settings = image.find("Attachment/*[@NumericalAperture]")
    if settings is None:
        return StatedOptics()
    active = {each.get("Channel") for each in settings.iterfind(".//Detector[@IsActive='1']")}
    bands = [
        each.attrib for each in settings.iterfind(".//MultiBand") if each.get("Channel") in active
    ]
    middles = [(float(band["LeftWorld"]) + float(band["RightWorld"])) / 2000 for band in bands]
    # A sequential scan has further settings, and the bands of this one do not suit all channels.
    is_plain = len(middles) == count and image.find(".//LDM_Block_Sequential_List/*") is None
    return StatedOptics.of(
        settings.get("NumericalAperture"),
        settings.get("RefractionIndex"),
        middles if is_plain else (),
    )


def _acquisition(header: Header, image: Any, depth: dict[str, str] | None) -> Acquisition:
    """`depth` describes the axis Z. Lengths are in metres."""

    def setting(key: str) -> float:
        found = image.find(f"Attachment/*[@{key}]")
        return 0.0 if found is None else float(found.get(key))

    position = [setting(key) for key in ("StagePosX", "StagePosY", "ZPosition")]
    if len(tiles := image.findall("Attachment/Tile")) == 1:
        position[:2] = (float(tiles[0].get(f"Pos{letter}", 0)) for letter in "XY")
    planes: tuple[Plane, ...] = ()
    if depth and depth["Unit"] == "m" and (first := float(depth.get("Origin", 0))):
        heights = 1e6 * np.linspace(first, first + float(depth["Length"]), header.length("Z"))
        of_stack = np.repeat(heights.round(6), header.length("C")).tolist()
        planes = tuple(Plane(z=height) for height in of_stack) * header.length("T")
    return header.acquisition._replace(
        position=tuple(round(1e6 * metres, 6) for metres in position) if any(position) else (),
        planes=planes,
        magnification=setting("Magnification"),
    )


def _take_display(header: Header, image: Any, channels: list[dict[str, str]], bits: int) -> None:
    """Black and white are shares of the detector's range."""
    if header.colours == 1:
        tables = [each.get("LUTName", "") for each in channels]
        header.channel_colours = tuple(_LOOK_UP_TABLES.get(table, "FFFFFF") for table in tables)
        is_inverted = any(each.get("IsLUTInverted") == "1" for each in channels)
        if is_inverted or set(tables) - {*_LOOK_UP_TABLES, "Gray", "Grey", ""}:
            header.extras["its look-up table"] = ()
    scalings = image.findall("Attachment/ChannelScalingInfo")
    if any(abs(float(each.get("GammaValue", 1)) - 1) > 0.05 for each in scalings):
        header.extras[DISPLAY_GAMMA] = ()
    ends = [(float(s.get("BlackValue", 0)), float(s.get("WhiteValue", 1))) for s in scalings]
    if set(ends) - {(0, 1)} and header.dtype.kind == "u":
        shares = ends if header.colours == 1 else dict.fromkeys(ends)
        header.take_display_ranges(np.multiply([*shares], 2**bits - 1).tolist())


def probe(path: Path, name: str, series: int | None = None) -> Header:
    root, blocks = _contents(path)
    if not (elements := list(_images(root.find("Element")))):
        raise ImageError("it holds no image")
    element = pick(elements, [each.get("Name", "") for each in elements], series)
    image, spare = element.find("Data/Image"), iter("UVWPQR")
    channels = [each.attrib for each in image.iterfind("ImageDescription/Channels/*")]
    described = {
        _AXES.get(int(each.get("DimID"))) or next(spare): each.attrib
        for each in image.iterfind("ImageDescription/Dimensions/*")
        if int(each.get("NumberOfElements")) > 1
    }
    # Red, green and blue have the tags 1, 2 and 3.
    is_rgb = sorted(each["ChannelTag"] for each in channels) == ["1", "2", "3"]
    channels.sort(key=lambda each: int(each["ChannelTag"]) if is_rgb else 0)
    lengths = {a: int(each["NumberOfElements"]) for a, each in described.items()}
    lengths |= {"S" if is_rgb else "C": len(channels)} if len(channels) > 1 else {}
    axes, bits = (
        "".join(sorted(lengths, key=_ORDER.find)),
        max(int(c["Resolution"]) for c in channels),
    )
    size = next(size for size in (1, 2, 4, 8) if 8 * size >= bits)
    dtype = np.dtype(f"<{'f' if channels[0]['DataType'] == '1' else 'u'}{size}")
    header = Header(name, tuple(lengths[a] for a in axes), dtype, axes, 3 if is_rgb else 1)
    steps = {a: abs(float(each["Length"])) / (lengths[a] - 1) for a, each in described.items()}
    calibrate(
        header,
        {a: (1e6 * steps[a], "µm") for a in "XYZ" if steps.get(a) and described[a]["Unit"] == "m"},
    )
    set_interval(header, steps.get("T"), described.get("T", {}).get("Unit"))
    header.extras |= {words: () for letter, words in _LOST.items() if letter in axes}
    with optional(header, "its optics"):
        header.optics = _optics(image, len(channels))
    header.original_metadata = ElementTree.tostring(image, "unicode")
    header.acquisition = Acquisition(bits=bits)
    with optional(header, "the position of its stage"):
        header.acquisition = _acquisition(header, image, described.get("Z"))
    with optional(header, "its display settings"):
        _take_display(header, image, channels, bits)
    if any(each.get("Unit") for each in channels):
        header.extras["the units of its values"] = ()
    header.details = {
        "block": blocks[element.find("Memory").get("MemoryBlockID")],
        "dtype": dtype,
        "starts": [int(each["BytesInc"]) for each in channels],
        "strides": {a: int(described[a]["BytesInc"]) for a in axes if a in described},
    }
    account(
        header,
        "attachment",
        (each.get("Name", "") for each in image.iterfind("Attachment")),
        _ATTACHMENTS,
    )
    return header


def read(path: Path, header: Header) -> Array:
    details, (start, size) = header.details, header.details["block"]
    block, strides = np.fromfile(path, np.uint8, size, offset=start), details["strides"]
    shape = [header.length(letter) for letter in strides]
    channels = [
        np.ndarray(shape, details["dtype"], block, at, [*strides.values()])
        for at in details["starts"]
    ]
    return np.stack(channels, max(header.axes.find("C"), header.axes.find("S"), 0))
