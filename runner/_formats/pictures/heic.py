"""HEIC, through pillow-heif."""

from __future__ import annotations

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...._base.arrays import Array
from ..._errors import package
from ..format import DEEP, Format, Options
from ..header import Header, pick
from ..light import code_points_for
from .decoded import header_of, note_excess, straightened

FORMATS = [
    Format(
        "HEIC",
        __name__,
        (".heic", ".heif", ".hif"),
        signature=rb".{4}ftyp(hei|hev|m[is]f1)",
        has_series=True,
        dtypes=DEEP,
        most_bits=10,
        lossless=False,
        states=("profile", "code points", "EXIF", "XMP"),
        is_picture=True,
    )
]
#: The code point of the matrix from RGB to YCbCr that JPEG has too.
_BT601 = 6


def _library() -> Any:
    return package("pillow_heif", "HEIC", "pillow-heif")


def probe(path: Path, name: str, series: int | None = None) -> Header:
    from . import heif

    file = heif.Container(path.read_bytes())
    with file.decoding():
        pictures = _library().open_heif(file.content, convert_hdr_to_8bit=False)
        # The primary picture comes first. The decoder lists the others by their numbers, as here.
        main = pictures.primary_index
        order = [main, *(at for at in range(len(pictures)) if at != main)]
        at = pick(order, [f"{pictures[at].size}" for at in order], series or 0)
        data, numbers = np.array(pictures[at]), sorted(file.pictures())
    white, is_premultiplied = np.iinfo(data.dtype).max, pictures[at].premultiplied_alpha
    header = header_of(name, straightened(data, white) if is_premultiplied else data)
    header.details["depth"] = pictures[at].info.get("bit_depth", 16)
    is_listed = at != main and len(numbers) == len(pictures)
    heif.describe(header, file, numbers[at] if is_listed else file.primary)
    header.lossy = True
    if is_premultiplied:
        note_excess(header, data, white)
    return header


def write(file: BinaryIO, data: Array, header: Header, options: Options) -> None:
    if header.samples == 2:  # The encoder has no grey with alpha in 16 bits.
        data = data[..., [0, 0, 0, 1]]
    if data.itemsize > 1:  # The encoder drops the low six bits, which the decoder leaves empty.
        step = np.float32(64 if header.format == "HEIC" else 65535 / 1023)
        data = np.rint(data / step).clip(0, 1023).astype(np.uint16) << 6
    mode = ["L", "L", "RGB", "RGBA"][np.atleast_3d(data).shape[2] - 1] + ";16" * (data.itemsize > 1)
    primaries, transfer = code_points_for(header.stated_light)
    _library().encode(
        mode,
        data.shape[1::-1],
        data.tobytes(),
        file,
        quality=options.quality,
        enc_params={"preset": "medium"},  # Twice as fast as the default, for the same size.
        icc_profile=header.icc if header.samples != 2 else None,
        exif=header.exif and b"Exif\0\0" + header.exif,
        xmp=header.xmp,
        save_nclx_profile=True,
        color_primaries=primaries,
        transfer_characteristics=transfer,
        matrix_coefficients=_BT601,
        full_range_flag=1,
    )
