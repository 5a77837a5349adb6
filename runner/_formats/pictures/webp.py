"""WebP."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ...._base.arrays import Array
from ..format import SHALLOW, Format, Options
from ..header import WITHOUT_LOSS, Header
from ..inventory import account
from ..light import SRGB, profile_of
from ..metadata import take_xmp
from . import through_pillow
from .decoded import note_lossless
from .through_pillow import read

__all__ = ["probe", "read", "write"]

FORMATS = [
    Format(
        "WebP",
        __name__,
        (".webp",),
        signature=rb"RIFF.{4}WEBP",
        dtypes=SHALLOW,
        lossless=False,
        longest_side=16_383,
        states=("profile", "EXIF", "XMP", WITHOUT_LOSS),
        is_picture=True,
    )
]
#: The last two are Photoshop's settings, and proofs of the picture's origin.
_CHUNKS = "VP8[ LX]|ALPH|ICCP|EXIF|XMP[ \0]|ANIM|ANMF|PSAI|C2PA"


def _chunks(path: Path) -> Iterator[tuple[bytes, slice]]:
    """The name of each, and where its content lies."""
    with path.open("rb") as file:
        end = 8 + int.from_bytes(file.read(12)[4:8], "little")
        while file.tell() < end and len(start := file.read(8)) == 8:
            length = int.from_bytes(start[4:], "little")
            yield start[:4], slice(file.tell(), file.tell() + length)
            file.seek(length + length % 2, 1)


def probe(path: Path, name: str) -> Header:
    header, chunks = through_pillow.probe(path, name), dict(_chunks(path))
    if not header.xmp and b"XMP\0" in chunks:  # As some programs spell it.
        take_xmp(header, path.read_bytes()[chunks[b"XMP\0"]])
    header.lossy = b"VP8 " in chunks
    if not header.lossy:
        note_lossless(header)
    account(header, "chunk", chunks, _CHUNKS)
    return header


def write(file: BinaryIO, data: Array, header: Header, options: Options) -> None:
    settings = through_pillow.settings_for(header, options)
    if header.icc and header.colours == 1:  # WebP stores grey as RGB.
        settings["icc_profile"] = profile_of(header.stated_light or SRGB, 3)
    if options.quality == 100:
        # In lossless WebP, "quality" is the effort of the encoder, and changes only size and time.
        settings |= {"lossless": True, "exact": True, "quality": 50}
    file.write(through_pillow.encoded(data, options, settings))
