"""JPEG 2000. OpenJPEG does the pixels; the boxes that it leaves out are handled here."""

from __future__ import annotations

import math
import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...._base.arrays import Array
from ..._errors import ImageError
from .. import iptc
from ..format import DEEP, Format, Options
from ..header import INCH, Header
from ..inventory import account, optional
from ..metadata import cmyk_to_rgb, expect_cmyk, take_exif, take_xmp
from .boxes import box, boxes_in
from .decoded import codecs, header_of, note_excess, straightened

_BARE = b"\xff\x4f\xff\x51"
FORMATS = [
    Format(
        "JPEG 2000",
        __name__,
        (".jp2", ".jpx", ".jpf"),
        signature=rb"\0\0\0\x0cjP  ",
        dtypes=DEEP,
        states=("profile", "EXIF", "XMP", "IPTC"),
        most_dpi=5e7,
        is_picture=True,
    ),
    Format("J2K", __name__, (".j2k",), signature=_BARE, dtypes=DEEP, is_picture=True),
]
#: The UUIDs that the boxes of metadata start with.
_EXIF = b"JpgTiffExif->JP2"
_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_IPTC = bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38")
#: Photoshop has its own for EXIF, for IPTC and for its resources, and four for its settings.
_ADOBE_EXIF = bytes.fromhex("0537cdab9d0c4431a72afa561f2a113e")
_ADOBE_IPTC = bytes.fromhex("09a14e97c0b442e0bebf36df6f0ce36f")
_ADOBE_RESOURCES = bytes.fromhex("2c4c0100850440b9a03e562148d6dfeb")
_ADOBE_SETTINGS = "uuid (3a0d0218|47c92ccc|bc45a774|d7c8c5ef)"
_GEOTIFF = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
#: The decoder applies palettes and the order of channels. `rreq` and `uinf` describe the file.
_BOXES = "jP  |ftyp|jp2h|jp2c|ihdr|bpcc|colr|pclr|cmap|cdef|res |rreq|uinf|free|jp2i|uuid"
#: The numbers of sRGB, grey and sYCC, which the decoder gives as sRGB.
_USUAL_SPACES = 16, 17, 18
_CMYK, _PREMULTIPLIED = 12, 2


def _dpi(resolutions: bytes) -> tuple[float, float] | None:
    """That of the capture, or else of the display: fractions of dots a metre, and powers of ten."""
    stated = dict(boxes_in(resolutions))
    if not (body := stated.get(b"resc") or stated.get(b"resd")):
        return None
    down, per_down, across, per_across, down_power, across_power = struct.unpack(">4H2b", body[:10])
    if not (down and across and per_down and per_across):
        return None
    return across / per_across * 10**across_power * INCH, down / per_down * 10**down_power * INCH


def _resolution_box(dpi: tuple[float, float]) -> bytes:
    powers = [math.ceil(math.log10(dots / INCH / 65535)) for dots in dpi[::-1]]
    down, across = (round(dots / INCH / 10**n) for dots, n in zip(dpi[::-1], powers, strict=True))
    return box(b"res ", box(b"resc", struct.pack(">4H2b", down, 1, across, 1, *powers)))


def _without_profile(content: bytes, colour: bytes) -> bytes:
    """The decoder would convert to sRGB, and clip what lies outside. It skips an unknown method."""
    has_profile = colour[:1] in (b"\2", b"\3")
    return (
        content.replace(b"colr" + colour, b"colr\xff" + colour[1:], 1) if has_profile else content
    )


def probe(path: Path, name: str) -> Header:
    content = path.read_bytes()
    outer = [(b"jp2c", content)] if content.startswith(_BARE) else list(boxes_in(content))
    every = [*outer, *boxes_in(dict(outer).get(b"jp2h", b""))]
    boxes = dict(reversed(every))  # The first of a kind counts.
    data = codecs().jpeg2k_decode(_without_profile(content, boxes.get(b"colr", b"")))
    # The depth of the first component is in the codestream's first segment, or in the palette.
    bits = (boxes[b"pclr"][3] if b"pclr" in boxes else boxes[b"jp2c"][42]) % 128 + 1
    roles = [role for _, role, _ in struct.iter_unpack(">3H", boxes.get(b"cdef", b"")[2:])]
    stored, white = data, 2**bits - 1
    data = straightened(stored, white) if _PREMULTIPLIED in roles else stored
    colour = boxes.get(b"colr", b"")
    profile = colour[3:] if colour[:1] in (b"\2", b"\3") else b""
    space = int.from_bytes(colour[3:7]) if colour and not profile else _USUAL_SPACES[0]
    is_cmyk = space == _CMYK or profile[16:20] == b"CMYK"
    if is_cmyk and bits != 8 * data.itemsize:
        raise ImageError(f"CMYK with {bits} bits is not read; convert it to RGB first")
    header = header_of(name, np.delete(data, 3, axis=2) if is_cmyk else data, bits)
    header.icc = profile or None
    if _PREMULTIPLIED in roles:
        note_excess(header, stored, white)
    if is_cmyk:
        expect_cmyk(header)
        header.details["pixels"] = cmyk_to_rgb(data, header)
    elif space not in _USUAL_SPACES:
        header.notices.append(f"its colour space {space} is not understood, and is taken for sRGB")
    if header.has_alpha and roles and not {1, _PREMULTIPLIED} & set(roles):
        header.bands = (header.colours,)
    with optional(header, "its resolution"):
        header.dpi = _dpi(boxes.get(b"res ", b""))
    notes = {body[:16]: body[16:] for kind, body in every if kind == b"uuid"}
    take_exif(header, notes.pop(_EXIF, notes.pop(_ADOBE_EXIF, None)))
    header.orientation = 1  # No viewer turns these files.
    take_xmp(header, notes.pop(_XMP, None))
    for uuid in (_ADOBE_RESOURCES, _ADOBE_IPTC, _IPTC):
        iptc.take_resources(header, notes.pop(uuid, b""))
    if notes.pop(_GEOTIFF, None):
        header.extras["its georeference"] = ()
    if sum(kind == b"jp2c" for kind, _ in every) > 1:
        header.extras["the other pictures in its file"] = ()
    account(
        header,
        "box",
        [*boxes, *(f"uuid {uuid.hex()[:8]}" for uuid in notes)],
        f"{_BOXES}|{_ADOBE_SETTINGS}",
    )
    return header


def write(file: BinaryIO, data: Array, header: Header, options: Options) -> None:
    is_bare = options.format.name == "J2K"
    encoded = bytes(
        codecs().jpeg2k_encode(data, reversible=True, codecformat="j2k" if is_bare else "jp2")
    )
    if is_bare:
        file.write(encoded)
        return
    for kind, body in boxes_in(encoded):
        if kind != b"jp2h":
            file.write(box(kind, body))
            continue
        inner = dict(boxes_in(body)) | ({b"colr": b"\2\0\0" + header.icc} if header.icc else {})
        resolution = _resolution_box(header.dpi) if header.dpi else b""
        file.write(box(kind, *(box(*each) for each in inner.items()), resolution))
        notes = {_EXIF: header.exif, _XMP: header.xmp, _IPTC: header.iptc}
        file.writelines(box(b"uuid", uuid, note) for uuid, note in notes.items() if note)
