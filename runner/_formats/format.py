"""What a format's module declares: how its files are known, and what they can hold."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from .header import Header

#: The types that a picture format can store.
SHALLOW, DEEP = ("uint8",), ("uint8", "uint16")
#: Groups of the facts in `Format.states`.
SIZED = ("pixel size", "slice distance")
PLACED = (*SIZED, "origin", "directions")
#: One for all channels, and one for each.
DISPLAY_RANGES = ("display range", "display ranges")
OF_CHANNELS = ("channel names", "channel colours", *DISPLAY_RANGES)
#: Most formats have no half floats.
NO_HALVES = {"float16": "float32"}


@dataclass(frozen=True)
class Format:
    """A module lists its formats as `FORMATS`, and imports its libraries only when it is used."""

    name: str
    #: The module with `probe(path, name)`, `read(path, header)`, and `write(file, data, header,
    #: options)` if it has `endings`. It needs no `read` if `probe` has had to decode the pixels.
    module: str

    # How its files are known.

    #: The endings that are written and read, the usual one first; and those that are only read.
    endings: tuple[str, ...] = ()
    read_endings: tuple[str, ...] = ()
    #: The ending of an output that would otherwise get one of `read_endings` from its input's name.
    substitute: str = ""
    #: A regular expression for the start of a file.
    signature: bytes = b""
    #: For what a signature cannot say, from a file's path and its start.
    recognises: Callable[[Path, bytes], bool] | None = None
    #: Whether its ending is enough for a file that has the signature of no format.
    may_lack_signature: bool = False
    #: Whether a file may be compressed as a whole, with gzip or bzip2.
    may_be_packed: bool = False

    # What it holds.

    #: Whether a file may hold several images. Then `probe` also takes the number of one.
    has_series: bool = False
    #: Whether an image may be a folder. Then `write` takes a path in the place of a file.
    may_be_folder: bool = False
    #: The types that it stores, the deepest last; empty for all. `wider` has stand-ins for others.
    dtypes: tuple[str, ...] = ()
    wider: Mapping[str, str] = field(default_factory=dict)
    #: The bits that are kept of uint16.
    most_bits: int = 16
    stacks: bool = False
    alpha: bool = True
    lossless: bool = True
    longest_side: int = 2**31 - 1
    #: The facts of losses.py and stored_light.py that it can state, and "scaling".
    states: tuple[str, ...] = ()
    #: The facts and flavours that it states only for some images, given the output's header.
    further_states: Callable[[Header, Format], tuple[str, ...]] = lambda header, kind: ()
    #: The highest resolution that it can state, in dots per inch; 0 if it can state none.
    most_dpi: float = 0
    #: The most bytes of EXIF, XMP or IPTC.
    longest_metadata: int = 2**31
    #: Whether viewers show it with its first row on top, and as sRGB unless it says otherwise.
    is_picture: bool = False
    #: Whether its values are linear light by convention.
    linear: bool = False
    #: Why a file may say more than is understood or named. Every run says so.
    caveat: str = ""
    #: Of one output: whether a stack is written as one file for each slice.
    sliced: bool = False
    #: Of one output: the flavour that its name asks for.
    flavour: str = ""


class Options(NamedTuple):
    format: Format
    #: The file's final name, in lower case.
    name: str
    quality: int
    #: Whether to spend time on a small file, as for one that goes into git.
    small: bool = False
    threads: int = 1
