"""Orientation, EXIF, light and CMYK, which several formats share."""

from __future__ import annotations

import re
import struct
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.arrays import Array
from .format import Format
from .header import Header
from .light import PRIMARIES, SRGB, Light, from_profile

ORIENTATION = 274
#: The tags that point to the directories of the exposure, of the place, and of the colour space.
EXIF, GPS, _INTEROPERABILITY = 34665, 34853, 40965
_MAKE, _ARTIST, _COPYRIGHT, _MAKER_NOTE = 271, 315, 33432, 37500
CAPTION = 270
#: With the names of the document and the page, the model, the computer, and two dates.
TEXT_TAGS = (_MAKE, _ARTIST, _COPYRIGHT, 269, 285, 272, 316, 306, 36867)
#: Windows keeps a title, a comment, an author, keywords and a subject in these, as UTF-16.
WINDOWS_TAGS = tuple(range(40091, 40096))


def _upright_exif(exif: bytes) -> bytes:
    """Reset the orientation in place, since a rewrite would break the offsets in a MakerNote."""
    order, block = "<" if exif[:2] == b"II" else ">", bytearray(exif)
    (start,) = struct.unpack_from(f"{order}I", exif, 4)
    (entries,) = struct.unpack_from(f"{order}H", exif, start)
    for at in range(start + 2, start + 2 + 12 * entries, 12):  # Each entry has 12 bytes.
        if struct.unpack_from(f"{order}H", exif, at)[0] == ORIENTATION:
            struct.pack_into(f"{order}HHIHH", block, at, ORIENTATION, 3, 1, 1, 0)
    return bytes(block)


def take_xmp(header: Header, xmp: bytes | str | None) -> None:
    """Keep the XMP packet, with its orientation reset since `read` applies that."""
    if xmp:
        text = xmp.encode() if isinstance(xmp, str) else bytes(xmp)
        header.xmp = re.sub(rb'(tiff:Orientation(="|>))[2-8]', rb"\g<1>1", text)
        header.xmp, clips = re.subn(rb'(:(MotionPhoto|MicroVideo)(="|>))1', rb"\g<1>0", header.xmp)
        if clips:
            header.extras["the video of its motion photo"] = ()


def take_exif(header: Header, exif: bytes | None) -> None:
    """Keep the EXIF data, but move its orientation to the pixels, so that it is applied once."""
    if not exif:
        return
    from PIL import Image

    with suppress(Exception):  # A damaged block is no reason to refuse the picture.
        tags, exif = Image.Exif(), exif.removeprefix(b"Exif\0\0")
        tags.load(exif)
        if tags.get(ORIENTATION) in range(2, 9):
            header.orientation, exif = int(tags[ORIENTATION]), _upright_exif(exif)
        header.exif = exif


def _tags(header: Header) -> Any:
    from PIL import Image

    tags = Image.Exif()
    with suppress(Exception):
        tags.load(header.exif or b"")
    return tags


def is_from_camera(header: Header) -> bool:
    return bool(header.exif) and _MAKE in _tags(header)


def has_copyright(header: Header) -> bool:
    tags = _tags(header) if header.exif else {}
    return any(str(tags.get(code, "")).strip(" \0") for code in (_ARTIST, _COPYRIGHT))


def _is_adobe_rgb(header: Header) -> bool:
    """Cameras say so by the index R03 in their EXIF, and add no profile."""
    with suppress(Exception):
        return (
            b"R03\0" in (header.exif or b"")
            and _tags(header).get_ifd(_INTEROPERABILITY)[1] == "R03"
        )
    return False


class _StoredText(str):
    """Pillow reads any text as Latin-1, and writes it as ASCII. This one gives its bytes back."""

    def encode(self, encoding: str = "", errors: str = "") -> bytes:
        return super().encode("latin-1", "replace")


def as_stored(value: Any) -> Any:
    return _StoredText(value) if isinstance(value, str) else value


def _described(stored: Any, left_out: tuple[int, ...] = ()) -> Any:
    """The tags that describe the picture, and not how it is stored."""
    from PIL import Image

    kept = Image.Exif()
    for code in (code for code in (CAPTION, *TEXT_TAGS, *WINDOWS_TAGS) if code in stored):
        kept[code] = as_stored(stored[code])
    for code in (code for code in (EXIF, GPS) if code in stored):
        entries = stored.get_ifd(code).items()
        kept[code] = {key: as_stored(value) for key, value in entries if key not in left_out}
    return kept


def exif_of_tiff(file: Any, has_caption: bool = True) -> Any:
    """Not `has_caption` if its description holds settings, and no words on the picture."""
    from PIL import Image

    file.seek(0)
    (stored := Image.Exif()).load_from_fp(file)
    if not has_caption:
        stored.pop(CAPTION, None)
    return _described(stored)


def short_exif(header: Header) -> bytes | None:
    """Without the thumbnail and the MakerNote, for a format that has no room for them."""
    with suppress(Exception):
        tags = _described(_tags(header), (_MAKER_NOTE, _INTEROPERABILITY))
        return bytes(tags.tobytes().removeprefix(b"Exif\0\0"))
    return None


def light_of(header: Header, kind: Format) -> Light | None:
    """What the file states, or its profile. Pictures that state nothing are sRGB by convention."""
    if header.light not in (None, SRGB) or not (kind.is_picture or header.icc):
        return header.light
    if header.icc and (light := from_profile(header.icc)):
        return light
    if header.light is None and header.colours == 3 and _is_adobe_rgb(header):
        return Light("gamma 2.2", PRIMARIES["Adobe RGB"])
    photo = header.dtype.kind == "u" and (header.colours == 3 or header.dtype.itemsize == 1)
    measured = header.scaled or header.spacing or header.bands or set(header.axes) - set("YXS")
    return SRGB if header.light or (photo and not measured) else None


def upright_header(header: Header) -> Header:
    """Make the header describe the pixels after their EXIF orientation is applied."""
    if header.valid is not None:
        header.valid = upright(header.valid, replace(header, axes="YX"))
    if header.orientation >= 5:  # Orientations 5 to 8 swap rows and columns.
        shape, y, x = list(header.shape), header.axes.index("Y"), header.axes.index("X")
        shape[y], shape[x] = shape[x], shape[y]
        header.shape, header.dpi = tuple(shape), header.dpi and (header.dpi[1], header.dpi[0])
        header.spacing = {{"X": "Y", "Y": "X"}.get(a, a): h for a, h in header.spacing.items()}
    return header


def upright(data: Array, header: Header) -> Array:
    if header.orientation == 1:
        return data
    y, x = header.axes.index("Y"), header.axes.index("X")
    if header.orientation >= 5:
        data = data.swapaxes(y, x)
    flips = {2: (x,), 3: (y, x), 4: (y,), 5: (), 6: (x,), 7: (y, x), 8: (y,)}
    return np.ascontiguousarray(np.flip(data, flips[header.orientation]))


def expect_cmyk(header: Header) -> None:
    """Set the CMYK profile aside for `cmyk_to_rgb`, and add a notice of the conversion."""
    profile = header.icc if header.icc and header.icc[16:20] == b"CMYK" else None
    header.details["cmyk_profile"], header.icc = profile, None
    how = "through its profile" if profile else "by the plain formula, as it has no profile"
    header.notices.append(f"converted from CMYK to sRGB {how}")


def cmyk_to_rgb(inks: Array, header: Header) -> Array:
    """Samples are last; those after the four inks pass through."""
    cmyk, white = np.ascontiguousarray(inks[..., :4]), np.iinfo(inks.dtype).max
    if profile := header.details["cmyk_profile"]:
        import imagecodecs

        rgb = imagecodecs.cms_transform(
            cmyk.reshape(-1, cmyk.shape[-2], 4),
            profile,
            imagecodecs.cms_profile("srgb"),
            colorspace="cmyk",
            outcolorspace="rgb",
        ).reshape(*cmyk.shape[:-1], 3)
    else:
        paper = (white - cmyk[..., 3:]) / np.float32(white)
        rgb = np.rint((white - cmyk[..., :3]) * paper).astype(inks.dtype)
    return np.concatenate([rgb, inks[..., 4:]], axis=-1)
