"""AVIF. libavif does the pixels; the boxes that it leaves out are handled here."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...._base.arrays import Array
from ..._errors import ImageError
from ..format import DEEP, Format, Options
from ..header import WITHOUT_LOSS, Header
from ..inventory import optional
from ..light import code_points_for
from .decoded import ANIMATION, codecs, header_of, note_excess

FORMATS = [
    Format(
        "AVIF",
        __name__,
        (".avif",),
        signature=rb".{4}ftyp(avi[fs]|m[is]f1.{4}(.{4}){0,4}avi[fs])",
        dtypes=DEEP,
        most_bits=10,  # Few decoders in hardware take 12.
        lossless=False,
        states=("profile", "code points", "EXIF", "XMP", WITHOUT_LOSS),
        is_picture=True,
    )
]
#: From 0 to 10. That of libavif's own command; 0 takes 40 times as long, for no smaller a file.
_SPEED = 6


def _cropped(data: Array, aperture: bytes) -> Array:
    """The box `clap` has fractions: the width, the height, and the offsets of the centre."""
    numbers = struct.unpack(">8i", aperture)
    wide, high, right, down = (numbers[at] / numbers[at + 1] for at in range(0, 8, 2))
    top, left = (
        max(int(n), 0) for n in (down + (len(data) - high) / 2, right + (data.shape[1] - wide) / 2)
    )
    return data[top : top + round(high), left : left + round(wide)]


def probe(path: Path, name: str) -> Header:
    from . import heif

    file = heif.Container(path.read_bytes())
    with file.decoding():
        data, item = codecs().avif_decode(file.content), file.items[file.primary]
    if b"moov" in file.boxes and (data.ndim > 3 or data.shape[-1] > 4) and data.ndim > 2:
        raise ImageError(ANIMATION)
    for kind, body in item.properties:
        if kind == b"clap":
            data = _cropped(data, body)
        elif kind == b"irot":
            data = np.rot90(data, body[0] & 3)
        elif kind == b"imir":
            data = np.flip(data, body[0] & 1)
    coded = file.items[item.references.get(b"dimg", [file.primary])[0]]
    # The third byte of the decoder's configuration has a flag for 12 bits.
    is_twelve = any(flags & 0x20 for flags in coded.property(b"av1C")[2:3])
    header = header_of(
        name, np.ascontiguousarray(data), 8 if data.itemsize == 1 else 10 + 2 * is_twelve
    )
    heif.describe(header, file, file.primary)
    header.lossy = True
    if b"prem" in item.references and header.has_alpha:
        # libavif divides by alpha and clips. Without this reference it gives the stored colours.
        references = file.meta[b"iref"]
        content = file.content.replace(references, references.replace(b"prem", b"free"), 1)
        with optional(header, "its premultiplied colours"):
            white = 2 ** (header.bits or 8) - 1
            note_excess(header, codecs().avif_decode(content), white)
    return header


def write(file: BinaryIO, data: Array, header: Header, options: Options) -> None:
    from . import heif

    bits = min(8 * data.itemsize, options.format.most_bits)
    if data.itemsize > 1:
        data = np.rint(data * np.float32((2**bits - 1) / 65535)).astype(np.uint16)
    primaries, transfer = code_points_for(header.stated_light)
    encoded = codecs().avif_encode(
        data,
        options.quality,
        speed=_SPEED,
        bitspersample=bits,
        primaries=primaries,
        transfer=transfer,
        numthreads=1,  # The bytes would depend on the number of threads.
    )
    file.write(heif.with_metadata(bytes(encoded), header))
