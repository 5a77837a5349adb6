"""Zarr arrays and OME-Zarr images. A store gets its name only when it is complete."""

from __future__ import annotations

import base64
import math
import numbers
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import Array
from .._errors import ImageError, library
from .._files import is_store, replace_folder, scratch_folder
from . import geometry, ome_zarr
from .format import SIZED, Format, Options
from .header import SPATIAL, Header, axes_from_names, colour_samples, pick
from .inventory import account

FORMATS = [
    Format(
        "Zarr",
        __name__,
        (".zarr",),
        has_series=True,
        may_be_folder=True,
        stacks=True,
        states=(*SIZED, "nodata", "interval"),
    )
]
#: Metadata, chunks, and what a file manager leaves in every folder that it shows.
_ARRAY_FILES = r"zarr\.json|\.z(array|attrs)|(c|\d+)([./]\d+)*|(.*/)?(\.DS_Store|Thumbs\.db)"
#: These attributes describe the stored values, and are written anew.
_OF_THE_VALUES = ("scale_factor", "add_offset", "_FillValue", "missing_value")
#: With those that are read, and those that only name the values.
_ATTRIBUTES = (
    "|".join(_OF_THE_VALUES) + "|_ARRAY_DIMENSIONS|spacing|unit|interval|coordinates|.*name"
)
#: An OME-Zarr image has the files of an array for each level.
_IMAGE_FILES = rf"\.z(group|metadata)|(\d+/)?({_ARRAY_FILES})"


def package() -> Any:
    return library("zarr", "Zarr", "microscopy")


def _open(path: Path) -> Any:
    # An absolute path means the same on every worker.
    return package().open(path.absolute(), mode="r")


def _images(group: Any, depth: int = 3) -> Iterator[Any]:
    """The multiscale images in a group, such as the wells of a plate."""
    if "multiscales" in ome_zarr.metadata(group):
        yield group
    elif depth:
        for _, inner in sorted(group.groups(), key=lambda pair: (len(pair[0]), pair[0])):
            yield from _images(inner, depth - 1)


def _locate(path: Path, series: int | None) -> tuple[Path, Any, str]:
    """The array's path; and if it is a level of an OME-Zarr image, that group and the level."""
    node = _open(path)
    if hasattr(node, "shape"):
        for parent in list(path.absolute().parents)[:2]:
            group = _open(parent) if is_store(parent) else None
            level = path.absolute().relative_to(parent).as_posix()
            images = ome_zarr.metadata(group).get("multiscales", []) if group is not None else []
            if level in [dataset["path"] for image in images for dataset in image["datasets"]]:
                return path, group, level
        return pick([path], ["the array"], series), None, ""
    if groups := list(_images(node)):
        # The first image of a group is its main one, so all of those come first.
        candidates = [
            (rank, group, image["datasets"][0]["path"])
            for group in groups
            for rank, image in enumerate(ome_zarr.metadata(group)["multiscales"])
            if not rank or series is not None
        ]
        candidates.sort(key=lambda candidate: candidate[0])
        labels = [f"{group.path}/{level}" for _, group, level in candidates]
        _, group, level = pick(candidates, labels, series)
        return path / group.path / level, group, level
    inside = sorted(
        str(path / name) for name, member in node.members(max_depth=3) if hasattr(member, "shape")
    )
    raise ImageError(
        f"it is a Zarr group; name one of its arrays: {', '.join(inside[:20]) or 'it has none'}"
    )


def probe(path: Path, name: str, series: int | None = None) -> Header:
    place, group, level = _locate(path, series)
    array = _open(place)
    attributes = dict(array.attrs)
    header = Header(name, array.shape, array.dtype, "")
    header.details = {
        "place": place,
        "attributes": attributes,
        "version": array.metadata.zarr_format,
        "group": place != path,
    }
    names = (
        getattr(array.metadata, "dimension_names", None)
        or attributes.get("_ARRAY_DIMENSIONS")
        or ()
    )
    if group is not None:
        ome_zarr.describe(header, group, level)
        if (place.absolute().parent.parent / "OME" / "METADATA.ome.xml").is_file():
            header.extras["the OME-XML beside it, with its stage positions and optics"] = ()
    elif len(names) == array.ndim and (axes := axes_from_names(names)):
        header.axes, header.details["names"] = axes, dict(zip(axes, names, strict=True))
        header.colours = colour_samples(header.samples)
        if isinstance(spacing := attributes.get("spacing"), dict):
            header.spacing = {a: float(h) for a, h in spacing.items() if a in axes and h > 0}
            header.unit = attributes.get("unit")
        geometry.set_interval(header, attributes.get("interval"), "s")
        _read_coordinates(header, place.absolute().parent)
    if group is None:
        _read_conventions(header, array, attributes)
        account(header, "attribute", attributes, _ATTRIBUTES, kept_by=(header.format,))
    return header


def _read_coordinates(header: Header, group: Path) -> None:
    """xarray keeps them as arrays beside the image, named as its dimensions."""
    sides = {}
    for letter, name in header.details["names"].items():
        if letter not in SPATIAL + "T" or not (is_store(group) and is_store(group / name)):
            continue
        array = _open(group / name)
        if (
            getattr(array, "shape", None) != (header.length(letter),)
            or array.dtype.kind not in "iuf"
        ):
            continue
        header.extras["its coordinates"] = ()
        unit, places = str(array.attrs.get("units", "")).partition(" since ")[0], array[...]
        steps = np.abs(np.diff(places.astype(float)))
        if letter == "T":
            geometry.set_interval_from_times(header, places, unit, ())
        # Coordinates are often rounded, so steps within 2% of each other count as even.
        elif steps.size and np.ptp(steps) < 0.02 * steps.mean():
            sides[letter] = float(steps.mean()), geometry.unit_named(unit)
    wanted = {a for a in SPATIAL if header.length(a) > 1}
    if not header.spacing and wanted <= {a for a in sides if sides[a][1] in geometry.LENGTHS}:
        geometry.calibrate(header, {a: sides[a] for a in SPATIAL if a in wanted})


def _read_conventions(header: Header, array: Any, attributes: dict[str, Any]) -> None:
    """The scaling and the holes of the CF conventions, as xarray writes them."""
    header.slope = float(attributes.get("scale_factor", 1))
    header.intercept = float(attributes.get("add_offset", 0))
    # In Zarr 2, xarray marks holes by the array's fill value, unless that is the default of 0.
    filled = (array.fill_value or None) if "_ARRAY_DIMENSIONS" in attributes else None
    mark = attributes.get("_FillValue", attributes.get("missing_value", filled))
    if isinstance(mark, str) and len(mark) == 12:  # A float64 in base64.
        mark = np.frombuffer(base64.b64decode(mark), "<f8")[0]
    if isinstance(mark, numbers.Real) and not math.isnan(mark):
        header.nodata = float(mark)


def _conventions(header: Header, version: int) -> dict[str, Any]:
    """The attributes that state the interval, the scaling and the holes, as xarray reads them."""
    attributes: dict[str, Any] = {"interval": header.interval} if header.interval else {}
    if header.scaled:
        attributes |= {"scale_factor": header.slope, "add_offset": header.intercept}
    if header.nodata is not None and version > 2:
        text = base64.b64encode(
            np.array(header.dtype.type(header.nodata), "<f8").tobytes()
        ).decode()
        attributes["_FillValue"] = text if header.dtype.kind == "f" else int(header.nodata)
    return attributes


def lazy(path: Path, header: Header) -> Any:
    return _open(header.details["place"])


def read(path: Path, header: Header) -> Array:
    return np.asarray(lazy(path, header)[...])


def is_image(path: Path, header: Header) -> bool:
    """Whether the output is OME-Zarr, and not a bare array."""
    return path.name.lower().endswith(".ome.zarr") or bool(header.details_of("Zarr").get("group"))


def _refuse_to_lose_files(path: Path, image: bool) -> None:
    """Replacing a store deletes its folder, so that must hold nothing else."""
    if not path.exists():
        return
    old = _open(path) if is_store(path) else None
    pyramid = old is not None and "multiscales" in ome_zarr.metadata(old)
    if not (hasattr(old, "shape") or (pyramid and image)):
        raise ImageError(f"cannot write {path}: it exists, and is a group or no Zarr store at all")
    for folder, _, names in os.walk(path):
        for key in (Path(folder, name).relative_to(path).as_posix() for name in names):
            if not re.fullmatch(_IMAGE_FILES if pyramid else _ARRAY_FILES, key):
                raise ImageError(
                    f"cannot replace {path}: it holds {key}, which is no part of the array; "
                    f"move that file, or choose another output"
                )


@contextmanager
def _writes_ended() -> Iterator[None]:
    """After an error, wait for the writes that are still under way.

    When one chunk cannot be written, zarr goes on with the others, which would make their folders
    again after the clean-up.
    """
    import asyncio

    async def others() -> None:
        if running := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(running, timeout=10)

    try:
        yield
    except BaseException:
        library("zarr.core.sync", "Zarr", "microscopy").sync(others())
        raise


@contextmanager
def new_array(
    path: Path, header: Header, chunks: Sequence[int] | None = None
) -> Iterator[tuple[Any, Path]]:
    """An array to fill, and a folder for intermediate results."""
    image, details = is_image(path, header), header.details_of("Zarr")
    _refuse_to_lose_files(path, image)
    axes, version = (
        ome_zarr.stored_axes(header) if image else header.axes,
        details.get("version", 3),
    )
    order = [header.axes.index(letter) for letter in axes]
    names = (
        list(axes.replace("S", "C").lower())
        if image
        else [details.get("names", {}).get(a, a.lower()) for a in axes]
    )
    attributes = {k: v for k, v in details.get("attributes", {}).items() if k not in _OF_THE_VALUES}
    attributes = {} if image else attributes | _conventions(header, version)
    fill = (
        {} if header.nodata is None or image else {"fill_value": header.dtype.type(header.nodata)}
    )
    if header.spacing and not image:
        attributes |= {"spacing": header.spacing, "unit": header.unit}
    if version == 2:
        attributes["_ARRAY_DIMENSIONS"] = names
    if image and chunks is None:  # Viewers fetch a plane at a time.
        chunks = [
            min(n, 512 if a in "XY" else 1) for a, n in zip(header.axes, header.shape, strict=True)
        ]
    with scratch_folder(path) as folder, _writes_ended():
        result = folder.absolute() / "result"

        def create(level: str, shape: Sequence[int], sides: Sequence[int] | None) -> Any:
            return package().create_array(
                result / level,
                shape=tuple(shape),
                dtype=header.dtype,
                chunks=tuple(sides) if sides else "auto",
                attributes=attributes,
                **fill,
                zarr_format=version,
                dimension_names=None if version == 2 else names,
                chunk_key_encoding={"name": "v2", "separator": "/"}
                if image and version == 2
                else None,
            )

        group = package().create_group(result, zarr_format=version) if image else None
        array = create(
            "0" if image else "",
            [header.shape[at] for at in order],
            chunks and [chunks[at] for at in order],
        )
        yield ome_zarr.Reordered(array, order), folder
        if image:
            ome_zarr.finish(group, header, create, version)
        _refuse_to_lose_files(path, image)
        replace_folder(result, path)


def write(path: Path, data: Array, header: Header, options: Options) -> None:
    with new_array(path, header) as (array, _):
        array[...] = data
