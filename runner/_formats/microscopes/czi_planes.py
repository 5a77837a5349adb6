"""Where and when each plane of a CZI file was taken. Its library leaves these notes out."""

from __future__ import annotations

import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..header import Header, Plane

#: Of the header of a segment, of that of the directory, and the least of that of a block of pixels.
_SEGMENT, _DIRECTORY, _BLOCK = 32, 128, 256
#: An entry has the place of its block, the kind of pyramid, and the number of its axes.
_ENTRY, _AXIS = struct.Struct("<6xq8xB5xi"), struct.Struct("<4sii4xi")
_LONGEST_NOTES = 1 << 16


def _blocks(file: BinaryIO) -> Iterator[tuple[dict[str, int], int, int]]:
    """Of each at full size: its indices, where it lies, and the length of its header."""
    (directory,) = struct.unpack_from("<q", file.read(92), 84)
    file.seek(directory + _SEGMENT)
    for _ in range(struct.unpack_from("<i", file.read(_DIRECTORY))[0]):
        place, is_reduced, count = _ENTRY.unpack(file.read(_ENTRY.size))
        axes = [*_AXIS.iter_unpack(file.read(count * _AXIS.size))]
        if not is_reduced and all(stored in (0, size) for _, _, size, stored in axes):
            indices = {name.rstrip(b"\0").decode(): start for name, start, _, _ in axes}
            yield indices, place + _SEGMENT, max(_BLOCK, 16 + _ENTRY.size + count * _AXIS.size)


def _noted(file: BinaryIO, place: int, header_size: int) -> Plane:
    file.seek(place)
    (size,) = struct.unpack_from("<i", file.read(header_size))
    tags = dict(
        re.findall(r"<(\w+)>([^<]+)", file.read(min(size, _LONGEST_NOTES)).decode("latin-1"))
    )
    x, y, z = (tags.get(f"{key}Position") for key in ("StageX", "StageY", "Focus"))
    time = tags.get("AcquisitionTime")
    moment = datetime.fromisoformat(time).replace(tzinfo=None) if time else None
    return Plane(
        x=float(x) if x else None,
        y=float(y) if y else None,
        z=float(z) if z else None,
        seconds=None if moment is None else (moment - datetime(2000, 1, 1)).total_seconds(),
    )


def planes_of(path: Path, header: Header, scene: int | None) -> tuple[Plane, ...]:
    """A plane of several tiles gets the notes of the first, with the X and Y of its scene."""
    tiles, planes = defaultdict(list), []
    with path.open("rb") as file:
        for indices, *place in _blocks(file):
            if scene is None or indices.get("S", scene) == scene:
                tiles[tuple(indices.get(letter, 0) for letter in "TZC")].append(place)
        for at in np.ndindex(*map(header.length, "TZC")):
            plane = _noted(file, *tiles[at][0]) if tiles[at] else Plane()
            is_joined = len(tiles[at]) > 1 and header.acquisition.position
            planes.append(plane._replace(x=None, y=None) if is_joined else plane)
    start = min((plane.seconds for plane in planes if plane.seconds is not None), default=0)
    planes = [
        each if each.seconds is None else each._replace(seconds=round(each.seconds - start, 6))
        for each in planes
    ]
    return tuple(planes) if set(planes) != {Plane()} else ()
