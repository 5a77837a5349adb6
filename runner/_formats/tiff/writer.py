"""Writing TIFF: as OME or ImageJ if it came so or is a calibrated stack, and else plain."""

from __future__ import annotations

import struct
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
import tifffile

from ...._base.arrays import Array
from ..format import Options
from ..header import Header, arranged
from ..metadata import CAPTION, EXIF, GPS, TEXT_TAGS, WINDOWS_TAGS, as_stored
from ..pyramid import reduced
from ..values import applied
from . import geotiff, ome
from .flavours import IMAGEJ, OME, ORDER, arrangement
from .tags import CURVE, IPTC, XMP

#: Classic TIFF has 32-bit offsets. As in tifffile, 32 MiB of that are left for metadata.
_CLASSIC_BYTES = 2**32 - 2**25


def write(file: BinaryIO, data: Array, header: Header, options: Options) -> None:
    details = header.details_of("TIFF")
    flavour, axes, bands = arrangement(header, options.format)
    if axes != header.axes:
        data = arranged(data, header.axes, ORDER)[0].reshape([header.length(a) for a in axes])
    settings = _samples(header, axes, bands)
    calibrated = flavour == IMAGEJ and header.dtype == details.get("stored_dtype")
    if (header.scaled or header.curves) and not (calibrated or header.details.get("scaled")):
        data, header = applied(data, header)
    if flavour == IMAGEJ:
        settings |= _imagej(header, axes)
    elif flavour == OME:
        settings["metadata"] = ome.settings(header, axes)
    elif len(axes.replace("S", "")) > 2 + bool(bands) or (
        header.spacing and not details.get("geo")
    ):
        settings["metadata"] = {"axes": axes, "spacing": header.spacing, "unit": header.unit}
        settings["metadata"] |= {"interval": header.interval} if header.interval else {}
    if header.dpi and "resolution" not in settings:
        settings |= {"resolution": header.dpi, "resolutionunit": "INCH"}
    if header.packed:
        settings["bitspersample"] = header.bits
    elif options.small or "tile" in details:
        settings |= {
            "compression": "zlib",
            "predictor": data.dtype.kind in "uif" and data.dtype.itemsize < 8,
        }
    settings["tile"] = details.get("tile")
    tags = geotiff.tags_to_write(header)
    if header.xmp:
        tags.append((XMP, 1, len(header.xmp), header.xmp, True))
    if header.iptc:
        tags.append((IPTC, 7, len(header.iptc), header.iptc, True))
    tags += details.get("copied", [])
    overviews = (
        details.get("overviews", []) if flavour == OME or set(axes) <= {*"YXS", bands} else []
    )
    overviews = [] if flavour == IMAGEJ else overviews
    nested: dict[str, Any] = {"subifds": len(overviews)} if overviews and flavour == OME else {}
    # Overviews that halve the sides add a third to the size, so a half is a safe allowance.
    big = data.nbytes * (1.5 if overviews else 1.0) > _CLASSIC_BYTES and flavour != IMAGEJ
    exif_tags, directories = _exif(None if big or data.nbytes > _CLASSIC_BYTES else header.exif)
    caption = next((text for code, _, _, text, _ in exif_tags if code == CAPTION), None)
    exif_tags = [tag for tag in exif_tags if tag[0] != CAPTION]
    # Its tag is free only if no axes or spacing have to be stated there.
    caption = caption if settings["metadata"] is None else None
    with tifffile.TiffWriter(
        file, bigtiff=big, byteorder="<", imagej=flavour == IMAGEJ, ome=flavour == OME
    ) as writer:
        if bands or overviews or header.packed or settings["tile"] or "SY" in axes:
            data = np.asarray(data)
        writer.write(
            **_pages(data, axes),
            description=caption,
            iccprofile=header.icc,
            extratags=tags + exif_tags,
            **settings,
            **nested,
        )
        _write_mask(writer, header.valid, 0)
        valid = header.valid
        inside = (
            True
            if valid is None
            else valid.reshape(
                [n if a in "YX" else 1 for a, n in zip(axes, data.shape, strict=True)]
            )
        )
        for factor in overviews:
            level = reduced(data, [factor if a in "YX" else 1 for a in axes], header.nodata, inside)
            settings["metadata"] = None
            writer.write(level, subfiletype=1, **settings)
            if valid is not None:
                _write_mask(writer, reduced(valid.astype("f4"), [factor] * 2, None) > 0, 1)
    if flavour == OME:
        ome.complete(file, header)
    _append_directories(file, directories)


def _pages(data: Any, axes: str) -> dict[str, Any]:
    """The settings of tifffile for the pixels. Those that wait on disk are read page by page."""
    if isinstance(data, np.ndarray):
        return {"data": data}
    pages = (data[index] for index in np.ndindex(data.shape[: axes.index("Y")]))
    return {"data": pages, "shape": data.shape, "dtype": data.dtype}


def _write_mask(writer: Any, valid: Array | None, coarser: int) -> None:
    """Write a mask page as GDAL does. `coarser` is 1 for the mask of an overview, or else 0."""
    if valid is not None:
        writer.write(
            valid, photometric="mask", subfiletype=4 + coarser, compression="zlib", metadata=None
        )


def _samples(header: Header, axes: str, bands: str | None) -> dict[str, Any]:
    """The settings of tifffile that say what the samples of a pixel mean."""
    settings: dict[str, Any] = {"photometric": "minisblack", "metadata": None}
    if header.details_of("TIFF").get("is_cfa") and header.samples == 1:
        settings["photometric"] = "cfa"
    if bands:
        settings["planarconfig"] = "contig" if axes[-1] == bands else "separate"
        settings["extrasamples"] = header.details.get("band_extras")
    elif header.samples > 1:
        settings |= {
            "photometric": "rgb" if header.colours == 3 else "minisblack",
            "planarconfig": "contig",
        }
        count = header.samples - (3 if header.colours == 3 else 1)
        stored = header.details_of("TIFF").get("extras", ())
        # 2 is unassociated alpha, the only kind that is written. 0 is a sample that is no alpha.
        kinds = (
            [2 if kind else 0 for kind in stored]
            if len(stored) == count
            else [2 if count == 1 else 0] * count
        )
        settings["extrasamples"] = kinds
    return settings


def _imagej(header: Header, axes: str) -> dict[str, Any]:
    details = header.details_of("TIFF")
    metadata = {**details.get("imagej", {}), "axes": axes}
    settings: dict[str, Any] = {"metadata": metadata}
    if header.dtype != details.get("stored_dtype"):  # These describe the old values.
        metadata = settings["metadata"] = {
            k: v for k, v in metadata.items() if k not in ("min", "max", "Ranges", *CURVE)
        }
    if (ranges := header.display_ranges) and not metadata.keys() & {"min", "Ranges"}:
        metadata["min"], metadata["max"] = ranges[0]
        if len(ranges) > 1:  # ImageJ heeds them only if it is given a mode.
            metadata |= {"Ranges": np.ravel(ranges).tolist(), "mode": metadata.get("mode", "color")}
    # With a palette, tifffile leaves out the mode. The channels' own tables then stand in for it.
    has_palette = details.get("colormap") is not None and not metadata.keys() >= {"mode", "LUTs"}
    if has_palette and "S" not in axes and header.dtype != np.int16:
        settings |= {"colormap": details["colormap"], "photometric": None}
    elif details.get("inverted") and "S" not in axes:
        settings["photometric"] = "miniswhite"
    if header.interval and "finterval" not in metadata:
        metadata["finterval"] = header.interval
    if sides := header.voxel_size:
        unit = {"in": "inch"}.get(header.unit or "", header.unit or "pixel")
        metadata["unit"] = "".join(c if c.isascii() else f"\\u{ord(c):04X}" for c in unit)
        metadata |= {"spacing": sides["Z"]} if "Z" in sides else {}
        settings["resolution"] = 1 / sides.get("X", 1), 1 / sides.get("Y", 1)
    return settings


def _exif(exif: bytes | None) -> tuple[list[Any], dict[int, dict[int, Any]]]:
    """The main tags, and the directories that `_append_directories` adds.

    tifffile refuses to write pointers to directories, so each gets a stand-in one code lower.
    """
    tags: list[Any] = []
    directories = {}
    if exif:
        from PIL import Image

        with suppress(Exception):
            stored = Image.Exif()
            stored.load(exif)
            codes = (CAPTION, *TEXT_TAGS)
            texts = {code: stored[code] for code in codes if isinstance(stored.get(code), str)}
            tags += [(code, 2, 0, as_stored(text).encode(), True) for code, text in texts.items()]
            tags += [
                (code, 1, len(stored[code]), stored[code], True)
                for code in WINDOWS_TAGS
                if isinstance(stored.get(code), bytes)
            ]
            directories = {
                code: stored.get_ifd(code) for code in (EXIF, GPS) if stored.get_ifd(code)
            }
            tags += [(code - 1, 4, 1, 0, True) for code in directories]
    return tags, directories


def _append_directories(file: BinaryIO, directories: dict[int, dict[int, Any]]) -> None:
    """Append the EXIF and GPS directories, and turn their stand-in tags into pointers to them."""
    if not directories:
        return
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    file.seek(0)
    with tifffile.TiffFile(file) as written:
        places = {code: written.pages.first.tags[code - 1].offset for code in directories}
    for code, entries in directories.items():
        directory = ImageFileDirectory_v2(prefix=b"II", group=code)
        # Tag 40965 points to the interoperability directory, which is not copied.
        directory.update({key: as_stored(value) for key, value in entries.items() if key != 40965})
        start = file.seek(0, 2)
        file.write(b"\0" * (start % 2) + directory.tobytes(start + start % 2))
        file.seek(places[code])
        file.write(struct.pack("<HHII", code, 4, 1, start + start % 2))
