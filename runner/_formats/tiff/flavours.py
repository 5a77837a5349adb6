"""Which kind of TIFF an image becomes, and what that kind can state.

The writer and the list of losses both ask here, so that they cannot disagree.
"""

from __future__ import annotations

from typing import NamedTuple

from ...._base.optics import StatedOptics
from ..format import DISPLAY_RANGES, OF_CHANNELS, Format
from ..header import Acquisition, Header, arranged_axes

IMAGEJ, OME, PLAIN = "ImageJ", "OME", "plain"
ORDER = "TZCYXS"
#: OME has room for one more axis, such as positions (R), which tifffile fits in.
_FURTHER_AXES = "RAPHEL"
#: What an ImageJ file may hold, and gets back as it was.
_OF_IMAGEJ = (*OF_CHANNELS, "plane labels", "notes")


class Arrangement(NamedTuple):
    flavour: str
    axes: str
    #: The axis that is stored as the samples of a pixel, though they are no colours.
    bands: str | None


def _flavour(header: Header, axes: str, wants_ome: bool) -> str:
    details, dtype = header.details_of("TIFF"), header.dtype.name
    further, from_imagej = set(axes) - set(ORDER), "imagej" in details
    fits_ome = (
        len(further) <= 1
        and further <= set(_FURTHER_AXES)
        and dtype not in ("float16", "int64", "uint64")
    )
    fits_imagej = (
        not further
        and axes == "".join(sorted(axes, key=ORDER.find))
        and (
            dtype in ("uint8", "uint16", "float32") or (dtype == "int16" and from_imagej)
            if "S" not in axes
            else dtype == "uint8" and header.samples == 3
        )
    )
    is_described = header.channels or header.channel_colours or header.original_metadata
    needs_ome = (
        (is_described and not (from_imagej or details.get("geo")))
        or header.optics != StatedOptics()
        or header.acquisition != Acquisition()
    )
    if fits_ome and (wants_ome or needs_ome):
        return OME
    is_calibrated = header.spacing or header.display_ranges or set(axes) - set("YXS")
    if from_imagej or (is_calibrated and not details.get("geo")):
        return IMAGEJ if fits_imagej else OME if fits_ome and not further else PLAIN
    return PLAIN


def arrangement(header: Header, kind: Format) -> Arrangement:
    details = header.details_of("TIFF")
    wants_ome = "ome" in details or kind.flavour == OME
    bands = details.get("bands") if "S" not in header.axes else None
    bands = bands if bands and bands in header.axes else None
    # In OME-TIFF they become channels, each with its own pages. A map stays as GDAL reads it.
    is_map = details.get("is_map") or details.get("scaled") or header.alpha_channel
    bands = None if wants_ome and bands == "C" and not is_map else bands
    keeps_order = bands or (
        "ome" in details
        and header.axes.removesuffix("S").endswith("YX")
        and "SYX" not in header.axes
    )
    axes = header.axes if keeps_order else arranged_axes(header.axes, header.shape, ORDER)
    if "Y" not in axes or "X" not in axes:
        axes = "".join(sorted(dict.fromkeys("YX" + axes), key=ORDER.find))
    is_plain = bands or header.packed or header.valid is not None or details.get("is_cfa")
    return Arrangement(PLAIN if is_plain else _flavour(header, axes, wants_ome), axes, bands)


def further_states(header: Header, kind: Format) -> tuple[str, ...]:
    details, flavour = header.details_of("TIFF"), arrangement(header, kind).flavour
    if flavour == OME:
        return OME, *_OF_IMAGEJ, "optics", "stage position", "exposure times", "excitations"
    if flavour == IMAGEJ:
        return (IMAGEJ, *_OF_IMAGEJ) if "imagej" in details else DISPLAY_RANGES
    return ("channel names",) if details.get("names_bands") else ()
