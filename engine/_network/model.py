"""A model that `learn` has adapted, and its file.

The file is a NumPy archive without compression: `model_version`, `kind`, and the weights of that
kind's design, in bfloat16. No other layers or sizes are taken.
"""

from __future__ import annotations

import io
import math
import os
import zipfile
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._base import storage
from .._base.arrays import Array
from ..models import from_bfloat16, shipped
from .design import KINDS, design
from .unet import Network

VERSION = 1
#: Every design fits well within this size, so a larger file is something else.
_MOST_BYTES = 1_000_000
#: Beyond these, a product of a weight and a feature could overflow, or be a denormal number.
_LARGEST_WEIGHT, _SMALLEST_WEIGHT = 256, 2.0**-20


class Score(NamedTuple):
    """The PSNR in dB on the pictures that were kept aside, of the shipped model and of this one."""

    before: float
    after: float


@dataclass(frozen=True)
class Model:
    """What `learn` returns, and `denoise` takes as `model`.

    Attributes
    ----------
    kind : {"grey", "colour", "volume"}
    score : (before, after), or None if it was read from a file
        The PSNR in dB on the data that was kept aside, of the shipped model and of this one.
    """

    kind: str
    _content: bytes = field(repr=False)
    score: Score | None = field(default=None, compare=False)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file, such as camera.model.npz, which `model` takes in Python and pipelines."""
        storage.write(path, self._content)


class Named(str):
    """The name of a file, which takes its model along to wherever a pipeline runs."""

    model: Model


def made_of(kind: str, stored: dict[str, Array]) -> Model:
    """Equal weights give equal bytes."""
    entries = {
        "model_version": np.array([VERSION], "<u2"),
        "kind": np.array([KINDS.index(kind)], "<u2"),
    }
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, array in (entries | stored).items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as file:
                np.save(file, array.astype("<u2"))
    return Model(kind, content.getvalue())


def _entry(archive: zipfile.ZipFile, name: str, shape: tuple[int, ...]) -> Array:
    if archive.getinfo(f"{name}.npy").compress_type != zipfile.ZIP_STORED:
        raise ValueError(f"{name} is compressed")
    np.lib.format.read_magic(file := io.BytesIO(archive.read(f"{name}.npy")))
    if np.lib.format.read_array_header_1_0(file) != (shape, False, np.dtype("<u2")):
        raise ValueError(f"{name} has another shape or type")
    return np.frombuffer(file.read(), "<u2", math.prod(shape)).reshape(shape)


def _parsed(content: bytes) -> tuple[str, dict[str, Array]]:
    version = VERSION
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if (version := int(_entry(archive, "model_version", (1,))[0])) != VERSION:
                raise ValueError(f"it has the version {version}")
            shapes = design(kind := KINDS[_entry(archive, "kind", (1,))[0]]).shapes()
            weights = {
                name: from_bfloat16(_entry(archive, name, shape)) for name, shape in shapes.items()
            }
        if not all((abs(array) <= _LARGEST_WEIGHT).all() for array in weights.values()):
            raise ValueError("a weight is too large, or no number")
    except Exception as error:  # zipfile and NumPy raise errors of a dozen kinds.
        if version > VERSION:
            raise ValueError(f"it has model_version {version}; upgrade imdiffuse") from None
        cause = str(error).strip("\"'")[:100]
        raise ValueError(f"it is damaged, or no model of `pipeline learn` ({cause})") from None
    return kind, {
        name: np.where(abs(array) < _SMALLEST_WEIGHT, 0, array) for name, array in weights.items()
    }


def read(path: str | os.PathLike[str]) -> Model:
    try:
        content = storage.read(path, _MOST_BYTES, "model file")
        return Model(_parsed(content)[0], content)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


@lru_cache(4)
def network_of(model: Model, has_noise_left: bool, fast: bool) -> Network:
    """It keeps all its steps. It has grown from the shipped model, whose calibration thus fits."""
    calibration = shipped(f"{model.kind}_fast") if fast else None
    return Network(design(model.kind), _parsed(model._content)[1], has_noise_left, calibration)
