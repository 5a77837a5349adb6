"""JPEG, with its segments of metadata."""

from __future__ import annotations

import re
import struct
from pathlib import Path
from typing import BinaryIO

from ...._base.arrays import Array
from .. import iptc, metadata
from ..format import SHALLOW, Format, Options
from ..header import Header
from ..inventory import account
from ..light import from_profile
from . import through_pillow
from .decoded import GAIN_MAP, OBLONG

FORMATS = [
    Format(
        "JPEG",
        __name__,
        (".jpg", ".jpeg", ".jpe", ".jfif"),
        signature=rb"\xff\xd8\xff",
        dtypes=SHALLOW,
        alpha=False,
        lossless=False,
        longest_side=65_500,
        states=("profile", "EXIF", "XMP", "IPTC"),
        most_dpi=65_535,
        longest_metadata=65_504,  # A segment holds 65,533 bytes, with a prefix that names it.
        is_picture=True,
    )
]
_APP0, _APP1, _APP13, _COMMENT = 0xE0, 0xE1, 0xED, 0xFE
#: The number of Photoshop's resource with the dots per inch, in 65,536ths.
_RESOLUTION = 0x03ED
_PHOTOSHOP, _PROFILE = b"Photoshop 3.0\0", b"ICC_PROFILE\0"
#: What does not fit into one segment of XMP, such as a depth map, follows in these.
_EXTENDED_XMP = b"http://ns.adobe.com/xmp/extension/\0"
#: Those that are read; then previews, sound, proofs of origin, and the notes of programs.
_SEGMENTS = (
    r"APP\d+ (JFIF|Exif|http|ICC_PROFILE|MPF|urn|Photoshop|Adobe|JFXX|FPXR|JP|Ducky|AVI1|AROT|AMPF)"
    r"\w*"
)
#: Cameras keep notes of their own in these, which no viewer shows. Thermal ones keep temperatures.
_OF_CAMERAS = r"APP([3-9]|1[025]) (?!_JPSJPS_|FLIR|InfiRay|IJPEG).*"
#: The types of further pictures that are only previews.
_PREVIEWS = "Large Thumbnail"


def _note_further_pictures(header: Header, path: Path) -> None:
    with through_pillow.opened(path, "JPEG") as image:
        try:
            kinds = [entry["Attribute"]["MPType"] for entry in image._getmp()[0xB002][1:]]
        except Exception:  # The index may be damaged, or left over from pictures that are gone.
            kinds = []
    # That part of the XMP would point at a picture that is gone.
    if header.xmp and re.search(rb"hdrgm:|Container:|HDRGainMap", header.xmp):
        header.xmp, header.extras["its XMP metadata"] = None, ()
    if not all(kind.startswith(_PREVIEWS) for kind in kinds):
        header.extras[f"the further pictures in it, such as {GAIN_MAP}"] = ()


def _take_split_blocks(header: Header, bodies: list[bytes]) -> None:
    """Metadata that may span several segments."""
    pieces = [body.removeprefix(_PROFILE) for body in bodies if body.startswith(_PROFILE)]
    if pieces and not header.icc and "cmyk_profile" not in header.details:
        # Each piece starts with its number and their count. Pillow drops all if those are wrong.
        profile = b"".join(piece[2:] for piece in sorted(pieces, key=lambda piece: piece[:1]))
        if int.from_bytes(profile[:4]) == len(profile) and from_profile(profile):
            header.icc = profile
        else:
            header.notices.append("its colour profile is damaged, so it is taken for sRGB")
    if extended := [body for body in bodies if body.startswith(_EXTENDED_XMP)]:
        # A depth map would no longer fit a picture that has been turned.
        is_kept = header.xmp and header.orientation == 1
        header.details["extended_xmp"] = extended if is_kept else []
        header.extras["its extended XMP metadata"] = ("JPEG",) if is_kept else ()


def probe(path: Path, name: str) -> Header:
    from . import jpeg_pixels

    header = jpeg_pixels.probe_deep(path) or through_pillow.probe(path, name)
    header.lossy, names, resources, bodies = True, [], b"", []
    with path.open("rb") as file:
        for marker, _, body in jpeg_pixels.segments(file):
            bodies.append(body)
            if marker == _COMMENT:
                header.details.setdefault("comments", []).append(body)
            if 0 <= marker - _APP0 < 16 and any(body):
                word = re.split(rb"\W", body[:20])[0].decode()
                names.append(f"APP{marker - _APP0} {word}")
            if marker == _APP13 and body.startswith(_PHOTOSHOP):
                resources += body.removeprefix(_PHOTOSHOP)
            # Without a unit, the densities of JFIF are the pixels' aspect ratio.
            if body.startswith(b"JFIF\0") and body[7:8] == b"\0" and body[8:10] != body[10:12]:
                header.extras[OBLONG] = ()
    iptc.take_resources(header, resources)
    if not header.dpi and len(resolution := iptc.resource(resources, _RESOLUTION)) == 16:
        across, down = (dots / 65536 for dots in struct.unpack(">I4xI4x", resolution))
        header.dpi = (across, down) if across and down else None
    if header.dtype.itemsize > 1:  # Pillow does not open it, so nothing else is read.
        account(header, "segment", names, r"APP\d+ (JFIF|Photoshop|Adobe)")
        return header
    if "APP2 MPF" in names:
        _note_further_pictures(header, path)
    _take_split_blocks(header, bodies)
    is_photo = metadata.is_from_camera(header) and b"InfraredCamera" not in (header.xmp or b"")
    account(header, "segment", names, f"{_SEGMENTS}|{_OF_CAMERAS}" if is_photo else _SEGMENTS)
    return header


def read(path: Path, header: Header) -> Array:
    from . import jpeg_pixels

    if header.dtype.itemsize > 1:
        return jpeg_pixels.read_deep(path)
    mode = "CMYK" if "cmyk_profile" in header.details else "RGB" if header.colours == 3 else "L"
    data = jpeg_pixels.read_plain(path, mode)
    return through_pillow.read(path, header) if data is None else data


def write(file: BinaryIO, data: Array, header: Header, options: Options) -> None:
    from . import jpeg_pixels

    # Pillow encodes one pixel, only to lay out the metadata.
    model = through_pillow.encoded(
        data[:1, :1], options, through_pillow.settings_for(header, options)
    )
    more = [(_APP1, body) for body in header.details_of("JPEG").get("extended_xmp", ())]
    more += [(_COMMENT, body) for body in header.details_of("JPEG").get("comments", ())]
    more += [(_APP13, _PHOTOSHOP + iptc.as_resource(header.iptc))] if header.iptc else []
    segments = (bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body for marker, body in more)
    jpeg_pixels.write(file, data, model, b"".join(segments), options)
