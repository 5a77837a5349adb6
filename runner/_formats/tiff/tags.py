"""The metadata of a TIFF file: calibration, GeoTIFF tags and EXIF."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from typing import Any

import numpy as np

from .. import iptc
from ..geometry import calibrate, set_interval, unit_named
from ..header import AS_STORED, Curves, Header
from ..inventory import account, optional
from ..light import SRGB, with_primaries
from ..metadata import EXIF, GPS, TEXT_TAGS, WINDOWS_TAGS, exif_of_tiff, take_xmp
from . import geotiff, instruments, lsm, micro_manager, ome
from .flavours import IMAGEJ

XMP, IPTC, _PHOTOSHOP = 700, 33723, 34377
_WHITE, _PRIMARIES = 318, 319
_MIN_IS_WHITE = 0
#: The tags with a picture's place along X and Y, and that with Photoshop's layers.
_POSITION, _LAYERS = (286, 287), 37724
#: The tags that are read, by tifffile or here: those of the structure, of metadata, of GeoTIFF, and
#: of microscopes. Then come those that only say who made the file, with what, and when.
UNDERSTOOD = {
    *range(254, 260), 262, 266, 270, 273, 274, *range(277, 285), 292, 293, 296, *range(317, 326),
    330, 332, *range(338, 342), 347, *range(512, 522), *range(529, 533), 32995, 32996, 32997, 32998,
    XMP, IPTC, _PHOTOSHOP, EXIF, GPS, *TEXT_TAGS, *WINDOWS_TAGS, 34675, 33421, 33422, 50674,
    33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113, 50844,
    50838, 50839, 34412, 33628, 33629, 33630, 33631, micro_manager.TAG,
    263, 286, 287, 288, 289, 297, 305, 326, 327, 328, 333, 334, 336, 337, 11, 18246,
    18249, 20752, 20753, 20754, _LAYERS, 34858, 37398, 50341, 51168, 59932,
}  # fmt: skip
#: The keys of ImageJ that are read, and those that only say how it shows the image.
_OF_IMAGEJ = (
    r"ImageJ|images|channels|slices|frames|hyperstack|[yztv]?unit|spacing|finterval|fps|loop|mode|min"
    r"|max|[xyz]origin|c[f0-9]|Info|Labels|Ranges|LUTs|ROI|Overlays|Properties|order|cf|zeroclip|dtype"
)
#: The kind of ImageJ's calibration, and its numbers.
CURVE = ("cf", "c0", "c1", "c2", "c3", "c4")
_REGIONS = {"ROI": "its selection", "Overlays": "its overlay"}
#: The properties that only concern ImageJ's windows, or repeat a label.
_OF_WINDOWS = "UniqueName|Composite(Projection|Mode)|CurrentLUT|ShowInfo|HideLabels|Slice_Label"
_IMAGEJ_KEPT = (
    "finterval", "fps", "tunit", "loop", "mode", "min", "max", "xorigin", "yorigin", "zorigin",
    *CURVE, "vunit", "Info", "Labels", "Ranges", "LUTs", "Properties", *_REGIONS,
)  # fmt: skip


def has_settings(page: Any) -> bool:
    """Free text only names the picture. What has a structure may be a calibration."""
    return bool(re.search(r"=\s*[-\d]|^\s*[<{]", page.description))


def read_into(header: Header, file: Any, page: Any, series: int) -> None:
    """Add the metadata of a page to its header."""
    x, y = map(float, page.resolution)
    # Tag 282 is XResolution. Its unit is 2 for inches and 3 for centimetres.
    known = 282 in page.tags and x > 0 and y > 0 and math.isfinite(x + y)
    if known and page.resolutionunit in (2, 3):
        inch = 2.54 if page.resolutionunit == 3 else 1
        header.dpi = x * inch, y * inch
    with optional(header, "its calibration"):
        _read_flavour(header, file, page, series, (x, y) if known else (1.0, 1.0))
    is_instrument = instruments.read_into(header, file, page)
    # ImageJ implies a distance of 1 where it states none.
    is_implied = "imagej" in header.details and "spacing" not in file.imagej_metadata
    if "Z" not in header.axes and not is_implied and 0 < header.spacing.get("Z", 0) < math.inf:
        header.thickness = float(header.spacing["Z"])
    header.spacing = {
        a: float(h) for a, h in header.spacing.items() if a in header.axes and 0 < h < math.inf
    }
    geotiff.read_tags(header, file, page)
    take_xmp(header, page.tags.valueof(XMP))
    is_read = file.is_ome or file.is_imagej or file.is_shaped or file.is_stk or is_instrument
    if has_settings(page) and not (is_read or hasattr(file, "missing")):
        header.extras["the settings in its description"] = ()
    has_caption = bool(page.description) and not (is_read or has_settings(page))
    if has_caption or any(code in page.tags for code in (EXIF, GPS, *TEXT_TAGS, *WINDOWS_TAGS)):
        with suppress(Exception):  # A damaged block is no reason to refuse the picture.
            header.exif = (
                exif_of_tiff(file.filehandle, has_caption).tobytes().removeprefix(b"Exif\0\0")
            )
    for code in (code for code in (_PHOTOSHOP, IPTC) if code in page.tags):
        file.filehandle.seek((tag := page.tags[code]).valueoffset)
        with optional(header, "its IPTC metadata"):
            iptc.take_resources(header, file.filehandle.read(tag.valuebytecount))
    if _layer_count(page.tags.valueof(_LAYERS, b""), file.byteorder) > 1:
        header.extras["its layers"] = ()
    if not file.is_ome and any(np.ravel(page.tags.valueof(code, 0))[0] for code in _POSITION):
        header.extras["its position"] = ()
    if _WHITE in page.tags and _PRIMARIES in page.tags and not header.icc:
        fractions = np.array([*page.tags[_PRIMARIES].value, *page.tags[_WHITE].value], float)
        if len(fractions) == 16 and fractions.all():
            header.light = with_primaries(SRGB.curve, tuple(fractions[::2] / fractions[1::2]))
    if known and page.resolutionunit == 1 and not (header.spacing or math.isclose(x, y)):
        header.extras["the shape of its pixels, which are not square"] = ()
    understood = {
        *UNDERSTOOD,
        *instruments.TEXTS,
        *(instruments.OTHER_TAGS if is_instrument else ()),
    }
    account(header, "tag", (tag.name for tag in page.tags if tag.code not in understood), "")


def _read_flavour(
    header: Header, file: Any, page: Any, series: int, resolution: tuple[float, float]
) -> None:
    if file.is_ome:
        ome.read_into(header, file.ome_metadata, series)
    elif file.is_lsm:
        lsm.read_into(header, file.lsm_metadata)
    elif file.is_stk:
        _read_stk(header, file.stk_metadata)
    elif file.is_imagej:
        _read_imagej(header, file.imagej_metadata, resolution)
        _read_look_up_tables(header, file.imagej_metadata.get("LUTs"), page)
    elif file.is_shaped and isinstance(spacing := file.shaped_metadata[0].get("spacing"), dict):
        header.spacing, header.unit = spacing, file.shaped_metadata[0].get("unit")
        set_interval(header, file.shaped_metadata[0].get("interval"), "s")


def _layer_count(block: bytes, byte_order: str) -> int:
    """In Photoshop's data, it follows a key and a length. Its sign says something of alpha."""
    key = rb"8BIM(?:Layr|Lr16|Lr32)|MIB8(?:ryaL|61rL|23rL)"
    found = re.search(rb"(?s)(?:%s).{4}(..)" % key, bytes(block))
    return abs(int(np.frombuffer(found[1], f"{byte_order}i2")[0])) if found else 0


def _unit(text: object) -> str:
    """The short name of a unit, in which ImageJ may have escaped characters such as µ."""
    name = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(text))
    return unit_named(name)


def _read_stk(header: Header, tags: dict[str, Any]) -> None:
    """The voxel size of MetaMorph."""
    if any(np.any(tags.get(key, 0)) for key in ("StagePosition", "AbsoluteZ")):
        header.extras["the position of its stage"] = ()
    if any("Exposure" in str(text) for text in tags.get("PlaneDescriptions", ())):
        header.original_metadata = "\n\n".join(map(str, tags["PlaneDescriptions"]))
    if np.ptp(tags.get("TimeCreated", [0])) and not np.any(tags.get("ZDistance", 0)):
        header.extras["the times of its frames"] = ()
    if tags.get("SpatialCalibration", 1) and "XCalibration" in tags:
        sides = (
            tags["XCalibration"],
            tags.get("YCalibration", tags["XCalibration"]),
            np.abs(tags.get("ZDistance", [0])).mean(),
        )
        unit = _unit(tags.get("CalibrationUnits") or "µm")
        calibrate(header, {a: (float(h), unit) for a, h in zip("XYZ", sides, strict=True)})


def _read_look_up_tables(header: Header, tables: Any, page: Any) -> None:
    """A table that only tints its channel becomes that channel's colour. Others are named."""
    if tables is None and page.colormap is not None:
        tables = page.colormap >> 8 if page.colormap.max() > 255 else page.colormap
    elif tables is None:
        tables = [np.arange(256)[::-1]] * 3 if page.photometric == _MIN_IS_WHITE else []
    if not np.size(tables) or np.size(tables) % 768 or "S" in header.axes:
        return
    tables = np.reshape(tables, (-1, 3, 256)).astype(np.uint8)
    if not np.allclose(tables, tables[..., -1:] * np.linspace(0, 1, 256), 0, 2):
        header.extras["its look-up table"] = (IMAGEJ,)
    elif len(tables) == header.length("C"):
        header.channel_colours = tuple(bytes(table[:, -1]).hex() for table in tables)


def _read_labels(header: Header, stated: str | list[str]) -> None:
    """Each plane has one. Those of the first channels are their names, if they differ."""
    labels, count = (stated,) if isinstance(stated, str) else tuple(stated), header.length("C")
    header.channels = labels[:count] if len(set(labels[:count])) == count > 1 else ()
    if any(labels) and labels != header.channels * (len(labels) // count):
        header.plane_labels = labels


def _read_display_ranges(header: Header, tags: dict[str, Any]) -> None:
    """ImageJ states them as stored values."""
    stored = tags.get("Ranges", (tags.get("min", 0), tags.get("max", 0)))
    terms = header.curves.terms[0] if header.curves else (header.intercept, header.slope)
    with suppress(ValueError):
        ends = np.polyval(terms[::-1], np.array(stored, float).reshape(-1, 2))
        header.take_display_ranges(np.sort(ends).tolist())


def _read_imagej(header: Header, tags: dict[str, Any], resolution: tuple[float, float]) -> None:
    header.details["imagej"] = {key: tags[key] for key in _IMAGEJ_KEPT if key in tags}
    account(header, "item", tags, _OF_IMAGEJ)
    header.extras |= {words: (IMAGEJ,) for key, words in _REGIONS.items() if key in tags}
    account(header, "setting", tags.get("Properties", ()), _OF_WINDOWS, (IMAGEJ,))
    header.original_metadata = str(tags.get("Info", ""))
    set_interval(header, tags.get("finterval"), _unit(tags.get("tunit", "sec")), (IMAGEJ,))
    if tags.get("cf") == 0 and tags.get("c1"):
        header.slope, header.intercept = float(tags["c1"]), float(tags.get("c0", 0))
    elif tags.get("cf") in (1, 2, 3):  # These are polynomials of degree 2, 3 and 4.
        terms = [float(tags.get(key, 0)) for key in CURVE[1 : tags["cf"] + 3]]
        header.curves = Curves(np.array([terms]), ("TIFF",))
    elif "cf" in tags:
        header.extras["the curve that calibrates its values"] = (IMAGEJ, AS_STORED)
    if any(tags.get(f"{a}origin") for a in "xyz"):
        header.extras["its origin"] = (IMAGEJ,)
    _read_labels(header, tags.get("Labels", []))
    _read_display_ranges(header, tags)
    if "unit" in tags or "spacing" in tags:
        unit = tags.get("unit", "pixel")
        calibrate(header, {
            "X": (1 / resolution[0], _unit(unit)),
            "Y": (1 / resolution[1], _unit(tags.get("yunit", unit))),
            "Z": (abs(float(tags.get("spacing", 1))), _unit(tags.get("zunit", unit))),
        })  # fmt: skip
