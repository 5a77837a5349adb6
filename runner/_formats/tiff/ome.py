"""The XML of OME-TIFF."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO
from xml.dom import minidom
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...._base.optics import StatedOptics
from ..._errors import ImageError
from ..geometry import LENGTHS, calibrate, set_interval, set_interval_from_times, unit_named
from ..header import Acquisition, Header, Plane
from ..inventory import account, listed, optional
from . import ome_annotations, ome_old
from .flavours import OME

#: What is read; then who made it when and with what, and how images are grouped. tifffile reads the
#: annotations that add axes.
_UNDERSTOOD = (
    "Image|Pixels|Instrument|StructuredAnnotations|Experiment.*|Rights|AcquisitionDate|Description|"
    ".*Ref|.*Settings|StageLabel|ImagingEnvironment|Project|Dataset|Folder|Plate|Screen"
)
#: They refer to the other images of a file.
_GROUPS = "Image", "Project", "Dataset", "Folder", "Plate", "Screen"
#: The files of a set may differ only at the end of long names.
_LONGEST_FILE_NAME = 255
_DATE = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:\d\d)?"


def companion_of(path: Path, xml: str) -> Path | None:
    """The file that describes the whole set, if this one only points to it."""
    link = ElementTree.fromstring(xml).find("{*}BinaryOnly") if "BinaryOnly" in xml else None
    return None if link is None else path.parent / link.attrib["MetadataFile"]


def missing_set(path: Path, xml: str) -> list[str]:
    """The other files of its set, if it has been parted from all that its images need."""
    if companion := companion_of(path, xml):
        return [] if companion.is_file() else [companion.name]
    if "FileName" not in xml:
        return []
    try:
        root = ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        return []
    needs = [
        [
            name
            for link in image.iterfind(".//{*}UUID[@FileName]")
            if (name := link.attrib["FileName"]) != path.name and link.text != root.get("UUID")
        ]
        for image in root.iterfind("{*}Image")
    ]
    names = [*dict.fromkeys(name for each in needs for name in each)]
    return names if all(needs) and not any((path.parent / n).is_file() for n in names) else []


def text_of(companion: Path) -> str:
    """It is XML, or another TIFF file of the set."""
    if companion.name.lower().endswith(".ome"):
        return companion.read_text(encoding="utf-8-sig")
    with tifffile.TiffFile(companion) as file:
        return str(file.ome_metadata)


def first_file_of(companion: Path) -> Path:
    link = ElementTree.fromstring(text_of(companion)).find(".//{*}UUID[@FileName]")
    if link is None:
        raise ImageError("it is the companion of an OME-TIFF set, but names no file")
    return companion.parent / link.attrib["FileName"]


def _objective(root: Any, image: Any) -> dict[str, str]:
    """The attributes of the one that took this image, with those of its settings."""
    settings = next(iter(image.findall("{*}ObjectiveSettings")), ElementTree.Element("none"))
    objectives = root.findall(".//{*}Objective")
    used = [
        each for each in objectives if each.get("ID") == settings.get("ID") or len(objectives) == 1
    ]
    return {**(used[0].attrib if used else {}), **settings.attrib}


def _optics(objective: dict[str, str], channels: list[dict[str, str]]) -> StatedOptics:
    wavelengths = (
        float(each.get("EmissionWavelength", 0))
        * LENGTHS.get(unit_named(each.get("EmissionWavelengthUnit", "nm")), 0)
        for each in channels
    )
    return StatedOptics.of(objective.get("LensNA"), objective.get("RefractiveIndex"), wavelengths)


def _take_sides(header: Header, attributes: dict[str, str], letters: str) -> None:
    sides = {}
    for letter in letters:
        key = f"PhysicalSize{letter}"
        if key in attributes:
            sides[letter] = float(attributes[key]), unit_named(attributes.get(f"{key}Unit", "µm"))
    calibrate(header, sides)


def _take_acquisition(header: Header, root: Any, image: Any) -> None:
    """For XML that is written anew, and not copied."""
    date = image.findtext("{*}AcquisitionDate", "").strip()
    power = float(_objective(root, image).get("NominalMagnification", 0))
    header.acquisition = Acquisition(date if re.fullmatch(_DATE, date) else "", magnification=power)


def read_parted(header: Header, xml: str, missing: list[str]) -> None:
    """Of a file without the rest of its set: what holds for any plane of the set's only image."""
    lost = "axes, sizes, optics, channels and positions"
    with optional(header, "its calibration"):
        root = ElementTree.fromstring(xml)
        if ome_old.is_old(root):
            ome_old.upgrade(root)
        if len(images := root.findall("{*}Image")) == 1:
            _take_sides(header, images[0].findall("{*}Pixels")[0].attrib, "XY")
            header.spacing = {a: h for a, h in header.spacing.items() if 0 < h < math.inf}
            header.optics = _optics(_objective(root, images[0]), [])
            lost = "axes, channels and positions"
    header.notices.append(
        f"it is one file of an OME-TIFF set that lacks {listed(missing, _LONGEST_FILE_NAME)}, so "
        f"only its own planes are read, without the set's {lost}"
    )


def read_into(header: Header, xml: str, series: int) -> None:
    root = ElementTree.fromstring(xml)
    images = root.findall("{*}Image")
    if series >= len(images):
        return
    if is_old := ome_old.is_old(root):
        header.original_metadata = xml
        ome_old.upgrade(root)
    pixels = images[series].findall("{*}Pixels")[0]
    # Else tifffile has joined several images, or made further axes of an annotation.
    is_plain = set(header.axes) <= set("TZCYXS")
    is_copied = is_plain and not is_old
    header.details["xml"] = (xml, series) if is_copied else None
    header.details["files"] = [uuid.get("FileName") for uuid in pixels.findall(".//{*}UUID")]
    attributes = pixels.attrib
    _take_sides(header, attributes, "XYZ")
    bits = int(attributes.get("SignificantBits", 0))
    if header.dtype.kind == "u" and 8 <= bits < 8 * header.dtype.itemsize:
        header.bits = bits
    header.details["ome"] = {
        key: value for key, value in attributes.items() if key.startswith("TimeIncrement")
    }
    set_interval(
        header, attributes.get("TimeIncrement"), attributes.get("TimeIncrementUnit", "s"), (OME,)
    )
    planes = [dict(plane.attrib) for plane in pixels.findall("{*}Plane")]
    header.details["planes"] = {tuple(int(p.pop(f"The{a}", 0)) for a in "TZC"): p for p in planes}
    firsts = [header.details["planes"].get((t, 0, 0), {}) for t in range(header.length("T"))]
    if not header.interval and all("DeltaT" in plane for plane in firsts):
        stamps = [plane["DeltaT"] for plane in firsts]
        set_interval_from_times(header, stamps, firsts[0].get("DeltaTUnit", "s"), (OME,))
    if any(planes):
        header.extras.pop("the times of its frames", None)
        header.extras["the times and positions of its planes"] = (OME,) if is_plain else ()
    header.details["channels"] = [
        {
            key: value
            for key, value in channel.attrib.items()
            if key not in ("ID", "SamplesPerPixel")
        }
        for channel in pixels.findall("{*}Channel")
    ]
    names = tuple(channel.get("Name", "") for channel in header.details["channels"])
    header.channels = names if any(names) and len(names) == header.length("C") else ()
    # A colour is RGBA, as a signed number.
    colours = [channel.get("Color", "-1") for channel in header.details["channels"]]
    if len(colours) == header.length("C") and all(re.fullmatch(r"-?\d+", c) for c in colours):
        header.channel_colours = tuple(f"{int(colour) >> 8 & 0xFFFFFF:06X}" for colour in colours)
    if images[series].find("{*}StageLabel") is not None:
        header.extras["the position of its stage"] = (OME,) if is_copied else ()
    header.optics = _optics(_objective(root, images[series]), header.details["channels"])
    if is_old:
        _take_acquisition(header, root, images[series])
    else:
        ome_annotations.read_into(header, root)
    if any(float(each.get("ExcitationWavelength", 0)) for each in header.details["channels"]):
        header.extras["its excitation wavelengths"] = (OME,)
    elements = (child.tag.rpartition("}")[2] for child in (*root, *images[series]))
    account(header, "element", elements, _UNDERSTOOD, (OME,) if is_copied else ())


def _plane(header: Header, place: dict[str, int]) -> dict[str, Any]:
    """The attributes of the plane at this place along T, Z and C."""
    key = tuple(place.get(letter, 0) for letter in "TZC")
    plane = dict(header.details_of("TIFF").get("planes", {}).get(key, {}))
    acquisition, lengths = header.acquisition, [*map(header.length, "TZC")]
    noted, exposures = Plane(*acquisition.position)._asdict(), acquisition.exposures
    if len(acquisition.planes) == math.prod(lengths):
        own = acquisition.planes[int(np.ravel_multi_index(key, lengths))]
        noted |= {name: value for name, value in own._asdict().items() if value is not None}
    for letter in (letter for letter in "XYZ" if noted[letter.lower()] is not None):
        plane |= {f"Position{letter}": noted[letter.lower()], f"Position{letter}Unit": "µm"}
    if noted["seconds"] is not None:
        plane["DeltaT"] = noted["seconds"]
    if len(exposures) == header.length("C") and exposures[key[2]]:
        plane["ExposureTime"] = exposures[key[2]]
    return plane


def _colour_number(colour: str) -> int:
    return int.from_bytes(bytes.fromhex(f"{colour}FF"), signed=True)


def settings(header: Header, axes: str) -> dict[str, Any]:
    """The `metadata` of tifffile's writer."""
    details = header.details_of("TIFF")
    metadata = {
        **details.get("ome", {}),
        "axes": axes,
        "UUID": "00000000-0000-0000-0000-000000000000",
    }
    for letter, side in header.voxel_size.items():
        metadata[f"PhysicalSize{letter}"] = side
        metadata[f"PhysicalSize{letter}Unit"] = header.unit if header.unit in LENGTHS else "pixel"
    if header.interval and "TimeIncrement" not in metadata:
        metadata |= {"TimeIncrement": header.interval, "TimeIncrementUnit": "s"}
    leading = [letter for letter in axes if letter not in "YXS"]
    places = (
        dict(zip(leading, at, strict=True)) for at in np.ndindex(*map(header.length, leading))
    )
    planes = [_plane(header, at) for at in places]
    if any(planes):
        metadata["Plane"] = planes
    date, detector_bits = header.acquisition.date, header.acquisition.bits
    excitations = header.acquisition.excitations
    are_counts = header.dtype.kind == "u" and not header.stretch
    if bits := header.bits or (detector_bits if are_counts else None):
        metadata["SignificantBits"] = min(bits, 8 * header.dtype.itemsize)
    if date:
        metadata["AcquisitionDate"] = date
    if len(details.get("channels", ())) == header.length("C"):
        metadata["Channel"] = channels = [dict(channel) for channel in details["channels"]]
        for channel, colour in zip(channels, header.channel_colours, strict=False):
            if colour.upper() != "FFFFFF" and channel.get("Color", "-1") == "-1":
                channel["Color"] = _colour_number(colour)
    elif header.channels or header.channel_colours or header.optics.wavelengths or excitations:
        metadata["Channel"] = channels = [dict[str, Any]() for _ in range(header.length("C"))]
        for channel, name in zip(channels, header.channels, strict=False):
            channel["Name"] = name
        for channel, colour in zip(channels, header.channel_colours, strict=False):
            channel["Color"] = _colour_number(colour)
        for channel, wavelength in zip(channels, header.optics.wavelengths, strict=False):
            channel |= {"EmissionWavelength": round(1000 * wavelength, 3)} if wavelength else {}
        for channel, wavelength in zip(channels, excitations, strict=False):
            channel |= {"ExcitationWavelength": wavelength} if wavelength else {}
    return metadata


def _children(element: Any, *names: str) -> list[Any]:
    return [child for child in element.childNodes if child.localName in names]


def _within_source(written: str, source: str, series: int) -> str:
    """The input's XML, with the description of the new pixels in the place of the old."""
    document, new = minidom.parseString(source), minidom.parseString(written).documentElement
    root: Any = document.documentElement
    images = _children(root, "Image")
    (old,) = _children(images[series], "Pixels")
    (pixels,) = _children(_children(new, "Image")[0], "Pixels")
    pixels = document.importNode(pixels, True)
    pixels.setAttribute("xmlns", root.namespaceURI or "")
    channels = _children(pixels, "Channel"), _children(old, "Channel")
    for channel, before in zip(*channels, strict=False) if len({*map(len, channels)}) == 1 else ():
        for empty in list(channel.childNodes):
            channel.removeChild(empty)
        for settings in list(before.childNodes):
            channel.appendChild(settings)
    images[series].replaceChild(pixels, old)
    for group in _children(root, *_GROUPS) if len(images) > 1 else ():
        if group is not images[series]:
            root.removeChild(group)
    if root.hasAttribute("UUID"):  # It names the old file.
        root.removeAttribute("UUID")
    return f'<?xml version="1.0" encoding="UTF-8"?>{root.toxml()}'


def _with_objective(written: str, optics: StatedOptics, magnification: float) -> str:
    objective, numbers = (
        'ID="Objective:0:0"',
        {"LensNA": optics.na, "NominalMagnification": magnification},
    )
    lens = " ".join(f'{key}="{number}"' for key, number in numbers.items() if number)
    if not (lens or optics.immersion):
        return written
    instrument = f'<Instrument ID="Instrument:0"><Objective {objective} {lens}/></Instrument>'
    index = f' RefractiveIndex="{optics.immersion}"' if optics.immersion else ""
    settings = f'<InstrumentRef ID="Instrument:0"/><ObjectiveSettings {objective}{index}/>'
    return re.sub("(<Image .*?)(<Pixels )", rf"{instrument}\1{settings}\2", written, count=1)


def complete(file: BinaryIO, header: Header) -> None:
    """Add what tifffile has no way to write: all that an OME input says, or what another does."""
    source = header.details_of("TIFF").get("xml") if set(header.axes) <= set("TZCYXS") else None
    file.seek(0)
    with tifffile.TiffFile(file) as written:
        xml = plain = str(written.ome_metadata)
        if source:
            xml = _within_source(xml, *source)
            xml = xml if header.display_ranges else ome_annotations.without_display_ranges(xml)
            if header.original_metadata:
                xml = ome_annotations.added(
                    xml, replace(header, display_ranges=(), plane_labels=())
                )
        else:
            xml = _with_objective(xml, header.optics, header.acquisition.magnification)
            xml = ome_annotations.added(xml, header)
        if xml != plain:
            written.pages.first.tags["ImageDescription"].overwrite(xml.encode())
