"""NIfTI-1 and NIfTI-2 in one file, compressed or not. Stored values keep their scaling."""

from __future__ import annotations

import gzip
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..._base.arrays import Array
from .._errors import ImageError, library
from . import geometry
from .format import NO_HALVES, PLACED, Format, Options
from .header import Header, arranged
from .inventory import account

FORMATS = [
    Format(
        "NIfTI",
        __name__,
        (".nii", ".nii.gz"),
        signature=rb".{344}n\+1\0|.{4}n\+2\0",
        may_be_packed=True,
        wider=NO_HALVES,
        stacks=True,
        states=(*PLACED, "scaling", "interval", "display range"),
    )
]
_AXES = "XYZTCVW"
#: The codes of padding, of a copy of DICOM tags, of AFNI's history, and of a comment.
_HARMLESS_EXTENSIONS = "0|2|4|6"
#: The attributes of AFNI's extension that are more than history.
_OF_AFNI = rb"BRICK_STAT(AUX|SYM)|TAXIS_OFFSETS"
_UNITS = {"mm": "mm", "micron": "µm", "meter": "m"}


def _nibabel() -> Any:
    import logging

    logging.getLogger("nibabel.global").setLevel(logging.CRITICAL)  # It prints what it mends.
    return library("nibabel", "NIfTI", "medical")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with path.open("rb") as raw:
        compressed = raw.read(2) == b"\x1f\x8b"
        raw.seek(0)
        file: Any = gzip.GzipFile(fileobj=raw) if compressed else raw
        magic = re.match(rb".{344}n\+(1)\0|.{4}n\+(2)\0", file.read(348), re.DOTALL)
        if not magic:
            raise ImageError("it is not compressed with gzip, as NIfTI may be; unpack it first")
        file.seek(0)
        kind = _nibabel().Nifti1Image if magic[1] else _nibabel().Nifti2Image
        yield kind.from_file_map(kind.make_file_map({"image": file}), mmap=False)


def probe(path: Path, name: str) -> Header:
    with _opened(path) as image:
        shape, dtype, axes = image.shape, image.get_data_dtype(), _AXES[: image.ndim]
        header = Header(name, shape, dtype, axes, details={"header": image.header, "axes": axes})
        if dtype.names:
            header.shape, header.dtype = (*shape, len(dtype.names)), np.dtype(np.uint8)
            header.axes, header.colours = axes + "S", 3
        else:
            header.slope, header.intercept = float(image.dataobj.slope), float(image.dataobj.inter)
        sides = zip(axes[:3], map(float, image.header.get_zooms()), strict=False)
        header.spacing = {letter: side for letter, side in sides if 0 < side < math.inf}
        # The low three bits of xyzt_units are the unit of length, and the next three that of time.
        header.unit = {1: "m", 2: "mm", 3: "µm"}.get(int(image.header["xyzt_units"]) & 7)
        clock = {8: "s", 16: "ms", 24: "µs"}.get(int(image.header["xyzt_units"]) & 56)
        geometry.set_interval(header, float(image.header["pixdim"][4]), clock, (name,))
        if image.header["sform_code"] or image.header["qform_code"]:
            header.affine = image.affine
        header.take_display_ranges([(image.header["cal_min"], image.header["cal_max"])])
        if (intent := image.header.get_intent()[0]) != "none":
            header.extras[f"what its values stand for ({intent})"] = (name,)
        if image.header["toffset"] and "T" in axes:
            header.extras["the time of its first frame"] = (name,)
        if image.header["slice_code"]:
            header.extras["the order in which its slices were taken"] = (name,)
        if any(re.search(_OF_AFNI, each.content) for each in image.header.extensions):
            header.extras["AFNI's statistics or times of slices"] = (name,)
        codes = (extension.get_code() for extension in image.header.extensions)
        account(header, "extension", codes, _HARMLESS_EXTENSIONS, kept_by=(header.format,))
    return header


@dataclass(frozen=True)
class _Lazy:
    """It opens the file for each region, so that it works in any thread and on any worker."""

    path: Path
    chunks: tuple[int, ...]

    def __getitem__(self, region: Any) -> Array:
        with _opened(self.path) as image:
            stored = image.dataobj
            layout = stored.shape, stored.dtype, stored.offset, 1, 0
            return np.asarray(
                _nibabel().arrayproxy.ArrayProxy(stored.file_like, layout, mmap=False)[region]
            )


def lazy(path: Path, header: Header) -> _Lazy | None:
    # NIfTI has no chunks of its own, and any region can be read, so small cubes are offered.
    chunks = tuple(min(n, 64) for n in header.shape)
    return None if "S" in header.axes else _Lazy(path.absolute(), chunks)


def read(path: Path, header: Header) -> Array:
    with _opened(path) as image:
        data = np.asarray(image.dataobj.get_unscaled())
    return (
        np.stack([data[name] for name in data.dtype.names], axis=-1) if data.dtype.names else data
    )


def write(file: BinaryIO, data: Array, header: Header, options: Options) -> None:
    nibabel, details = _nibabel(), header.details_of("NIfTI")
    details = details if "header" in details else {}
    if "S" in header.axes and not (
        data.dtype == np.uint8 and header.samples == 3 + header.has_alpha
    ):  # Its only colours are 8-bit RGB and RGBA.
        details = {}
        header = replace(header, axes=header.axes.replace("S", "V" if "C" in header.axes else "C"))
    if not details:  # NIfTI knows an axis by its place, so earlier ones must exist.
        data, axes = arranged(data, header.axes, _AXES + "S")
        if set(axes) - set(_AXES + "S"):
            raise ImageError(f"NIfTI cannot hold the axes {axes}; name them with input.axes")
        last = max(_AXES.index(letter) for letter in axes if letter != "S")
        if geometry.leaves_its_plane(header):
            last = max(last, _AXES.index("Z"))
        stored_axes = _AXES[: last + 1] + ("S" if "S" in axes else "")
        data = data.reshape([header.length(a) for a in stored_axes])
    if "S" in header.axes:
        fields = np.dtype([(name, "u1") for name in "RGBA"[: header.samples]])
        data = np.ascontiguousarray(data).view(fields)[..., 0]
    # NIfTI-1 holds its lengths as signed 16-bit integers.
    needs_nifti2 = (
        isinstance(details.get("header"), nibabel.Nifti2Header) or max(data.shape) > 32767
    )
    kind = nibabel.Nifti2Image if needs_nifti2 else nibabel.Nifti1Image
    unit = header.unit
    if unit in geometry.LENGTHS and unit not in _UNITS.values():
        unit = "µm" if geometry.LENGTHS[unit] < 1 else "mm"
    affine = None if details else geometry.affine_in(header, unit, lps=False)
    image = kind(data, affine, details.get("header"), dtype=data.dtype)
    if not details:
        name = next((k for k, v in _UNITS.items() if v == unit), None)
        image.header.set_xyzt_units(name, "sec" if header.interval else None)
        image.header["pixdim"][4] = header.interval or 1
        if header.affine is not None:
            image.set_qform(affine, "scanner")
            image.set_sform(affine, "scanner")
    if len(set(header.display_ranges)) == 1:
        image.header["cal_min"], image.header["cal_max"] = header.display_ranges[0]
    elif header.stretch:  # The window would be for the old values.
        image.header["cal_min"] = image.header["cal_max"] = 0
    if not data.dtype.names:
        image.header.set_slope_inter(header.slope, header.intercept)
    if options.name.endswith(".gz"):
        with gzip.GzipFile("", "wb", 1, file, mtime=0) as compressed:
            image.to_stream(compressed)
    else:
        image.to_stream(file)
