"""The ways in which GDAL marks holes and places a raster, inside a TIFF file and beside it."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import Array
from .._errors import ImageError
from .._files import new_file
from .header import Header

NODATA, METADATA = 42113, 42112
_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, METADATA, 50844)
_WORLD_FILES = {"TIFF": ".tfw", "PNG": ".pgw", "JPEG": ".jgw"}
_MASK_PAGE, _LERC = 4, 34887


def nodata(text: str, dtype: np.dtype[Any]) -> float | None:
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


def _read_scaling(header: Header, xml: str) -> None:
    scales, offsets = (
        [float(text) for text in re.findall(rf'role="{role}"[^>]*>([^<]+)', xml)]
        for role in ("scale", "offset")
    )
    bands = header.samples * header.length("C")
    alike = all(len(set(own)) <= 1 and len(own) in (0, bands) for own in (scales, offsets))
    if alike and (scales or offsets) and header.samples == 1 and 0 not in scales:
        header.slope, header.intercept = (scales or [1.0])[0], (offsets or [0.0])[0]
        header.own["scaled"] = header.scaled
    elif set(scales) - {1} or set(offsets) - {0}:
        header.extras["the scale and offset of each band"] = ("TIFF",)


def _read_pixel_size(header: Header, page: Any) -> None:
    sides = page.tags.valueof(33550)
    if (matrix := page.tags.valueof(34264)) is not None:
        sides = np.linalg.norm(np.reshape(matrix, (4, 4))[:2, :2], axis=0)
    if sides is not None and not header.spacing and all(0 < abs(h) < math.inf for h in sides[:2]):
        header.spacing = {"X": abs(float(sides[0])), "Y": abs(float(sides[1]))}
        keys = np.reshape(page.tags.valueof(34735) or (), (-1, 4))
        header.unit = "m" if [3076, 0, 1, 9001] in keys.tolist() else None


def with_one_mark(data: Array, header: Header) -> Array:
    """All holes get the value `nodata`, where each band has its own or a file uses several."""
    if header.nodata is None:
        return data
    if marks := header.own.get("marks"):
        axis = next(header.axes.index(a) for a in "SCB" if header.length(a) == len(marks))
        own = np.reshape(marks, (-1, *[1] * (data.ndim - 1 - axis))).astype(data.dtype)
        return np.where(data == own, np.asarray(header.nodata, data.dtype), data)
    # Planetary rasters tell several kinds of hole apart, by the lowest few values of float32.
    if data.dtype == np.float32 and -np.inf < header.nodata < -3.4e38:
        return np.where(data < -3.4e38, np.float32(header.nodata), data)
    return data


def _mask_by_index(path: Path, header: Header, index: float) -> None:
    """In a picture with a palette, nodata is no colour but a place in the palette."""
    from PIL import Image

    if header.format == "TIFF":
        import tifffile

        indices = tifffile.imread(path, key=0)
    else:
        with Image.open(path) as picture:
            indices = np.asarray(picture)
    header.nodata, header.valid = None, np.atleast_3d(indices)[..., 0] != index


def read_tags(header: Header, file: Any, page: Any) -> None:
    tags = [tag for tag in page.tags if tag.code in _TAGS]
    header.own["geo"] = [
        (
            tag.code,
            int(tag.dtype),
            tag.count,
            tag.value.encode() if isinstance(tag.value, str) else tag.value,
        )
        for tag in tags
    ]
    if any(tag.code != METADATA for tag in tags):
        header.extras["its georeference"] = ("TIFF",)
    _read_scaling(header, page.tags.valueof(METADATA) or "")
    _read_pixel_size(header, page)
    listed = re.search(r'"NODATA_VALUES"[^>]*>([^<]+)', page.tags.valueof(METADATA) or "")
    if NODATA in page.tags:
        header.nodata = nodata(page.tags.valueof(NODATA), header.dtype)
    elif (
        listed and page.samplesperpixel > 1
    ):  # One value for each band, which mark a hole together.
        pixels = np.moveaxis(page.asarray(), page.axes.index("S"), -1)
        header.valid = (pixels != np.array(listed[1].split(), float)).any(axis=-1)
    if len(page.axes.replace("S", "")) == len(header.axes.translate(str.maketrans("", "", "SCB"))):
        size = page.imagelength, page.imagewidth
        masks = (
            p for p in file.pages[:64] if p.keyframe.subfiletype == _MASK_PAGE and p.shape == size
        )
        if (mask := next(masks, None)) is not None:
            header.valid = mask.asarray() != 0


def mend_lerc(data: Array, file: Any, page: Any) -> Array:
    """LERC keeps NaN in a mask of each strip or tile, which tifffile drops."""
    if page.compression != _LERC or data.dtype.kind != "f" or data.shape != page.shape:
        return data
    import imagecodecs

    planes = data.reshape(page.shaped)
    for encoded, index in file.filehandle.read_segments(page.dataoffsets, page.databytecounts):
        if encoded and (valid := imagecodecs.lerc_decode(encoded, masks=True)[1]) is not None:
            _, (plane, _, top, left, _), _ = page.decode(encoded, index)
            part = planes[plane, 0, top : top + valid.shape[-2], left : left + valid.shape[-1]]
            part[~valid.reshape(valid.shape[-2:])[: part.shape[0], : part.shape[1]]] = np.nan
    return data


def _beside(path: Path, kind: str) -> dict[str, Path]:
    world = [path.with_suffix(e) for e in (_WORLD_FILES[kind], f"{path.suffix}w", ".wld")]
    return {
        "world": next((own for own in world if own.is_file()), world[0]),
        "projection": path.with_suffix(".prj"),
        "auxiliary": path.with_name(f"{path.name}.aux.xml"),
        "mask": path.with_name(f"{path.name}.msk"),
    }


def is_side_car(path: Path) -> bool:
    return path.name.lower().endswith(
        (*_WORLD_FILES.values(), ".tifw", ".wld", ".prj", ".aux.xml", ".msk")
    )


def read_side_cars(path: Path, header: Header) -> None:
    found = (
        {role: own for role, own in _beside(path, header.format).items() if own.is_file()}
        if header.format in _WORLD_FILES and path.suffix
        else {}
    )
    header.companions += tuple(found.values())
    if mask := found.pop("mask", None):
        import tifffile

        header.valid = (
            (tifffile.imread(mask, key=0) != 0)
            .reshape(header.length("Y"), header.length("X"), -1)
            .all(axis=-1)
        )
    header.side_cars = {role: own.read_bytes() for role, own in found.items()}
    auxiliary = header.side_cars.get("auxiliary", b"").decode(errors="replace")
    marks = [
        nodata(own, header.dtype) for own in re.findall("<NoDataValue[^>]*>([^<]+)", auxiliary)
    ]
    if marks:
        header.nodata = marks[0]
    if len(set(map(str, marks))) > 1:
        if None in marks or len(marks) not in map(header.length, "SCB"):
            raise ImageError("only some of its bands have a nodata value; give each band one")
        header.own["marks"] = marks
    if header.nodata is not None and header.own.get("recipe") == "palette":
        _mask_by_index(path, header, header.nodata)
    if re.search("<(Scale|Offset)>", auxiliary):
        header.extras["the scale and offset of its values"] = tuple(_WORLD_FILES)
    if found:
        header.extras["the georeference in its side-car files"] = tuple(_WORLD_FILES)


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
        if header.stretch:
            content = re.sub(rb"<(Scale|Offset)>.*?</\1>", b"", content)
        with new_file(_beside(path, kind)[role]) as file:
            file.write(content)


def tags_to_write(header: Header) -> list[tuple[Any, ...]]:
    tags = []
    for code, kind, count, value in header.own_of("TIFF").get("geo", []):
        if code == METADATA:
            applied = header.stretch or (header.own.get("scaled") and not header.scaled)
            stale = rb"STATISTICS_\w+" + rb"|SCALE|OFFSET|NODATA_VALUES" * bool(applied)
            value, count = re.sub(rb'<Item name="(%s)".*?</Item>' % stale, b"", value), 0
        tags.append((code, kind, count, value, True))
    return tags + ([] if header.nodata is None else [(NODATA, 2, 0, f"{header.nodata:.17g}", True)])
