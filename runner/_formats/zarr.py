"""Zarr arrays. A store gets its name only when it is complete."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.backend import Array
from .._errors import ImageError, missing_extra
from .._files import is_store, replace_folder, scratch_folder
from .header import Header, axes_from_names, colour_samples

#: Metadata, chunks, and what a file manager leaves in every folder that it shows.
_OWN_FILES = re.compile(
    r"zarr\.json|\.z(array|attrs)|(c|\d+)([./]\d+)*|(.*/)?(\.DS_Store|Thumbs\.db)"
)


def library() -> Any:
    try:
        import zarr
    except ImportError:
        raise missing_extra("Zarr", "cluster") from None
    return zarr


def open_array(path: Path) -> Any:
    # An absolute path means the same on every worker.
    array = library().open(path.absolute(), mode="r")
    if not hasattr(array, "shape"):
        inside = ", ".join(str(path / name) for name in sorted(array.array_keys()))
        raise ImageError(f"it is a Zarr group; name one of its arrays: {inside}")
    return array


def probe(path: Path, name: str) -> Header:
    array = open_array(path)
    attributes = dict(array.attrs)
    header = Header(name, array.shape, array.dtype, "")
    header.own = {
        "attributes": attributes,
        "chunks": array.chunks,
        "version": array.metadata.zarr_format,
    }
    names = (
        getattr(array.metadata, "dimension_names", None)
        or attributes.get("_ARRAY_DIMENSIONS")
        or ()
    )
    axes = axes_from_names(names) if len(names) == array.ndim else ""
    if axes:
        header.own["names"] = dict(zip(axes, names, strict=True))
        header.axes = axes
        header.colours = colour_samples(header.samples)
    spacing = attributes.get("spacing")
    if header.axes and isinstance(spacing, dict):
        header.spacing = {a: float(h) for a, h in spacing.items() if a in axes and h > 0}
        header.unit = attributes.get("unit")
    return header


def read(path: Path, header: Header) -> Array:
    return np.asarray(open_array(path)[...])


def _refuse_foreign_files(path: Path) -> None:
    """Replacing a store deletes its folder, so that must hold nothing else."""
    for folder, _, names in os.walk(path):
        for name in names:
            key = Path(folder, name).relative_to(path).as_posix()
            if not _OWN_FILES.fullmatch(key):
                raise ImageError(
                    f"cannot replace {path}: it holds {key}, which is no part of the array; "
                    f"move that file, or choose another output"
                )


@contextmanager
def new_array(path: Path, header: Header, chunks: Any = "auto") -> Iterator[tuple[Any, Path]]:
    """An array to fill, and a folder for intermediate results."""
    if path.exists() and not (
        (path / ".zarray").exists() or (is_store(path) and probe(path, "Zarr"))
    ):
        raise ImageError(f"cannot write {path}: it exists, and is not a Zarr array")
    _refuse_foreign_files(path)
    own = header.own_of("Zarr")
    names = [own.get("names", {}).get(letter, letter.lower()) for letter in header.axes]
    attributes = dict(own.get("attributes", {}))
    if header.spacing:
        attributes |= {"spacing": header.spacing, "unit": header.unit}
    version = own.get("version", 3)
    if version == 2:
        attributes["_ARRAY_DIMENSIONS"] = names
    with scratch_folder(path) as folder:
        yield (
            library().create_array(
                folder.absolute() / "result",
                shape=header.shape,
                dtype=header.dtype,
                chunks=chunks,
                attributes=attributes,
                zarr_format=version,
                dimension_names=None if version == 2 else names,
            ),
            folder,
        )
        _refuse_foreign_files(path)
        replace_folder(folder / "result", path)


def write(path: Path, data: Array, header: Header) -> None:
    with new_array(path, header) as (array, _):
        array[...] = data
