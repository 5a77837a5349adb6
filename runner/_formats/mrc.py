"""MRC, the format of electron microscopy, through mrcfile."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..._base.arrays import Array
from .._errors import library
from . import geometry
from .format import SIZED, Format, Options
from .header import Header

FORMATS = [
    Format(
        "MRC",
        __name__,
        (".mrc", ".mrcs", ".rec"),
        read_endings=(
            ".map",
            ".ccp4",
            ".st",
            ".ali",
            *(
                f"{ending}.{packer}"
                for ending in (".map", ".mrc", ".mrcs", ".rec")
                for packer in ("gz", "bz2")
            ),
        ),
        substitute=".mrc",
        signature=rb".{208}MAP[ \0]",
        may_lack_signature=True,
        may_be_packed=True,
        wider={"uint8": "uint16"}
        | dict.fromkeys(("int32", "uint32", "int64", "uint64", "float64"), "float32"),
        stacks=True,
        states=(*SIZED, "origin"),
    )
]
#: The stamp that IMOD leaves at byte 152 of the header, before its flags.
_IMOD = 1146047817
#: The fields that are copied to an output of the same axes and shape.
_KEPT = (
    "nxstart",
    "nystart",
    "nzstart",
    "mx",
    "my",
    "mz",
    "cella",
    "cellb",
    "mapc",
    "mapr",
    "maps",
    "ispg",
    "origin",
)


@contextmanager
def _opened(path: Path, header_only: bool) -> Iterator[Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Microscopes write many headers that are slightly off.
        with library("mrcfile", "MRC", "microscopy").open(
            path, permissive=True, header_only=header_only
        ) as file:
            yield file


def _is_tomogram(path: Path, fields: Any) -> bool:
    """Space group 0 means a stack of pictures, but IMOD long gave it to volumes too."""
    labels = b" ".join(fields.label).decode("latin-1")
    return bool(re.search(r"(?i)[._]rec\b", path.name) or re.search(r"(?i)tomographic rec", labels))


def probe(path: Path, name: str) -> Header:
    utilities = library("mrcfile.utils", "MRC", "microscopy")
    with _opened(path, header_only=True) as file:
        fields, sides = file.header, file.voxel_size.item()
        shape = tuple(map(int, utilities.data_shape_from_header(fields)))
        mapping = [int(fields[key]) - 1 for key in ("maps", "mapr", "mapc")]
        axes = "".join("XYZ"[at] for at in mapping) if sorted(mapping) == [0, 1, 2] else "ZYX"
        header = Header(
            name, shape, utilities.data_dtype_from_header(fields), ("T" + axes)[-len(shape) :]
        )
        if len(shape) == 3 and fields.ispg == 0 and not _is_tomogram(path, fields):
            header.axes, header.guessed = "TYX", True
            header.side_if_slices = float(sides[2]) if 0 < sides[2] < np.inf else None
            header.thickness = header.side_if_slices
        header.spacing = {
            a: float(h)
            for a, h in zip("XYZ", sides, strict=True)
            if a in header.axes and 0 < h < np.inf
        }
        if header.spacing:
            steps = np.diag([header.voxel_size.get(a, 1.0) for a in "XYZ"])
            # Crystallographers give the place of the first voxel in voxels, and no origin.
            starts = dict(zip(axes[::-1], (fields[f"n{a}start"] for a in "xyz"), strict=True))
            stated_origin = fields.origin.item()
            origin = stated_origin if any(stated_origin) else steps @ [starts[a] for a in "XYZ"]
            geometry.place(header, list(steps), origin, lps=True)
            if any(angle not in (0, 90) for angle in fields.cellb.item()):
                header.extras["the angles between its axes"] = ("MRC",)
            header.unit = "Å"
        header.details = {
            "form": (header.axes, shape),
            "fields": {key: fields[key].copy() for key in _KEPT},
        }
        stamp, flags = np.frombuffer(fields.tobytes()[152:160], fields.dtype["nx"])
        if header.dtype == np.int8:
            # IMOD says whether its bytes are signed. Older programs show it by their extremes.
            unsigned = not flags & 1 if stamp == _IMOD else fields.dmin >= 0 and fields.dmax > 127
            header.dtype = np.dtype(np.uint8) if unsigned else header.dtype
            header.details["zero"] = -128 if stamp == _IMOD and not unsigned else 0
        header.details["extended"] = fields.exttyp.item(), file.extended_header
        if fields.nsymbt and fields.exttyp.item() not in (b"CCP4", b"MRCO", b""):
            header.extras["its extended header, such as tilt angles"] = ("MRC",)
    return header


def read(path: Path, header: Header) -> Array:
    with _opened(path, header_only=False) as file:
        if file.data is None:
            raise ValueError("it has fewer samples than its header says")
        return np.array(file.data).astype(header.dtype)


def write(file: BinaryIO, data: Array, header: Header, options: Options) -> None:
    details = header.details_of("MRC")
    stored_axes, shape = details.get("form", ("", ()))
    renamed = {stored_axes, header.axes} == {"TYX", "ZYX"}
    same = shape == header.shape and (renamed or stored_axes == header.axes)
    data, axes = (data, header.axes) if same else geometry.as_volume(data, header, "MRC", "TZYX")
    with library("mrcfile", "MRC", "microscopy").new(file.name, overwrite=True) as mrc:
        mrc.set_data(np.ascontiguousarray(np.atleast_2d(data)))
        if same:
            for key, value in details["fields"].items():
                mrc.header[key] = value
            if details["extended"][1] is not None:
                mrc.header.exttyp = details["extended"][0]
                mrc.set_extended_header(details["extended"][1])
        if axes == "TYX" and (renamed or not same):
            mrc.set_image_stack()
        elif axes == "ZYX" and mrc.is_image_stack():
            mrc.set_volume()
            mrc.header.cella.z = header.spacing.get("Z", 0) * len(data)
        if header.spacing and not same:
            affine = geometry.affine_in(header, "Å", lps=True)
            mrc.voxel_size = tuple(np.linalg.norm(affine[:3, :3], axis=0))
            mrc.header.origin = tuple(affine[:3, 3])
        # The default label has the time of day, so equal runs would give different files.
        mrc.header.label[0] = b"imdiffuse"
