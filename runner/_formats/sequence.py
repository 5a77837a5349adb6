"""Numbered files as one stack, and a stack as numbered files."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..._base.arrays import Array
from .._errors import ImageError
from .._files import SLICE
from .geometry import LENGTHS
from .header import SPATIAL, Acquisition, Header, Plane, arranged
from .inventory import note_differences

T = TypeVar("T")
#: These details describe one file as a whole, so a stack of files cannot be written from them.
_OF_ONE_FILE = {"frames", "header", "form", "pixels", "shape", "parts", "layer"}


def natural(path: Path) -> list[int | str]:
    """A key by which z2 comes before z10."""
    return [
        int(part) if at % 2 else part.lower()
        for at, part in enumerate(re.split(r"(\d+)", path.name))
    ]


def _kind(header: Header) -> tuple[object, ...]:
    """What must be equal in all files of a sequence."""
    curves = header.curves and header.curves.terms.tolist()
    return header.shape, header.dtype, header.slope, header.intercept, curves


def _differences(first: Header, other: Header, axis: str) -> list[str]:
    """That of which a stack has only one, if these two files differ in it."""

    def sizes(header: Header) -> list[float]:
        unit = LENGTHS.get(header.unit or "", 1)
        return [unit * header.spacing.get(a, 0) for a in SPATIAL] + list(header.dpi or (0, 0))

    is_placed = first.affine is not None and other.affine is not None
    are_alike = {
        "pixel size": np.allclose(sizes(first), sizes(other), 1e-3, 0),
        "orientation": not is_placed
        or np.allclose(first.affine[:3, :2], other.affine[:3, :2], 1e-3, 1e-3),
        "colour space": first.light == other.light,
        "depth": (first.bits, first.packed) == (other.bits, other.packed),
        "time step": math.isclose(first.interval or 0, other.interval or 0, rel_tol=0.02),
        "order of rows": first.bottom_up == other.bottom_up,
        "channels": axis == "C" or first.channel_colours == other.channel_colours,
        "exposure": axis == "C" or first.acquisition.exposures == other.acquisition.exposures,
        "optics": first.optics == other.optics,
    }
    return [words for words, is_alike in are_alike.items() if not is_alike]


def _of_planes(each: list[tuple[T, ...]], first: Header, axis: str) -> tuple[T, ...]:
    """The entries of all planes, with C changing fastest and T slowest, if each file has them."""
    lengths, entries = [*map(first.length, "TZC")], [*itertools.chain(*each)]
    if any(len(of_file) != math.prod(lengths) for of_file in each):
        return ()
    numbers = np.arange(len(entries)).reshape(-1, *lengths)
    return tuple(entries[n] for n in np.moveaxis(numbers, 0, "TZC".index(axis)).flat)


def _acquisition(headers: Sequence[Header], axis: str) -> Acquisition:
    each, count = [h.acquisition for h in headers], math.prod(map(headers[0].length, "TZC"))
    planes = [
        # Each file counts its seconds from its own start.
        tuple(plane._replace(seconds=None) for plane in one.planes)
        or (Plane(*one.position),) * count
        for one in each
    ]
    is_placed = any(one.is_placed for one in each)
    joined = each[0]._replace(planes=_of_planes(planes, headers[0], axis) if is_placed else ())
    if axis != "C":
        return joined
    exposures = tuple(sum(one.exposures[:1]) for one in each)
    excitations = tuple(sum(one.excitations[:1]) for one in each)
    return joined._replace(
        exposures=exposures if any(exposures) else (),
        excitations=excitations if any(excitations) else (),
    )


def stacked(paths: Sequence[Path], headers: Sequence[Header], axis: str) -> Header:
    """The header of these files as one stack along a new first axis."""
    first = headers[0]
    for path, header in zip(paths, headers, strict=True):
        if _kind(header) != _kind(first):
            raise ImageError(
                f"{path.name} is {header.shape} {header.dtype}, but {paths[0].name} is "
                f"{first.shape} {first.dtype}, or is scaled otherwise; the files of a sequence "
                "must be alike"
            )
        if str(header.nodata) != str(first.nodata) or not np.array_equal(header.valid, first.valid):
            raise ImageError(
                f"{path.name} and {paths[0].name} mark their holes differently; filter the files "
                "one by one, without input.sequence"
            )
    if axis in first.axes:
        raise ImageError(
            f"its files have an axis {axis} already; choose another for input.sequence"
        )
    numbers = [int(digits[-1]) for path in paths if (digits := re.findall(r"\d+", path.stem))]
    steps = {b - a for a, b in itertools.pairwise(numbers)} if len(numbers) == len(paths) else set()
    gaps = (
        [f"the numbers of its files, {numbers[0]} to {numbers[-1]}, have uneven gaps"]
        if len(steps) > 1
        else []
    )

    def joined(name: str) -> Any:
        """The entries of all files, if each has them."""
        each = [getattr(header, name) for header in headers]
        return tuple(itertools.chain(*each)) if all(each) else ()

    of_channels = ("channels", "channel_colours", "display_ranges") if axis == "C" else ()
    extras = {what: marks for header in headers for what, marks in header.extras.items()}
    if first.details.keys() & _OF_ONE_FILE - {"pixels"}:
        extras = {what: tuple(set(marks) - {first.format}) for what, marks in extras.items()}
    notes = (header.original_metadata for header in headers)
    stack = replace(
        first,
        **{name: joined(name) for name in of_channels},
        plane_labels=_of_planes([header.plane_labels for header in headers], first, axis),
        acquisition=_acquisition(headers, axis),
        extras=extras,
        shape=(len(paths), *first.shape),
        axes=first.axes and axis + first.axes,
        notices=[*dict.fromkeys(text for header in headers for text in header.notices), *gaps],
        lossy=any(header.lossy for header in headers),
        original_metadata="\n".join(filter(None, dict.fromkeys(notes))),
        members=list(zip(paths, headers, strict=True)),
        companions=(*paths, *(path for header in headers for path in header.companions)),
        orientation=1,
        details={key: value for key, value in first.details.items() if key not in _OF_ONE_FILE},
    )
    note_differences(stack, "files", (w for h in headers for w in _differences(first, h, axis)))
    return stack


def slice_header(header: Header) -> Header:
    """The header of one file of a stack that is written as slices."""
    axes = "".join(letter for letter in "YXS" if letter in header.axes)
    spacing = {a: h for a, h in header.spacing.items() if a in axes}
    details = {
        key: value
        for key, value in header.details.items()
        if key in ("geo", "extras", "chunks", "texts", "scaled")
    }
    shape, shared = tuple(map(header.length, axes)), tuple(set(header.optics.wavelengths))
    return replace(
        header,
        axes=axes,
        shape=shape,
        spacing=spacing,
        details=details,
        channels=(),
        channel_colours=(),
        display_ranges=(),
        plane_labels=(),
        original_metadata="",
        acquisition=Acquisition(),
        optics=header.optics._replace(wavelengths=shared if len(shared) == 1 else ()),
        affine=None,
    )


def slices(path: Path, data: Array, header: Header) -> Iterator[tuple[Path, Array]]:
    """With several axes besides Y, X and S, a name has a number for each, as in 002_017."""
    data, axes = arranged(data, header.axes, "YXS")
    leading = data.shape[: len(axes) - len(slice_header(header).axes)]
    for index in itertools.product(*map(range, leading)):
        number = "_".join(
            f"{at:0{max(3, len(str(n - 1)))}}" for at, n in zip(index, leading, strict=True)
        )
        yield path.with_name(path.name.replace(SLICE, number or "000")), data[index]
