"""Where voxels lie in the world: affines from (X, Y, Z, 1) to RAS, in the header's unit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array
from .._errors import ImageError
from .header import IN_SLICES, SPATIAL, Header, arranged

#: In micrometres.
LENGTHS = {
    "pm": 1e-6,
    "Å": 1e-4,
    "nm": 1e-3,
    "µm": 1.0,
    "mm": 1e3,
    "cm": 1e4,
    "m": 1e6,
    "km": 1e9,
    "in": 25400.0,
}
#: The names of OME-Zarr.
LONG_NAMES = {
    "pm": "picometer", "Å": "angstrom", "nm": "nanometer", "µm": "micrometer", "mm": "millimeter",
    "cm": "centimeter", "m": "meter", "km": "kilometer", "in": "inch",
}  # fmt: skip
_SPELLINGS = {"um": "µm", "μm": "µm", "micron": "µm", "microns": "µm", "Angstrom": "Å"} | {
    spelt + plural: short
    for short, long in LONG_NAMES.items()
    for spelt in (long, long.replace("meter", "metre"))
    for plural in ("", "s")
}
_SECONDS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("µs", "us", "usec", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    **dict.fromkeys(("ns", "nanosecond", "nanoseconds"), 1e-9),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
#: Time steps count as even if they differ by at most this share. It allows for the jitter of a
#: camera's clock, and still catches a dropped frame.
_JITTER = 0.02
#: Between RAS and the LPS of DICOM and ITK, either way.
FLIP = np.diag([-1.0, -1, 1, 1])


def unit_named(text: str) -> str:
    """The short name of a unit of length, from any of its spellings."""
    return _SPELLINGS.get(text, text)


def finest_side(header: Header) -> float | None:
    """That of a pixel in micrometres, which a spacing without a unit is taken for; or None."""
    sides = [side for axis, side in header.spacing.items() if header.length(axis) > 1]
    unit = LENGTHS.get(header.unit or "µm")
    return min(sides) * unit if sides and unit else None


def is_time(unit: object) -> bool:
    return unit in _SECONDS


def set_interval(
    header: Header, step: float | str | None, unit: object, kept_by: tuple[str, ...] = ()
) -> None:
    """Take the time between frames. If its unit is none of time, only `kept_by` keep it."""
    if "T" not in header.axes or not 0 < (length := float(step or 0)) < np.inf:
        return
    if is_time(unit):
        header.interval = length * _SECONDS[str(unit)]
    elif length != 1 and header.length("T") > 1:  # Programs write 1 when they know no step.
        header.extras[f"its time step of {length:g}, in no known unit"] = kept_by


def note_bare_spacing(header: Header) -> None:
    """A spacing in no known unit is lost where a format has no place for it, or implies a unit."""
    sides = {side for axis, side in header.spacing.items() if header.length(axis) > 1}
    is_map = "its georeference" in header.extras or header.side_cars
    if sides - {1} and header.unit not in LENGTHS and not is_map:
        keepers = "TIFF", "NIfTI", "NRRD", "Zarr", IN_SLICES
        header.extras["its pixel size as a number in no known unit"] = keepers


def set_interval_from_times(
    header: Header, stamps: ArrayLike, unit: object, formats: tuple[str, ...]
) -> None:
    """Set the interval if the times are even. Otherwise note that only `formats` keep them."""
    steps = np.diff(np.asarray(stamps, float))
    if steps.size and steps.min() > 0 and np.ptp(steps) <= _JITTER * steps.mean():
        set_interval(header, float(steps.mean()), unit, formats)
    elif steps.any():
        header.extras["the times of its frames"] = formats


def leaves_its_plane(header: Header) -> bool:
    """Whether a single slice lies where two coordinates cannot say."""
    return header.affine is not None and bool(header.affine[2, [0, 1, 3]].any())


def calibrate(header: Header, sides: dict[str, tuple[float, str]]) -> None:
    """Set the spacing from each axis's (side, unit), converted to the unit of the first."""
    for letter, (side, unit) in sides.items():
        header.unit = header.unit or unit or None
        if header.unit in LENGTHS and unit in ("", "pixel") and letter == "Z":
            if side == 1:  # Programs write 1 when they know no step.
                continue
            if header.length(letter) > 1:
                header.notices.append(f"its Z step has no unit, and is taken as {header.unit}")
        convertible = unit in LENGTHS and header.unit in LENGTHS and unit != header.unit
        header.spacing[letter] = (
            side * LENGTHS[unit] / LENGTHS[str(header.unit)] if convertible else side
        )


def place(header: Header, steps: Sequence[ArrayLike], origin: ArrayLike, lps: bool) -> None:
    """Set the affine and the spacing from the world's steps along X, Y and Z, and the origin."""
    affine = np.eye(4)
    for column, vector in [*enumerate(steps), (3, origin)]:
        affine[:3, column] = np.pad(np.asarray(vector, float)[:3], (0, 3))[:3]
    if len(steps) == 2:
        normal = np.cross(affine[:3, 0], affine[:3, 1])
        affine[:3, 2] = normal / (np.linalg.norm(normal) or 1)
    header.affine = FLIP @ affine if lps else affine
    sides = zip(SPATIAL, np.linalg.norm(affine[:3, :3], axis=0).tolist(), strict=True)
    header.spacing = {a: h for a, h in sides if a in header.axes and h > 0}


def affine_in(header: Header, unit: str | None, *, lps: bool) -> Array:
    """The header's affine, or else one with its spacing along the axes of that system."""
    if header.affine is None:
        affine = np.diag([*(header.voxel_size.get(a, 1.0) for a in SPATIAL), 1.0])
    else:
        affine = FLIP @ header.affine if lps else header.affine.copy()
    if unit in LENGTHS and header.unit in LENGTHS:
        affine[:3] *= LENGTHS[header.unit] / LENGTHS[unit]
    return np.asarray(affine + 0.0)  # Adding 0 turns -0.0 into 0.0.


def as_volume(data: Array, header: Header, name: str, letters: str) -> tuple[Array, str]:
    """In the order of `letters`, for a format that knows no other axes."""
    data, axes = arranged(data, header.axes, letters)
    if set(axes) - set(letters):
        raise ImageError(f"{name} cannot hold the axes {axes}; write .tif or .ome.zarr instead")
    return data, axes


def reoriented(mask: Array, axes: str, mask_header: Header, image: Header) -> tuple[Array, str]:
    """Transpose and flip a mask that lies on the image's grid, so that their voxels match."""
    if mask_header.affine is None or image.affine is None or set(axes) != set(SPATIAL):
        return mask, axes
    mapping = np.linalg.pinv(affine_in(mask_header, image.unit, lps=False)) @ image.affine
    rounded, volume = np.rint(mapping), mask.transpose([axes.index(a) for a in SPATIAL])
    order = np.abs(rounded[:3, :3]).argmax(axis=0)
    flipped = rounded[order, range(3)] < 0
    volume = (
        np.flip(volume.transpose(order), tuple(np.flatnonzero(flipped).tolist()))
        if len(set(order)) == 3
        else volume
    )
    expected = np.eye(4)
    expected[:3, :3] = 0
    expected[order, range(3)] = np.where(flipped, -1, 1)
    expected[order, 3] = flipped * (np.array(volume.shape) - 1)
    # No voxel may lie more than a tenth of a voxel off, which allows for rounded affines.
    if (np.abs(mapping - expected) @ [*volume.shape, 1]).max() > 0.1:
        raise ImageError(
            "the mask lies on another grid than the image (their affines differ by more than the "
            "order and direction of the axes); resample it onto the image"
        )
    return volume, SPATIAL
