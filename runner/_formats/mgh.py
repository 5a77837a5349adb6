"""FreeSurfer's MGH and MGZ, through nibabel."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import Array
from .._errors import library
from . import geometry
from .format import Format
from .header import Header

FORMATS = [
    Format(
        "MGH",
        __name__,
        read_endings=(".mgh", ".mgz"),
        substitute=".nii.gz",
        may_lack_signature=True,
        may_be_packed=True,
    )
]


def _opened(path: Path) -> Any:
    return library("nibabel", "MGH", "medical").MGHImage.from_filename(path, mmap=False)


def probe(path: Path, name: str) -> Header:
    image = _opened(path)
    shape = tuple(map(int, image.shape))
    header = Header(name, shape, image.get_data_dtype(), "XYZT"[: len(shape)], unit="mm")
    geometry.place(header, list(image.affine.T[:3]), image.affine[:, 3], lps=False)
    geometry.set_interval(header, float(image.header["tr"]), "ms")
    names = {"tr": "repetition time", "te": "echo time", "ti": "inversion time"}
    names |= {"flip_angle": "flip angle"}
    lost = [
        words
        for key, words in names.items()
        if image.header[key] > 0 and not (key == "tr" and header.interval)
    ]
    if lost:
        header.extras[f"its {', '.join(lost)}"] = ()
    return header


def read(path: Path, header: Header) -> Array:
    return np.asarray(_opened(path).dataobj)
