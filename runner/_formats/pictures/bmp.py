"""BMP."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import BinaryIO

from ...._base.arrays import Array
from ..format import SHALLOW, Format, Options
from ..header import Header
from . import through_pillow
from .through_pillow import read

__all__ = ["probe", "read", "write"]

FORMATS = [
    Format(
        "BMP",
        __name__,
        (".bmp",),
        signature=rb"BM.{12}[\x0c-\x7c]\0\0\0",
        dtypes=SHALLOW,
        alpha=False,
        most_dpi=65_535,
        is_picture=True,
    )
]
#: Offsets count from the end of the first header. The second has a colour space if it is so long.
_FIRST_HEADER, _WITH_COLOUR_SPACE = 14, 108
#: Primaries and gammas have 30 and 16 bits after the point. Programs leave stray bits in them.
_NEARLY_ZERO = 255


def probe(path: Path, name: str) -> Header:
    header = through_pillow.probe(path, name)
    with path.open("rb") as file:
        fields = file.read(_FIRST_HEADER + 124)[_FIRST_HEADER:]
        if int.from_bytes(fields[:4], "little") >= _WITH_COLOUR_SPACE:
            space = fields[56:60][::-1]
            is_calibrated = max(struct.unpack_from("<12I", fields, 60)) > _NEARLY_ZERO
            if space == b"MBED":
                offset, length = struct.unpack_from("<II", fields, 112)
                file.seek(_FIRST_HEADER + offset)
                header.icc = file.read(length) or None
            elif space == b"LINK" or (not any(space) and is_calibrated):
                header.notices.append("its colour space is not understood, and is taken for sRGB")
    return header


def write(file: BinaryIO, data: Array, header: Header, options: Options) -> None:
    file.write(through_pillow.encoded(data, options, through_pillow.settings_for(header, options)))
