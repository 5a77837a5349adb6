"""Image files. Each format has a module that declares it; see format.py."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import Array
from .._errors import ImageError, UsageError, explain
from .._files import new_file
from . import bayer, geometry, memory, metadata, sequence, values
from .format import Format, Options
from .header import SPATIAL, Header, NoSuchSeries, arranged, pick
from .on_disk import Frames, spool_beside
from .quiet import without_warnings
from .registry import by_content, by_ending, for_output, formats, is_folder, looks_readable
from .tiff import geotiff

__all__ = [
    "SPATIAL",
    "Format",
    "Header",
    "by_ending",
    "for_output",
    "formats",
    "is_folder",
    "looks_readable",
]

#: A library that raises one of these has met what it did not expect, perhaps in a sound file.
_SURPRISES = (
    AssertionError,
    AttributeError,
    KeyError,
    NotImplementedError,
    TypeError,
    ZeroDivisionError,
)


@cache
def _hush() -> None:
    """These libraries report harmless things through logging, which would reach the terminal."""
    import logging

    for library in ("imagecodecs", "tifffile", "PIL", "pydicom"):
        logging.getLogger(library).addHandler(logging.NullHandler())


def _module(kind: Format) -> Any:
    _hush()
    return import_module(kind.module)


def require_lossless(kind: Format) -> None:
    if not kind.lossless:
        raise UsageError(f"a golden must be lossless, which {kind.name} is not; use .png or .tif")


def _first_line(error: Exception) -> str:
    """Some libraries put a whole traceback into their message."""
    return explain(error).strip().partition("\n")[0][:300]


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """Decoders raise errors of every kind on damaged files."""
    try:
        with without_warnings():
            yield
    except (ImageError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise ImageError(error.strerror) from error
        is_surprise = isinstance(error, _SURPRISES) or "support" in str(error).lower()
        fault = (
            "holds something that its reader cannot take"
            if is_surprise
            else "is truncated or damaged"
        )
        raise ImageError(f"the {name} file {fault} ({_first_line(error)})") from error


@contextmanager
def _writing(kind: Format) -> Iterator[None]:
    try:
        with without_warnings():
            yield
    except (ImageError, MemoryError, OSError):
        raise
    except Exception as error:
        cause = _first_line(error)
        raise ImageError(
            f"it cannot be written as {kind.name} ({cause}); try another format"
        ) from error


@without_warnings()
def probe(path: Path, series: int | None = None) -> Header:
    """The header of the image at `path`, in whatever format its content shows."""
    with _reading("image"):
        kind = by_content(path)
    with _reading(kind.name.replace("other", "image")):
        if kind.has_series:
            header: Header = _module(kind).probe(path, kind.name, series)
        else:
            header = pick([_module(kind).probe(path, kind.name)], ["the only one"], series)
        geotiff.read_side_cars(path, header)
    if header.dtype.kind not in "buif":
        raise ImageError(f"it holds {header.dtype}, not real numbers")
    if not header.shape or min(header.shape) < 1:
        raise ImageError(f"it has no pixels: its shape is {header.shape}")
    kind = formats()[header.format]  # A TIFF file may have turned out to be camera raw.
    header.notices += [kind.caveat] if kind.caveat else []
    header.dtype = header.dtype.newbyteorder("=")
    geometry.note_bare_spacing(header)
    header.light = metadata.light_of(header, kind)
    return metadata.upright_header(header)


def series_count(path: Path) -> int:
    """The number of images in a file; 1 if it cannot be read, so that reading it says why."""
    try:
        probe(path, 2**31)
    except NoSuchSeries as error:
        return max(len(error.labels), 1)
    except ImageError:
        pass
    return 1


@contextmanager
def _member(path: Path) -> Iterator[None]:
    """Name this file of a sequence in any error."""
    try:
        yield
    except ImageError as error:
        raise ImageError(f"{path.name}: {error}") from error


def probe_sequence(paths: Sequence[Path], axis: str, series: int | None) -> Header:
    """The header of these files as one stack along `axis`."""
    headers = []
    for path in paths:
        with _member(path):
            header = probe(path, series)
            if not header.axes and header.shape[2:] in ((), (3,)):
                header.axes = "YXS"[: len(header.shape)]
            headers.append(header)
    return sequence.stacked(paths, headers, axis)


def read(path: Path, header: Header, working: int = 0) -> Array:
    """The pixels that `header` describes. The caller will need `working` more bytes besides."""
    memory.require(header, working)
    if header.members:
        data = np.empty(header.shape, header.dtype)
        for place, (member, member_header) in zip(data, header.members, strict=True):
            with _member(member):
                place[...] = read(member, member_header)
        return data
    with _reading(header.format):
        pixels = header.details.get("pixels")
        data = _module(formats()[header.format]).read(path, header) if pixels is None else pixels
        data = metadata.upright(data, header)
        return geotiff.with_one_mark(np.asarray(data, header.dtype).reshape(header.shape), header)


def can_read_frames(header: Header) -> bool:
    return header.orientation == 1 and bool(header.members or header.details.get("in_frames"))


@contextmanager
def frames(path: Path, header: Header) -> Iterator[Frames]:
    """The pixels, to be read piece by piece along the first axis. See `can_read_frames`."""

    def of_member(at: int) -> Array:
        with _member(header.members[at][0]):
            return read(*header.members[at])

    def of_file(at: int) -> Array:
        with _reading(header.format):
            data = np.asarray(decode(at), header.dtype).reshape(1, *header.shape[1:])
            return np.asarray(geotiff.with_one_mark(data, header)[0])

    if header.members:
        yield Frames(of_member)
        return
    with _module(formats()[header.format]).frames(path, header) as decode:
        yield Frames(of_file)


def lazy(path: Path, header: Header) -> Any:
    """Something that can be sliced, and has `chunks`; None if the file can only be read whole."""
    plain = header.orientation == 1 and not (header.members or header.curves or header.bands)
    opener = getattr(_module(formats()[header.format]), "lazy", None)
    return opener(path, header) if plain and opener else None


def room_for(path: Path, header: Header) -> AbstractContextManager[Any]:
    """A `Spool` for the pixels of this output, or None if its writer needs them all in memory."""
    kind = for_output(path, header)
    in_pieces = kind.sliced or kind.name == "TIFF"
    return spool_beside(path, header.shape, header.dtype) if in_pieces else nullcontext()


def write(
    path: Path,
    data: Any,
    header: Header,
    quality: int = 95,
    *,
    small: bool = False,
    threads: int = 1,
) -> None:
    """Write an image whose header `fit` has adapted to the format. See `Options` for the rest.

    For TIFF and for slices, `data` may be a `Spool`.
    """
    kind = for_output(path, header)
    data, header = bayer.joined(data, header)
    if header.bottom_up and kind.is_picture:
        data, header = np.flip(data, header.axes.index("Y")), replace(header, bottom_up=False)
    if header.curves and (kind.sliced or kind.name not in header.curves.formats):
        data, header = values.applied(data, header)
    if kind.sliced:
        for name, plane in sequence.slices(path, data, header):
            write(name, plane, sequence.slice_header(header), quality, small=small, threads=threads)
        return
    options = Options(kind, path.name.lower(), quality, small, threads)
    if kind.may_be_folder:
        with _writing(kind):
            _module(kind).write(path, data, header, options)
        return
    if not kind.stacks:
        data = arranged(data, header.axes, "YXS")[0]
        data = data.reshape(header.length("Y"), header.length("X"), header.samples)
        if header.bands:
            data = np.delete(data, header.bands, axis=2)
            header = replace(header, axes="YXS", shape=data.shape, bands=())
        if header.has_alpha and not kind.alpha:
            white = np.iinfo(data.dtype).max
            cover = data[..., -1:] / np.float32(white)
            data = np.rint(white + cover * (data[..., :-1] - np.float32(white))).astype(data.dtype)
        data = np.ascontiguousarray(data[..., 0] if data.shape[2] == 1 else data)
    with new_file(path) as file, _writing(kind):
        _module(kind).write(file, data, header, options)
    geotiff.write_side_cars(path, header, kind.name)
