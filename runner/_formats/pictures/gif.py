"""Still GIF, which is only read."""

from __future__ import annotations

import re
from pathlib import Path

from ..format import Format
from ..header import Header
from ..inventory import account
from ..metadata import take_xmp
from . import through_pillow
from .decoded import OBLONG
from .through_pillow import read

__all__ = ["probe", "read"]

FORMATS = [
    Format(
        "GIF",
        __name__,
        read_endings=(".gif",),
        substitute=".png",
        signature=rb"GIF8[79]a",
        is_picture=True,
    )
]
#: The byte that gives the pixels' aspect ratio, and its values for square ones.
_ASPECT, _SQUARE = 12, (0, 49)


def probe(path: Path, name: str) -> Header:
    header, content = through_pillow.probe(path, name), path.read_bytes()
    if content[_ASPECT] not in _SQUARE:
        header.extras[OBLONG] = ()
    # An application's block has a name of 11 characters. The harmless ones are for animations.
    applications = re.findall(rb"!\xff\x0b([ -~]{8})...", content, re.DOTALL)
    if xmp := re.search(rb"(?s)!\xff\x0bXMP DataXMP(.*?)\x01\xff\xfe", content):
        take_xmp(header, xmp[1])
    account(header, "block", applications, "NETSCAPE|ANIMEXTS" + "|XMP Data" * bool(xmp))
    return header
