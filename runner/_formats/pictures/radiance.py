"""Radiance's HDR: lines of "KEY=value", the size, and pixels with a shared exponent."""

from __future__ import annotations

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...._base.arrays import Array
from ..._errors import ImageError
from ..format import Format, Options
from ..header import Header
from ..inventory import account
from ..light import LINEAR, PRIMARIES, Light, with_primaries
from .decoded import codecs, header_of

FORMATS = [
    Format(
        "Radiance",
        __name__,
        (".hdr",),
        signature=rb"#\?(RADIANCE|RGBE)",
        dtypes=("float32",),
        alpha=False,
        lossless=False,
        states=("primaries",),
        linear=True,
    )
]
#: The directions of its two axes, in the order of EXIF's orientations. Y points up.
_ORIENTATIONS = "-Y+X", "-Y-X", "+Y-X", "+Y+X", "+X-Y", "-X-Y", "-X+Y", "+X+Y"
#: A factor of 1 says nothing. The last two name the program and the time.
_HARMLESS = (
    r"(FORMAT|PRIMARIES)=.*|(EXPOSURE|GAMMA|PIXASPECT)=\s*1(\.0*)?\s*|(SOFTWARE|CAPDATE|GMT)=.*"
)


def _start(lines: list[str], rows: int, columns: int) -> bytes:
    text = "\n".join(
        ["#?RADIANCE", *lines, "FORMAT=32-bit_rle_rgbe", "", f"-Y {rows} +X {columns}\n"]
    )
    return text.encode("latin-1")


def probe(path: Path, name: str) -> Header:
    text, _, rest = path.read_bytes().partition(b"\n\n")
    if not (size := re.match(rb" *([-+][XY]) +(\d+) +([-+][XY]) +(\d+) *\n", rest)):
        raise ImageError("its Radiance header is damaged")
    lines = re.findall(r"(?m)^[A-Z_]+=.*", text.decode("latin-1"))
    stated = dict(line.split("=", 1) for line in lines)
    header = header_of(
        name, codecs().rgbe_decode(_start([], int(size[2]), int(size[4])) + rest[size.end() :])
    )
    header.orientation = 1 + _ORIENTATIONS.index((size[1] + size[3]).decode())
    points = tuple(map(float, stated.get("PRIMARIES", "").split()))
    if "xyze" in stated.get("FORMAT", ""):
        header.light = Light("linear", PRIMARIES["XYZ"])
    else:  # Some programs write zeros.
        header.light = (
            with_primaries("linear", points) if len(points) == 8 and points[-1] else LINEAR
        )
    header.details["lines"] = others = [line for line in lines if not re.fullmatch(_HARMLESS, line)]
    account(header, "line", others, "", kept_by=(header.format,))
    return header


def _centred(data: Array) -> Array:
    """The encoder truncates. So each value moves to the middle of its nearest code's step."""
    values = np.nan_to_num(data.astype(np.float64)).clip(0, 255 * 2.0**119)
    # From 255.5 on, the brightest of a pixel rounds up to the next exponent.
    exponent = np.frexp(values.max(axis=-1, keepdims=True) * (256 / 255.5))[1] - 8
    codes = np.rint(np.ldexp(values, -exponent))
    is_lit = codes.any(axis=-1, keepdims=True)
    return np.ascontiguousarray(np.ldexp(codes + 0.5, exponent) * is_lit, np.float32)


def write(file: BinaryIO, data: Array, header: Header, options: Options) -> None:
    lines, primaries = (
        header.details_of("Radiance").get("lines", []),
        (header.light or LINEAR).primaries,
    )
    if primaries != LINEAR.primaries:
        lines = [*lines, f"PRIMARIES={' '.join(f'{x:.4f}' for x in primaries)}"]
    data = _centred(np.broadcast_to(np.atleast_3d(data), (*data.shape[:2], 3)))
    encoded = bytes(codecs().rgbe_encode(data))
    file.write(_start(lines, *data.shape[:2]) + encoded.partition(b"\n\n")[2].partition(b"\n")[2])
