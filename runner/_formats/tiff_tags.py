"""The metadata of a TIFF file: calibration, GeoTIFF tags and EXIF."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .header import Header

NODATA = 42113
EXIF, GPS = 34665, 34853
#: Make, model, date, artist and copyright.
TEXT_TAGS = (271, 272, 306, 315, 33432)
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 50844)
#: In micrometres.
LENGTHS = {
    "pm": 1e-6,
    "Å": 1e-4,
    "nm": 1e-3,
    "µm": 1.0,
    "mm": 1e3,
    "cm": 1e4,
    "m": 1e6,
    "in": 25400.0,
}
_SPELLINGS = {"um": "µm", "μm": "µm", "micron": "µm", "microns": "µm", "inch": "in", "meter": "m"}
_IMAGEJ_KEPT = (
    "finterval", "fps", "tunit", "loop", "mode", "min", "max", "xorigin", "yorigin", "zorigin",
    "cf", "c0", "c1", "vunit", "Info", "Labels", "Ranges", "LUTs",
)  # fmt: skip


def read_into(header: Header, file: Any, page: Any) -> None:
    x, y = map(float, page.resolution)
    known = 282 in page.tags and x > 0 and y > 0 and math.isfinite(x + y)
    if known and page.resolutionunit in (2, 3):
        inch = 2.54 if page.resolutionunit == 3 else 1
        header.dpi = x * inch, y * inch
    if file.is_ome:
        _read_ome(header, file.ome_metadata)
    elif file.is_imagej:
        _read_imagej(header, file.imagej_metadata, (x, y) if known else (1.0, 1.0))
    elif file.is_shaped and isinstance(spacing := file.shaped_metadata[0].get("spacing"), dict):
        header.spacing, header.unit = spacing, file.shaped_metadata[0].get("unit")
    header.spacing = {
        a: float(h) for a, h in header.spacing.items() if a in header.axes and 0 < h < math.inf
    }
    header.own["geo"] = [
        (tag.code, int(tag.dtype), tag.count, _raw_value(tag))
        for tag in page.tags
        if tag.code in _GEO_TAGS
    ]
    with suppress(TypeError, ValueError):
        header.nodata = (
            _nodata(float(page.tags.valueof(NODATA).replace(",", ".")), header.dtype)
            if NODATA in page.tags
            else None
        )
    if any(code in page.tags for code in (EXIF, GPS, *TEXT_TAGS)):
        with suppress(Exception):  # A damaged block is no reason to refuse the picture.
            header.exif = _read_exif(file)


def _raw_value(tag: Any) -> Any:
    return tag.value.encode() if isinstance(tag.value, str) else tag.value


def _nodata(value: float, dtype: np.dtype[Any]) -> float | None:
    if dtype.kind == "f":  # The text of the lowest float32 is often rounded beyond it.
        limit = float(np.finfo(dtype).max)
        return math.copysign(limit, value) if limit * (1 - 1e-6) < abs(value) < math.inf else value
    fits = (
        dtype.kind != "b"
        and value.is_integer()
        and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
    )
    return value if fits else None


def _unit(text: object) -> str:
    name = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(text))
    return _SPELLINGS.get(name, name)


def _calibrate(header: Header, sides: dict[str, tuple[float, str]]) -> None:
    """Bring all sides to the unit of the first."""
    for letter, (side, unit) in sides.items():
        header.unit = header.unit or unit
        convertible = unit in LENGTHS and header.unit in LENGTHS and unit != header.unit
        header.spacing[letter] = (
            side * LENGTHS[unit] / LENGTHS[header.unit] if convertible else side
        )


def _read_imagej(header: Header, tags: dict[str, Any], resolution: tuple[float, float]) -> None:
    header.own["imagej"] = {key: tags[key] for key in _IMAGEJ_KEPT if key in tags}
    labels = tags.get("Labels")
    if isinstance(labels, list) and len(first := labels[: header.length("C")]) > 1:
        header.channels = tuple(first) if len(set(first)) == header.length("C") else ()
    if "unit" in tags or "spacing" in tags:
        unit = tags.get("unit", "pixel")
        _calibrate(header, {
            "X": (1 / resolution[0], _unit(unit)),
            "Y": (1 / resolution[1], _unit(tags.get("yunit", unit))),
            "Z": (abs(float(tags.get("spacing", 1))), _unit(tags.get("zunit", unit))),
        })  # fmt: skip


def _read_ome(header: Header, xml: str) -> None:
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    if pixels is None:
        return
    given = pixels.attrib
    _calibrate(header, {
        a: (float(given[f"PhysicalSize{a}"]), _unit(given.get(f"PhysicalSize{a}Unit", "µm")))
        for a in "XYZ" if f"PhysicalSize{a}" in given
    })  # fmt: skip
    bits = int(given.get("SignificantBits", 0))
    if header.dtype.kind == "u" and 8 <= bits < 8 * header.dtype.itemsize:
        header.bits = bits
    header.own["ome"] = {
        key: value for key, value in given.items() if key.startswith("TimeIncrement")
    }
    header.own["channels"] = [
        {
            key: value
            for key, value in channel.attrib.items()
            if key not in ("ID", "SamplesPerPixel")
        }
        for channel in pixels.findall("{*}Channel")
    ]
    names = tuple(channel.get("Name", "") for channel in header.own["channels"])
    header.channels = names if any(names) and len(names) == header.length("C") else ()


def _read_exif(file: Any) -> bytes:
    from PIL import Image

    stored, kept = Image.Exif(), Image.Exif()
    file.filehandle.seek(0)
    stored.load_from_fp(file.filehandle)
    for code in (*TEXT_TAGS, EXIF, GPS):
        if code in stored:
            kept[code] = stored.get_ifd(code) if code in (EXIF, GPS) else stored[code]
    return kept.tobytes().removeprefix(b"Exif\0\0")
