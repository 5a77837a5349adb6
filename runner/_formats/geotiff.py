"""The ways in which GDAL marks holes and places a raster, inside a TIFF file and beside it."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import Array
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
            return (
                math.copysign(limit, value) if limit * (1 - 1e-6) < abs(value) < math.inf else value
            )
        if (
            dtype.kind != "b"
            and value.is_integer()
            and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
        ):
            return value
    return None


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
    marked = re.search(rb"<NoDataValue[^>]*>([^<]+)", header.side_cars.get("auxiliary", b""))
    if marked:
        header.nodata = nodata(marked[1].decode(), header.dtype)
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
            stale = rb"STATISTICS_\w+" + rb"|SCALE|OFFSET|NODATA_VALUES" * header.stretch
            value, count = re.sub(rb'<Item name="(%s)".*?</Item>' % stale, b"", value), 0
        tags.append((code, kind, count, value, True))
    return tags + ([] if header.nodata is None else [(NODATA, 2, 0, f"{header.nodata:.17g}", True)])
