"""How the frames of a DICOM series lie in space, and so along the axes of its image."""

from __future__ import annotations

import numpy as np

from ..._errors import ImageError
from .. import geometry
from ..header import Header
from ..inventory import optional
from .frames import Frame
from .times import read_times

#: The gaps between slices may differ by this share, and the stack may lean from the slices' normal
#: by this tangent. It allows for rounded positions, and still catches a missing slice.
_TOLERANCE = 0.02
#: The code for centimetres in an ultrasound region.
_CENTIMETRES = 3
_ONE_BY_ONE = "name the files with a glob, such as FOLDER/*, to filter them one by one"


def _pixel_size(header: Header, first: Frame) -> tuple[float, float] | None:
    """Down and across, in millimetres. An ultrasound picture has it in its regions, in cm."""
    kinds = "", "Imager", "ImagePlane", "NominalScanned"
    stated = (first.get(f"{kind}PixelSpacing", "PixelMeasures") for kind in kinds)
    sides = next(filter(None, stated), None)
    regions = {
        (10 * abs(region.PhysicalDeltaY), 10 * abs(region.PhysicalDeltaX))
        for region in first.dataset.get("SequenceOfUltrasoundRegions", ())
        if region.get("PhysicalUnitsXDirection")
        == region.get("PhysicalUnitsYDirection")
        == _CENTIMETRES
    }
    with optional(header, "its pixel size"):
        numbers = np.array(sides or (regions.pop() if len(regions) == 1 else 0), float)
        down, across = np.resize(numbers, 2)
        if down > 0 and across > 0:
            return float(down), float(across)
        if numbers.any():
            raise ValueError("a side is not positive")
    if len(regions) > 1:
        header.extras["the pixel sizes of its regions"] = ("DICOM",)
    return None


def arrange(header: Header, frames: list[Frame]) -> list[Frame]:
    """Set the leading axes and the geometry, and give the frames in their order."""
    first = frames[0]
    spacing = _pixel_size(header, first)
    down, across = spacing or (1, 1)
    cosines = np.array(
        first.get("ImageOrientationPatient", "PlaneOrientation", (1, 0, 0, 0, 1, 0)), float
    )
    normal, steps = np.cross(cosines[:3], cosines[3:]), [across * cosines[:3], down * cosines[3:]]
    positions = np.array(
        [f.get("ImagePositionPatient", "PlanePosition", (0, 0, 0)) for f in frames], float
    )
    gap = first.get("SpacingBetweenSlices", "PixelMeasures")
    if first.mosaic:
        step = float(gap or first.get("SliceThickness", "PixelMeasures", 1))
        positions += [first.mosaic.offset(f.dataset, steps, step, f.number) for f in frames]
    elif len({f.path for f in frames}) == 1 and not np.ptp(positions, axis=0).any():
        offsets = first.dataset.get("GridFrameOffsetVector") or np.arange(len(frames)) * float(
            gap or 0
        )
        positions += np.outer(np.atleast_1d(np.array(offsets, float))[: len(frames)], normal)
    # Frames within a hundredth of a millimetre along the normal are time points of one slice.
    heights = np.round(positions @ normal, 2)
    levels, counts = np.unique(heights, return_counts=True)
    if len(set(counts)) > 1:
        cure = f"; {_ONE_BY_ONE}" if len({frame.path for frame in frames}) > 1 else ""
        raise ImageError(f"some of its slices share a position and others do not{cure}")
    order = np.argsort(heights, kind="stable").reshape(len(levels), -1).T
    leading = {a: n for a, n in zip("TZ", order.shape, strict=True) if n > 1}
    header.axes, header.shape = "".join(leading) + header.axes, (*leading.values(), *header.shape)
    line = positions[order[0]]
    if len(line) > 1:
        steps.append((line[-1] - line[0]) / (len(line) - 1))
        gaps = np.diff(line @ normal)
        lean = np.linalg.norm(np.cross(steps[2], normal)) / abs(steps[2] @ normal)
        if np.ptp(gaps) > _TOLERANCE * gaps.mean():
            header.doubt = (
                f"the gaps between its slices are uneven ({gaps.min():.3g} to {gaps.max():.3g} "
                "mm), so one may be missing"
            )
        elif lean > _TOLERANCE:
            header.doubt = (
                f"its slices are sheared by a gantry tilt of {np.degrees(np.arctan(lean)):.1f}°"
            )
    elif thickness := abs(float(gap or first.get("SliceThickness", "PixelMeasures", 0))):
        steps.append(thickness * normal)
        header.thickness = thickness
    if spacing:
        geometry.place(header, steps, line[0], lps=True)
        header.unit = "mm"
        if first.get("ImagePositionPatient", "PlanePosition") is None and len(line) == 1:
            header.affine = None
    with optional(header, "the times of its frames"):
        read_times(header, [frames[at] for at in order[:, 0]])
    return [frames[at] for at in order.ravel()]


def arrange_slide(header: Header, frames: list[Frame]) -> None:
    slide = header.details["slide"]
    lengths = {a: n for a, n in zip("CZYX", slide.shape, strict=True) if n > 1 or a in "YX"}
    header.axes, header.shape = (
        "".join(lengths) + header.axes[2:],
        (*lengths.values(), *header.shape[2:]),
    )
    if sides := _pixel_size(header, frames[0]):
        gap = (
            float(frames[0].get("SpacingBetweenSlices", "PixelMeasures", 0))
            if "Z" in lengths
            else 0
        )
        header.spacing, header.unit = (
            {"X": sides[1], "Y": sides[0]} | ({"Z": gap} if gap else {}),
            "mm",
        )
    header.extras["its place on the slide"] = ("DICOM",)
