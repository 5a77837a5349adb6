"""OME-XML of the schemas before 2015, which have no units and keep many facts in other places."""

from __future__ import annotations

import re
from typing import Any
from xml.etree import ElementTree

#: The attributes that mean in the current schema what they meant then, in its default units.
_OF_PLANES = r"The[TZC]|DeltaT|ExposureTime|Position[XYZ]"
_OF_CHANNELS = r"Name|Color|Fluor|NDFilter|(Emission|Excitation)Wavelength"
_RENAMED = {
    "ObjectiveRef": "ObjectiveSettings",
    "CreationDate": "AcquisitionDate",
    "AcquiredDate": "AcquisitionDate",
    "EmWave": "EmissionWavelength",
    "ExWave": "ExcitationWavelength",
}
#: Who made the file, and the maker's notes. They remain in the comment that holds the old XML.
_NOTES = "Group", "SemanticTypeDefinitions", "CustomAttributes", "Thumbnail"


def is_old(root: Any) -> bool:
    return bool(re.match(r"\{[^}]*/(20(0\d|1[0-4])-\w+|(FC|RC\d)/ome\.xsd)\}", root.tag))


def _name(element: Any) -> str:
    return str(element.tag.rpartition("}")[2])


def _only(attributes: dict[str, str], names: str) -> dict[str, str]:
    renamed = {_RENAMED.get(key, key): value for key, value in attributes.items()}
    return {key: value for key, value in renamed.items() if value and re.fullmatch(names, key)}


def _first_index(channel: Any) -> int:
    return min((int(c.get("Index", 0)) for c in channel.iterfind("{*}ChannelComponent")), default=0)


def _upgrade_image(image: Any) -> None:
    pixels = image.find("{*}Pixels")
    if pixels is None:
        return
    for letter in "XYZ":
        if side := image.get(f"PixelSize{letter}"):
            pixels.attrib.setdefault(f"PhysicalSize{letter}", side)
    if step := image.get("TimeIncrement"):
        pixels.attrib.setdefault("TimeIncrement", step)
    channels = [child for child in image if _name(child) in ("LogicalChannel", "ChannelInfo")]
    for channel in sorted(channels, key=_first_index):
        image.remove(channel)
        ElementTree.SubElement(pixels, "Channel", channel.attrib)
    for channel in pixels.iterfind("{*}Channel"):
        channel.attrib = {
            key: value
            for key, value in _only(channel.attrib, _OF_CHANNELS).items()
            if not key.endswith("Wavelength") or float(value) > 0
        }
    for plane in pixels.iterfind("{*}Plane"):
        for child in plane:  # StagePosition and PlaneTiming.
            plane.attrib |= child.attrib
        # Positions get no unit: makers wrote metres as well as micrometres.
        plane.attrib = _only(plane.attrib, _OF_PLANES)


def upgrade(root: Any) -> None:
    """Move what a header has fields for to where the current schema has it."""
    for objective in root.iterfind(".//{*}Objective"):
        objective.attrib |= {_name(child): child.text for child in objective if child.text}
        if power := objective.get("Magnification"):
            objective.attrib.setdefault("NominalMagnification", power)
    for parent in (root, *root.findall("{*}Image")):
        for child in list(parent):
            child.tag = _RENAMED.get(_name(child), child.tag)
            if _name(child) in _NOTES:
                parent.remove(child)
    for image in root.iterfind("{*}Image"):
        _upgrade_image(image)
