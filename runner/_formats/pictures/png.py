"""PNG. libpng does the pixels; the chunks that it leaves out are handled here."""

from __future__ import annotations

import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...._base.arrays import Array
from ..._errors import ImageError
from .. import iptc
from ..format import DEEP, Format, Options
from ..header import AS_STORED, IN_ITS_LIGHT, IN_SLICES, INCH, Header, picture_header
from ..inventory import account
from ..light import SRGB, Light, code_points_for, power_curve, take_code_points, with_primaries
from ..metadata import take_exif, take_xmp
from .decoded import LUMINANCE, OBLONG, codecs

FORMATS = [
    Format(
        "PNG",
        __name__,
        (".png",),
        signature=rb"\x89PNG",
        dtypes=DEEP,
        longest_side=1_000_000,
        states=("profile", "code points", "EXIF", "XMP", "IPTC"),
        most_dpi=5e7,
        is_picture=True,
    )
]
#: The chunks that say how values encode light, and on what display they were mastered.
_OF_LIGHT = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI")
#: These are copied to a PNG output. pCAL calibrates the values, and sCAL the pixel size.
_KEPT = (*_OF_LIGHT, b"pCAL", b"sCAL", b"oFFs", b"sTER")
_TEXTS = b"tEXt", b"zTXt", b"iTXt"
#: Those that are read; then hints for viewers and decoders, proofs of origin, and editors' notes.
_UNDERSTOOD = (
    "IHDR|PLTE|tRNS|acTL|fcTL|iCCP|pHYs|eXIf|[tzi][ET]Xt|gAMA|cHRM|sRGB|cICP|mDC[Vv]|cLL[Ii]|[ps]CAL|"
    "bKGD|hIST|sPLT|sBIT|tIME|iDOT|vpAg|caNv|orNT|caBX|dSIG|prVW|mk[A-Z][A-Z]"
)
#: The keyword of an uncompressed XMP packet, with its empty language and translation.
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
_RAW_PROFILE = b"Raw profile type "
#: The samples of each colour type: grey, RGB, palette, grey with alpha, and RGBA.
_SAMPLES = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}
#: The offset after the signature and IHDR, where further chunks may go.
_AFTER_HEADER = 33
#: The most bytes of one block of metadata, so that a damaged file cannot exhaust the memory.
_LARGEST_METADATA = 1 << 26
#: The value of gAMA that stands for sRGB: 100,000 / 2.2.
_SRGB_GAMMA = 45455


def _chunks(path: Path) -> list[tuple[bytes, bytes]]:
    """The name and the body of each, but for the pixels."""
    chunks: list[tuple[bytes, bytes]] = []
    with path.open("rb") as file:
        file.seek(8)
        while len(start := file.read(8)) == 8:
            length, name = struct.unpack(">I4s", start)
            if name == b"IEND":
                return chunks
            if name == b"IDAT" or length > _LARGEST_METADATA:
                file.seek(length, 1)
            else:
                chunks.append((name, file.read(length)))
            file.seek(4, 1)
    raise ImageError("the PNG file is truncated")


def _unpacked(body: bytes) -> bytes:
    return zlib.decompressobj().decompress(body, _LARGEST_METADATA)


def _text(name: bytes, rest: bytes) -> bytes:
    """From what follows the keyword of a text."""
    if name == b"iTXt":  # Two flags, a language and a translation come first.
        text = rest[2:].split(b"\0", 2)[2]
        return _unpacked(text) if rest[0] else text
    return _unpacked(rest[1:]) if name == b"zTXt" else rest


def _take_texts(header: Header, chunks: list[tuple[bytes, bytes]]) -> None:
    """ImageMagick stores metadata as "raw profiles": a name, a length, and hexadecimal digits."""
    header.details["texts"] = others = []
    for name, body in chunks:
        keyword, _, rest = body.partition(b"\0")
        with suppress(ValueError, IndexError, zlib.error):  # A damaged text does no harm.
            if _XMP.startswith(keyword + b"\0"):
                take_xmp(header, _text(name, rest))
            elif keyword.startswith(_RAW_PROFILE):
                block = bytes.fromhex(_text(name, rest).strip().split(b"\n", 2)[2].decode())
                if block.startswith((b"Exif", b"II*", b"MM\0")) and not header.exif:
                    take_exif(header, block)
                    header.orientation = 1  # Viewers do not look for it here.
                elif keyword.endswith(b"xmp") and not header.xmp:
                    take_xmp(header, block)
                header.iptc = header.iptc or iptc.from_resources(block)
            else:
                others.append((name, body))
                if keyword in (b"Author", b"Copyright"):
                    header.extras[f"its {keyword.decode().lower()}"] = ("PNG", IN_SLICES)


def _take_light(header: Header, chunks: dict[bytes, bytes]) -> None:
    gamma = int.from_bytes(chunks.get(b"gAMA", b"")) or _SRGB_GAMMA
    if len(code_points := chunks.get(b"cICP", b"")) == 4:  # It overrules a profile.
        take_code_points(header, *code_points[:2])
        if not code_points[3]:
            header.extras["that its values fill only the range of television"] = ("PNG",)
    elif not (header.icc or b"sRGB" in chunks):
        curve = power_curve(1e5 / gamma) if abs(gamma - _SRGB_GAMMA) > 1000 else "sRGB"
        if len(chunks.get(b"cHRM", b"")) == 32:
            points = np.roll(struct.unpack(">8I", chunks[b"cHRM"]), -2) / 1e5  # White is first.
            header.light = with_primaries(curve, tuple(points)) if points.all() else Light(curve)
        elif b"gAMA" in chunks:
            header.light = Light(curve)


def probe(path: Path, name: str) -> Header:
    every = _chunks(path)
    chunks = dict(reversed(every))  # The first of a kind counts.
    width, height, depth, kind = struct.unpack(">IIBB", chunks[b"IHDR"][:10])
    if (frames := int.from_bytes(chunks.get(b"acTL", b"")[:4])) > 1:
        raise ImageError(
            f"it is an animation of {frames} frames; save them as files or as a TIFF stack"
        )
    samples = _SAMPLES[kind] + (b"tRNS" in chunks and kind < 4)
    header = picture_header(name, height, width, samples, "u2" if depth == 16 else "u1")
    header.details["recipe"] = "palette" if kind == 3 else None
    with suppress(KeyError, IndexError, zlib.error):
        header.icc = _unpacked(chunks[b"iCCP"].split(b"\0", 1)[1][1:])
    if len(chunks.get(b"pHYs", b"")) == 9:
        x, y, metres = struct.unpack(">IIB", chunks[b"pHYs"])
        header.dpi = (x * INCH, y * INCH) if metres and x and y else None
        if x != y and not metres:
            header.extras[OBLONG] = ("PNG",) if header.orientation < 5 else ()
    take_exif(header, chunks.get(b"eXIf"))
    _take_texts(header, [chunk for chunk in every if chunk[0] in _TEXTS])
    _take_light(header, chunks)
    if header.light and header.light.is_hdr and chunks.keys() & {b"mDCV", b"cLLI"}:
        header.extras[LUMINANCE] = ("PNG", IN_SLICES, IN_ITS_LIGHT)
    if chunks.keys() & {b"pCAL", b"sCAL"}:
        header.extras["its calibration"] = ("PNG", IN_SLICES, AS_STORED)
    # Without a unit, pHYs is the pixels' aspect ratio.
    aspect = (b"pHYs",) if header.dpi is None and header.orientation < 5 else ()
    header.details["chunks"] = {key: chunks[key] for key in (*_KEPT, *aspect) if key in chunks}
    account(header, "chunk", chunks.keys() & {b"oFFs", b"sTER"}, "", kept_by=(header.format,))
    account(header, "chunk", chunks, f"{_UNDERSTOOD}|oFFs|sTER")
    return header


def read(path: Path, header: Header) -> Array:
    return np.asarray(codecs().png_decode(path.read_bytes()))


def write(file: BinaryIO, data: Array, header: Header, options: Options) -> None:
    png = codecs().PNG
    encoded = memoryview(
        codecs().png_encode(data, 7, filter=png.FILTER.ALL)
        if options.small
        else codecs().png_encode(data, 1, strategy=png.STRATEGY.RLE, filter=png.FILTER.SUB)
    )
    chunks = dict(header.details_of("PNG").get("chunks", {}))
    if header.new_light:
        chunks = {name: body for name, body in chunks.items() if name not in _OF_LIGHT}
    if header.stretch:
        chunks.pop(b"pCAL", None)
    light = header.stated_light or SRGB
    if light != SRGB and not (header.icc or chunks.keys() & set(_OF_LIGHT)):
        chunks[b"cICP"] = bytes([*code_points_for(light), 0, 1])  # RGB, in the full range.
    if header.icc:
        chunks.pop(b"sRGB", None)
        chunks[b"iCCP"] = b"ICC profile\0\0" + zlib.compress(header.icc)
    if header.dpi:
        chunks[b"pHYs"] = struct.pack(">IIB", *(round(dots / INCH) for dots in header.dpi), 1)
    if header.exif:
        chunks[b"eXIf"] = header.exif
    if header.xmp:
        chunks[b"iTXt"] = _XMP + header.xmp
    if header.iptc:
        block = iptc.as_resource(header.iptc)
        text = f"\nIPTC profile\n{len(block):8}\n{block.hex()}\n".encode()
        chunks[b"zTXt"] = _RAW_PROFILE + b"iptc\0\0" + zlib.compress(text)
    file.write(encoded[:_AFTER_HEADER])
    for name, body in (*chunks.items(), *header.details_of("PNG").get("texts", ())):
        file.write(len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4))
    file.write(encoded[_AFTER_HEADER:])
