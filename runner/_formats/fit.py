"""How an image must change to fit the format of its output, and what is lost."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._errors import ImageError
from .format import Format
from .header import Header
from .light import SRGB
from .losses import losses
from .quiet import without_warnings
from .stored_light import lost_in_conversion, stated, with_stored_light
from .values import float_type, unmapped


def _check_shape(header: Header, kind: Format) -> None:
    extra = [
        f"{a}={n}"
        for a, n in zip(header.axes, header.shape, strict=True)
        if a not in "YXS" and n > 1
    ]
    if kind.sliced:
        extra = []
    if header.samples - len(header.bands) - header.colours > 1 or header.colours not in (1, 3):
        extra.append(f"{header.samples} samples")
    if extra:
        raise ImageError(
            f"{kind.name} cannot hold a stack ({', '.join(extra)}); "
            f"write .tif instead, or put {{slice}} in the name"
        )
    if max(header.length("X"), header.length("Y")) > kind.longest_side:
        raise ImageError(f"{kind.name} holds at most {kind.longest_side} pixels a side; write .tif")


def _states_curves(header: Header, kind: Format) -> bool:
    """Whether the output keeps the stored values, and states their calibration curves."""
    return header.curves is not None and kind.name in header.curves.formats and not kind.sliced


def _applies_curves(header: Header, kind: Format) -> bool:
    """Whether the output gets physical values, since it cannot state the curves."""
    able = holds_floats(kind) or (kind.name == "DICOM" and header.samples == 1)
    return header.curves is not None and able and not _states_curves(header, kind)


def _stored_type(
    header: Header, kind: Format, dtype: str | None, notices: list[str]
) -> tuple[np.dtype[np.generic], bool]:
    """The type, and whether the stored values change their meaning."""
    if dtype and (
        (kind.dtypes and dtype not in kind.dtypes) or (kind.name == "MRC" and dtype in kind.wider)
    ):
        raise ImageError(f"{kind.name} cannot hold {dtype}; write .tif, or change output.dtype")
    wanted = np.dtype(dtype or header.dtype)
    is_stated = "scaling" in kind.states or (kind.name == header.format and not kind.sliced)
    is_stated &= kind.name != "Zarr" or "nodata" in kind.states
    keeps_scaling = is_stated and wanted == header.dtype
    if not dtype and ((header.scaled and not keeps_scaling) or _applies_curves(header, kind)):
        wanted = float_type(header.dtype)
    is_indexed = header.details_of("DICOM").get("is_indexed")
    if kind.name == "NIfTI" and is_indexed and not dtype and wanted == np.uint16:
        wanted = np.dtype(np.uint8)
        notices.append("NIfTI has no deeper RGB, so the colours of its palette get 8 bits")
    if wanted.kind == "b" and kind.name not in ("NumPy", "Zarr"):
        wanted = np.dtype(np.uint8)
    if (other := np.dtype(kind.wider.get(wanted.name, wanted))) != wanted:
        if wanted.itemsize > 2:  # The smaller types are widened without loss.
            notices.append(f"{kind.name} cannot hold {wanted}, so it is rounded to {other}")
        wanted = other
    as_read = header.format == "DICOM" and wanted == header.dtype and wanted.kind != "f"
    if kind.name == "DICOM" and (wanted.kind == "f" or wanted.itemsize > 2) and not as_read:
        notices.append(f"DICOM cannot hold {wanted}, so it is rounded to 16 bits with a slope")
    if kind.dtypes and wanted.name not in kind.dtypes:
        wanted = np.dtype(kind.dtypes[0 if wanted.itemsize == 1 else -1])
        if wanted.kind != "f":
            notices.append(
                f"{kind.name} cannot hold {header.dtype}, so black to white is scaled to {wanted}"
            )
    changed = wanted != header.dtype or (header.scaled and not keeps_scaling)
    depth = header.bits or header.details_of("HEIC").get("depth", 16)
    if wanted == np.uint16 and depth > kind.most_bits:
        notices.append(f"{kind.name} is written with {kind.most_bits} bits")
    # Few programs open a TIFF file with packed bits, so only one that came so is written so.
    is_unpacked = not kind.stacks or kind.name == "TIFF" != header.format
    if header.packed and not changed and is_unpacked:
        changed = True
        if kind.most_bits == 16 and not header.light:  # A photo looks and measures as before.
            cause = "is not written with" if kind.stacks else "cannot hold"
            notices.append(
                f"{kind.name} {cause} {header.bits} bits, so they are scaled to {wanted}"
            )
    return wanted, changed


def _nodata(header: Header, wanted: np.dtype[np.generic], stretched: bool) -> float | None:
    """The value that marks holes in the new type: NaN in a georeferenced float raster."""
    georeferenced = header.dtype.kind == "f" and (
        "its georeference" in header.extras or header.side_cars
    )
    if header.nodata is None and not (georeferenced and wanted.kind != "f"):
        return None
    value = np.nan if header.nodata is None else header.nodata * header.slope + header.intercept
    if wanted.kind == "f":
        limit = float(np.finfo(wanted.name).max)
        return float(np.array(np.clip(value, -limit, limit), wanted))
    limits = np.iinfo(wanted.name)
    fits = not stretched and float(value).is_integer() and limits.min <= value <= limits.max
    return float(value if fits else limits.min)


def holds_floats(kind: Format) -> bool:
    return kind.name != "DICOM" and (not kind.dtypes or "float32" in kind.dtypes)


def in_type(header: Header, dtype: str, keep_values: bool) -> Header:
    """For a result that stays in memory, where nothing else about it is lost."""
    as_float = "float64" if header.dtype == np.float64 else "float32"
    wanted = np.dtype(as_float if dtype == "float" else dtype)
    if wanted == header.dtype:
        return header
    stretch = wanted.name in ("uint8", "uint16") and not keep_values
    changed = unmapped(header, wanted, _nodata(header, wanted, stretch))
    if stretch:
        return replace(changed, stretch=True, display_ranges=())
    return replace(changed, stretch=False, curves=header.curves)


@without_warnings()
def fit(
    header: Header,
    kind: Format | None,
    dtype: str | None,
    keep_values: bool,
    heed_light: bool = False,
    quality: int = 100,
) -> tuple[Header, list[str], list[str]]:
    """The header to write, and notices of what is lost: of its values, and of its metadata."""
    if kind is None:
        return header, [], []
    if not kind.stacks:
        _check_shape(header, kind)
    notices: list[str] = []
    if dtype == "float":
        wide = header.dtype == np.float64 and (not kind.dtypes or "float64" in kind.dtypes)
        dtype = ("float64" if wide else "float32") if holds_floats(kind) else None
        keep_values &= bool(dtype)
    if kind.name == header.format == "DICOM" and dtype and np.dtype(dtype).kind != "f":
        if dtype != header.dtype:
            notices.append(f"DICOM keeps the type of its input, not {dtype}")
        dtype = None
    wanted, changed = _stored_type(header, kind, dtype, notices)
    rescaled, source = False, header
    if heed_light and not keep_values and (light := header.light):
        header = with_stored_light(header, kind, wanted)
        # In a format for linear light, white is 1.
        if rescaled := header.light != light or (kind.linear and header.dtype.kind != "f"):
            changed, notices = True, [text for text in notices if "is scaled to" not in text]
        if light.is_like_srgb and header.light == SRGB != light:
            notices.append(f"{kind.name} cannot state its colour space, so it is converted to sRGB")
        elif (
            header.light != light
            and (header.light or light).primaries != light.primaries
            and kind.linear
        ):
            notices.append(f"{kind.name} cannot state its primaries, so it gets those of sRGB")
    # Floats that are taken as stored have no white, so no curve describes them as integers.
    has_no_curve = (
        header.dtype.kind == "f" and wanted.kind != "f" and (keep_values or not heed_light)
    )
    if header.has_alpha and not kind.alpha:
        notices.append(f"{kind.name} cannot hold alpha, so the picture is laid over white")
    widened = kind.name == "MRC" and header.dtype == np.uint8 and not dtype
    stretch = changed and wanted.name in ("uint8", "uint16") and not keep_values and not widened
    stretch |= rescaled
    if stretch and dtype and (header.scaled or header.format == "DICOM"):
        notices.append(f"its values are spread over {wanted}, so they lose their physical units")
    as_nan = _applies_curves(header, kind) and wanted.kind == "f"
    held = replace(header, nodata=None if as_nan else header.nodata, stretch=stretch)
    as_stated, dropped = losses(held, kind, wanted if changed else None, quality)
    ranges = () if stretch else header.display_ranges
    header = replace(as_stated, nodata=header.nodata, display_ranges=ranges)
    curves = header.curves
    if curves and (stretch or not (_states_curves(header, kind) or wanted.kind == "f")):
        curves = None
        notices.append(f"as {wanted} in {kind.name}, its values lose their physical units")
    if changed:
        marks = "nodata" in kind.states or header.side_cars or wanted.kind == "f"
        nodata = _nodata(header, wanted, stretch) if marks else None
        header = replace(unmapped(header, wanted, nodata), stretch=stretch)
    header = replace(header, curves=curves)
    header, unstated = (replace(header, icc=None), []) if has_no_curve else stated(header, kind)
    name, lost = "-".join(filter(None, (kind.flavour, kind.name))), dropped + unstated
    lost += lost_in_conversion(source, header)
    remarks = [f"{name} does not keep {', or '.join(lost)}"] if lost else []
    if header.bottom_up is None and kind.is_picture and not kind.stacks:
        remarks.append(
            "it states no order of its rows, so the first is on top; "
            "many viewers of FITS show it at the bottom"
        )
    return header, notices, remarks
