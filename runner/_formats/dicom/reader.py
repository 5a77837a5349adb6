"""Reading DICOM: a file, a multi-frame file, or a folder of slices as one volume."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.arrays import Array
from ..header import AS_STORED, GRADIENTS, OTHER_FORMATS, Header
from ..inventory import account, note_differences, optional
from .frames import Frame, frames_of
from .mosaic import is_mosaic, of_united_imaging
from .pixels import quiet_pydicom, stored_frames
from .placing import arrange, arrange_slide
from .slide import slide_of
from .writer import forbidden_when_derived, functional_groups, inverted, write

__all__ = ["probe", "read", "write"]

#: The ends of the UIDs of JPEG with 8 and 12 bits, and of near-lossless JPEG-LS.
_LOSSY = (".4.50", ".4.51", ".4.81")
#: These all come out of the decoder as RGB.
_COLOURS = {"YBR_FULL", "YBR_FULL_422", "YBR_ICT", "YBR_RCT"}
#: The groups of tags that describe pixels: the image's own, overlays, curves, and their display.
#: The others are about the patient, the study, the acquisition or the maker's own affairs.
_OF_PIXELS = 0x0028, 0x2050, 0x7FE0, *range(0x5000, 0x5020, 2), *range(0x6000, 0x6020, 2)
#: Of those, what is read; and then notes on what was done before.
_UNDERSTOOD = (
    "SamplesPerPixel.*|PhotometricInterpretation|PlanarConfiguration|NumberOfFrames|Rows|Columns"
    "|Frame(Increment|Dimension)Pointer|Pixel(Spacing|AspectRatio|Representation|Padding).*|Bits.*|HighBit"
    "|Rescale.*|ModalityLUTSequence|.*PaletteColor.*|ICCProfile|.*PixelData|ExtendedOffset.*"
    "|Window.*|VOILUTFunction|PresentationLUTShape|(Smallest|Largest).*|LossyImage.*|BurnedIn.*|CorrectedImage"
    "|PixelIntensity.*|QualityControlImage|RecognizableVisualFeatures|Longitudinal.*|ColorSpace"
    "|UltrasoundColorDataPresent|DataPoint.*|BreastImplantPresent|PartialView.*|RecommendedViewingMode|"
)


def probe(path: Path, name: str, series: int | None = None) -> Header:
    with quiet_pydicom():  # It parses each value, and may warn of it, when that is first used.
        return _header(name, path, frames_of(path, series))


def _header(name: str, path: Path, frames: list[Frame]) -> Header:
    data = frames[0].dataset
    photometric = data.get("PhotometricInterpretation", "MONOCHROME2")
    bits = int(data.BitsAllocated)
    colour = not photometric.startswith("MONO")
    kind = "f" if "PixelRepresentation" not in data else "ui"[data.PixelRepresentation]
    down, across = frames[0].mosaic.grid if frames[0].mosaic else (1, 1)
    rows, columns = data.Rows // down, data.Columns // across
    header = Header(
        name,
        (rows, columns, 3) if colour else (rows, columns),
        np.dtype(f"{kind}{max(bits // 8, 1)}"),
        "YXS" if colour else "YX",
        3 if colour else 1,
    )
    in_order = sorted(
        frames,
        key=lambda f: (int(f.dataset.get("ConcatenationFrameOffsetNumber") or 0), f.path, f.number),
    )
    if slide := slide_of(in_order):
        frames, header.details["slide"] = in_order, slide
        arrange_slide(header, frames)
    else:
        frames = arrange(header, frames)
    stored = int(data.get("BitsStored") or bits)
    header.details |= {
        "frames": frames,
        "stored_bits": stored,
        "inverted": photometric == "MONOCHROME1",
    }
    if header.details["inverted"]:
        header.extras["its stored values, which are inverted since their 0 is white"] = ("DICOM",)
    header.companions = tuple(dict.fromkeys(f.path for f in frames if f.path != path))
    if photometric == "PALETTE COLOR":
        header.details["is_indexed"] = True
        header.dtype = np.dtype(f"u{data.RedPaletteColorLookupTableDescriptor[2] // 8}")
    elif len({_coding(frame) for frame in frames}) > 1 or _has_table(data):
        # There is no one map to its values, so they are read as floats, with NaN at the holes.
        header.dtype, header.details["rescaled"] = np.dtype(np.float32), True
    else:
        header.slope, header.intercept = frames[0].scaling
        depth = max(int(frame.dataset.get("BitsStored") or bits) for frame in frames)
        header.bits = depth if kind == "u" and 8 <= depth < bits and not header.scaled else None
        if (ends := _padding(data, header.dtype)) is not None and not colour:
            first, last = map(float, inverted(ends, stored) if header.details["inverted"] else ends)
            if first == last:
                header.nodata = first
            else:
                header.hole_values = first, last
    syntax = data.file_meta.get("TransferSyntaxUID", "")
    header.lossy = data.get("LossyImageCompression") == "01" or syntax.endswith(_LOSSY)
    if (
        "DIFFUSION" in (data.get("ImageType") or ())
        or frames[-1].get("DiffusionBValue", "MRDiffusion")
        or of_united_imaging(frames[-1].dataset, 0x09)
    ):
        header.extras[GRADIENTS] = ("DICOM",)
    if any(
        "RealWorldValueMappingSequence" in dataset for dataset in (data, *functional_groups(data))
    ):
        rescaled = "rescaled" in header.details
        header.extras["its mapping to real-world values"] = () if rescaled else ("DICOM", AS_STORED)
    if (mosaic := frames[0].mosaic) and mosaic.guessed:
        header.notices.append(f"its mosaic is taken for {mosaic.count} slices, as it does not say")
    elif is_mosaic(data) and not mosaic:
        header.notices.append(
            "it is a mosaic that does not say how many slices it has, so they are filtered as one "
            "picture and bleed into each other"
        )
    if not colour:
        with optional(header, "its window"):
            _read_window(header, frames[len(frames) // 2])
    with optional(header, "some of its tags"):
        _account(header, data, frames)
        note_differences(header, "slices", _differences(frames))
    return header


def _coding(frame: Frame) -> tuple[object, ...]:
    """How its stored values stand for physical ones."""
    data = frame.dataset
    return frame.scaling, _has_table(data), data.BitsAllocated, data.get("PixelRepresentation")


def _differences(frames: list[Frame]) -> Iterator[str]:
    """That which is read from one frame only, if the others say something else."""
    if len({frame.dataset.get("PhotometricInterpretation") for frame in frames} - _COLOURS) > 1:
        yield "colour model"
    for words, key, group in (
        ("pixel size", "PixelSpacing", "PixelMeasures"),
        ("pixel size", "ImagerPixelSpacing", "FramePixelDataProperties"),
        ("orientation", "ImageOrientationPatient", "PlaneOrientation"),
    ):
        stated = np.array([value for frame in frames if (value := frame.get(key, group))], float)
        if not np.allclose(stated, stated[:1], 1e-3, 0.01 * (words == "orientation")):
            yield words


def _mirror(header: Header, frame: Frame) -> float:
    """The sum of a physical value of MONOCHROME1 and of that which it is inverted to."""
    if _has_table(frame.dataset):
        table = _table(frame.dataset)
        return float(table.min()) + float(table.max())
    slope, intercept = frame.scaling
    is_signed = frame.dataset.get("PixelRepresentation")
    return float(
        slope * (-1 if is_signed else 2 ** header.details["stored_bits"] - 1) + 2 * intercept
    )


def _read_window(header: Header, frame: Frame) -> None:
    """The first, if it offers several."""
    centre, width = (
        np.array(frame.get(key, "FrameVOILUT", 0), float).flat[0]
        for key in ("WindowCenter", "WindowWidth")
    )
    centre = _mirror(header, frame) - centre if header.details["inverted"] else centre
    header.take_display_ranges([(centre - width / 2, centre + width / 2)])
    if width and frame.get("VOILUTFunction", "FrameVOILUT") == "SIGMOID":
        header.extras["the sigmoid curve of its window"] = ("DICOM",)
    if frame.dataset.get("PresentationLUTShape") == "INVERSE" and not header.details["inverted"]:
        header.extras["that it is shown inverted"] = ("DICOM",)


def _account(header: Header, data: Any, frames: list[Frame]) -> None:
    """Take the profile and the pixels' shape, and name what else says something of the pixels."""
    paths = data.get("OpticalPathSequence") or [data]
    header.icc = paths[0].get("ICCProfile") or None
    if header.colours == 1 and "RedPaletteColorLookupTableDescriptor" in data:
        header.extras["the palette in which its values are shown"] = ("DICOM", AS_STORED)
    if forbidden_when_derived(data):
        words = "the tags of its pulse sequence, which a derived image must not have"
        header.extras[words] = (OTHER_FORMATS,)
    aspect = np.array(data.get("PixelAspectRatio") or (1, 1), float)
    if not header.spacing and aspect.size == 2 and aspect.all() and np.ptp(aspect):
        header.extras["the shape of its pixels, which are not square"] = ("DICOM",)
    with quiet_pydicom() as pydicom:
        files = {frame.path: frame.dataset for frame in frames}.values()
        found = dict.fromkeys(tag for file in files for tag in file.keys())  # noqa: SIM118
        tags = [tag for tag in found if tag.group in _OF_PIXELS and tag.element]
        names = [pydicom.datadict.keyword_for_tag(tag) or str(tag) for tag in tags]
    kinds = (re.sub(r".*(Overlay|Curve).*", r"\1", name) for name in names)
    account(header, "tag", kinds, _UNDERSTOOD, kept_by=(header.format,))


def _has_table(data: Any) -> bool:
    """Whether a Modality LUT maps its values. Some files have an empty one."""
    return any(item.get("LUTDescriptor") for item in data.get("ModalityLUTSequence") or ())


def _table(data: Any) -> Array:
    with quiet_pydicom() as pydicom:
        count, first, _ = data.ModalityLUTSequence[0].LUTDescriptor
        return np.asarray(
            pydicom.pixels.apply_modality_lut(first + np.arange(count or 1 << 16), data)
        )


def _through_table(values: Array, data: Any, invert: bool) -> Array:
    """MONOCHROME1 says how the table's results are shown, so those are what is inverted."""
    table = _table(data)
    with quiet_pydicom() as pydicom:
        values = pydicom.pixels.apply_modality_lut(values, data).astype(np.float32)
    return np.asarray(float(table.min()) + float(table.max()) - values if invert else values)


def _padding(data: Any, dtype: np.dtype[Any]) -> Array | None:
    """The stored value that marks holes, and the other end of their range."""
    if (value := data.get("PixelPaddingValue")) is None:
        return None
    ends = value, value if (limit := data.get("PixelPaddingRangeLimit")) is None else limit
    numbers = [int.from_bytes(end, "little") if isinstance(end, bytes) else end for end in ends]
    return np.array(numbers).astype(dtype)


def read(path: Path, header: Header) -> Array:
    details, frames = header.details, header.details["frames"]
    slide = details.get("slide")
    shape = (len(frames), *slide.tile, header.samples) if slide else header.shape
    out = np.empty(shape, header.dtype).reshape(len(frames), -1)
    by_file = sorted(range(len(frames)), key=lambda at: frames[at].path)
    for file, indices in groupby(by_file, lambda at: frames[at].path):
        pixels = stored_frames(file)
        for at in indices:
            frame = frames[at]
            planes = frame.mosaic.slices(pixels, frame.dataset) if frame.mosaic else pixels
            values = planes[frame.number]
            ends = _padding(frame.dataset, values.dtype) if header.samples == 1 else None
            holes = False if ends is None else (ends.min() <= values) & (values <= ends.max())
            if _has_table(frame.dataset):
                values = _through_table(values, frame.dataset, details["inverted"])
            else:
                values = inverted(values, details["stored_bits"]) if details["inverted"] else values
                if "rescaled" in details:
                    values = values * frame.scaling[0] + frame.scaling[1]
            out[at] = values
            if ends is not None and ("rescaled" in details or header.nodata is not None):
                out[at, holes] = np.nan if "rescaled" in details else header.nodata
    # Where a bright-field slide has no tile, it shows bare glass.
    return (
        slide.joined(out, np.iinfo(out.dtype).max if header.colours == 3 else 0) if slide else out
    )
