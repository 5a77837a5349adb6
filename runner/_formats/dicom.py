"""Reading DICOM: a file, a multi-frame file, or a folder of slices as one volume."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.arrays import Array
from .._errors import ImageError, library
from . import geometry
from .dicom_writer import inverted, write_dicom
from .header import Header, pick

__all__ = ["probe", "read", "write_dicom"]

#: Gaps between slices may differ by this share, and their line lean by as much from the normal.
_TOLERANCE = 0.02
#: The ends of the UIDs of JPEG with 8 and 12 bits, and of near-lossless JPEG-LS.
_LOSSY = (".4.50", ".4.51", ".4.81")
_ONE_BY_ONE = "name the files with a glob, such as FOLDER/*, to filter them one by one"


def is_dicom(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


@contextmanager
def _pydicom() -> Iterator[Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Its warnings quote values, which may be a patient's.
        yield library("pydicom", "DICOM", "medical")


@dataclass(frozen=True)
class Frame:
    path: Path
    dataset: Any
    number: int

    def get(self, key: str, group: str, default: Any = None) -> Any:
        """An enhanced file keeps it in a functional group, of the frame or for all."""
        data = self.dataset
        places: list[Any] = []
        for name, at in (
            ("PerFrameFunctionalGroupsSequence", self.number),
            ("SharedFunctionalGroupsSequence", 0),
        ):
            if len(groups := data.get(name) or ()) > at:
                places += groups[at].get(f"{group}Sequence") or ()
        places += data.get("DetectorInformationSequence") or ()  # As in nuclear medicine.
        return next(
            (v for place in (*places, data) if (v := place.get(key)) not in (None, "")), default
        )

    @property
    def moment(self) -> tuple[float, ...]:
        """Frames in one place follow each other in this order."""
        keys = "TemporalPositionIndex TemporalPositionIdentifier EchoNumbers TriggerTime"
        found = []
        for key in (*keys.split(), "AcquisitionNumber", "InstanceNumber"):
            try:
                found.append(float(self.get(key, "FrameContent", 0)))
            except (TypeError, ValueError):
                found.append(0)
        return tuple(found)

    @property
    def scaling(self) -> tuple[float, float]:
        group = "PixelValueTransformation"
        slope = self.get("RescaleSlope", group, self.dataset.get("DoseGridScaling", 1))
        return float(slope) or 1.0, float(self.get("RescaleIntercept", group, 0))


def _series(path: Path, series: int | None) -> list[Frame]:
    paths = [p for p in sorted(path.iterdir()) if is_dicom(p)] if path.is_dir() else [path]
    with _pydicom() as pydicom:
        files = [
            (p, data)
            for p in paths
            if "Rows" in (data := pydicom.dcmread(p, stop_before_pixels=True, force=True))
        ]
    if not files:
        raise ImageError(
            "it is DICOM without pixels, such as a report or an index, or it is damaged"
        )

    def kind(file: tuple[Path, Any]) -> tuple[Any, ...]:
        data = file[1]
        tilt = np.round(np.array(data.get("ImageOrientationPatient") or (), float), 2).tolist()
        return (
            int(data.get("SeriesNumber") or 0),
            str(data.get("SeriesInstanceUID")),
            data.Rows,
            data.Columns,
            tilt,
        )

    groups = [list(group) for _, group in groupby(sorted(files, key=kind), kind)]
    labels = [
        f"{g[0][1].get('Modality', '')} series {kind(g[0])[0]}, "
        f"{len(g)} files of {g[0][1].Rows}×{g[0][1].Columns}"
        for g in groups
    ]
    chosen = pick(groups, labels, series)
    frames = (
        Frame(p, data, n) for p, data in chosen for n in range(int(data.get("NumberOfFrames") or 1))
    )
    return sorted(frames, key=lambda frame: frame.moment)


def _pixel_size(first: Frame) -> tuple[float, float] | None:
    """Down and across, in millimetres. An ultrasound picture has it in its regions, in cm."""
    sides = first.get("PixelSpacing", "PixelMeasures", first.dataset.get("ImagerPixelSpacing"))
    regions = {
        (10 * abs(own.PhysicalDeltaY), 10 * abs(own.PhysicalDeltaX))
        for own in first.dataset.get("SequenceOfUltrasoundRegions", ())
        if own.get("PhysicalUnitsXDirection") == own.get("PhysicalUnitsYDirection") == 3
    }
    down, across = np.resize(
        np.array(sides or (regions.pop() if len(regions) == 1 else 0), float), 2
    )
    return (float(down), float(across)) if down > 0 and across > 0 else None


def _arrange(header: Header, frames: list[Frame]) -> list[Frame]:
    """Set the leading axes and the geometry, and give the frames in their order."""
    first = frames[0]
    down, across = (spacing := _pixel_size(first)) or (1, 1)
    cosines = np.array(
        first.get("ImageOrientationPatient", "PlaneOrientation", (1, 0, 0, 0, 1, 0)), float
    )
    normal, steps = np.cross(cosines[:3], cosines[3:]), [across * cosines[:3], down * cosines[3:]]
    positions = np.array(
        [f.get("ImagePositionPatient", "PlanePosition", (0, 0, 0)) for f in frames], float
    )
    gap = first.get("SpacingBetweenSlices", "PixelMeasures")
    if len({f.path for f in frames}) == 1 and not np.ptp(positions, axis=0).any():
        offsets = first.dataset.get("GridFrameOffsetVector") or np.arange(len(frames)) * float(
            gap or 0
        )
        positions += np.outer(np.atleast_1d(np.array(offsets, float))[: len(frames)], normal)
    heights = np.round(positions @ normal, 2)
    levels, counts = np.unique(heights, return_counts=True)
    if len(set(counts)) > 1:
        raise ImageError(f"some of its slices share a position and others do not; {_ONE_BY_ONE}")
    order = np.argsort(heights, kind="stable").reshape(len(levels), -1).T
    leading = {a: n for a, n in zip("TZ", order.shape, strict=True) if n > 1}
    header.axes, header.shape = "".join(leading) + header.axes, (*leading.values(), *header.shape)
    line = positions[order[0]]
    if len(line) > 1:
        steps.append((line[-1] - line[0]) / (len(line) - 1))
        gaps, lean = (
            np.diff(line @ normal),
            np.linalg.norm(np.cross(steps[2], normal)) / abs(steps[2] @ normal),
        )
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
    if spacing:
        geometry.place(header, steps, line[0], lps=True)
        header.unit = "mm"
        if first.get("ImagePositionPatient", "PlanePosition") is None and len(line) == 1:
            header.affine = None
    geometry.time_it(header, first.dataset.get("FrameTime"), "ms")
    return [frames[at] for at in order.ravel()]


def probe(path: Path, name: str, series: int | None = None) -> Header:
    frames = _series(path, series)
    data = frames[0].dataset
    photometric, bits = (
        data.get("PhotometricInterpretation", "MONOCHROME2"),
        int(data.BitsAllocated),
    )
    colour = not photometric.startswith("MONO")
    kind = "f" if "PixelRepresentation" not in data else "ui"[data.PixelRepresentation]
    header = Header(
        name,
        (data.Rows, data.Columns, 3)[: 2 + colour],
        np.dtype(f"{kind}{max(bits // 8, 1)}"),
        "YXS"[: 2 + colour],
        1 + 2 * colour,
    )
    frames = _arrange(header, frames)
    stored = int(data.get("BitsStored") or bits)
    header.own = {"frames": frames, "stored_bits": stored, "inverted": photometric == "MONOCHROME1"}
    header.companions = tuple(dict.fromkeys(f.path for f in frames if f.path != path))
    if photometric == "PALETTE COLOR":
        header.dtype = np.dtype(f"u{data.RedPaletteColorLookupTableDescriptor[2] // 8}")
    elif len({frame.scaling for frame in frames}) > 1 or data.get("ModalityLUTSequence"):
        # There is no one map to its values, so they are read as floats, with NaN at the holes.
        header.dtype, header.own["rescaled"] = np.dtype(np.float32), True
    else:
        header.slope, header.intercept = frames[0].scaling
        header.bits = stored if kind == "u" and 8 <= stored < bits and not header.scaled else None
        if (ends := _padding(data, header.dtype)) is not None and not colour:
            header.nodata = float(inverted(ends[0], stored) if header.own["inverted"] else ends[0])
    syntax = data.file_meta.get("TransferSyntaxUID", "")
    header.lossy = data.get("LossyImageCompression") == "01" or syntax.endswith(_LOSSY)
    if "MOSAIC" in (data.get("ImageType") or ()):
        header.notices.append(
            "it is a mosaic of slices, which are filtered as one picture and so bleed into each "
            "other; unpack it first, as with dcm2niix"
        )
    return header


def _padding(data: Any, dtype: np.dtype[Any]) -> Array | None:
    """The stored value that marks holes, and the other end of their range."""
    if (value := data.get("PixelPaddingValue")) is None:
        return None
    ends = value, value if (limit := data.get("PixelPaddingRangeLimit")) is None else limit
    numbers = [int.from_bytes(own, "little") if isinstance(own, bytes) else own for own in ends]
    return np.array(numbers).astype(dtype)


def _through_imagecodecs(pydicom: Any, data: Any) -> Array:
    """pydicom needs further packages for lossless JPEG, JPEG-LS and HTJ2K."""
    import imagecodecs

    name = data.file_meta.TransferSyntaxUID.name
    codec = "jpegls" if "JPEG-LS" in name else "jpeg2k" if "2000" in name else "jpeg"
    decode = getattr(imagecodecs, f"{codec}_decode")
    count = int(data.get("NumberOfFrames") or 1)
    pixels = np.stack(
        [decode(f) for f in pydicom.encaps.generate_frames(data.PixelData, number_of_frames=count)]
    )
    pixels = pixels.astype(f"u{data.BitsAllocated // 8}")
    spare = data.BitsAllocated - data.BitsStored
    return np.asarray(
        (pixels << spare).view(f"i{pixels.itemsize}") >> spare
        if data.PixelRepresentation
        else pixels
    )


def _pixels(path: Path) -> Array:
    with _pydicom() as pydicom:
        data = pydicom.dcmread(path, force=True)
        syntax = data.file_meta.setdefault(
            "TransferSyntaxUID", pydicom.uid.ImplicitVRLittleEndian
        ).value
        try:
            pixels = data.pixel_array
        except (RuntimeError, NotImplementedError) as error:
            if not syntax.name.startswith(("JPEG", "High-Throughput")):
                raise ImageError(
                    f"its compression, {syntax.name}, cannot be decoded: {error}"
                ) from error
            pixels = _through_imagecodecs(pydicom, data)
        if data.get("PhotometricInterpretation") == "PALETTE COLOR":
            pixels = pydicom.pixels.apply_color_lut(pixels, data)[..., :3]
    return np.asarray(pixels).reshape(int(data.get("NumberOfFrames") or 1), -1)


def read(path: Path, header: Header) -> Array:
    own, frames = header.own, header.own["frames"]
    out = np.empty(header.shape, header.dtype).reshape(len(frames), -1)
    by_file = sorted(range(len(frames)), key=lambda at: frames[at].path)
    for file, places in groupby(by_file, lambda at: frames[at].path):
        pixels = _pixels(file)
        for at in places:
            frame, values = frames[at], pixels[frames[at].number]
            ends = _padding(frame.dataset, values.dtype) if header.samples == 1 else None
            holes = False if ends is None else (ends.min() <= values) & (values <= ends.max())
            values = inverted(values, own["stored_bits"]) if own["inverted"] else values
            if frame.dataset.get("ModalityLUTSequence"):
                with _pydicom() as pydicom:
                    values = pydicom.pixels.apply_modality_lut(values, frame.dataset)
            elif "rescaled" in own:
                values = values * frame.scaling[0] + frame.scaling[1]
            out[at] = values
            if ends is not None and ("rescaled" in own or header.nodata is not None):
                out[at, holes] = np.nan if "rescaled" in own else header.nodata
    return out
