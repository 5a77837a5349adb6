"""Image files. Readers are chosen by content and writers by ending; each is imported on use."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.backend import Array
from .._errors import ImageError, UsageError, explain
from .._files import is_store, new_file
from . import memory, metadata
from .header import SPATIAL, Format, Header, Options, arranged

__all__ = ["SPATIAL", "Format", "Header"]

_SHALLOW, _DEEP = ("uint8",), ("uint8", "uint16")
FORMATS = {
    kind.name: kind
    for kind in (
        Format("PNG", "png", (".png",), _DEEP, longest_side=1_000_000),
        Format("TIFF", "tiff", (".tif", ".tiff", ".btf"), stacks=True),
        Format(
            "JPEG",
            "pillow",
            (".jpg", ".jpeg", ".jpe", ".jfif"),
            _SHALLOW,
            alpha=False,
            lossless=False,
            longest_side=65_500,
        ),
        Format("WebP", "pillow", (".webp",), _SHALLOW, lossless=False, longest_side=16_383),
        Format("BMP", "pillow", (".bmp",), _SHALLOW, alpha=False),
        Format("PGM/PPM", "netpbm", (".pgm", ".ppm", ".pnm"), _DEEP, alpha=False),
        Format("GIF", "pillow", ()),
        Format("NumPy", "npy", (".npy",), stacks=True),
        Format("NIfTI", "nifti", (".nii", ".nii.gz"), stacks=True),
        Format("Zarr", "zarr", (".zarr",), stacks=True),
    )
}

_SIGNATURES = {
    "PNG": rb"\x89PNG",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "JPEG": rb"\xff\xd8\xff",
    "WebP": rb"RIFF.{4}WEBP",
    "BMP": rb"BM.{12}[\x0c-\x7c]\0\0\0",
    "PGM/PPM": rb"P[1-6][\s#]",
    "GIF": rb"GIF8[79]a",
    "NumPy": rb"\x93NUMPY",
    "NIfTI": rb".{344}n\+1\0|.{4}n\+2\0|\x1f\x8b",
}
_FOREIGN = {
    rb".{128}DICM": "it is DICOM, which is not read; convert it to NIfTI, as dcm2niix does",
    rb".{4}ftyp(hei|mif1|avif)": "it is HEIF or AVIF, which is not read; convert it to PNG or TIFF",
    rb"version https://git-lfs": "it is a Git LFS pointer; run `git lfs pull`",
    rb".{344}ni1\0": "it is the header of a NIfTI pair; convert the pair to one .nii file",
}

# These libraries report harmless things through logging, which would else reach the terminal.
for _library in ("imagecodecs", "tifffile", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


def _module(kind: Format) -> Any:
    return import_module(f".{kind.module}", __package__)


def is_folder(path: Path) -> bool:
    """Whether it is a folder of images, and not one that is an image."""
    return os.path.isdir(path) and not is_store(path)


def by_ending(path: Path) -> Format | None:
    return next((f for f in FORMATS.values() if path.name.lower().endswith(f.endings)), None)


def looks_readable(path: Path) -> bool:
    return by_ending(path) is not None or path.suffix.lower() in (".gif", ".pbm", ".dcm")


def for_output(path: Path) -> Format:
    if kind := by_ending(path):
        return kind
    endings = ", ".join(kind.endings[0] for kind in FORMATS.values() if kind.endings)
    raise UsageError(f"the ending of {path.name} names no format to write; use {endings}")


def require_lossless(kind: Format) -> None:
    if not kind.lossless:
        raise UsageError(f"a golden must be lossless, which {kind.name} is not; use .png or .tif")


def _by_content(path: Path) -> Format:
    if is_store(path):
        return FORMATS["Zarr"]
    if path.is_dir():
        raise ImageError("the folder has no images in it")
    if not path.is_file():
        raise ImageError(
            "no file matches" if re.search(r"[*?]", str(path)) else "there is no such file"
        )
    with path.open("rb") as file:
        start = file.read(348)
    for signature, cause in _FOREIGN.items():  # DICOM may start like a TIFF, so it comes first.
        if re.match(signature, start, re.DOTALL):
            raise ImageError(cause)
    for name, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return FORMATS[name]
    known = ", ".join(FORMATS)
    raise ImageError(
        f"it is not an image in a known format ({known})" if start else "the file is empty"
    )


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """Decoders raise errors of every kind on damaged files."""
    try:
        yield
    except (ImageError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise ImageError(error.strerror) from error
        raise ImageError(f"the {name} file is truncated or damaged ({explain(error)})") from error


def probe(path: Path) -> Header:
    with _reading("image"):
        kind = _by_content(path)
    with _reading(kind.name):
        header: Header = _module(kind).probe(path, kind.name)
    if header.dtype.kind not in "buif":
        raise ImageError(f"it holds {header.dtype}, not real numbers")
    if not header.shape or min(header.shape) < 1:
        raise ImageError(f"it has no pixels: its shape is {header.shape}")
    header.dtype = header.dtype.newbyteorder("=")
    return metadata.upright_header(header)


def read(path: Path, header: Header, working: int = 0) -> Array:
    """`working` is the memory that the caller will need besides."""
    memory.require(header, working)
    with _reading(header.format):
        data = metadata.upright(_module(FORMATS[header.format]).read(path, header), header)
        return np.asarray(data, header.dtype).reshape(header.shape)


def write(
    path: Path, data: Array, header: Header, quality: int = 95, *, small: bool = False
) -> None:
    kind = for_output(path)
    if kind.name == "Zarr":
        _module(kind).write(path, data, header)
        return
    if not kind.stacks:
        data = arranged(data, header.axes, "YXS")[0]
        data = data.reshape(header.length("Y"), header.length("X"), header.samples)
        if header.samples > header.colours and not kind.alpha:
            white = np.iinfo(data.dtype).max
            cover = data[..., -1:] / np.float32(white)
            data = np.rint(white + cover * (data[..., :-1] - np.float32(white))).astype(data.dtype)
        data = np.ascontiguousarray(data[..., 0] if data.shape[2] == 1 else data)
    with new_file(path) as file:
        _module(kind).write(file, data, header, Options(kind, path.name.lower(), quality, small))
