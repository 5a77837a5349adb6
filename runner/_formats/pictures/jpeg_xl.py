"""JPEG XL. libjxl does the pixels; the colour encoding and the boxes are handled here."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...._base.arrays import Array
from ..._errors import ImageError
from ..format import DEEP, Format, Options
from ..header import IN_ITS_LIGHT, Header
from ..inventory import account, listed, optional
from ..light import LINEAR, SRGB
from ..metadata import take_exif, take_xmp
from .boxes import Box, box, boxes_in, exif_in
from .decoded import ANIMATION, GAIN_MAP, LUMINANCE, codecs, header_of, note_excess, straightened

_BARE = b"\xff\x0a"
FORMATS = [
    Format(
        "JPEG XL",
        __name__,
        (".jxl",),
        signature=_BARE + rb"|\0\0\0\x0cJXL ",
        dtypes=DEEP,
        states=("any light", "EXIF", "XMP"),
        is_picture=True,
    )
]
#: `jbrd` rebuilds the JPEG file that it was made from, and `jumb` has proofs of its origin.
_BOXES = "JXL |ftyp|jxl[lcpi]|Exif|xml |jhgm|jbrd|jumb|free|skip"


def _bodies(header: Header, boxes: list[Box]) -> dict[bytes, bytes]:
    """A box `brob` is another one, compressed."""
    bodies = {kind: body for kind, body in boxes if kind != b"brob"}
    for body in (body for kind, body in boxes if kind == b"brob"):
        with optional(header, f"its box {listed([body[:4]])}"):
            bodies[body[:4]] = bytes(codecs().brotli_decode(body[4:]))
    return bodies


def _take_profile(header: Header, codestream: bytes) -> None:
    """It is compressed within the codestream, and only another binding of libjxl gives it."""
    try:
        decoder = import_module("pillow_jxl").Decoder()
    except ImportError:
        cure = "pip install pillow-jxl-plugin"
        header.notices.append(
            f"its colour profile is left out, so its colours may be off; run: {cure}"
        )
        return
    with optional(header, "its colour profile"):
        header.icc = bytes(decoder(codestream)[3])


def _name_channels(header: Header, channels: list[str]) -> None:
    if "spot colour" in channels:
        header.extras["its spot colours as channels of their own"] = ()
    if channels.count("alpha") > 1:
        header.extras["its further alpha channels"] = ()
    account(header, "channel", channels, "alpha|spot colour")


def probe(path: Path, name: str) -> Header:
    from .jpeg_xl_header import facts_of

    content = path.read_bytes()
    boxes = [(b"jxlc", content)] if content.startswith(_BARE) else list(boxes_in(content))
    # A part of a codestream starts with its number.
    parts = (body[4 * (kind == b"jxlp") :] for kind, body in boxes if kind in (b"jxlc", b"jxlp"))
    # Given the boxes too, a decoder may try to rebuild a JPEG file, and fail at that.
    codestream = b"".join(parts)
    facts = facts_of(codestream)
    if facts.is_animation:
        raise ImageError(ANIMATION)
    if "black" in facts.channels:
        raise ImageError("its colour model, CMYK, is not read; save it as RGB")
    data = codecs().jpegxl_decode(codestream)
    if (
        data.ndim == 3
        and facts.channels not in ([], ["alpha"])
        and len(data) == 1 + len(facts.channels)
    ):
        # With grey, the decoder gives further channels as planes before the rows.
        kept = [0, 1 + facts.channels.index("alpha")] if "alpha" in facts.channels else 0
        data = np.moveaxis(data, 0, -1)[..., kept]
    white = 1 if data.dtype.kind == "f" else 2**facts.bits - 1
    straight = straightened(data, white) if facts.is_premultiplied else data
    header = header_of(name, straight, facts.bits)
    header.light, header.lossy = facts.light, facts.is_xyb
    if facts.is_premultiplied:
        note_excess(header, data, white)
    if facts.has_profile and facts.is_xyb:
        header.light = LINEAR
        header.notices.append(
            f"the decoder gives it as linear sRGB in {facts.bits} bits, and not in its own "
            "profile, so shadows may show steps"
        )
    elif facts.has_profile:
        _take_profile(header, codestream)
    elif facts.light is None:
        header.notices.append("its colour space is not understood, and is taken for sRGB")
    if facts.tone_mapping:
        header.details["tone_mapping"] = facts.tone_mapping
        header.extras[f"{LUMINANCE} (intensity target)"] = (name, IN_ITS_LIGHT)
    bodies = _bodies(header, boxes)
    take_exif(header, exif_in(bodies.get(b"Exif", b"")))
    header.orientation = 1  # The decoder has turned it. EXIF only repeats that.
    take_xmp(header, bodies.get(b"xml "))
    if b"jhgm" in bodies:
        header.extras[GAIN_MAP] = ()
    account(header, "box", bodies, _BOXES)
    _name_channels(header, facts.channels)
    return header


def write(file: BinaryIO, data: Array, header: Header, options: Options) -> None:
    from .jpeg_xl_header import with_light

    encoded = bytes(codecs().jpegxl_encode(data, lossless=True, usecontainer=True))
    *start, (_, codestream) = boxes_in(encoded)
    file.write(b"".join(box(*each) for each in start))
    if header.exif:
        file.write(box(b"Exif", bytes(4), header.exif))
    if header.xmp:
        file.write(box(b"xml ", header.xmp))
    tone_mapping = None if header.new_light else header.details_of("JPEG XL").get("tone_mapping")
    light = header.stated_light or SRGB
    file.write(box(b"jxlc", with_light(codestream, light, header.colours == 1, tone_mapping)))
