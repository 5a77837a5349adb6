"""Writing DICOM: a derived series with new UIDs, which are the same for the same result."""

from __future__ import annotations

import copy
import hashlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.arrays import Array
from ..._errors import ImageError
from ..._files import new_file, replace_folder, scratch_folder
from .. import geometry
from ..format import Options
from ..header import Header
from ..values import marked
from .pixels import quiet_pydicom

#: They would describe the old pixels.
_STALE = (
    "SmallestImagePixelValue", "LargestImagePixelValue", "SmallestPixelValueInSeries",
    "LargestPixelValueInSeries", "IconImageSequence", "PixelPaddingValue", "PixelPaddingRangeLimit",
    "PlanarConfiguration", "ExtendedOffsetTable", "ExtendedOffsetTableLengths",
    "ModalityLUTSequence",
)  # fmt: skip
#: An enhanced MR image has them only as it comes from the scanner.
_PULSE_SEQUENCE = (
    "BulkMotionCompensationTechnique", "CoverageOfKSpace", "EchoPlanarPulseSequence",
    "EchoPulseSequence", "GeometryOfKSpaceTraversal", "MRAcquisitionType", "MultiPlanarExcitation",
    "NumberOfKSpaceTrajectories", "OversamplingPhase", "PhaseContrast", "PulseSequenceName",
    "RectilinearPhaseEncodeReordering", "SaturationRecovery", "SegmentedKSpaceTraversal",
    "SpectrallySelectedSuppression", "SteadyStatePulseSequence", "TimeOfFlightContrast",
)  # fmt: skip
#: A secondary capture must have these attributes, if only without a value.
_MAY_BE_EMPTY = (
    "PatientOrientation", "Laterality", "PatientName", "PatientID", "PatientBirthDate",
    "PatientSex", "StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName",
)  # fmt: skip
_PADDING = "PixelPaddingValue", "PixelPaddingRangeLimit"
_MARK = "Filtered by imdiffuse"


def inverted(values: Array, bits: int) -> Array:
    """Convert between MONOCHROME1, where the lowest value is white, and MONOCHROME2."""
    return (
        ~values
        if values.dtype.kind == "i"
        else np.asarray(((1 << bits) - 1) - values, values.dtype)
    )


def _integers(
    data: Array, header: Header, unsigned: bool
) -> tuple[Array, tuple[float, float], int | None]:
    """The samples to store, their slope and intercept, and the value that marks holes."""
    if data.dtype.kind in "ui" and (data.itemsize <= 2 or header.format == "DICOM"):
        return (
            data,
            (header.slope, header.intercept),
            None if header.nodata is None else int(header.nodata),
        )
    valid = np.isfinite(data) & ~marked(data, header.nodata)
    data = data.astype(np.promote_types(data.dtype, np.float32), copy=False)
    low, high = (float(end(data[valid])) if valid.any() else 0.0 for end in (np.min, np.max))
    whole = np.array_equal(data[valid], np.rint(data[valid]))
    unsigned = (unsigned or (whole and high > 32767)) and low >= 0 and bool(valid.all())
    fits = whole and low >= -32767 and high <= (65535 if unsigned else 32767)
    # -32768 marks holes. 32760 leaves a margin below 32767 for the rounding of the slope.
    slope = 1.0 if fits else float(f"{max(-low, high) / 32760:.8g}")
    if unsigned:
        stored = np.rint(data / slope).astype(np.uint16)
        return stored, (slope * header.slope, header.intercept), None
    stored = np.where(valid, np.rint(np.where(valid, data, 0) / slope), -32768).astype(np.int16)
    return stored, (slope * header.slope, header.intercept), None if valid.all() else -32768


def _decimals(values: Any) -> list[str]:
    """Numbers as DICOM's decimal strings, which hold at most 16 characters."""
    return [f"{value:.10g}" for value in np.ravel(values)]


def _as_capture(pydicom: Any, data: Any) -> None:
    """Make it a secondary capture, with all that this class requires."""
    data.SOPClassUID, data.ConversionType = pydicom.uid.SecondaryCaptureImageStorage, "WSD"
    data.setdefault("Modality", "OT")
    for key in _MAY_BE_EMPTY:
        data.setdefault(key, "")


def _set_window(data: Any, header: Header) -> None:
    if header.display_ranges and header.samples == 1:
        low, high = header.display_ranges[0]
        data.WindowCenter, data.WindowWidth = _decimals([(low + high) / 2, high - low])
        data.VOILUTFunction = "LINEAR_EXACT"


def _fresh(pydicom: Any, header: Header, index: int) -> Any:
    """A new dataset with the geometry of slice `index`, and nothing about a patient."""
    data, affine = pydicom.Dataset(), geometry.affine_in(header, "mm", lps=True)
    sides = np.linalg.norm(affine[:3, :3], axis=0)
    data.InstanceNumber = index + 1
    if header.length("T") > 1:
        data.NumberOfTemporalPositions = header.length("T")
        data.TemporalPositionIdentifier = index // header.length("Z") + 1
    if header.length("T") > 1 and header.interval:
        data.TemporalResolution = _decimals(1000 * header.interval)[0]
    _set_window(data, header)
    if header.spacing or header.length("Z") > 1:
        data.PixelSpacing, data.SliceThickness = _decimals(sides[1::-1]), _decimals(sides[2])[0]
        data.ImageOrientationPatient = _decimals((affine[:3, :2] / sides[:2]).T)
        data.ImagePositionPatient = _decimals(affine[:3] @ [0, 0, index % header.length("Z"), 1])
    return data


def functional_groups(data: Any) -> list[Any]:
    shared, per_frame = (
        data.get(f"{kind}FunctionalGroupsSequence", ()) for kind in ("Shared", "PerFrame")
    )
    return [*shared, *per_frame]


def forbidden_when_derived(data: Any) -> list[str]:
    """The tags of this dataset that its output must not have."""
    is_enhanced = "Enhanced" in getattr(data.get("SOPClassUID"), "name", "")
    return [key for key in _PULSE_SEQUENCE if is_enhanced and key in data]


def _derive(pydicom: Any, data: Any, uid: Any, number: int) -> None:
    """Mark the dataset as derived from itself, give it new UIDs, and drop what is stale."""
    if not data.get("SOPClassUID"):
        _as_capture(pydicom, data)
    if re.fullmatch(r"[012](\.(0|[1-9]\d*))+", str(data.get("SOPInstanceUID"))):
        source = pydicom.Dataset()
        source.ReferencedSOPClassUID, source.ReferencedSOPInstanceUID = (
            data.SOPClassUID,
            data.SOPInstanceUID,
        )
        data.SourceImageSequence = [source]
    data.SOPInstanceUID, data.SeriesInstanceUID = uid(f"image {number}"), uid("series")
    data.setdefault("StudyInstanceUID", uid("study"))
    kinds = data.get("ImageType") or []
    # Enhanced classes, PET and nuclear medicine allow no second value but PRIMARY.
    enhanced = "Enhanced" in data.SOPClassUID.name
    primary = enhanced or functional_groups(data) or data.get("Modality") in ("PT", "NM")
    second = "PRIMARY" if primary else "SECONDARY"
    data.ImageType = ["DERIVED", second, *([] if isinstance(kinds, str) else kinds[2:])]
    for element in (element for group in functional_groups(data) for element in group.iterall()):
        if element.keyword == "FrameType":
            element.value = ["DERIVED", *element.value[1:]]
    data.DerivationDescription = _MARK
    # A description holds 64 characters, of which the suffix takes 12.
    data.SeriesDescription = f"{str(data.get('SeriesDescription', ''))[:52]} (imdiffuse)".strip()
    # The offset sets the series apart from the scanner's. The modulus keeps it within 32 bits.
    data.SeriesNumber = int(data.get("SeriesNumber") or 0) % 10**8 + 1000
    data.file_meta = pydicom.dataset.FileMetaDataset()
    data.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    stale = (*_STALE, *forbidden_when_derived(data))
    is_indexed = data.get("PhotometricInterpretation") == "PALETTE COLOR"
    for element in list(data):
        if element.keyword in stale or (is_indexed and "PaletteColor" in element.keyword):
            del data[element.tag]
    for element in data.iterall():
        # A file with implicit types leaves this open, and its words are little-endian.
        if element.VR == "OB or OW":
            element.VR = "OW"


def _set_scaling(data: Any, scaling: tuple[float, float]) -> None:
    groups = functional_groups(data)
    places = [
        place for group in groups for place in group.get("PixelValueTransformationSequence", ())
    ]
    if "DoseGridScaling" in data:
        data.DoseGridScaling = _decimals(scaling[0])[0]
    elif places or scaling != (1, 0) or "RescaleSlope" in data:
        for place in places or [data]:
            if "RescaleSlope" not in place:
                place.RescaleType = place.get("RescaleType", "US")
            place.RescaleSlope, place.RescaleIntercept = _decimals(scaling)


def _set_pixels(out: Any, pixels: Array, header: Header) -> None:
    """Store one file's (frames, rows, columns, samples). Floats get a slope for each file."""
    details = header.details_of("DICOM")
    if out.get("PhotometricInterpretation") == "PALETTE COLOR" and pixels.dtype == np.uint16:
        pixels = np.rint(pixels / 257).astype(np.uint8)  # Its class has no deeper RGB.
    unsigned = header.samples == 3 or out.get("PixelRepresentation") == 0
    stored, scaling, padding = _integers(pixels, header, unsigned)
    bits, signed = 8 * stored.itemsize, stored.dtype.kind == "i"
    depth = min(details.get("stored_bits", bits), bits) if stored is pixels else bits
    if (
        header.samples == 3
        or stored.max() >= 1 << depth - signed
        or stored.min() < -(1 << depth - 1)
    ):
        depth = bits
    flip = details.get("inverted") and header.samples == 1 and stored is pixels
    out.Rows, out.Columns, out.SamplesPerPixel = pixels.shape[1:]
    out.BitsAllocated, out.BitsStored, out.HighBit = bits, depth, depth - 1
    out.PixelRepresentation = int(signed)
    monochrome = "MONOCHROME1" if flip else "MONOCHROME2"
    out.PhotometricInterpretation = "RGB" if header.samples == 3 else monochrome
    if header.samples == 3:
        out.PlanarConfiguration = 0
    else:
        _set_scaling(out, scaling)
    if stored is not pixels:  # The mapping describes the old stored values.
        for place in (out, *functional_groups(out)):
            place.pop("RealWorldValueMappingSequence", None)
    if "PresentationLUTShape" in out:
        out.PresentationLUTShape = "INVERSE" if flip else "IDENTITY"
    if details.get("inverted") and not flip:
        for key in (
            "WindowCenter",
            "WindowWidth",
            "WindowCenterWidthExplanation",
            "VOILUTSequence",
        ):
            out.pop(key, None)
        _set_window(out, header)
    if header.lossy:
        out.LossyImageCompression = "01"
    if padding is not None:
        value = np.array(padding, stored.dtype)
        value = inverted(value, depth) if flip else value
        out.add_new("PixelPaddingValue", "SS" if signed else "US", int(value))
    elif header.hole_values and stored is pixels:
        ends = np.array(header.hole_values, stored.dtype)
        for key, end in zip(_PADDING, inverted(ends, depth) if flip else ends, strict=True):
            out.add_new(key, "SS" if signed else "US", int(end))
    stored = (inverted(stored, depth) if flip else stored).astype(stored.dtype.newbyteorder("<"))
    out.add_new(
        "PixelData", "OW" if bits > 8 else "OB", stored.tobytes() + bytes(stored.nbytes % 2)
    )


def _datasets(pydicom: Any, data: Array, header: Header) -> list[Any]:
    """One dataset for each file to write."""
    sources = header.details_of("DICOM").get("frames", [])
    if not sources:
        data, _ = geometry.as_volume(data, header, "DICOM", "TZYXS")
    if header.samples not in (1, 3) or (header.samples == 3 and data.dtype.kind != "u"):
        raise ImageError(
            "DICOM holds colour only as unsigned RGB without alpha; write .tif instead"
        )
    kind = getattr(sources and sources[0].dataset.get("SOPClassUID"), "name", "")
    if re.search("Segmentation|Parametric Map", kind):
        raise ImageError(f"DICOM's {kind} cannot hold a filtered image; write .nii or .tif")
    frames = data.reshape(-1, header.length("Y"), header.length("X"), header.samples)
    if sources and (slide := header.details.get("slide")):
        frames = slide.tiles(frames)
    seed = hashlib.sha256(np.ascontiguousarray(frames).data).hexdigest()
    seed += "".join(str(source.dataset.get("SOPInstanceUID")) for source in sources)
    # Slices that one pipeline filters one by one stay one series.
    series = sources and header.lineage and sources[0].dataset.get("SeriesInstanceUID")

    def uid(what: str) -> Any:
        shared = what == "series" and series and not header.companions
        return pydicom.uid.generate_uid(
            entropy_srcs=[series + header.lineage if shared else seed, what]
        )

    # Each frame goes back to the place in its file that it came from.
    files: dict[Any, dict[int, int]] = {}
    for at in range(len(frames)):
        file, place = (sources[at].path, sources[at].number) if sources else (at, 0)
        files.setdefault(file, {})[place] = at
    datasets = []
    for number, places in enumerate(files.values()):
        out = (
            copy.deepcopy(sources[places[0]].dataset)
            if sources
            else _fresh(pydicom, header, number)
        )
        _derive(pydicom, out, uid, number)
        pixels = frames[[places[key] for key in sorted(places)]]
        mosaic = sources and sources[places[0]].mosaic
        _set_pixels(out, mosaic.frame(pixels) if mosaic else pixels, header)
        datasets.append(out)
    return datasets


def _refuse_foreign_files(pydicom: Any, path: Path) -> None:
    """Replacing a series deletes its folder, so that must hold only what a run wrote."""
    for file in path.iterdir() if path.is_dir() else ():
        ours = (
            re.fullmatch(r"\d{5}\.dcm", file.name)
            and pydicom.dcmread(file, force=True).get("DerivationDescription") == _MARK
        )
        if not ours and file.name != ".DS_Store":
            raise ImageError(
                f"cannot replace {path}: it holds {file.name}, which no run wrote; "
                "choose another output"
            )


def write(path: Path, data: Array, header: Header, options: Options) -> None:
    """One file, or for several a folder of that name."""
    with quiet_pydicom() as pydicom:
        datasets = _datasets(pydicom, data, header)
        if len(datasets) == 1 and not path.is_dir():
            with new_file(path) as file:
                pydicom.dcmwrite(file, datasets[0], enforce_file_format=True)
            return
        if path.is_file():
            raise ImageError(
                f"cannot write {path}: a series of slices is a folder, and this is a file"
            )
        _refuse_foreign_files(pydicom, path)
        with scratch_folder(path) as folder:
            (folder / "series").mkdir()
            for number, dataset in enumerate(datasets, 1):
                pydicom.dcmwrite(
                    folder / "series" / f"{number:05}.dcm", dataset, enforce_file_format=True
                )
            replace_folder(folder / "series", path)
