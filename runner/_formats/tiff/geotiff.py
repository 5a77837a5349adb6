"""The ways in which GDAL marks holes and places a raster, inside a TIFF file and beside it."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from html import unescape
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.arrays import Array
from ..._errors import ImageError
from ..._files import new_file
from ..header import IN_SLICES, Curves, Header
from ..inventory import account
from ..values import along_bands

NODATA, METADATA = 42113, 42112
_PIXEL_SCALE, _TRANSFORMATION, _GEO_KEYS = 33550, 34264, 34735
#: The tags that are copied. The others are tie points, the keys' numbers and texts, and RPCs.
_TAGS = (_PIXEL_SCALE, 33922, _TRANSFORMATION, _GEO_KEYS, 34736, 34737, METADATA, 50844)
#: The entry of the key directory that says ProjLinearUnitsGeoKey = metre.
_IN_METRES = [3076, 0, 1, 9001]
#: The items of GDAL that are read; then those on the old pixels, and on how the file was made.
_ITEMS = (
    "SCALE|OFFSET|DESCRIPTION|NODATA_VALUES|COLORINTERP|STATISTICS_.*|AREA_OR_POINT|TIFFTAG_.*"
    "|(OVR_|OVERVIEW_)?RESAMPLING.*|LAYER_TYPE|DataType|RepresentationType|.*_QUALITY|COMPRESSION.*"
)
_WORLD_FILES = {"TIFF": ".tfw", "PNG": ".pgw", "JPEG": ".jgw"}
#: The subfile type of a mask, and the code of LERC compression.
_MASK_PAGE, LERC = 4, 34887


def nodata(text: str, dtype: np.dtype[Any]) -> float | None:
    """The value that marks holes, from GDAL's text; None if the type cannot hold it."""
    with suppress(ValueError):
        value = float(text.replace(",", "."))
        if dtype.kind == "f":  # The text of the lowest float32 is often rounded beyond it.
            limit = float(np.finfo(dtype).max)
            near = limit * (1 - 1e-6) < abs(value) < math.inf
            exact = abs(value) <= limit and float(np.array(value, dtype)) == value
            return math.copysign(limit, value) if near and not exact else value
        if (
            dtype.kind != "b"
            and value.is_integer()
            and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
        ):
            return value
    return None


def _take_scaling(header: Header, numbers: list[tuple[int, str, str]], in_file: bool) -> None:
    """Set the scaling from entries of (band, "scale" or "offset", the number as text)."""
    terms = np.tile([0.0, 1.0], (header.samples * header.length("C"), 1))
    for band, role, text in numbers:
        terms[band : band + 1, int(role.lower() == "scale")] = float(text)
    if (terms == [0, 1]).all():
        return
    header.details["scaled"], (header.intercept, header.slope) = True, (0.0, 1.0)
    if in_file and header.samples == 1 and (terms == terms[0]).all() and terms[0, 1]:
        header.intercept, header.slope = terms[0].tolist()
    else:
        header.curves = Curves(terms, ("TIFF",) if in_file else tuple(_WORLD_FILES))


def _read_scaling(header: Header, xml: str) -> None:
    items = re.findall(r'<Item([^>]*role="(scale|offset)"[^>]*)>([^<]+)', xml)
    numbers = [(_number("sample", tag, 0), role, text) for tag, role, text in items]
    _take_scaling(header, numbers, in_file=True)


def _read_items(header: Header, xml: str) -> None:
    """Take the names of the bands, and account for all else. GDAL escapes its texts twice."""
    items = re.findall(r'<Item name="([^"]*)"([^>]*)>([^<]*)', xml)
    names = {
        _number("sample", tag, 0): unescape(unescape(text))
        for _, tag, text in items
        if 'role="description"' in tag
    }
    are_channels = bool(names) and header.samples == 1 and not header.channels
    if are_channels:
        header.channels = tuple(names.get(band, "") for band in range(header.length("C")))
        header.details["names_bands"] = True
    elif names:
        header.extras["the names of its bands"] = ("TIFF", IN_SLICES)
    account(header, "item", (name for name, _, _ in items), _ITEMS, ("TIFF", IN_SLICES))


def _number(key: str, tag: str, default: int) -> int:
    """The integer attribute `key` of an XML tag."""
    return int(match[1]) if (match := re.search(rf'\b{key}="(\d+)"', tag)) else default


def _read_pixel_size(header: Header, page: Any) -> None:
    sides = page.tags.valueof(_PIXEL_SCALE)
    if (matrix := page.tags.valueof(_TRANSFORMATION)) is not None:
        sides = np.linalg.norm(np.reshape(matrix, (4, 4))[:2, :2], axis=0)
    if sides is not None and not header.spacing and all(0 < abs(h) < math.inf for h in sides[:2]):
        header.spacing = {"X": abs(float(sides[0])), "Y": abs(float(sides[1]))}
        keys = np.reshape(page.tags.valueof(_GEO_KEYS) or (), (-1, 4))
        header.unit = "m" if _IN_METRES in keys.tolist() else None


def with_one_mark(data: Array, header: Header) -> Array:
    """All holes get the value `nodata`, where each band has its own or a file uses several."""
    if header.nodata is None:
        return data
    if marks := header.details.get("marks"):
        band_marks = along_bands(header, np.array(marks, data.dtype))
        return np.where(data == band_marks, np.asarray(header.nodata, data.dtype), data)
    # Planetary rasters tell several kinds of hole apart, by the lowest few values of float32.
    if data.dtype == np.float32 and -np.inf < header.nodata < -3.4e38:
        return np.where(data < -3.4e38, np.float32(header.nodata), data)
    return data


def _mask_before_recoding(path: Path, header: Header, mark: float) -> None:
    """Turn nodata into a mask, since it is a stored value that `read` recodes, as by a palette."""
    from PIL import Image

    if header.format == "TIFF":
        import tifffile

        with tifffile.TiffFile(path) as file:
            page = file.pages.first
            stored = np.moveaxis(np.atleast_3d(page.asarray()), page.axes.find("S"), -1)
    else:
        with Image.open(path) as picture:
            stored = np.atleast_3d(np.asarray(picture))
    colours = 1 if header.details.get("recipe") == "palette" else header.colours
    valid = (stored[..., :colours] != mark).any(axis=-1)
    header.nodata, header.valid = None, valid if header.valid is None else valid & header.valid


def read_tags(header: Header, file: Any, page: Any) -> None:
    tags = [tag for tag in page.tags if tag.code in _TAGS]
    header.details["geo"] = [
        (
            tag.code,
            int(tag.dtype),
            tag.count,
            tag.value.encode() if isinstance(tag.value, str) else tag.value,
        )
        for tag in tags
    ]
    if any(tag.code != METADATA for tag in tags):
        header.extras["its georeference"], header.details["is_map"] = ("TIFF", IN_SLICES), True
    _read_items(header, page.tags.valueof(METADATA) or "")
    _read_scaling(header, page.tags.valueof(METADATA) or "")
    _read_pixel_size(header, page)
    listed = re.search(r'"NODATA_VALUES"[^>]*>([^<]+)', page.tags.valueof(METADATA) or "")
    if NODATA in page.tags:
        header.nodata = nodata(page.tags.valueof(NODATA), header.dtype)
    elif listed and page.samplesperpixel > 1:
        # There is one value for each band, and a hole is where all bands have theirs.
        pixels = np.moveaxis(page.asarray(), page.axes.index("S"), -1)
        header.valid = (pixels != np.array(listed[1].split(), float)).any(axis=-1)
    if len(page.axes.replace("S", "")) == len(header.axes.translate(str.maketrans("", "", "SCB"))):
        size = page.imagelength, page.imagewidth
        # A mask follows its image closely, so a long stack is not searched to its end.
        masks = (
            p for p in file.pages[:64] if p.keyframe.subfiletype == _MASK_PAGE and p.shape == size
        )
        if (mask := next(masks, None)) is not None:
            header.valid = mask.asarray() != 0


def mend_lerc(data: Array, file: Any, page: Any) -> Array:
    """LERC keeps NaN in a mask of each strip or tile, which tifffile drops."""
    if page.compression != LERC or data.dtype.kind != "f" or data.shape != page.shape:
        return data
    import imagecodecs

    planes = data.reshape(page.shaped)
    for encoded, index in file.filehandle.read_segments(page.dataoffsets, page.databytecounts):
        if encoded and (valid := imagecodecs.lerc_decode(encoded, masks=True)[1]) is not None:
            _, (plane, _, top, left, _), _ = page.decode(encoded, index)
            segment = planes[plane, 0, top : top + valid.shape[-2], left : left + valid.shape[-1]]
            segment[~valid.reshape(valid.shape[-2:])[: segment.shape[0], : segment.shape[1]]] = (
                np.nan
            )
    return data


def _beside(path: Path, kind: str) -> dict[str, Path]:
    """Where each side-car of this file would be, by its role."""
    world = [path.with_suffix(e) for e in (_WORLD_FILES[kind], f"{path.suffix}w", ".wld")]
    return {
        "world": next((candidate for candidate in world if candidate.is_file()), world[0]),
        "projection": path.with_suffix(".prj"),
        "auxiliary": path.with_name(f"{path.name}.aux.xml"),
        "mask": path.with_name(f"{path.name}.msk"),
    }


def is_side_car(path: Path) -> bool:
    return path.name.lower().endswith(
        (*_WORLD_FILES.values(), ".tifw", ".wld", ".prj", ".aux.xml", ".msk")
    )


def read_side_cars(path: Path, header: Header) -> None:
    side_cars = {}
    if header.format in _WORLD_FILES and path.suffix:
        candidates = _beside(path, header.format)
        side_cars = {role: file for role, file in candidates.items() if file.is_file()}
    header.companions += tuple(side_cars.values())
    if mask := side_cars.pop("mask", None):
        import tifffile

        header.valid = (
            (tifffile.imread(mask, key=0) != 0)
            .reshape(header.length("Y"), header.length("X"), -1)
            .all(axis=-1)
        )
    header.side_cars = {role: file.read_bytes() for role, file in side_cars.items()}
    auxiliary = header.side_cars.get("auxiliary", b"").decode(errors="replace")
    marks = [
        nodata(mark, header.dtype) for mark in re.findall("<NoDataValue[^>]*>([^<]+)", auxiliary)
    ]
    if marks:
        header.nodata = marks[0]
    if len(set(map(str, marks))) > 1:
        if None in marks or len(marks) not in map(header.length, "SCB"):
            raise ImageError("only some of its bands have a nodata value; give each band one")
        header.details["marks"] = marks
    if header.nodata is not None and (
        header.details.get("recipe") or header.details.get("stretch")
    ):
        _mask_before_recoding(path, header, header.nodata)
    bands = re.findall("(?s)<PAMRasterBand([^>]*)>(.*?)</PAMRasterBand>", auxiliary)
    numbers = [
        (_number("band", tag, at + 1) - 1, role, text)
        for at, (tag, body) in enumerate(bands)
        for role, text in re.findall("<(Scale|Offset)>([^<]+)", body)
    ]
    _take_scaling(header, numbers, in_file=False)
    if side_cars:
        header.extras["the georeference in its side-car files"] = (*_WORLD_FILES, IN_SLICES)


def write_side_cars(path: Path, header: Header, kind: str) -> None:
    for role, content in header.side_cars.items() if kind in _WORLD_FILES else ():
        # Statistics and histograms would describe the old pixels.
        content = re.sub(
            rb'(?s)<Histograms>.*?</Histograms>|<MDI key="STATISTICS_.*?</MDI>', b"", content
        )
        value = (
            b"" if header.nodata is None else b"<NoDataValue>%.17g</NoDataValue>" % header.nodata
        )
        content = re.sub(rb"<NoDataValue.*?</NoDataValue>", value, content)
        if not header.curves:
            content = re.sub(rb"<(Scale|Offset)>.*?</\1>", b"", content)
        with new_file(_beside(path, kind)[role]) as file:
            file.write(content)


def tags_to_write(header: Header) -> list[tuple[Any, ...]]:
    """The GeoTIFF tags of an output, in the form of tifffile's `extratags`."""
    tags = []
    for code, kind, count, value in header.details_of("TIFF").get("geo", []):
        if code == METADATA:
            applied = header.stretch or (
                header.details.get("scaled") and not (header.scaled or header.curves)
            )
            stale = rb"STATISTICS_\w+"
            if header.details.get("recipe"):  # Its bands are others now.
                stale += rb"|COLORINTERP"
            if header.samples == 1 and not header.channels:  # A slice is any one of the bands.
                stale += rb"|DESCRIPTION"
            if applied:
                stale += rb"|SCALE|OFFSET|NODATA_VALUES"
            value, count = re.sub(rb'<Item name="(%s)".*?</Item>' % stale, b"", value), 0
        tags.append((code, kind, count, value, True))
    return tags + ([] if header.nodata is None else [(NODATA, 2, 0, f"{header.nodata:.17g}", True)])
