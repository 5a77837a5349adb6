"""From the samples that a TIFF file stores, in any colour model, to grey or RGB."""

from __future__ import annotations

import math
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from ...._base.arrays import Array
from ..._errors import ImageError
from .. import metadata
from ..header import Header
from . import palettes

#: The codes of compression that mean JPEG.
JPEG_CODES = (6, 7, 33007, 34892)
#: The tags with the size and the colours of the cell of a mosaic.
_CELL_SIZE, _CELL_COLOURS = 33421, 33422


def _set_samples(header: Header, count: int) -> None:
    lengths = dict(zip(header.axes, header.shape, strict=True)) | {"S": count}
    header.axes, header.shape, header.colours = "".join(lengths), tuple(lengths.values()), 3


def expect_colours(header: Header, file: Any, page: Any, tables: list[Array]) -> None:
    """Decide how stored samples become grey or RGB, and make the header say what they will be."""
    kind, bits, details = page.photometric, page.bitspersample, header.details
    details["extras"] = tuple(page.extrasamples) if "S" in header.axes else ()
    details["stored_axes"], details["stored_dtype"] = header.axes, header.dtype
    is_ome = file.is_ome or hasattr(file, "missing")
    is_of_microscope = is_ome or file.is_lsm or file.is_stk or file.is_micromanager
    distinct = palettes.distinct(tables)
    if file.is_imagej and kind in (
        PHOTOMETRIC.PALETTE,
        PHOTOMETRIC.MINISWHITE,
        PHOTOMETRIC.MINISBLACK,
    ):
        # In ImageJ these only say how intensities are shown.
        details["colormap"], details["inverted"] = page.colormap, kind == PHOTOMETRIC.MINISWHITE
        if len(distinct) > 1 and "LUTs" not in details.get("imagej", ()):
            header.channel_colours = ()
            palettes.take_as_look_up_tables(header, tables)
            header.extras["the palettes of its pages"] = ("OME",) if header.channel_colours else ()
    elif kind == PHOTOMETRIC.PALETTE and (
        all(map(palettes.is_grey, distinct))  # Many microscopes write grey pictures so.
        or (is_of_microscope and bits >= 8 and palettes.take_as_look_up_tables(header, tables))
    ):
        pass
    elif kind == PHOTOMETRIC.PALETTE:
        if details["geo"]:
            header.extras["the numbers of its classes, which become their colours"] = ()
        details["recipe"], header.dtype = "palette", np.dtype(np.uint8)
        details["palettes"] = tables if len(distinct) > 1 else distinct
        _set_samples(header, 3 + len(details["extras"]))
        return
    elif kind == PHOTOMETRIC.MINISWHITE:
        details["recipe"] = "invert"
    elif kind == PHOTOMETRIC.SEPARATED and header.samples >= 4 and bits in (8, 16):
        details["recipe"] = "cmyk"
        _set_samples(header, header.samples - 1)
        metadata.expect_cmyk(header)
    elif kind == PHOTOMETRIC.CIELAB and bits != 8:
        raise ImageError(f"its colour model, Lab with {bits} bits, is not read; save it as RGB")
    elif kind == PHOTOMETRIC.CIELAB or (
        kind == PHOTOMETRIC.YCBCR and page.compression not in JPEG_CODES
    ):
        details["recipe"], header.icc = "libtiff", None
    elif kind == PHOTOMETRIC.CFA and tuple(page.tags.valueof(_CELL_SIZE, (2, 2))) == (2, 2):
        header.is_bayer = details["is_cfa"] = True
        cell = (tag for tag in page.tags if tag.code in (_CELL_SIZE, _CELL_COLOURS))
        details["copied"] += [
            (tag.code, int(tag.dtype), tag.count, tag.value, True) for tag in cell
        ]
        header.extras["the mark that it is a Bayer mosaic"] = ("TIFF",)
    elif kind not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR):
        raise ImageError(
            f"its colour model, {getattr(kind, 'name', kind)}, is not read; save it as RGB"
        )
    if header.dtype.kind in "bu" and isinstance(bits, int) and bits < 8:
        details["stretch"], header.dtype = bits, np.dtype(np.uint8)
    elif header.dtype.kind == "u" and isinstance(bits, int) and bits < 8 * header.dtype.itemsize:
        header.bits, header.packed = bits, True


def through_libtiff(path: Path, header: Header) -> Array:
    """tifffile leaves YCbCr and Lab as they are stored."""
    from PIL import ImageSequence
    from PIL.TiffImagePlugin import TiffImageFile

    with TiffImageFile(path) as image:
        pages = []
        for page in islice(ImageSequence.Iterator(image), math.prod(header.shape[:-3])):
            page.getexif().pop(metadata.ORIENTATION, None)  # Else Pillow turns it too.
            pages.append(np.asarray(page.convert("RGB")))
    data = np.stack(pages) if len(header.axes) > 3 else pages[0]
    return np.moveaxis(data, -1, header.axes.index("S"))


def in_true_colours(data: Array, header: Header) -> Array:
    details, recipe = header.details, header.details.get("recipe")
    if "stretch" in details:
        data = np.rint(data * np.float32(255 / (2 ** details["stretch"] - 1))).astype(np.uint8)
    has_samples = "S" in details["stored_axes"]
    samples = (
        np.moveaxis(data, details["stored_axes"].index("S"), -1) if has_samples else data[..., None]
    )
    if recipe == "palette":
        colours = palettes.looked_up(samples[..., 0], details["palettes"])
        samples = np.concatenate([colours, samples[..., 1:].astype(np.uint8)], axis=-1)
    elif recipe == "cmyk":
        samples = metadata.cmyk_to_rgb(samples, header)
    white = 1 if data.dtype.kind == "f" else (1 << (header.bits or 8 * data.dtype.itemsize)) - 1
    if recipe == "invert":
        grey = samples[..., :1]
        grey[...] = ~grey if data.dtype.kind == "i" else white - grey
    if details["extras"][:1] == (EXTRASAMPLE.ASSOCALPHA,):
        colours, alpha = samples[..., : header.colours], samples[..., header.colours, None]
        straight = colours * (white / np.where(alpha > 0, alpha, white))
        colours[...] = straight if data.dtype.kind == "f" else np.rint(straight.clip(0, white))
    return (
        np.moveaxis(samples, -1, header.axes.index("S")) if "S" in header.axes else samples[..., 0]
    )
